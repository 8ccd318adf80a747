"""Whether a sensor can stand, and can measure, what its pack will give it."""

from agvbms._sensors.analog import linear_range_v
from agvbms_host._errors import InputError
from agvbms_host._files.rules import Table

# Braking into a full pack, or a charger's overshoot, lifts the voltage above the profile's max_v.
REGENERATION_MARGIN = 0.15
# The drivers report saturation from this share of full scale.
_USABLE_SHARE = 63 / 64
_BUS_RATINGS_V = {"ina226": 36.0, "ina228": 85.0}
_SHUNT_RANGES_V = {"ina226": 81.92e-3, "ina228": 163.84e-3}


def check_ratings(sensor: Table, max_v: float, place: str) -> None:
    """Refuse a sensor that the pack's voltage would harm, or whose range is too small."""
    kind = sensor["type"]
    peak_v, needed = _peak(max_v)
    rating_v = _BUS_RATINGS_V.get(kind) or sensor.get("rating_v")
    if rating_v and rating_v < peak_v:
        fits = kind == "ina226" and peak_v <= _BUS_RATINGS_V["ina228"]
        remedy = "Use an INA228 (85 V)." if fits else "Use a sensor that is rated for that."
        if kind not in _BUS_RATINGS_V:
            remedy += " Give its rating in rating_v."
        raise InputError(
            f"{place}: the {kind} sensor is rated for {rating_v:g} V, but {needed}. {remedy}"
        )
    if kind in _SHUNT_RANGES_V:
        _check_shunt(sensor, _USABLE_SHARE * _SHUNT_RANGES_V[kind], place)
    elif kind == "adc":
        check_analog_range(sensor, max_v, linear_range_v(sensor["reference_v"]), place)


def check_analog_range(
    sensor: Table, max_v: float, range_v: tuple[float, float], place: str
) -> None:
    """Refuse an amplifier or a divider whose output would leave what a pin reads."""
    lowest_v, highest_v = range_v
    swing_v = min(sensor["zero_v"] - lowest_v, highest_v - sensor["zero_v"])
    if swing_v <= 0.0:
        raise InputError(
            f"{place}: with zero_v at {sensor['zero_v']:g} V, the ADC sees current one way "
            f"only. Rest the amplifier's output near {(lowest_v + highest_v) / 2:.2f} V."
        )
    _check_shunt(sensor, swing_v / sensor["amplifier_gain"], place)
    peak_v, needed = _peak(max_v)
    pin_v = peak_v / (1.0 + sensor["divider_top_ohm"] / sensor["divider_bottom_ohm"])
    if pin_v > highest_v:
        least_ohm = sensor["divider_bottom_ohm"] * (peak_v / highest_v - 1.0)
        raise InputError(
            f"{place}: {needed}, which the divider makes {pin_v:.3g} V on a pin that reads "
            f"up to {highest_v:.3g} V. Make divider_top_ohm more than {least_ohm:.0f}."
        )


def _peak(max_v: float) -> tuple[float, str]:
    """The voltage that a sensor must stand, and the reason in words."""
    peak_v = max_v * (1.0 + REGENERATION_MARGIN)
    return peak_v, (
        f"the pack reaches {max_v:.4g} V, or {peak_v:.4g} V with "
        f"{100 * REGENERATION_MARGIN:g} % for regeneration"
    )


def _check_shunt(sensor: Table, range_v: float, place: str) -> None:
    drop_v = sensor["max_current_a"] * sensor["shunt_ohm"]
    if drop_v >= range_v:
        raise InputError(
            f"{place}: {sensor['max_current_a']:g} A through {sensor['shunt_ohm']:g} ohm drops "
            f"{1000 * drop_v:.4g} mV, and the {sensor['type']} sensor saturates at "
            f"{1000 * range_v:.4g} mV. Use a shunt of less than "
            f"{range_v / sensor['max_current_a']:.3g} ohm."
        )
