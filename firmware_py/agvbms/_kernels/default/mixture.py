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
def mixture_narrow(
    mixture: Mixture, index: int, centre: float, wide: float, narrow: float, odds: float
) -> None:
    """Mix a narrow prior with the filter's wide one, both given as variances about `centre`.

    The mixture's moments are matched. The other states follow by their covariance with this one.
    """
    covariance = mixture.covariance
    posterior = mixture_variance(mixture, index)
    if posterior > 1.01 * wide:
        return  # a fault has been admitted, so the prior no longer applies
    # What the data alone say, in information form, is the posterior over the prior.
    moved = mixture.mean[index] - centre
    narrowed = narrow / (1.0 + max(1.0 / posterior - 1.0 / wide, 0.0) * narrow)
    log_ratio = 0.5 * (moved / posterior) ** 2 * (narrowed - posterior)
    odds *= math.sqrt(narrowed * wide / (narrow * posterior))
    odds *= math.exp(min(max(log_ratio, -40.0), 0.0))
    chance = odds / (1.0 + odds)
    apart = moved * (narrowed / posterior - 1.0)
    shift = chance * apart
    variance = posterior + chance * (narrowed - posterior + (1.0 - chance) * apart * apart)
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
