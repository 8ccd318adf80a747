"""The instruments whose tables we know, and what each leaves unsaid."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from agvbms_host._logs.table.blocks import CURRENT, REQUIRED, TIME, VOLTAGE, plain_name
from agvbms_host._logs.table.units import UNITS, Unit, squashed

DISCHARGE_POSITIVE = "discharge-positive"
CHARGE_POSITIVE = "charge-positive"

_PLAIN_UNITS = {column: units[0] for column, units in UNITS.items()}
_HUNDREDTHS = {CURRENT: Unit("0.01 A", "", per=100.0), VOLTAGE: Unit("0.01 V", "", per=100.0)}


@dataclass(frozen=True)
class Format:
    """A family of files."""

    name: str
    sign: str | None = None
    marks: tuple[str, ...] = ()  # patterns, each of which matches one of its squashed names
    title: str = ""  # a pattern that the lines above the header may match instead
    units: Mapping[str, Unit] = field(default_factory=lambda: _PLAIN_UNITS)  # if a name has none
    unknown: Mapping[str, float] = field(default_factory=dict)  # written for "not measured"


NATIVE = Format("native", DISCHARGE_POSITIVE, units={})
PLAIN = Format("plain table", units={})
VE_DIRECT = Format("VE.Direct", CHARGE_POSITIVE)
ROS = Format("ROS BatteryState", CHARGE_POSITIVE)
PX4 = Format(
    "PX4",
    DISCHARGE_POSITIVE,
    ("timestamp", "voltagev", "currenta", "dischargedmah"),
    units=_PLAIN_UNITS | {TIME: Unit("us", "", per=1e6)},
    unknown={CURRENT: -1.0},
)
ARDUPILOT = Format(
    "ArduPilot",
    DISCHARGE_POSITIVE,
    ("(bat)?timeus", "(bat)?volt", "(bat)?curr"),
)
OLD_ARDUPILOT = Format(
    "ArduPilot",
    DISCHARGE_POSITIVE,
    ("time[um]s", "volt", "curr", "vcc", "currtot"),
    units=_PLAIN_UNITS | _HUNDREDTHS,
)
NESTED_NEWARE = Format("Neware", CHARGE_POSITIVE)

_KNOWN = (
    PX4,
    OLD_ARDUPILOT,
    ARDUPILOT,
    Format(
        "Digatron",
        CHARGE_POSITIVE,
        ("progtime|programdurations?", "step", "status"),
    ),
    Format(
        "Maccor",
        CHARGE_POSITIVE,
        ("rec", "cyc(le)?[pc]?", "test(time)?(sec|min|hr|s)?"),
        title="^today's date",
    ),
    Format(
        "Neware",
        CHARGE_POSITIVE,
        ("totaltime.*|cumulativetime|总时间", "steptype|工步类型"),
    ),
    Format("Arbin", CHARGE_POSITIVE, ("testtimes?", "datapoint|steptimes?", "stepindex")),
    Format(
        "BioLogic",
        CHARGE_POSITIVE,
        ("times", "ecellv|ewev", "ima"),
        title="^(ec|bt)-lab ascii file",
    ),
    Format(
        "BaSyTec",
        CHARGE_POSITIVE,
        ("time(s|min|h)", "uv", "ia", "dataset|command"),
        title="^~.*basytec",
    ),
)
# The headers of cycles and of steps, above that of the records.
_NESTING = re.compile(r"(cycle|循环).*\n\W*(step|工步).*\Z", re.IGNORECASE)
_BDF = Format("Battery Data Format", CHARGE_POSITIVE)
# Its punctuation is all that tells it from any other table.
_BDF_NAMES = (
    {"test_time_/_s", "voltage_/_v", "current_/_a"},
    {"test_time_second", "voltage_volt", "current_ampere"},
)


def recognise(header: Sequence[str], above: str) -> Format:
    """The format of a table with this header, and this text above it."""
    names = set(map(plain_name, header))
    if any(labels <= names for labels in _BDF_NAMES):
        return _BDF
    if set(REQUIRED) <= names:
        return NATIVE
    if len(header) > 2 and not (header[0] + header[1]).strip() and _NESTING.search(above):
        return NESTED_NEWARE
    words = set(map(squashed, header))
    for known in _KNOWN:
        if all(any(re.fullmatch(mark, word) for word in words) for mark in known.marks):
            return known
        if known.title and re.search(known.title, above, re.IGNORECASE | re.MULTILINE):
            return known
    return PLAIN
