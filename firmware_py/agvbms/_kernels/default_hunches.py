"""Weighs the likely special cases against the filter, which itself assumes none of them.

Most gauges start on a full pack or where they stopped, and most sensors are far better than
their tolerance. A filter that counted on this would be badly wrong when it is not so. Here each
such hunch is a second, narrow prior for one unknown. The filter's wide posterior says how well
the data support it, and the reported figures are the mean and variance over all the cases.
"""

import math

from agvbms._kernels.default_belief import Belief, packed
from agvbms._kernels.language import State, Vector, kernel, vector

WEIGHED = 4  # the first unknowns of a Belief: SOC, START, OFFSET and GAIN
WEIGHED_COVARIANCES = 10
LEAST_LOG_WEIGHT = -15.0


class Verdict(State):
    """The weighed unknowns, and working space for the cases of one of them."""

    mean: Vector = vector(WEIGHED)
    covariance: Vector = vector(WEIGHED_COVARIANCES)
    weight: float = 0.0
    shift: float = 0.0  # each case's mean, from the filter's, summed by weight
    square: float = 0.0  # likewise for its second moment


@kernel
def verdict_begin(verdict: Verdict, belief: Belief) -> None:
    """Start from the filter's own belief."""
    for unknown in range(WEIGHED):
        verdict.mean[unknown] = belief.mean[unknown]
    for entry in range(WEIGHED_COVARIANCES):
        verdict.covariance[entry] = belief.covariance[entry]
    verdict.weight = 0.0
    verdict.shift = 0.0
    verdict.square = 0.0


@kernel
def verdict_offer(
    verdict: Verdict,
    unknown: int,
    odds: float,
    value: float,
    variance: float,
    prior_mean: float,
    prior_variance: float,
) -> None:
    """Offer the case that `unknown` is near `value`, at `odds` against the filter's own prior."""
    # What the data alone say is the posterior over the prior: a precision and a pull.
    posterior = verdict.covariance[packed(unknown, unknown)]
    precision = max(1.0 / posterior - 1.0 / prior_variance, 0.0)
    moved = verdict.mean[unknown] - prior_mean
    pull = moved / prior_variance
    apart = value - verdict.mean[unknown]
    kept = 1.0 / (1.0 + precision * variance)
    support = kept * (pull * pull * variance + (2.0 * pull - precision * apart) * apart)
    log_weight = 0.5 * (support + pull * moved)
    if log_weight < LEAST_LOG_WEIGHT:
        return
    weight = odds * math.sqrt(kept * prior_variance / posterior)
    weight *= math.exp(min(log_weight, -LEAST_LOG_WEIGHT))
    shift = kept * (apart + pull * variance)
    verdict.weight += weight
    verdict.shift += weight * shift
    verdict.square += weight * (shift * shift + kept * variance)


@kernel
def verdict_move(verdict: Verdict, unknown: int, shift: float, variance: float) -> None:
    """Give `unknown` a new mean and variance, and the others what follows from their ties."""
    covariance = verdict.covariance
    own = packed(unknown, unknown)
    per_variance = 1.0 / covariance[own]
    kept = variance * per_variance
    for row in range(WEIGHED):
        tie = covariance[packed(row, unknown)] * per_variance
        verdict.mean[row] += tie * shift
        for column in range(row + 1):
            if row != unknown and column != unknown:  # noqa: PLR1714 (kernels have no tuples)
                change = (kept - 1.0) * tie * covariance[packed(column, unknown)]
                covariance[packed(row, column)] += change
    for row in range(WEIGHED):
        covariance[packed(row, unknown)] *= kept


@kernel
def verdict_settle(verdict: Verdict, unknown: int) -> None:
    """Merge the cases offered for `unknown` with the filter's own, whose weight is 1."""
    if verdict.weight > 0.0:
        posterior = verdict.covariance[packed(unknown, unknown)]
        total = 1.0 + verdict.weight
        shift = verdict.shift / total
        variance = (posterior + verdict.square) / total - shift * shift
        verdict_move(verdict, unknown, shift, max(variance, 0.0001 * posterior))
    verdict.weight = 0.0
    verdict.shift = 0.0
    verdict.square = 0.0
