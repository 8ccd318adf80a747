"""Weighs the likely special cases against the filter, which itself assumes none of them.

Most gauges start on a full pack or where they stopped, and most sensors are far better than
their tolerance. A filter that counted on this would be badly wrong when it is not so. Here each
such hunch is a second, narrow prior for one unknown. The filter's wide posterior says how well
the data support it, and the reported figures are the mean and variance over all the cases.

The work is done on a copy of the first four unknowns. To save memory the copy lives in the
Belief's working space: its means and then three sums in `slopes`, its covariance in `spread`.
"""

import math

from agvbms._kernels.base.language import kernel
from agvbms._kernels.default.kalman import WEIGHED, WEIGHED_COVARIANCES, Belief, diagonal, packed

SUM_WEIGHT = 4
SUM_SHIFT = 5  # each case's mean, from the filter's, summed by weight
SUM_SQUARE = 6  # likewise for its second moment
MOST_LOG_WEIGHT = 15.0


@kernel
def hunches_begin(belief: Belief) -> None:
    """Start from the filter's own belief."""
    for unknown in range(SUM_SQUARE + 1):
        belief.slopes[unknown] = belief.mean[unknown] if unknown < WEIGHED else 0.0
    for entry in range(WEIGHED_COVARIANCES):
        belief.spread[entry] = belief.covariance[entry]


@kernel
def weighed_mean(belief: Belief, unknown: int) -> float:
    """An unknown's mean over the cases settled so far."""
    return belief.slopes[unknown]


@kernel
def weighed_variance(belief: Belief, unknown: int) -> float:
    """And its variance."""
    return max(belief.spread[diagonal(unknown)], 1e-18)


@kernel
def hunch_offer(
    belief: Belief,
    unknown: int,
    odds: float,
    value: float,
    variance: float,
    prior_mean: float,
    prior_variance: float,
) -> None:
    """Offer the case that `unknown` is near `value`, at `odds` against the filter's own prior."""
    # What the data alone say is the posterior over the prior: a precision and a pull.
    posterior = weighed_variance(belief, unknown)
    precision = max(1.0 / posterior - 1.0 / prior_variance, 0.0)
    moved = weighed_mean(belief, unknown) - prior_mean
    pull = moved / prior_variance
    apart = value - weighed_mean(belief, unknown)
    kept = 1.0 / (1.0 + precision * variance)
    support = kept * (pull * pull * variance + (2.0 * pull - precision * apart) * apart)
    log_weight = 0.5 * (support + pull * moved)
    if log_weight < -MOST_LOG_WEIGHT:
        return
    weight = odds * math.sqrt(kept * prior_variance / posterior)
    weight *= math.exp(min(log_weight, MOST_LOG_WEIGHT))
    shift = kept * (apart + pull * variance)
    belief.slopes[SUM_WEIGHT] += weight
    belief.slopes[SUM_SHIFT] += weight * shift
    belief.slopes[SUM_SQUARE] += weight * (shift * shift + kept * variance)


@kernel
def hunch_move(belief: Belief, unknown: int, shift: float, kept: float) -> None:
    """Shift `unknown` and scale its variance; the others follow by their ties to it."""
    covariance = belief.spread
    per_variance = 1.0 / weighed_variance(belief, unknown)
    for row in range(WEIGHED):
        tie = covariance[packed(row, unknown)] * per_variance
        belief.slopes[row] += tie * shift
        if row != unknown:
            for column in range(row + 1):
                if column != unknown:
                    change = (kept - 1.0) * tie * covariance[packed(column, unknown)]
                    covariance[packed(row, column)] += change
    for row in range(WEIGHED):
        covariance[packed(row, unknown)] *= kept


@kernel
def hunches_settle(belief: Belief, unknown: int) -> None:
    """Merge the cases offered for `unknown` with the filter's own, whose weight is 1."""
    sums = belief.slopes
    if sums[SUM_WEIGHT] > 0.0:
        posterior = weighed_variance(belief, unknown)
        share = 1.0 / (1.0 + sums[SUM_WEIGHT])
        shift = sums[SUM_SHIFT] * share
        variance = (posterior + sums[SUM_SQUARE]) * share - shift * shift
        hunch_move(belief, unknown, shift, max(variance / posterior, 0.0001))
    sums[SUM_WEIGHT] = 0.0
    sums[SUM_SHIFT] = 0.0
    sums[SUM_SQUARE] = 0.0
