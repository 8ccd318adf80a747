"""Follows the usual gap between a reading and what was expected, to see a step in it."""

import math

from agvbms._hybrid.powertrain import clamp
from agvbms._kernels.base.language import State, Vector, kernel, vector

TERMS = 3  # a level, and a slope with the load and with its size
LEVEL_S = 30.0  # about how long the level takes to follow
SLOPE_S = 600.0
FIRST_DOUBT = 10.0
STEEPEST = 0.25  # no drive is further out, and no cell's model
RECENT_S = 2.0
SCATTER_S = 300.0


class Balance(State):
    """Recursive least squares of the gap on the load, as a C-rate."""

    mean: Vector = vector(TERMS)
    covariance: Vector = vector(9)  # in variances of one reading
    spread: Vector = vector(TERMS)  # working space
    surprise: float = 0.0  # the last gap, less the usual one
    recent: float = 0.0  # the surprise over the last few seconds
    scatter: float = 0.0  # the usual square of `recent`
    step: float = 0.0  # the mean surprise of a trial


@kernel
def balance_forget(balance: Balance) -> None:
    """Start learning again."""
    for row in range(TERMS):
        balance.mean[row] = 0.0
        for column in range(TERMS):
            balance.covariance[TERMS * row + column] = FIRST_DOUBT if row == column else 0.0
    balance.recent = 0.0
    balance.scatter = 0.0


@kernel
def balance_compare(
    balance: Balance, gap: float, rate: float, weight: float, step_s: float
) -> None:
    """Take in a gap, without learning from it."""
    mean = balance.mean
    balance.surprise = gap - mean[0] - mean[1] * rate - mean[2] * abs(rate)
    balance.recent += weight * step_s / (RECENT_S + step_s) * (balance.surprise - balance.recent)


@kernel
def balance_threshold(balance: Balance, least: float, deviations: float) -> float:
    """The size beyond which a step is not the usual scatter."""
    return max(least, deviations * math.sqrt(balance.scatter))


@kernel
def balance_doubt(balance: Balance, rate: float) -> float:
    """The variance of the usual gap at this load, in variances of one reading. Fills `spread`."""
    covariance = balance.covariance
    spread = balance.spread
    for row in range(TERMS):
        first = TERMS * row
        spread[row] = covariance[first] + covariance[first + 1] * rate
        spread[row] += covariance[first + 2] * abs(rate)
    return spread[0] + spread[1] * rate + spread[2] * abs(rate)


@kernel
def balance_absorb(balance: Balance, seconds: float, largest: float) -> None:
    """Take a trial's step for part of the usual gap. Many such steps widen the scatter."""
    balance.mean[0] += balance.step
    size = min(abs(balance.step), largest)
    balance.scatter += seconds / SCATTER_S * (size * size - balance.scatter)
    balance.recent = 0.0


@kernel
def balance_learn(
    balance: Balance, rate: float, weight: float, step_s: float, largest: float
) -> None:
    """Learn from the last gap. A surprise counts as `largest` at most: it may be a fault."""
    covariance = balance.covariance
    spread = balance.spread
    covariance[0] += (step_s / LEVEL_S) ** 2
    for term in range(1, TERMS):
        if covariance[(TERMS + 1) * term] < FIRST_DOUBT:  # a steady load never shrinks it
            covariance[(TERMS + 1) * term] += (step_s / SLOPE_S) ** 2
    variance = 1.0 / weight + balance_doubt(balance, rate)
    surprise = clamp(balance.surprise, -largest, largest)
    for row in range(TERMS):
        balance.mean[row] += spread[row] * surprise / variance
        for column in range(TERMS):
            covariance[TERMS * row + column] -= spread[row] * spread[column] / variance
    for term in range(1, TERMS):
        balance.mean[term] = clamp(balance.mean[term], -STEEPEST, STEEPEST)
    recent = min(abs(balance.recent), largest)
    balance.scatter += step_s / SCATTER_S * (recent * recent - balance.scatter)
