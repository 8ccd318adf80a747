"""A log in memory."""

from dataclasses import dataclass
from datetime import UTC, datetime, timedelta

from agvbms_host._arrays import Floats

DEFAULT_MAX_GAP_S = 600.0  # rows further apart than this have a gap between them
UNIX_TIME_FROM_S = 6e8  # 1989; a smaller time counts from some start of the log's own
UNIX_TIME_UNTIL_S = 4.2e9  # 2103

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


@dataclass(frozen=True)
class Log:
    """Rows with strictly increasing time. Unknown readings are NaN.

    A row's current is positive on discharge, and is the mean over the interval that ends there.
    """

    name: str
    time_s: Floats
    current_a: Floats
    voltage_v: Floats
    temperature_c: Floats
    ah_discharged: Floats | None = None  # a tester's counter, 0 at full; for fitting only
    notes: tuple[str, ...] = ()  # what the reader dropped or assumed, in words for the user
    reference: Floats | None = None  # a column asked for by name, to score an estimate against
    # What a BMS adds. Each is None if the file has no such column, and may be NaN in any row.
    lowest_cell_v: Floats | None = None
    highest_cell_v: Floats | None = None
    highest_temperature_c: Floats | None = None
    bms_soc: Floats | None = None  # the vehicle's own gauge, 0 to 1; to compare with, never to use
    cells_v: Floats | None = None  # rows by cells
    unix_offset_s: float = 0.0  # from time_s to Unix time, in a file that has dates beside it


def date_of(time_s: float) -> datetime | None:
    """The date of a Unix time, or None if the time is too small to be one."""
    return _EPOCH + timedelta(seconds=float(time_s)) if time_s >= UNIX_TIME_FROM_S else None
