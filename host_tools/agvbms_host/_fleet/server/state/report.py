"""One message from a vehicle, whichever protocol brought it. Unknown is None."""

import dataclasses
import re
from dataclasses import dataclass
from typing import Any, Literal

from agvbms_host._errors import InputError

Source = Literal["gauge", "vda5050", "mir"]
Node = tuple[str, int]  # its id, and its place in the order, which may visit it twice

LONGEST_ID = 128
# A clock further ahead than this is wrong, and would keep old readings looking fresh.
CLOCK_AHEAD_S = 5.0
# Neither database stores a NUL or half a surrogate pair.
_UNPRINTABLE = re.compile(r"[\x00-\x1f\x7f-\x9f\ud800-\udfff]")
_LARGEST = 1e15


@dataclass(slots=True)
class OrderProgress:
    """The VDA 5050 order that a vehicle holds."""

    order_id: str
    route: str  # from the last node passed to the last node planned
    finished: bool  # no node or action is left
    update_id: int = 0
    at: Node = ("", 0)  # the last node passed
    goal: Node | None = None  # the last node planned, while any is left
    actions: dict[str, str] = dataclasses.field(default_factory=dict)  # the statuses, by id
    doubtful: tuple[str, ...] = ()  # those of them that may be instant actions all the same
    interruption: str = ""  # what would have made it drop the order


@dataclass(slots=True)
class Report:
    """(vehicle_id, boot, sequence, fingerprint) tells a second delivery, which is stored once."""

    vehicle_id: str
    source: Source
    boot: str
    sequence: int
    received_s: float
    time_s: float  # when it was measured
    uptime_s: float | None = None
    stamp_s: float | None = None  # by the vehicle's own clock, right or wrong
    has_clock: bool = True  # False if that is missing or ahead
    is_live: bool = False  # it cannot have waited on its way
    fingerprint: int | None = None  # differs where a vehicle uses its numbers again
    soc: float | None = None
    soc_low: float | None = None
    soc_high: float | None = None
    current_a: float | None = None
    voltage_v: float | None = None
    temperature_c: float | None = None
    highest_temperature_c: float | None = None
    lowest_cell_v: float | None = None
    highest_cell_v: float | None = None
    bms_soc: float | None = None
    soh: float | None = None
    soh_low: float | None = None
    soh_high: float | None = None
    capacity_age_s: float | None = None
    capacity_ah: float | None = None
    resistance_ohm: float | None = None
    time_to_empty_s: float | None = None
    time_to_empty_low_s: float | None = None
    discharged_ah: float | None = None
    charged_ah: float | None = None
    faults: tuple[str, ...] = ()
    notices: tuple[str, ...] = ()  # the gauge's alerts and problems, or the robot's errors
    charging: bool | None = None
    ready: bool = True  # False when paused, in error or driven by hand
    x_m: float | None = None
    y_m: float | None = None
    map_id: str = ""
    name: str = ""
    vehicle_type: str = ""
    profile: str = ""
    order: OrderProgress | None = None

    @property
    def hottest_c(self) -> float | None:
        """The highest of the pack's temperatures."""
        both = self.temperature_c, self.highest_temperature_c
        return max((value for value in both if value is not None), default=None)


REPORT_FIELDS = frozenset(Report.__dataclass_fields__)


def identifier(value: Any, field: str) -> str:
    """A name that fits in a topic, an address and an index."""
    if (
        not isinstance(value, str)
        or not 0 < len(value) <= LONGEST_ID
        or "/" in value
        or value in (".", "..")
        or _UNPRINTABLE.search(value)
    ):
        raise InputError(f"{field} must be 1 to {LONGEST_ID} printable characters, without '/'.")
    return value


def label(value: Any, longest: int = 200) -> str:
    """Text to show, made safe to store. Anything else is empty."""
    return _UNPRINTABLE.sub(" ", value[:longest]) if isinstance(value, str) else ""


def number(value: Any, field: str) -> float | None:
    """A finite number, or None for null."""
    if value is None:
        return None
    if type(value) not in (int, float) or not -_LARGEST < value < _LARGEST:
        raise InputError(f"{field} must be a finite number.")
    return float(value)


def percentage(value: Any, field: str) -> float | None:
    """A percentage as a fraction. 0.8 is 0.8 %: a guessed scale would hide an empty pack."""
    percent = number(value, field)
    if percent is None:
        return None
    if not 0 <= percent <= 100:
        raise InputError(f"{field} is {percent:g}, but must be a percentage from 0 to 100.")
    return percent / 100


def table(value: Any, field: str) -> dict[str, Any]:
    """A JSON object."""
    if not isinstance(value, dict):
        raise InputError(f"{field} must be a JSON object.")
    return value


def tables(value: Any) -> list[dict[str, Any]]:
    """The objects in an optional JSON list."""
    return [item for item in value if isinstance(item, dict)] if isinstance(value, list) else []
