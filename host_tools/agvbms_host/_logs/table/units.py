"""Units as people spell them, and what can be said of a column that has none."""

import re
from dataclasses import dataclass

import numpy as np

from agvbms_host._arrays import Floats
from agvbms_host._logs.table.blocks import CURRENT, TEMPERATURE, TIME, VOLTAGE
from agvbms_host._logs.table.log import UNIX_TIME_FROM_S, UNIX_TIME_UNTIL_S


@dataclass(frozen=True)
class Unit:
    """A native value is (value - zero) * times / per."""

    symbol: str
    spellings: str
    times: float = 1.0
    per: float = 1.0
    zero: float = 0.0

    def to_native(self, values: Floats) -> Floats:
        """`values` in the native unit."""
        if (self.times, self.per, self.zero) == (1.0, 1.0, 0.0):
            return values
        with np.errstate(over="ignore"):
            return (values - self.zero) * self.times / self.per


UNITS = {
    TIME: (
        Unit("s", "s sec secs second seconds sek"),
        Unit("ms", "ms msec millis millisecond milliseconds", per=1e3),
        Unit("us", "us usec micros microsecond microseconds", per=1e6),
        Unit("ns", "ns nsec nanos nanosecond nanoseconds", per=1e9),
        Unit("min", "min mins minute minutes", times=60.0),
        Unit("h", "h hr hrs hour hours", times=3600.0),
        Unit("d", "d day days", times=86400.0),
    ),
    CURRENT: (
        Unit("A", "a amp amps ampere amperes"),
        Unit("mA", "ma milliamp milliamps milliampere milliamperes", per=1e3),
        Unit("uA", "ua microamp microamps microampere", per=1e6),
    ),
    VOLTAGE: (
        Unit("V", "v volt volts vdc"),
        Unit("mV", "mv millivolt millivolts", per=1e3),
    ),
    TEMPERATURE: (
        Unit("C", "c degc oc celsius degreec degreesc degreecelsius"),
        Unit("F", "f degf fahrenheit degreesf", times=5.0, per=9.0, zero=32.0),
        Unit("K", "k kelvin", zero=273.15),
    ),
}

_SYMBOLS = str.maketrans({"µ": "u", "μ": "u", "℃": "c", "℉": "f", "é": "e", "ó": "o"})
_NOT_LETTERS = re.compile("[^a-z0-9\u4e00-\u9fff]")
_SPREADSHEET_DAYS = (32_000, 75_000)  # 1989 to 2103, as for Unix time


def squashed(text: str) -> str:
    """Only the letters and digits, in lower case. A mangled degree sign goes with the rest."""
    return _NOT_LETTERS.sub("", text.lower().translate(_SYMBOLS))


def unit_named(column: str, text: str) -> Unit | None:
    """The unit of a native column that `text` spells, if any."""
    word = squashed(text)
    return next((unit for unit in UNITS.get(column, ()) if word in unit.spellings.split()), None)


def is_unit_row(cells: list[str]) -> bool:
    """Whether a row under the header holds units and no readings."""
    if any(re.match(r"\s*[-+]?\d[\d.,:]", cell) for cell in cells):
        return False
    if any(unit_named(TIME, cell) for cell in cells) and not any(map(str.isdigit, cells)):
        return True
    return sum(any(unit_named(column, cell) for column in UNITS) for cell in cells) >= 2


def likely_unit(column: str, values: Floats, voltage_v: float) -> Unit | None:
    """The unit that the size of the values suggests, or None if another is as likely."""
    values = values[np.isfinite(values)]
    if not len(values):
        return UNITS[column][0]
    middle = float(np.quantile(values, 0.5, method="lower"))
    if column == TIME:
        return _likely_time_unit(values, middle)
    if column == TEMPERATURE:
        symbol = "C" if -45 < middle < 60 else "K" if 273 < middle < 335 else ""
    elif column == VOLTAGE:
        symbol = "V" if abs(middle) < 900 else ""
    else:
        peak = float(np.quantile(np.abs(values), 0.99, method="lower"))
        symbol = "A" if peak <= (60 if voltage_v < 5 else 300) else ""
    return unit_named(column, symbol)


def _likely_time_unit(values: Floats, middle: float) -> Unit | None:
    steps = np.abs(np.diff(np.clip(values, -1e30, 1e30)))
    step = float(np.median(steps[steps > 0])) if steps.any() else 1.0
    for unit in UNITS[TIME][:4]:
        # A count of microseconds since boot passes through the range of Unix seconds.
        dated = UNIX_TIME_FROM_S < middle / unit.per < UNIX_TIME_UNTIL_S
        if dated and 1e-4 < step / unit.per < 5000:
            return None if unit.per == 1 and step > 900 else unit
    if _SPREADSHEET_DAYS[0] < middle < _SPREADSHEET_DAYS[1] and step < 0.1:
        return None
    return UNITS[TIME][0] if 0.04 < step < 61 else None
