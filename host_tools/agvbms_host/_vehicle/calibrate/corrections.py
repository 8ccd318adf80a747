"""From raw readings and a meter's, to the keys of [sensor] that make them agree."""

from statistics import fmean

from agvbms_host._errors import InputError, ToolError
from agvbms_host._files.rules import Table
from agvbms_host._vehicle.config.schema import GAIN_RANGE

# Shares of the largest current. Amplifiers rest well inside the first; a vehicle that is on draws
# more. A gain taken below the second would be mostly offset.
_LARGEST_OFFSET = 0.02
_LEAST_CURRENT = 0.02
_STEADY_SHARE = 0.01  # of a reading: how far its seconds may differ
_STEADY_ZERO = 0.002


def corrections(
    found: Table,
    sensor: Table,
    full_scale_a: float,
    current_a: float | None,
    voltage_v: float | None,
) -> Table:
    """`found` is what `measure` gave without any calibration; the last two are the truth."""
    problems = [name for name in found["problems"] if name != "thermistor_failed"]
    if problems or None in found["current_a"] + found["voltage_v"]:
        raise ToolError(
            f"the sensor gave no sound readings ({', '.join(problems) or 'none arrived'}). "
            "Check its wiring against docs/guide/board.md."
        )
    keys: Table = {}
    if current_a is not None:
        allowed_a = _STEADY_SHARE * abs(current_a) + _STEADY_ZERO * full_scale_a
        raw_a = _steady(found["current_a"], allowed_a, "current", "A")
        if current_a == 0.0:
            keys["current_offset_a"] = _offset(raw_a, full_scale_a)
        else:
            read_a = raw_a - sensor["current_offset_a"]
            keys["invert_current"] = read_a * current_a < 0.0
            keys["current_gain"] = _gain(abs(current_a), abs(read_a), "A", "shunt_ohm")
    if voltage_v is not None:
        raw_v = _steady(found["voltage_v"], _STEADY_SHARE * voltage_v, "voltage", "V")
        keys["voltage_gain"] = _gain(voltage_v, raw_v, "V", "the voltage's wire")
    return keys


def refuse_small_current(current_a: float | None, full_scale_a: float) -> None:
    """A gain needs a current well above the sensor's offset."""
    if current_a and abs(current_a) < _LEAST_CURRENT * full_scale_a:
        raise InputError(
            f"--current-a {current_a:g} is too small to find a gain. Draw at least "
            f"{_LEAST_CURRENT * full_scale_a:.3g} A, or give 0 to find the zero."
        )


def _steady(seconds: list[float], allowed: float, name: str, unit: str) -> float:
    if max(seconds) - min(seconds) > allowed:
        raise InputError(
            f"the {name} moved between {min(seconds):.4g} and {max(seconds):.4g} {unit}. "
            "Hold it steady, and run this again."
        )
    return fmean(seconds)


def _offset(raw_a: float, full_scale_a: float) -> float:
    if abs(raw_a) > _LARGEST_OFFSET * full_scale_a:
        raise InputError(
            f"the sensor reads {raw_a:.3g} A, which is too much for an offset. Disconnect every "
            "load and charger, and run this again."
        )
    return round(raw_a, 5) + 0.0


def _gain(true: float, read: float, unit: str, suspect: str) -> float:
    if not GAIN_RANGE[0] * read <= true <= GAIN_RANGE[1] * read:
        raise InputError(
            f"the sensor reads {read:.4g} {unit} for your {true:g} {unit}, which is too far out to "
            f"calibrate. Check {suspect} and the meter."
        )
    return round(true / read, 5)
