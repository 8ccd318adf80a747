"""How temperature scales the resistances of the two published models, which have no such term."""

from agvbms._kernels.base.language import State, Vector, kernel, vector

FACTOR_KNOTS = 10
FACTOR_FIRST_C = -25.0
FACTOR_SPACING_C = 10.0


class TemperatureCurve(State):
    """The factor on every resistance, at even knots. It is 1 at the logs' usual temperature."""

    factor: Vector = vector(FACTOR_KNOTS)


@kernel
def temperature_factor(curve: TemperatureCurve, temperature_c: float) -> float:
    """The factor at a known temperature, level beyond the table."""
    place = min(FACTOR_KNOTS - 1.0, max(0.0, (temperature_c - FACTOR_FIRST_C) / FACTOR_SPACING_C))
    knot = min(FACTOR_KNOTS - 2, int(place))
    return curve.factor[knot] + (place - knot) * (curve.factor[knot + 1] - curve.factor[knot])
