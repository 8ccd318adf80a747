"""Opening a file by what it holds, never by its name."""

import codecs
import gzip
import itertools
import os
import re
import zlib
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from io import BufferedReader
from pathlib import Path

from agvbms_host._errors import InputError
from agvbms_host._files.atomic import PathLike
from agvbms_host._logs.formats import csv_text, parquet
from agvbms_host._logs.formats.autopilots import dataflash_sheet, ulog_sheet
from agvbms_host._logs.formats.can_log import candump_sheet, is_candump
from agvbms_host._logs.formats.json_lines import is_json_lines, json_lines_sheet
from agvbms_host._logs.formats.vedirect import is_vedirect, vedirect_sheet
from agvbms_host._logs.table.names import header_merit
from agvbms_host._logs.table.options import LogOptions
from agvbms_host._logs.table.sheet import Cells, Merit, Sheet
from agvbms_host._logs.table.text import whole_lines

MAX_GZIP_RATIO = 200
_RATIO_COUNTS_FROM_BYTES = 8 << 20

_GZIP = b"\x1f\x8b"
_ZIP = b"PK\x03\x04"
_BAGS = {b"#ROSBAG V2": ".bag", b"\x89MCAP": ".mcap", b"SQLite format 3\0": ".db3"}
_AS_CANDUMP = "Turn it into a candump log with `can_logconvert`"
_UNREAD = {
    b"\xd0\xcf\x11\xe0": "an old or encrypted Excel workbook. Save it as .xlsx or CSV",
    b"BIO-LOGIC MODULAR": "a BioLogic .mpr file. Export it as text",
    b"NEWARE": "a Neware .nda file. Export it as CSV",
    b"MDF     ": "an MDF measurement. Export it as CSV or Parquet",
    b"LOGG": f"a Vector BLF log. {_AS_CANDUMP}",
    b"MATLAB": "a MATLAB file. Export it as CSV",
    b"\x89HDF": "an HDF5 file. Export it as CSV or Parquet",
    b"TDSm": "a LabVIEW TDMS file. Export it as CSV",
    b"ARROW1": "an Arrow file. Save it as Parquet",
    **dict.fromkeys((b"\x89PNG", b"\xff\xd8\xff"), "an image. Export the log as CSV"),
    b"%PDF-": "a PDF document. Export the log as CSV",
    **dict.fromkeys(
        (b"BZh91AY", b"\xfd7zXZ", b"\x28\xb5\x2f\xfd", b"7z\xbc\xaf", b"Rar!\x1a", _GZIP),
        "compressed in a way that we do not read. Unpack it",
    ),
}
_UNREAD_TEXTS = {
    rb"\s*(\[\s*[\[{]|\{\s*\")": "one JSON document. Write it as JSON Lines, as `jq -c '.[]'` does",
    rb"(?i)\s*<(\?xml|!doctype|html)": "XML or a web page. Export the log as CSV",
    rb"(?s).{257}ustar[ \0]": "a tar archive. Unpack it",
    rb"version https://git-lfs": "a Git LFS pointer. Fetch the log with `git lfs pull`",
    rb"date .*\s+base (hex|dec)|;\$FILEVERSION": f"a CAN trace. {_AS_CANDUMP}",
}
_ULOG = b"ULog\x01"
_DATAFLASH, _DATAFLASH_TEXT = b"\xa3\x95", b"FMT,"


@contextmanager
def open_sheet(
    path: PathLike, options: LogOptions, merit_of: Merit | None = None
) -> Iterator[Sheet]:
    """The table in a file or a bag's folder. Raises InputError if there is none.

    Its header is the row of most merit: by default, that of a battery's log.
    """
    origin = str(path)
    merit_of = merit_of or partial(header_merit, options=options)
    try:
        if Path(path).is_dir() and _is_recording(Path(path)):
            yield _bag(Path(path), "", options, origin)
            return
        with Path(path).open("rb") as file:
            yield _sheet_in(file, Path(path), merit_of, options, origin)
    except (gzip.BadGzipFile, EOFError, zlib.error) as error:
        raise InputError(
            f"{origin}: is a damaged or incomplete gzip file. Copy or compress it again."
        ) from error
    except IsADirectoryError as error:
        raise InputError(f"{origin}: is a folder. Name the logs in it.") from error
    except OSError as error:
        raise InputError(
            f"{origin}: cannot be read ({error.strerror or error}). Check the path."
        ) from error


def _sheet_in(
    file: BufferedReader, path: Path, merit_of: Merit, options: LogOptions, origin: str
) -> Sheet:
    start = file.peek(32)
    if start.startswith(parquet.MAGIC):
        return parquet.parquet_sheet(file, origin)
    if start.startswith(_ZIP):
        from agvbms_host._logs.formats.excel import excel_sheet

        return excel_sheet(file.read(), merit_of, options, origin)
    for magic, suffix in _BAGS.items():
        if start.startswith(magic):
            return _bag(path, suffix, options, origin)
    if start.startswith(_ULOG):
        return ulog_sheet(file, options.vehicle, origin)
    if start.startswith((_DATAFLASH, _DATAFLASH_TEXT)):
        return dataflash_sheet(path, start.startswith(_DATAFLASH_TEXT), options.vehicle, origin)
    return _text_sheet(file, start.startswith(_GZIP), merit_of, options, origin)


def _is_recording(folder: Path) -> bool:
    """The recorder writes metadata.yaml only as it closes."""
    from agvbms_host._logs.formats.ros import storage_files

    return (folder / "metadata.yaml").is_file() or bool(storage_files(folder))


def _refuse_unread(start: bytes, gzipped: bool, origin: str) -> None:
    """Raise InputError for a format that we know and do not read."""
    packed = (parquet.MAGIC, _ZIP, _ULOG, _DATAFLASH, _DATAFLASH_TEXT, *_BAGS)
    if gzipped and start.startswith(packed):
        raise InputError(f"{origin}: is gzipped, which only a log in text may be. Unpack it.")
    for magic, advice in _UNREAD.items():
        # A title may begin with the same word.
        if start.startswith(magic) and (b"\0" in start[:200] or not magic.isalpha()):
            raise InputError(f"{origin}: is {advice}.")
    for pattern, advice in _UNREAD_TEXTS.items():
        if re.match(pattern, start.removeprefix(codecs.BOM_UTF8)) and not is_json_lines(start):
            raise InputError(f"{origin}: is {advice}.")


def _bag(path: Path, suffix: str, options: LogOptions, origin: str) -> Sheet:
    from agvbms_host._logs.formats.ros import ros_sheet

    return ros_sheet(path, suffix, options.vehicle, origin)


def _text_sheet(
    file: BufferedReader, gzipped: bool, merit_of: Merit, options: LogOptions, origin: str
) -> Sheet:
    stream = gzip.GzipFile(fileobj=file) if gzipped else file
    size = os.fstat(file.fileno()).st_size if file.seekable() else 0

    def more() -> bytes:
        text = stream.read(csv_text.BLOCK_BYTES)
        if size and stream.tell() > max(_RATIO_COUNTS_FROM_BYTES, MAX_GZIP_RATIO * file.tell()):
            raise InputError(
                f"{origin}: unpacks to over {MAX_GZIP_RATIO} times its size, which no log does. "
                "If it is one, unpack it first."
            )
        return text

    start = more()
    if is_vedirect(start):
        return vedirect_sheet(itertools.chain([start], iter(more, b"")), origin)
    _refuse_unread(start, gzipped, origin)
    texts = whole_lines(start, more, origin)
    start = next(texts, b"")
    texts = itertools.chain([start], texts)
    if is_json_lines(start):
        sheet = json_lines_sheet(texts, origin)
    elif is_candump(start):
        sheet = candump_sheet(texts, options, origin)
    else:
        sheet = csv_text.csv_sheet(texts, merit_of, origin)

    def read(positions: Mapping[str, int], numeric: Collection[str]) -> Iterator[Cells]:
        for cells in sheet.read(positions, numeric):
            cells.share_read = min(1.0, file.tell() / size) if size else 0.0
            yield cells

    return replace(sheet, container="gzipped " * gzipped + sheet.container, read=read)
