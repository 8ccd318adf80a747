"""What a container, such as CSV or a workbook, hands to the reader: cells under a header."""

import re
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
import polars as pl

from agvbms_host._errors import InputError
from agvbms_host._logs.table.blocks import Findings, Places
from agvbms_host._logs.table.instruments import Format

MAX_COLUMNS = 5000
MAX_LINES_ABOVE_HEADER = 500
MAX_ROWS_HELD = 10_000_000  # of a log that is not native, and so is judged as a whole


@dataclass
class Cells:
    """Consecutive rows of the columns asked for, as text or in the container's own types."""

    columns: dict[str, pl.Series]
    places: Places
    share_read: float = 0.0


# Given each column's position, and those that are probably plain numbers.
Read = Callable[[Mapping[str, int], Collection[str]], Iterator[Cells]]
# How well a row would serve as the header, from 0 to 1.
Merit = Callable[[Sequence[str]], float]


@dataclass(frozen=True)
class Sheet:
    """A table whose rows are not read yet. Call `read` once."""

    container: str
    format: Format
    header: Sequence[str]
    read: Read
    place_word: str = "line"
    unit_row: Sequence[str] = ()
    is_one_vehicle: bool = False  # the container has already applied the vehicle option
    findings: Findings = field(default_factory=Findings)


def read_from(frame: pl.DataFrame, places: Places) -> Read:
    """The `read` of a table that is already in memory."""

    def read(positions: Mapping[str, int], _numeric: Collection[str]) -> Iterator[Cells]:
        columns = {name: frame.to_series(position) for name, position in positions.items()}
        yield Cells(columns, places, 1.0)

    return read


def recorded_sheet(
    container: str, known: Format, frame: pl.DataFrame, place_word: str, notes: list[str]
) -> Sheet:
    """One battery's decoded messages, counted from 1."""
    read = read_from(frame, np.arange(frame.height) + 1)
    return Sheet(container, known, frame.columns, read, place_word, (), True, Findings(notes))


def joined(pieces: Iterable[Cells], origin: str, most_rows: int | None = None) -> Cells:
    """All rows at once. Raises InputError if they are too many."""
    parts, count = [], 0
    for cells in pieces:
        parts.append(cells)
        count += len(cells.places)
        refuse_long(count, origin)
        if most_rows and count > most_rows:
            raise InputError(f"{origin}: has over {most_rows:,} rows. Use a part of it.")
    if not parts:
        return Cells({}, np.zeros(0, np.int64))
    frame = pl.concat([pl.DataFrame(cells.columns) for cells in parts], how="vertical_relaxed")
    return Cells(frame.to_dict(), np.concatenate([cells.places for cells in parts]), 1.0)


def refuse_headless(sheet: Sheet, origin: str) -> None:
    """Raise InputError if what stands in the header's place is a row of readings."""
    numbers = [name for name in sheet.header if re.fullmatch(r"\s*[-+]?\d[-+\d.,:/ eETZ]*", name)]
    if 2 * len(numbers) > len(sheet.header):
        raise InputError(f"{origin}: has no header. Add a first line that names its columns.")
    labelled = [name for name in sheet.header if re.search(r"[a-z\"']\s*[=:]\s*-?\d", name, re.I)]
    if 2 * len(labelled) > len(sheet.header):
        raise InputError(
            f"{origin}: has a name beside each value, as JSON or key=value text has. Write it as "
            "CSV, or as JSON Lines with nothing else on a line."
        )


def refuse_wide(columns: int, origin: str) -> None:
    """Raise InputError past the limit on columns."""
    if columns > MAX_COLUMNS:
        raise InputError(f"{origin}: has over {MAX_COLUMNS:,} columns. Export fewer.")


def refuse_long(rows: int, origin: str) -> None:
    """Raise InputError past the limit on rows that are held."""
    if rows > MAX_ROWS_HELD:
        raise InputError(
            f"{origin}: has over {MAX_ROWS_HELD:,} rows. Split it; only a log in the native "
            "format may be of any length."
        )
