"""Opening a file by what it holds, never by its name."""

import gzip
import itertools
import os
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
_UNREAD = {
    b"\xd0\xcf\x11\xe0": "an old or encrypted Excel workbook. Save it as .xlsx or CSV",
    b"ULog\x01": "a PX4 ULog. Export its battery_status with `ulog2csv`",
    b"\xa3\x95": "an ArduPilot log. Export it with `mavlogdump.py --format csv --types BAT`",
    b"BIO-LOGIC MODULAR": "a BioLogic .mpr file. Export it as text",
    b"NEWARE": "a Neware .nda file. Export it as CSV",
}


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
        if (Path(path) / "metadata.yaml").is_file():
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
    for magic, advice in _UNREAD.items():
        if start.startswith(magic) and b"\0" in start:
            raise InputError(f"{origin}: is {advice}.")
    return _text_sheet(file, start.startswith(_GZIP), merit_of, options, origin)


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
    sheet = csv_text.csv_sheet(whole_lines(start, more, origin), merit_of, origin)

    def read(positions: Mapping[str, int], numeric: Collection[str]) -> Iterator[Cells]:
        for cells in sheet.read(positions, numeric):
            cells.share_read = min(1.0, file.tell() / size) if size else 0.0
            yield cells

    return replace(sheet, container="gzipped " * gzipped + sheet.container, read=read)
