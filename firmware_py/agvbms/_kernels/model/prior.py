"""How little a profile knows of its pack: where the default estimator's learning starts."""

from agvbms._kernels.base.language import State, Vector, vector

CORRECTION_KNOTS = 10  # at SOC 0, 1/16, 1/8 and then every eighth


class Prior(State):
    """Standard deviations, and two means. All are 0 for a pack that has been measured."""

    capacity_sigma: float = 0.0  # a fraction
    resistance_sigma: float = 0.0  # likewise
    hysteresis_sigma_v: float = 0.0
    resistance_change: float = 0.0  # what to expect of the pack against the tables, as a fraction
    ocv_change_v: Vector = vector(CORRECTION_KNOTS)
    ocv_sigma_v: Vector = vector(CORRECTION_KNOTS)


def prior_problem(prior: Prior) -> str:
    """What makes this section unusable, or ""."""
    if not (0.0 <= prior.capacity_sigma <= 0.5 and 0.0 <= prior.resistance_sigma <= 2.0):
        return "capacity_sigma must be from 0 to 0.5, and resistance_sigma from 0 to 2"
    if min(prior.hysteresis_sigma_v, min(prior.ocv_sigma_v)) < 0.0:
        return "no sigma may be negative"
    if not -0.9 <= prior.resistance_change <= 10.0:
        return "resistance_change must be from -0.9 to 10"
    return ""
