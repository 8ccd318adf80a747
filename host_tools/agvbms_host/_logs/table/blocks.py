"""The native columns, and blocks of them in native units that are not yet checked."""

import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
import polars as pl
from numpy.typing import NDArray

from agvbms_host._arrays import Floats
from agvbms_host._errors import InputError
from agvbms_host._logs.table.bms_columns import BMS_COLUMNS

TIME = "time_s"
CURRENT = "current_a"
VOLTAGE = "voltage_v"
TEMPERATURE = "temperature_c"
COUNTER = "ah_discharged"
REQUIRED = (TIME, CURRENT, VOLTAGE)

Places = NDArray[np.int64]

# Columns that help to read the others. No plain name has a space, so these meet none.
VEHICLE = "its vehicle"
DATE = "its date"
STATE = "its state"
WALL_CLOCK = "its date and time"
ANY_TYPE = "column "  # and a position: one that is asked for whatever it holds

_CELL = re.compile(r"cell\d{2,4}_v")
_WORDS_FOR_UNKNOWN = ["", "nan", "-nan", "na", "n/a", "#n/a", "null", "none"]


@dataclass
class Tally:
    """How often something was wrong, and where first."""

    count: int = 0
    first_place: int = 0
    example: str = ""

    def add(self, count: int, first_place: int, example: str = "") -> None:
        """Count more cases."""
        if count and not self.count:
            self.first_place, self.example = int(first_place), example
        self.count += count

    def add_all(self, places: Places, example: str = "") -> None:
        """Count one case at each place."""
        if len(places):
            self.add(len(places), places[0], example)


@dataclass
class Findings:
    """What was wrong with one file, or had to be assumed. Each stage of reading adds to it."""

    notes: list[str] = field(default_factory=list)
    ragged_rows: Tally = field(default_factory=Tally)
    text_cells: dict[str, Tally] = field(default_factory=lambda: defaultdict(Tally))
    placeholders: dict[str, Tally] = field(default_factory=lambda: defaultdict(Tally))


@dataclass
class Block:
    """Consecutive rows of a file. A cell that is empty or unreadable is NaN."""

    columns: dict[str, Floats]
    places: Places  # each row's line or row number, for messages
    findings: Findings

    def blank(self, name: str, rows: NDArray[np.bool_], written: Floats) -> None:
        """Make these rows of a column unknown, since what is written there is no reading."""
        if rows.any():
            self.findings.placeholders[name].add_all(self.places[rows], f"{written[rows][0]:g}")
            self.columns[name] = np.where(rows, np.nan, self.columns[name])


@dataclass(frozen=True)
class Wanted:
    """The columns to read, by their plain names."""

    required: tuple[str, ...]
    optional: tuple[str, ...]

    def locate(self, header: Sequence[str], origin: str) -> dict[str, int]:
        """Where each wanted column is in `header`."""
        names = [plain_name(name) for name in header]
        if missing := [name for name in self.required if name not in names]:
            shown = listed(header)
            remedy = (
                "A log needs time_s, current_a and voltage_v, in seconds, amperes and volts."
                if missing[0] in REQUIRED
                else "Name one of those."
            )
            raise InputError(
                f"{origin}: has no column {' or '.join(missing)}; its columns are {shown}. {remedy}"
            )
        found = [name for name in (*self.required, *self.optional) if name in names]
        for name in found:
            if names.count(name) > 1:
                raise InputError(f"{origin}: has more than one column {name}. Keep only one.")
        return {name: names.index(name) for name in found}


def cell_column(number: int) -> str:
    """The native column of a cell, counted from 1."""
    return f"cell{number:02}_v"


def is_cell(column: str) -> bool:
    """Whether a native column holds the voltage of one numbered cell."""
    return bool(_CELL.fullmatch(column))


def is_from_bms(column: str) -> bool:
    """Whether a native column is one that a BMS adds. No defect in those refuses a log."""
    return column in BMS_COLUMNS or is_cell(column)


def is_dispensable(column: str) -> bool:
    """Whether a row that stops short of this column is still whole."""
    return column == WALL_CLOCK or column.startswith(ANY_TYPE) or is_from_bms(column)


def plain_name(name: str) -> str:
    """A column's name without the letter case, padding and comment sign that tools add."""
    return "_".join(name.lstrip("\ufeff# ").strip().strip('"').lower().split())


def block_from_cells(cells: Mapping[str, pl.Series], places: Places, findings: Findings) -> Block:
    """Parse columns of numbers or of text, and count the cells that hold no number."""
    block = Block({}, places, findings)
    for name, column in cells.items():
        if column.dtype.is_numeric():
            block.columns[name] = column.cast(pl.Float64).to_numpy()
            continue
        text = column.cast(pl.String).str.strip_chars()
        numbers = text.str.replace("−", "-", literal=True).cast(pl.Float64, strict=False)
        is_text = numbers.is_null() & ~text.str.to_lowercase().is_in(_WORDS_FOR_UNKNOWN)
        rows = is_text.arg_true()
        if len(rows):
            findings.text_cells[name].add(len(rows), places[rows[0]], quoted(text[rows[0]]))
        block.columns[name] = numbers.to_numpy()
    return block


def quoted(text: str) -> str:
    """A file's text, short enough for a message."""
    return repr(text if len(text) <= 30 else text[:30] + "...")


def listed(names: Sequence[str]) -> str:
    """A file's names, few enough for a message."""
    return ", ".join(quoted(name) for name in names[:12]) + ", ..." * (len(names) > 12)
