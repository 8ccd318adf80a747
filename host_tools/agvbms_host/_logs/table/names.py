"""What a column's name says about its quantity and unit."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

from agvbms_host._logs.table.blocks import CURRENT, REQUIRED, TEMPERATURE, TIME, VOLTAGE, plain_name
from agvbms_host._logs.table.options import ROLES, LogOptions
from agvbms_host._logs.table.units import UNITS, Unit, squashed, unit_named

# For each quantity, groups of names. An earlier group wins over a later one.
_STEMS = {
    TIME: (
        "testtime totaltime cumulativetime progtime programduration 总时间",
        "elapsedtime timeelapsed elapsed",
        "time zeit temps tiempo 时间",
        "timestamp datetime dateandtime unixtime epochtime epoch zeitstempel ts utc",
        "runtime uptime relativetime duration test",
        "date datum t",
    ),
    CURRENT: ("current curr cur strom courant corriente 电流", "i"),
    VOLTAGE: ("voltage volt spannung tension voltaje 电压 ecell", "u v ewe"),
    TEMPERATURE: (
        "temperature temp temperatur temperatura 温度",
        "surfacetemperature celltemperature celltemp auxtemperature temperaturet logtemp",
        "t",
        "ambienttemperature ambienttemp",
    ),
}
_OF_THE_BATTERY = "(?:battery|batt|bat|pack|bms|bus|terminal|measured|meas|main|dc)"
# Further words, which count only where no column has one of those above.
_LOOSE_STEMS = {
    TIME: "(?:log|record|system|local|real|absolute|rel|sample|session|device)time stamp createdat "
    "timesincestart timeoffset timer clock laufzeit tempo tijd cycsecs 采集时间 時間",
    CURRENT: "amperage currentdraw corrente intensite intensidad stroom 总电流 電流",
    VOLTAGE: "vol vlt potential tensione tensao spanning 总电压 電圧 電壓",
    TEMPERATURE: "tmp ntc thermistor (?:surface|probe|module|zell)temp(?:erature?)? 溫度",
}
_LOOSE_OWNERS = (
    "hv|stack|string|traction|sys|system|akku|batterie|bateria|load|link|input|output|in|out|"
    "total|tot|sum|summed|gesamt|net|actual|inst|instantaneous|now|avg|average|mean|filtered|"
    "field|fields|msg|data|payload|state|status|sensor"  # as nested messages are flattened
)
_SHORT_UNIT_WORDS = ("a", "amp", "ma", "mv", "ms", "sec")
_BRACKETS = re.compile(r"[(\[]([^()\[\]]*)[)\]]\s*$")
# Of squashed names. A column that tells several batteries apart:
VEHICLE_NAME = re.compile(
    "(?:vehicle|agv|amr|robot|truck|device|asset)(?:id|name|no|number)?"
    "|(?:battery|pack|cell|unit)(?:id|name)|serial(?:no|number)?|(?:bat)?inst(?:ance)?"
)
# The day that goes with a time of day:
DATE_NAME = re.compile("(?:log)?(?:date|datum|day|fecha)(?:utc|local|[dmy]{6,8})?")
# The date and time, beside a column of elapsed time:
WALL_CLOCK_NAME = re.compile(
    "date(time)?|timestamp|(dpt|real|absolute|unix)time(s|second)?|日期|绝对时间"
)
_MEASURED = re.compile("actual|act|real|ist|total")
_LONGEST_NAME = 80
LOOSE_RANK = 50


def _pattern(column: str, stems: str, owners: str = "") -> re.Pattern[str]:
    units = "|".join(_spellings(column))
    owner = f"(?:{_OF_THE_BATTERY}{'|cell' * (column != TIME)}{owners})"
    number = r"\d{0,3}" if column == TEMPERATURE else ""
    return re.compile(
        f"{owner}{{0,2}}(?:{'|'.join(stems.split())}){owner}?{number}(?:(?:in)?(?P<unit>{units}))?"
    )


def _spellings(column: str) -> list[str]:
    return [word for unit in UNITS[column] for word in unit.spellings.split()]


def _unit_words(column: str) -> list[str]:
    """Units that name their quantity by themselves, as in `Amps` and `Seconds`."""
    return [word for word in _spellings(column) if len(word) > 3 or word in _SHORT_UNIT_WORDS]


_PATTERNS = {
    column: [_pattern(column, stems) for stems in groups] for column, groups in _STEMS.items()
}
_LOOSE_PATTERNS = {
    column: _pattern(
        column,
        f"(?P<word>{'|'.join(_unit_words(column))}) {_LOOSE_STEMS[column]} {' '.join(groups[:3])}",
        "|" + _LOOSE_OWNERS + "|shunt" * (column == CURRENT),
    )
    for column, groups in _STEMS.items()
}


@dataclass(frozen=True)
class Meaning:
    """A name, read as one quantity."""

    rank: int  # the lowest is the best candidate
    unit: Unit | None
    strange_unit: str = ""  # what stands in brackets, if it is no unit that we know


@lru_cache(maxsize=4096)
def meaning(column: str, name: str) -> Meaning | None:
    """How `name` reads as the native `column`, or None if it does not."""
    if len(name) > _LONGEST_NAME:
        return None
    if column == TIME and name.strip() in ("Tmin", "T_min", "TMin", "T min"):
        return None  # the coldest cell, not a time in minutes
    if plain_name(name) == column:
        return Meaning(0, UNITS[column][0])
    brackets = _BRACKETS.search(name)
    readings = [(name, "")] + ([(name[: brackets.start()], brackets[1])] if brackets else [])
    for text, strange in readings:
        word = squashed(text)
        for rank, pattern in enumerate(_PATTERNS[column], 1):
            if match := pattern.fullmatch(word):
                # T is a temperature sooner than a time.
                rank_after_case = 2 * rank + (name.strip() == "T") + 20 * bool(strange)
                unit = None if strange else unit_named(column, match["unit"] or "")
                return Meaning(rank_after_case, unit, strange)
    word = squashed(name)
    if word in _unit_words(column):
        return Meaning(15, unit_named(column, word))
    if match := _LOOSE_PATTERNS[column].fullmatch(word):
        return Meaning(LOOSE_RANK, unit_named(column, match["unit"] or match["word"] or ""))
    return None


def trailing_unit(column: str, name: str) -> Unit | None:
    """The unit at the end of a name that we do not otherwise know, as in `shunt 2 [mA]`."""
    words = re.split(r"[\s_/#(\[]+", name.strip())
    return unit_named(column, words[-1]) if len(words) > 1 else None


def is_rival(column: str, chosen: str, other: str) -> bool:
    """Whether `other` may be the pack's reading, and `chosen` a set-point or one cell's."""
    word = squashed(other)
    if column == VOLTAGE and "cell" in squashed(chosen):
        return "cell" not in word and bool("volt" in word or meaning(column, other))
    bare, qualifiers = _MEASURED.subn("", word, count=1)
    return bool(qualifiers and meaning(column, bare))


def header_merit(names: Sequence[str], options: LogOptions) -> float:
    """The share of time, current and voltage that a row names."""
    chosen = {ROLES.get(role): plain_name(name) for role, name in options.columns.items()}
    words = [name for name in names if not name[:1].isdigit()]
    return sum(
        chosen[column] in map(plain_name, names)
        if column in chosen
        else any(meaning(column, name) for name in words)
        for column in REQUIRED
    ) / len(REQUIRED)
