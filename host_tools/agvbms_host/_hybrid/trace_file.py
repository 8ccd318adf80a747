"""Reading a trace from a CSV file."""

import csv
import gzip
import io
import math
import re
import zlib
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from agvbms_host._arrays import Floats
from agvbms_host._errors import InputError
from agvbms_host._hybrid.trace import LONGEST_S, Trace
from agvbms_host._hybrid.trace_columns import LAYOUT, Column, find_columns, is_header, with_units
from agvbms_host._logs.table.text import wide_encoding

Row = tuple[int, list[str]]  # a line's number, and its cells

_MOST_BYTES = 32 << 20
_MOST_TITLE_LINES = 50
_GZIP_MARK = b"\x1f\x8b"
_MAYBE_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_REMARK = re.compile(r"#(?!N/A|[A-Z/0]+[!?])")  # but not a spreadsheet's error, such as #REF!
_RANGES = {
    "time_s": (-1e12, 1e12, "Check the column."),
    "speed_m_s": (-70.0, 70.0, "Check the unit in the heading."),
    "power_kw": (-1e5, 1e5, "Check the unit in the heading."),
    "grade": (-0.5, 0.5, "Grade is rise over run; for percentages, name it grade_percent."),
    "payload_kg": (0.0, 1e6, "Check the column."),
    "work_kw": (-1e5, 1e5, "Check the unit."),
}


def read_trace(path: Path, speed_unit: str | None = None) -> tuple[Trace, list[str]]:
    """The trace, and warnings for the user. Raises InputError."""
    lines = _read_lines(path)
    first, delimiter = _find_header(path, lines)
    (_, headings), *rows = _rows(path, lines, first, delimiter)
    if rows and (joined := with_units(headings, rows[0][1])):
        headings, rows = joined, rows[1:]
    columns = find_columns(path, headings, speed_unit)
    for line, cells in rows:
        if len(cells) != len(headings):
            raise InputError(
                f"{path}, line {line}: has {len(cells)} fields, and the header {len(headings)}. "
                "Correct that row."
            )
    if len(rows) < 2:
        raise InputError(f"{path}: has fewer than two rows. {LAYOUT}")
    mark = _decimal_mark(path, rows, list(columns.values()), delimiter)
    fields = {name: _numbers(path, rows, name, column, mark) for name, column in columns.items()}
    _check_time(path, fields["time_s"], [line for line, _ in rows])

    unused = {index for index, heading in enumerate(headings) if heading.strip()}
    unused -= {column.index for column in columns.values()}
    if "power_kw" in columns:  # a demand that is given needs no model of the body
        unused |= {columns[name].index for name in ("grade", "payload_kg") if name in columns}
    names = ", ".join(repr(headings[index][:40]) for index in sorted(unused)[:10])
    return Trace(path.name, **fields), [f"{path}: ignored the columns {names}."] * bool(unused)


def _read_lines(path: Path) -> list[str]:
    try:
        with path.open("rb") as file:
            data = file.read(_MOST_BYTES + 1)
        if data.startswith(_GZIP_MARK) and len(data) <= _MOST_BYTES:
            data = gzip.GzipFile(fileobj=io.BytesIO(data)).read(_MOST_BYTES + 1)
    except (OSError, EOFError, zlib.error) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(f"{path}: cannot be read ({reason}). Check the file.") from error
    if len(data) > _MOST_BYTES:
        raise InputError(f"{path}: is over 32 MiB. Keep one row a second, for a day at most.")
    text = data.decode(wide_encoding(data) or "utf-8-sig", "replace")
    if "\0" in text:
        raise InputError(f"{path}: is not text. {LAYOUT}")
    return re.split(r"\r\n?|\n", text.replace("\N{MINUS SIGN}", "-"))


def _find_header(path: Path, lines: list[str]) -> tuple[int, str]:
    """How many lines come before the header, and the delimiter."""
    for first, line in enumerate(lines[:_MOST_TITLE_LINES]):
        for delimiter in "\t;,":  # a heading may hold a comma: "Test Time, secs"
            if not line.startswith("#") and is_header(line.split(delimiter)):
                return first, delimiter
    raise InputError(f"{path}: has no column of time in seconds. {LAYOUT}")


def _rows(path: Path, lines: list[str], first: int, delimiter: str) -> Iterator[Row]:
    kept = ("" if at < first or _REMARK.match(line) else line for at, line in enumerate(lines))
    reader = csv.reader(kept, delimiter=delimiter)
    try:
        yield from ((reader.line_num, cells) for cells in reader if "".join(cells).strip())
    except csv.Error as error:
        raise InputError(f"{path}, line {reader.line_num}: {error}. {LAYOUT}") from error


def _decimal_mark(path: Path, rows: list[Row], columns: list[Column], delimiter: str) -> str:
    """The mark of the first number that is plain about it. 1,500 is not."""
    doubt = ""
    for line, cells in rows:
        for column in columns:
            cell = cells[column.index].strip()
            if ("," in cell) == ("." in cell):
                continue
            if not _MAYBE_THOUSANDS.fullmatch(cell):
                return "," if "," in cell and delimiter != "," else "."
            if "," in cell or delimiter == ";":
                doubt = doubt or f"{path}, line {line}: {column.heading} is {cell!r}"
    if doubt:
        raise InputError(f"{doubt}, which may be in thousands. Write 1500, or 1.5000.")
    return "."


def _numbers(path: Path, rows: list[Row], name: str, column: Column, mark: str) -> Floats:
    lowest, highest, remedy = _RANGES[name]
    swap = str.maketrans(",.", ".,") if mark == "," else {}
    values = np.empty(len(rows))
    for index, (line, cells) in enumerate(rows):
        cell = cells[column.index]
        try:
            value = float(cell.translate(swap)) * column.factor
        except ValueError:
            value = math.nan
        if not lowest <= value <= highest:
            problem = f"out of range. {remedy}"
            if not math.isfinite(value):
                problem = f"not a number such as 1234{mark}5. Correct that row."
            raise InputError(
                f"{path}, line {line}: {column.heading} is {cell[:40]!r}, which is {problem}"
            )
        values[index] = value
    return values


def _check_time(path: Path, time_s: Floats, line_numbers: list[int]) -> None:
    stalled = np.flatnonzero(np.diff(time_s) <= 0.0)
    if len(stalled):
        raise InputError(
            f"{path}, line {line_numbers[stalled[0] + 1]}: the time does not rise. Sort the rows, "
            "and remove repeated ones."
        )
    if not 1.0 <= time_s[-1] - time_s[0] <= LONGEST_S:
        raise InputError(
            f"{path}: lasts {time_s[-1] - time_s[0]:g} s, and a trace must last from 1 s to a day. "
            "Check that its time is in seconds, or use a part of it."
        )
