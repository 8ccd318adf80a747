"""What a container, such as CSV or a workbook, hands to the reader: cells under a header."""

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field

import polars as pl

from agvbms_host._errors import InputError
from agvbms_host._logs.table.blocks import Places, Tally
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
    ragged_rows: Tally = field(default_factory=Tally)
    notes: list[str] = field(default_factory=list)


# Given each column's position, and those that are probably plain numbers.
Read = Callable[[Mapping[str, int], Collection[str]], Iterator[Cells]]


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


def read_from(frame: pl.DataFrame, places: Places, notes: Sequence[str] = ()) -> Read:
    """The `read` of a table that is already in memory."""

    def read(positions: Mapping[str, int], _numeric: Collection[str]) -> Iterator[Cells]:
        columns = {name: frame.to_series(position) for name, position in positions.items()}
        yield Cells(columns, places, 1.0, notes=list(notes))

    return read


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
