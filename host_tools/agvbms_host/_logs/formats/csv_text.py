"""Tables as text: a header, then one row on each line."""

import csv
import itertools
import re
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass

import numpy as np
import polars as pl

from agvbms_host._errors import InputError
from agvbms_host._logs.table.blocks import TIME, Findings, is_dispensable
from agvbms_host._logs.table.instruments import NESTED_NEWARE, recognise
from agvbms_host._logs.table.sheet import (
    MAX_COLUMNS,
    MAX_LINES_ABOVE_HEADER,
    Cells,
    Merit,
    Sheet,
    refuse_wide,
)
from agvbms_host._logs.table.text import refuse_long_line, unwrapped
from agvbms_host._logs.table.units import is_unit_row

BLOCK_BYTES = 2 << 20

_SEPARATORS = {",": "commas", ";": "semicolons", "\t": "tabs", "|": "bars", " ": "spaces"}
_SPACES = re.compile(r"\s+(?![\s(\[])")  # a unit in brackets belongs to the name before it
_BINARY = re.compile(rb"[\x00-\x08\x0e-\x19]")
_REMARK = re.compile(r"#(?!N/A|[A-Z/0]+[!?])")  # but not a spreadsheet's error, such as #REF!
_LINES_THAT_SHOW_A_STYLE = 20


@dataclass(frozen=True)
class _Layout:
    separator: str
    width: int
    positions: Mapping[str, int]
    numeric: Collection[str]
    findings: Findings

    @property
    def needed(self) -> int:
        """The fields that a row must have."""
        return 1 + max(at for name, at in self.positions.items() if not is_dispensable(name))


def csv_sheet(texts: Iterator[bytes], merit_of: Merit, origin: str) -> Sheet:
    """The table in pieces of text that end with their lines."""
    texts = map(unwrapped, texts)
    start = next(texts, b"")
    if _BINARY.search(start[:1000].lstrip(b"\r\n").split(b"\n")[0]):
        raise InputError(f"{origin}: is a binary file of no format that we know. Export it as CSV.")
    *top, rest = _split_top(start)
    refuse_long_line(max(top, key=len), origin)
    lines = [line.decode().strip("\r\n") for line in top]
    index, separator, header = _find_header(lines, merit_of, origin)
    above, first = "\n".join(lines[:index]), index + 1
    below = next((k for k in range(first, len(lines)) if lines[k].strip(f" {separator}")), 0)
    unit_row = _fields(lines[below], separator) if below else []
    if is_unit_row(unit_row):
        first = below + 1
    else:
        unit_row = []
    known, findings = recognise(header, above), Findings()
    # Records are indented by two fields, under the rows of their cycle and their step.
    summaries = re.compile(rb'(?m)^(?!(?:(?:"")?%s){2}).*' % re.escape(separator.encode()))

    def read(positions: Mapping[str, int], numeric: Collection[str]) -> Iterator[Cells]:
        layout = _Layout(separator, len(header), positions, numeric, findings)
        next_line, previous = first + 1, b""
        for piece in itertools.chain([b"".join([*top[first:], rest])], texts):
            text = summaries.sub(b"", piece) if known is NESTED_NEWARE else piece
            if text and not text.endswith(b"\n"):
                text = _mend_last_line(text, previous, layout)
            count = _count(text, "\n")
            cells = _parse_clean(text, count, next_line, layout)
            yield cells or _parse_any(text, next_line, layout, origin)
            next_line += count
            previous = text

    container = f"text separated by {_SEPARATORS[separator]}"
    return Sheet(container, known, header, read, unit_row=unit_row, findings=findings)


def _split_top(text: bytes) -> list[bytes]:
    """The lines that may hold the header, each with its line feed, and then all the rest."""
    *top, rest = text.split(b"\n", MAX_LINES_ABOVE_HEADER + 2)
    return [*(line + b"\n" for line in top), rest] if top else [rest, b""]


def _find_header(lines: list[str], merit_of: Merit, origin: str) -> tuple[int, str, list[str]]:
    """The first line, and its separator, that names most of the required columns."""
    best, best_merit = None, (-1.0, 0, False, 0)
    for index, line in enumerate(lines):
        for separator in _SEPARATORS if line.strip() else ():
            if separator == " " and any(other in line for other in ",;\t|"):
                continue
            names = _fields(line.lstrip("#") if separator != " " else line.lstrip("# "), separator)
            # A name may hold a comma, as in "Time, s", but hardly a tab or a semicolon.
            whole = not any("\t" in name.strip() or ";" in name for name in names)
            merit = (merit_of(names[:MAX_COLUMNS]), -index, whole and len(names) > 1, len(names))
            if merit > best_merit:
                best, best_merit = (index, separator, names), merit
        if best_merit[0] == 1:
            break
    if not best:
        raise InputError(f"{origin}: is empty. It needs a header, and then one row on each line.")
    refuse_wide(len(best[2]), origin)
    return best


def _fields(line: str, separator: str) -> list[str]:
    if '"' in line:
        # Each line is parsed alone, so that a stray quote spoils one row and not all after it.
        try:
            return next(csv.reader([line], delimiter=separator, skipinitialspace=True))
        except csv.Error:
            return [line]
    return _SPACES.split(line.strip()) if separator == " " else line.split(separator)


def _count(text: bytes, character: str) -> int:
    # Several times faster than bytes.count.
    return int(np.count_nonzero(np.frombuffer(text, np.uint8) == ord(character)))


def _parse_clean(text: bytes, lines: int, first_line: int, layout: _Layout) -> Cells | None:
    """The fast way, for text in which every line is a full row."""
    if not lines or layout.separator == " " or (not layout.numeric and b"#" in text):
        return None
    numeric = {layout.positions[name] for name in layout.numeric}
    try:
        frame = pl.read_csv(
            text,
            has_header=False,
            separator=layout.separator,
            schema={str(k): pl.Float64 if k in numeric else pl.String for k in range(layout.width)},
            truncate_ragged_lines=False,
        )
    except pl.exceptions.PolarsError:
        return None
    # Polars refuses a long row but pads a short one, which the count of separators gives away.
    separators = lines * (layout.width - 1)
    padded = frame[:, -1].has_nulls() and _count(text, layout.separator) != separators
    if frame.height != lines or padded:
        return None
    places = np.arange(first_line, first_line + lines)
    if frame.to_series(layout.positions[TIME]).has_nulls():
        filled = frame.select(pl.any_horizontal(pl.all().is_not_null())).to_series()
        frame, places = frame.filter(filled), places[filled.to_numpy()]
    return Cells({name: frame.to_series(at) for name, at in layout.positions.items()}, places)


def _parse_any(text: bytes, first_line: int, layout: _Layout, origin: str) -> Cells:
    """The slow way, line by line."""
    needed = layout.needed
    padding = f' \t\r\0\x1a"{layout.separator}'
    rows, places = [], []
    for place, line in enumerate(text.decode("utf-8", "replace").split("\n"), first_line):
        if not line.strip(padding) or _REMARK.match(line):
            continue
        refuse_long_line(line, origin)
        fields = _fields(line.rstrip("\r"), layout.separator)
        if len(fields) < needed or "".join(fields[layout.width :]).strip():
            # Its values may have slipped into other columns. Only a leading time can be trusted.
            layout.findings.ragged_rows.add(1, place)
            time = fields[0] if layout.positions[TIME] == 0 and len(fields) > 1 else ""
            fields = [time]
        rows.append(fields + [""] * (layout.width - len(fields)))
        places.append(place)
    cells = {
        name: pl.Series([row[position] for row in rows], dtype=pl.String)
        for name, position in layout.positions.items()
    }
    return Cells(cells, np.array(places, np.int64))


def _mend_last_line(line: bytes, before: bytes, layout: _Layout) -> bytes:
    """A last line that has no line feed, or nothing if the logger stopped in the middle of it."""
    *earlier, fields = (
        _fields(text.decode("utf-8", "replace").strip(" \r\0\x1a"), layout.separator)
        for text in [*before.rsplit(b"\n", _LINES_THAT_SHOW_A_STYLE + 1)[1:-1], line]
    )
    if fields == [""]:
        return b""
    cut_short = len(fields) < layout.needed
    if len(fields) - 1 in layout.positions.values() and len(earlier) == _LINES_THAT_SHOW_A_STYLE:
        # "3" may be all that is left of "3.912": only the lines above can tell.
        cut_short |= _decimals(fields[-1]) < min(_decimals(row[-1]) for row in earlier)
    if cut_short:
        layout.findings.notes.append("dropped the last line, which is cut short")
        return b""
    return line + b"\n"


def _decimals(number: str) -> int:
    return len(number.replace(",", ".").partition(".")[2])
