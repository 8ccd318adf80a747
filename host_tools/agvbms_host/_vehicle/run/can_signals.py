"""Finding the configured signals in a DBC file, and turning their values into our units."""

import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from cantools.database.can import Database, Message, Signal

from agvbms_host._errors import InputError
from agvbms_host._files.rules import advice
from agvbms_host._logs.formats.dbc import load_dbc, signal_value

_VOLTS = {"": (1.0, 0.0), "v": (1.0, 0.0), "volt": (1.0, 0.0), "mv": (1e-3, 0.0)}
_AMPERES = {"": (1.0, 0.0), "a": (1.0, 0.0), "amp": (1.0, 0.0), "ampere": (1.0, 0.0)}
_CELSIUS = {"": (1.0, 0.0), "c": (1.0, 0.0), "celsius": (1.0, 0.0)}
_TEMPERATURES = {**_CELSIUS, "k": (1.0, -273.15), "f": (5 / 9, -160 / 9)}
_PERCENT = (0.01, 0.0)
_SWITCHES = ("charge_enabled_signal", "discharge_enabled_signal")
# For each key of [sensor]: the scale and the offset of each unit that it can be in.
_UNITS = {
    "current_signal": {**_AMPERES, "ma": (1e-3, 0.0)},
    "voltage_signal": _VOLTS,
    "temperature_signal": _TEMPERATURES,
    "highest_temperature_signal": _TEMPERATURES,
    "cell_signals": _VOLTS,
    "lowest_cell_signal": _VOLTS,
    "highest_cell_signal": _VOLTS,
    "bms_soc_signal": {"": _PERCENT, "%": _PERCENT, "percent": _PERCENT},
    **{key: {"": (1.0, 0.0)} for key in _SWITCHES},
}


@dataclass(frozen=True, eq=False)
class Reading:
    """One signal that we listen to."""

    key: str
    message: Message
    signal: Signal
    scale: float
    offset: float
    enabled_value: int | None = None  # for a switch, whose states the DBC file may well name

    def value(self, raw: float) -> float:
        """In our units, or NaN."""
        if self.enabled_value is not None:
            is_state = 0 <= raw <= max(1, self.enabled_value)  # J1939's 2 and 3 are not
            return float(raw == self.enabled_value) if is_state else math.nan
        return signal_value(self.signal, raw) * self.scale + self.offset


def find_readings(settings: dict[str, Any]) -> list[Reading]:
    """The signals that a [sensor] table names. Raises InputError."""
    path = Path(settings["dbc_file"])
    database = load_dbc(path)
    readings = []
    for key, units in _UNITS.items():
        names = settings[key] or []
        for name in [names] if isinstance(names, str) else names:
            message, signal = _find(database, name, f"{path}: {key}")
            unit = "" if key in _SWITCHES else _plain_unit(signal.unit or "")
            if unit not in units:
                raise InputError(
                    f"{path}: {key} {name} is in {signal.unit!r}, and not in one of "
                    f"{', '.join(filter(None, units))}. Name another signal, or correct the file."
                )
            scale, offset = units[unit]
            if key == "current_signal" and settings["current_positive"] == "charge":
                scale = -scale
            if key == "bms_soc_signal" and not unit and 0 < (signal.maximum or 0) <= 1:
                scale = 1.0
            enabled_value = settings["enabled_value"] if key in _SWITCHES else None
            readings.append(Reading(key, message, signal, scale, offset, enabled_value))
    return readings


def _find(database: Database, name: str, place: str) -> tuple[Message, Signal]:
    signals = {
        f"{message.name}.{signal.name}": (message, signal)
        for message in database.messages
        for signal in message.signals
    }
    found = [full for full in signals if name in (full, full.partition(".")[2])]
    if not found:
        known = signals if "." in name else {full.partition(".")[2] for full in signals}
        hint = advice(name, sorted(known)) if known else "The file has no signals."
        raise InputError(f"{place}: there is no signal {name!r}. {hint:.300}")
    if len(found) > 1:
        raise InputError(f"{place}: {name} is in several messages. Write {' or '.join(found[:4])}.")
    return signals[found[0]]


def _plain_unit(unit: str) -> str:
    letters = "".join(filter(str.isalpha, unit.replace("℃", "C").replace("º", ""))).lower()
    for prefix in ("degrees", "degree", "deg"):
        letters = letters.removeprefix(prefix)
    plain = letters if letters == "celsius" else letters.removesuffix("s")
    return plain or unit.strip()  # "%" is not the same as no unit
