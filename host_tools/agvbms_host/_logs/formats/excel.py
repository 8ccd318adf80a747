"""Tables in Excel workbooks."""

import io
import re
import zipfile
from dataclasses import dataclass

import fastexcel
import numpy as np
import polars as pl

from agvbms_host._errors import InputError
from agvbms_host._logs.formats.decoding import refusing_damage
from agvbms_host._logs.table.instruments import NESTED_NEWARE, recognise
from agvbms_host._logs.table.options import LogOptions
from agvbms_host._logs.table.sheet import (
    MAX_LINES_ABOVE_HEADER,
    Merit,
    Sheet,
    read_from,
    refuse_wide,
)
from agvbms_host._logs.table.units import is_unit_row
from agvbms_host._logs.table.vehicles import choose_vehicle

MAX_UNPACKED_BYTES = 1_000_000_000
MAX_CELLS = 50_000_000

_SUMMARY_SHEET = re.compile(r"statistic.*|step|cycle", re.IGNORECASE)
_COLUMN = re.compile(rb' r="([A-Z]{1,7})\d')
_ROW = re.compile(rb'row r="(\d{1,12})"')


@dataclass(frozen=True)
class _Table:
    merit: float
    above: str
    header: list[str]
    unit_row: list[str]
    body: pl.DataFrame
    first_row: int


def excel_sheet(content: bytes, merit_of: Merit, options: LogOptions, origin: str) -> Sheet:
    """The sheet that holds readings, with those that continue it."""
    problem = "is a damaged workbook, or a zip archive that is none"
    with refusing_damage(origin, problem, "Unpack it, or save the log in it as CSV"):
        _refuse_oversized(content, origin)
        book = fastexcel.read_excel(content)
        frames = {
            name: book.load_sheet(name, header_row=None, skip_rows=0, dtypes="string").to_polars()
            for name in book.sheet_names
        }
    tables = {name: _table(frame, merit_of) for name, frame in frames.items() if frame.height}
    if not tables:
        raise InputError(f"{origin}: is an empty workbook. A log has a header and then rows.")
    merit = max(table.merit for table in tables.values())
    names = [name for name, table in tables.items() if table.merit == merit]
    names = [name for name in names if not _SUMMARY_SHEET.fullmatch(name)] or names
    # A tester continues a full sheet NAME in NAME_1, NAME_2 and so on.
    parts: dict[str, list[_Table]] = {}
    for name in names if merit == 1 else names[:1]:
        stem = re.sub(r"_\d+$", "", name)
        continues = stem in parts and tables[stem].header == tables[name].header
        parts.setdefault(stem if continues else name, []).append(tables[name])
    several = len(parts) > 1
    name = choose_vehicle(list(parts), options.vehicle if several else None, "sheets", origin)

    first = parts[name][0]
    body = pl.concat([table.body for table in parts[name]])
    filled = body.select(pl.any_horizontal(pl.all().is_not_null())).to_series()
    known = recognise(first.header, first.above)
    if known is NESTED_NEWARE:
        filled &= body.to_series(0).is_null() & body.to_series(1).is_null()
    places = np.flatnonzero(filled.to_numpy()) + first.first_row
    return Sheet(
        f"Excel sheet {name}",
        known,
        first.header,
        read_from(body.filter(filled), places),
        "row",
        first.unit_row,
        is_one_vehicle=several,
    )


def _table(frame: pl.DataFrame, merit_of: Merit) -> _Table:
    top = frame.head(MAX_LINES_ABOVE_HEADER + 2).fill_null("").rows()
    merits = [(merit_of(row), any(row)) for row in top]
    index = merits.index(max(merits))
    below = list(top[index + 1]) if index + 1 < len(top) else []
    unit_row = below if is_unit_row(below) else []
    start = index + 1 + bool(unit_row)
    above = "\n".join(" ".join(row) for row in top[:index])
    return _Table(merits[index][0], above, list(top[index]), unit_row, frame[start:], start + 1)


def _refuse_oversized(content: bytes, origin: str) -> None:
    """The parser allots the whole rectangle of a sheet, however few of its cells are filled."""
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        members = archive.infolist()
        if sum(member.file_size for member in members) > MAX_UNPACKED_BYTES:
            raise InputError(
                f"{origin}: unpacks to over {MAX_UNPACKED_BYTES:,} bytes. Save the log as CSV."
            )
        for member in members:
            columns = rows = 0
            with archive.open(member) as part:
                while "worksheets/" in member.filename and (text := part.read(1 << 22)):
                    columns = max([columns, *map(_column_number, set(_COLUMN.findall(text)))])
                    rows = max([rows, *map(int, _ROW.findall(text))])
            refuse_wide(columns, origin)
            if columns * rows > MAX_CELLS:
                raise InputError(
                    f"{origin}: has a sheet of over {MAX_CELLS:,} cells. Save the log as CSV."
                )


def _column_number(letters: bytes) -> int:
    return sum((letter - 64) * 26**k for k, letter in enumerate(letters[::-1]))
