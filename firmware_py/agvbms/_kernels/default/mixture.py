"""Gives the current offset and the capacity a Gaussian mixture for a prior.

Most sensors are far better than their tolerance, and most packs near their profile. A filter that
counted on this would be badly wrong when it is not so. The filter therefore runs on wide priors,
and only what is reported is weighed again, as if narrow ones had stood beside them.
"""

import math

from agvbms._kernels.base.language import State, Vector, kernel, vector
from agvbms._kernels.default.kalman import KalmanState, diagonal, packed

MIXED_STATES = 3  # SOC, CURRENT_OFFSET and INVERSE_CAPACITY
MIXED_COVARIANCES = 6


class Mixture(State):
    """The reported mean and covariance."""

    mean: Vector = vector(MIXED_STATES)
    covariance: Vector = vector(MIXED_COVARIANCES)


@kernel
def mixture_begin(mixture: Mixture, kalman: KalmanState) -> None:
    """Start from the filter's own estimate."""
    for index in range(MIXED_STATES):
        mixture.mean[index] = kalman.mean[index]
    for entry in range(MIXED_COVARIANCES):
        mixture.covariance[entry] = kalman.covariance[entry]


@kernel
def mixture_variance(mixture: Mixture, index: int) -> float:
    """The variance of one state."""
    return max(mixture.covariance[diagonal(index)], 1e-18)


@kernel
def component_odds(moved: float, posterior: float, wide: float, narrow: float) -> float:
    """How much likelier the data are under a prior of variance `narrow` than under `wide`.

    With the wide one, they have moved the state by `moved` and left it a variance of `posterior`.
    """
    variance = component_variance(posterior, wide, narrow)
    log_ratio = 0.5 * (moved / posterior) ** 2 * (variance - posterior)
    log_ratio = min(max(log_ratio, -40.0), 0.0)
    return math.sqrt(variance * wide / (narrow * posterior)) * math.exp(log_ratio)


@kernel
def component_variance(posterior: float, wide: float, narrow: float) -> float:
    """The posterior under the narrow prior. The data's information is the same under both."""
    return narrow / (1.0 + max(1.0 / posterior - 1.0 / wide, 0.0) * narrow)


@kernel
def mixture_narrow(
    mixture: Mixture,
    index: int,
    centre: float,
    wide: float,
    fair: float,
    fair_odds: float,
    good: float,
    good_odds: float,
) -> None:
    """Mix two narrow priors with the filter's wide one, all given as variances about `centre`.

    The moments of the mixture are matched. The other states follow by their covariance.
    """
    covariance = mixture.covariance
    posterior = mixture_variance(mixture, index)
    if posterior > 1.01 * wide:
        return  # a fault has been admitted, so the prior no longer applies
    moved = mixture.mean[index] - centre
    total = 1.0
    first = 0.0
    second = posterior
    for component in range(2):
        narrow = fair if component == 0 else good
        odds = fair_odds if component == 0 else good_odds
        if odds > 0.0:
            weight = odds * component_odds(moved, posterior, wide, narrow)
            variance = component_variance(posterior, wide, narrow)
            shift = moved * (variance / posterior - 1.0)
            total += weight
            first += weight * shift
            second += weight * (shift * shift + variance)
    shift = first / total
    variance = second / total - shift * shift
    kept = max(variance / posterior, 0.0001)
    for row in range(MIXED_STATES):
        slope = covariance[packed(row, index)] / posterior
        mixture.mean[row] += slope * shift
        for column in range(row + 1):
            if row != index and column != index:
                change = (kept - 1.0) * slope * covariance[packed(column, index)]
                covariance[packed(row, column)] += change
    for row in range(MIXED_STATES):
        covariance[packed(row, index)] *= kept
