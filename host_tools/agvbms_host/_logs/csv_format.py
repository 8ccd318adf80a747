"""The native format as text: a header, then one row on each line."""

import csv
import itertools
import re
from collections.abc import Iterator
from dataclasses import dataclass
from io import BufferedIOBase

import numpy as np
import polars as pl

from agvbms_host._errors import InputError
from agvbms_host._logs.table import (
    REQUIRED,
    TIME,
    Block,
    Wanted,
    block_from_cells,
    header_notes,
    plain_name,
)

BLOCK_BYTES = 2 << 20
MAX_LINE_BYTES = 100_000
MAX_LINES_ABOVE_HEADER = 50

_SEPARATORS = ",;\t|"
_BINARY = re.compile(rb"[\x00-\x08\x0e-\x19]")
_LINES_THAT_SHOW_A_STYLE = 20


@dataclass(frozen=True)
class _Layout:
    separator: str
    width: int
    positions: dict[str, int]


def csv_blocks(stream: BufferedIOBase, origin: str, wanted: Wanted) -> Iterator[Block]:
    """The rows of a CSV file, a few megabytes at a time."""
    texts = _whole_lines(stream, origin)
    *top, rest = _split_top(next(texts, b""))
    _refuse_long_line(max(top, key=len), origin)
    header_index, separator, header = _find_header(top, origin)
    layout = _Layout(separator, len(header), wanted.locate(header, origin))
    notes = header_notes(header)
    next_line = header_index + 2
    previous = b""
    for piece in itertools.chain([b"".join([*top[header_index + 1 :], rest])], texts):
        unfinished = piece and not piece.endswith(b"\n")
        text = _mend_last_line(piece, previous, layout, notes) if unfinished else piece
        lines = _count(text, "\n")
        block = _parse_clean(text, lines, next_line, layout) or _parse_any(text, next_line, layout)
        block.notes, notes = notes, []
        yield block
        next_line += lines
        previous = text


def _whole_lines(stream: BufferedIOBase, origin: str) -> Iterator[bytes]:
    """Pieces that end in a line feed; then the last line, if it has none."""
    text = stream.read(BLOCK_BYTES)
    _refuse_other_than_text(text, origin)
    carriage_returns_only = b"\n" not in text
    unfinished = b""
    while text:
        if carriage_returns_only:
            text = text.replace(b"\r", b"\n")
        end = text.rfind(b"\n") + 1
        if end:
            yield unfinished + memoryview(text)[:end]
            unfinished = b""
        unfinished += text[end:]
        _refuse_long_line(unfinished, origin)
        text = stream.read(BLOCK_BYTES)
    if unfinished:
        yield unfinished


def _refuse_long_line(line: bytes, origin: str) -> None:
    if len(line) > MAX_LINE_BYTES:
        raise InputError(
            f"{origin}: has a line of over {MAX_LINE_BYTES:,} bytes. Put one row on each line."
        )


def _refuse_other_than_text(start: bytes, origin: str) -> None:
    if start.startswith((b"\xff\xfe", b"\xfe\xff")):
        raise InputError(f"{origin}: is UTF-16 text. Save it as CSV in UTF-8.")
    if start.startswith(b"PK\x03\x04"):
        raise InputError(f"{origin}: is a workbook or zip archive. Save the log in it as CSV.")
    if _BINARY.search(start[:1000].lstrip(b"\r\n").split(b"\n")[0]):
        raise InputError(f"{origin}: is a binary file. A log is CSV, gzipped CSV or Parquet.")


def _split_top(text: bytes) -> list[bytes]:
    """The lines that may hold the header, each with its line feed, and then all the rest."""
    *top, rest = text.split(b"\n", MAX_LINES_ABOVE_HEADER + 1)
    return [*(line + b"\n" for line in top), rest] if top else [rest, b""]


def _find_header(top: list[bytes], origin: str) -> tuple[int, str, list[str]]:
    """The first line, and its separator, that names most of the required columns."""
    candidates = [
        (index, separator, _fields(line.decode("utf-8-sig", "replace").strip("\r\n"), separator))
        for index, line in enumerate(top)
        if line.removeprefix(b"\xef\xbb\xbf").strip()
        for separator in _SEPARATORS
    ]
    if not candidates:
        raise InputError(f"{origin}: is empty. A log has a header and then one row on each line.")

    def merit(candidate: tuple[int, str, list[str]]) -> tuple[int, int, int]:
        index, _, names = candidate
        return len(set(REQUIRED) & set(map(plain_name, names))), -index, len(names)

    return max(candidates, key=merit)


def _fields(line: str, separator: str) -> list[str]:
    if '"' in line:
        # Each line is parsed alone, so that a stray quote spoils one row and not all after it.
        try:
            return next(csv.reader([line], delimiter=separator, skipinitialspace=True))
        except csv.Error:
            return [line]
    return line.split(separator)


def _count(text: bytes, character: str) -> int:
    # Several times faster than bytes.count.
    return int(np.count_nonzero(np.frombuffer(text, np.uint8) == ord(character)))


def _parse_clean(text: bytes, lines: int, first_line: int, layout: _Layout) -> Block | None:
    """The fast way, for text in which every line is a full row of numbers."""
    # Polars refuses a long row but pads a short one, which the count of separators gives away.
    if not lines or _count(text, layout.separator) != lines * (layout.width - 1):
        return None
    numeric = set(layout.positions.values())
    try:
        frame = pl.read_csv(
            text,
            has_header=False,
            separator=layout.separator,
            schema={str(k): pl.Float64 if k in numeric else pl.String for k in range(layout.width)},
            encoding="utf8-lossy",
            truncate_ragged_lines=False,
        )
    except pl.exceptions.PolarsError:
        return None
    if frame.height != lines:
        return None
    cells = {name: frame.to_series(position) for name, position in layout.positions.items()}
    return block_from_cells(cells, np.arange(first_line, first_line + lines))


def _parse_any(text: bytes, first_line: int, layout: _Layout) -> Block:
    """The slow way, line by line."""
    needed = max(layout.positions.values()) + 1
    padding = f" \t\r\0\x1a{layout.separator}"
    rows, places, ragged = [], [], []
    for place, line in enumerate(text.decode("utf-8", "replace").split("\n"), first_line):
        if not line.strip(padding) or line.startswith("#"):
            continue
        fields = _fields(line.rstrip("\r"), layout.separator)
        if len(fields) < needed or "".join(fields[layout.width :]).strip():
            # Its values may have slipped into other columns. Only a leading time can be trusted.
            ragged.append(place)
            time = fields[0] if layout.positions[TIME] == 0 and len(fields) > 1 else ""
            fields = [time] + [""] * needed
        rows.append(fields)
        places.append(place)
    cells = {
        name: pl.Series([row[position] for row in rows], dtype=pl.String)
        for name, position in layout.positions.items()
    }
    block = block_from_cells(cells, np.array(places, np.int64))
    block.ragged_rows.add_all(np.array(ragged, np.int64))
    return block


def _mend_last_line(line: bytes, before: bytes, layout: _Layout, notes: list[str]) -> bytes:
    """A last line that has no line feed, or nothing if the logger stopped in the middle of it."""
    *earlier, fields = (
        _fields(text.decode("utf-8", "replace").strip(" \r\0\x1a"), layout.separator)
        for text in [*before.rsplit(b"\n", _LINES_THAT_SHOW_A_STYLE + 1)[1:-1], line]
    )
    if fields == [""]:
        return b""
    cut_short = len(fields) <= max(layout.positions.values())
    if len(fields) - 1 in layout.positions.values() and len(earlier) == _LINES_THAT_SHOW_A_STYLE:
        # "3" may be all that is left of "3.912": only the lines above can tell.
        cut_short |= _decimals(fields[-1]) < min(_decimals(row[-1]) for row in earlier)
    if cut_short:
        notes.append("dropped the last line, which is cut short")
        return b""
    return line + b"\n"


def _decimals(number: str) -> int:
    return len(number.partition(".")[2])
