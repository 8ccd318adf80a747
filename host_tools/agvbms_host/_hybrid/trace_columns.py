"""What the headings of a trace's file say about its columns."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from agvbms_host._errors import InputError
from agvbms_host._logs.table.blocks import TIME
from agvbms_host._logs.table.names import meaning

LAYOUT = (
    "A trace is a table with a header: time_s, and one of speed_m_s, speed_km_h, speed_mph and "
    "power_kw."
)

_SPEED_UNITS_M_S = {"m/s": 1.0, "km/h": 1.0 / 3.6, "mph": 0.44704}
_SPEED_SPELLINGS = {"m/s": ("ms", "mps"), "km/h": ("kmh", "kph", "kmph"), "mph": ("mph",)}
_SPEED_WORDS = ("speed", "velocity", "v", "vehiclespeed", "targetspeed")

# Each field of a trace, the headings for it without case or punctuation, and their factors.
# Those that begin with "cyc" are FASTSim's.
_HEADINGS = {
    "speed_m_s": {
        **dict.fromkeys(_SPEED_WORDS, math.nan),
        **{
            word + spelling: _SPEED_UNITS_M_S[unit]
            for word in (*_SPEED_WORDS, "cyc", "")
            for unit, spellings in _SPEED_SPELLINGS.items()
            for spelling in spellings
            if word + spelling != "ms"  # that is a time
        },
    },
    "power_kw": {"powerkw": 1.0, "demandkw": 1.0, "powerw": 0.001, "demandw": 0.001},
    "grade": {"grade": 1.0, "cycgrade": 1.0, "gradepercent": 0.01, "gradepct": 0.01},
    "payload_kg": {"payloadkg": 1.0, "payloadt": 1000.0},
    "work_kw": {"workkw": 1.0},
}
_FIELDS = {key: name for name, factors in _HEADINGS.items() for key in factors}
_TOO_WEIGHTY_TO_IGNORE = ("grade", "gradient", "slope", "incline", "payload")


@dataclass(frozen=True)
class Column:
    """Where a field is, and what brings it to the field's unit."""

    index: int
    heading: str
    factor: float


def has_time(row: Sequence[str]) -> bool:
    """Whether a row names a time among other columns."""
    return len(row) > 1 and any(meaning(TIME, cell) for cell in row)


def header_merit(row: Sequence[str]) -> float:
    """Half for a time, and half for a speed or a power. Its unit may stand below."""
    keys = (_key(cell) + unit for cell in row for unit in ("", "kw"))
    return (has_time(row) + any(_FIELDS.get(key) in ("speed_m_s", "power_kw") for key in keys)) / 2


def headings_of(header: Sequence[str], units: Sequence[str]) -> list[str]:
    """The names, each joined to the unit below it."""
    return [
        name if _key(name).endswith(_key(unit)) else f"{name} {unit}"
        for name, unit in zip(header, [*units, *[""] * len(header)], strict=False)
    ]


def find_columns(path: Path, headings: list[str], speed_unit: str | None) -> dict[str, Column]:
    """The column of each field that the file has. Raises InputError."""
    columns: dict[str, Column] = {}
    for index, heading in enumerate(headings):
        key = _key(heading)
        if (name := _FIELDS.get(key)) is None:
            if key.startswith(_TOO_WEIGHTY_TO_IGNORE):
                raise InputError(
                    f"{path}: the unit of the column {heading[:40]!r} is unknown. Give grade (rise "
                    "over run), grade_percent, payload_kg or payload_t."
                )
            continue
        if name in columns:
            raise InputError(
                f"{path}: the columns {columns[name].heading[:40]!r} and {heading[:40]!r} give the "
                "same thing. Remove one."
            )
        factor = _HEADINGS[name][key]
        if name == "speed_m_s":
            factor = _speed_factor(path, heading[:40], factor, speed_unit)
        columns[name] = Column(index, " ".join(heading.split())[:40], factor)
    if not columns.keys() & {"speed_m_s", "power_kw"}:
        raise InputError(f"{path}: has no column of speed or power. {LAYOUT}")
    return columns


def _key(heading: str) -> str:
    return re.sub(r"[^a-z0-9°]", "", heading.lower().replace("%", "percent"))


def _speed_factor(path: Path, heading: str, named: float, speed_unit: str | None) -> float:
    given = _SPEED_UNITS_M_S[speed_unit] if speed_unit else named
    if math.isnan(given):
        raise InputError(
            f"{path}: the column {heading!r} names no unit. Give --speed-unit m/s, km/h or mph."
        )
    if given != named and not math.isnan(named):
        raise InputError(f"{path}: the column {heading!r} contradicts --speed-unit. Leave it out.")
    return given
