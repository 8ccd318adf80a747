"""A parity residual: the gap between a reading and what was expected, less its usual value."""

import math

from agvbms._hybrid.powertrain import clamp
from agvbms._kernels.base.language import State, Vector, kernel, vector

TERMS = 3  # a level, and a slope with the load and with its size
LEVEL_S = 30.0  # about how long the level takes to follow
SLOPE_S = 600.0
INITIAL_VARIANCE = 10.0
STEEPEST = 0.25  # no drive is further out, and no cell's model
RECENT_S = 2.0
SCATTER_S = 300.0


class ParityResidual(State):
    """Recursive least squares of the gap on the load, as a C-rate."""

    mean: Vector = vector(TERMS)
    covariance: Vector = vector(9)  # in variances of one reading
    p_ht: Vector = vector(TERMS)  # working space
    innovation: float = 0.0  # the last gap, less the usual one
    recent: float = 0.0  # the innovation over the last few seconds
    scatter: float = 0.0  # the usual square of `recent`
    step: float = 0.0  # the mean innovation of a trial


@kernel
def residual_forget(residual: ParityResidual) -> None:
    """Start learning again."""
    for row in range(TERMS):
        residual.mean[row] = 0.0
        for column in range(TERMS):
            residual.covariance[TERMS * row + column] = INITIAL_VARIANCE if row == column else 0.0
    residual.recent = 0.0
    residual.scatter = 0.0


@kernel
def residual_compare(
    residual: ParityResidual, gap: float, rate: float, weight: float, step_s: float
) -> None:
    """Take in a gap, without learning from it."""
    mean = residual.mean
    residual.innovation = gap - mean[0] - mean[1] * rate - mean[2] * abs(rate)
    residual.recent += (
        weight * step_s / (RECENT_S + step_s) * (residual.innovation - residual.recent)
    )


@kernel
def residual_threshold(residual: ParityResidual, least: float, deviations: float) -> float:
    """The size beyond which a step is not the usual scatter."""
    return max(least, deviations * math.sqrt(residual.scatter))


@kernel
def residual_variance(residual: ParityResidual, rate: float) -> float:
    """The variance of the usual gap at this load, in variances of one reading. Fills `p_ht`."""
    covariance = residual.covariance
    p_ht = residual.p_ht
    for row in range(TERMS):
        first = TERMS * row
        p_ht[row] = covariance[first] + covariance[first + 1] * rate
        p_ht[row] += covariance[first + 2] * abs(rate)
    return p_ht[0] + p_ht[1] * rate + p_ht[2] * abs(rate)


@kernel
def residual_absorb(residual: ParityResidual, seconds: float, largest: float) -> None:
    """Take a trial's step for part of the usual gap. Many such steps widen the scatter."""
    residual.mean[0] += residual.step
    size = min(abs(residual.step), largest)
    residual.scatter += seconds / SCATTER_S * (size * size - residual.scatter)
    residual.recent = 0.0


@kernel
def residual_learn(
    residual: ParityResidual, rate: float, weight: float, step_s: float, largest: float
) -> None:
    """Learn from the last gap. An innovation counts as `largest` at most: it may be a fault."""
    covariance = residual.covariance
    p_ht = residual.p_ht
    covariance[0] += (step_s / LEVEL_S) ** 2
    for term in range(1, TERMS):
        if covariance[(TERMS + 1) * term] < INITIAL_VARIANCE:  # a steady load never shrinks it
            covariance[(TERMS + 1) * term] += (step_s / SLOPE_S) ** 2
    variance = 1.0 / weight + residual_variance(residual, rate)
    innovation = clamp(residual.innovation, -largest, largest)
    for row in range(TERMS):
        residual.mean[row] += p_ht[row] * innovation / variance
        for column in range(TERMS):
            covariance[TERMS * row + column] -= p_ht[row] * p_ht[column] / variance
    for term in range(1, TERMS):
        residual.mean[term] = clamp(residual.mean[term], -STEEPEST, STEEPEST)
    recent = min(abs(residual.recent), largest)
    residual.scatter += step_s / SCATTER_S * (recent * recent - residual.scatter)
