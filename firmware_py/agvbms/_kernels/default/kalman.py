"""The default estimator's Kalman filter: a mean and a covariance over nine unknowns."""

from agvbms._kernels.base.language import State, Vector, kernel, vector

SOC = 0  # kept as a correction, which each block moves into the charge counter
START = 1  # the SOC when the gauge started
OFFSET = 2  # what the current sensor reads at zero, in amperes
GAIN = 3  # SOC really moved for each unit counted: the profile's capacity over the pack's
RESISTANCE = 4  # the pack's resistance over the profile's
POLARISATION = 5  # volts left in the slow branches from before the start
CURVE = 6  # the error of the rested voltage, in units of the profile's error_v
LOAD = 7  # the error of the voltage drop, in units of its expected size
BIAS = 8  # a standing voltage error, in volts
UNKNOWNS = 9
COVARIANCES = 45  # the lower triangle, row by row, so it cannot lose its symmetry
WEIGHED = 4  # the first unknowns, which the hunches copy into the working space
WEIGHED_COVARIANCES = 10

LEAST_VARIANCE_KEPT = 0.0001  # no one reading divides a variance by more than 1 / this


class Belief(State):
    """What is believed of the unknowns, and working space for one reading."""

    mean: Vector = vector(UNKNOWNS)
    covariance: Vector = vector(COVARIANCES)
    slopes: Vector = vector(UNKNOWNS)  # of the reading, against each unknown
    spread: Vector = vector(WEIGHED_COVARIANCES)  # the reading's covariance with each unknown


@kernel
def packed(row: int, column: int) -> int:
    """Where an entry of a symmetric matrix is kept."""
    if column > row:
        return (column * (column + 1) >> 1) + row
    return (row * (row + 1) >> 1) + column


@kernel
def diagonal(unknown: int) -> int:
    """Where an unknown's variance is kept."""
    return unknown * (unknown + 3) >> 1


@kernel
def belief_variance(belief: Belief, unknown: int) -> float:
    """The variance of one unknown."""
    return belief.covariance[diagonal(unknown)]


@kernel
def belief_reset(belief: Belief, unknown: int, mean: float, variance: float) -> None:
    """Forget all about one unknown, and start it afresh."""
    for other in range(UNKNOWNS):
        belief.covariance[packed(unknown, other)] = 0.0
    belief.covariance[diagonal(unknown)] = variance
    belief.mean[unknown] = mean


@kernel
def belief_widen(belief: Belief, unknown: int, variance: float) -> None:
    """Let one unknown wander."""
    belief.covariance[diagonal(unknown)] += variance


@kernel
def belief_fade(belief: Belief, unknown: int, kept: float) -> None:
    """Scale one unknown by `kept`."""
    covariance = belief.covariance
    for other in range(UNKNOWNS):
        covariance[packed(unknown, other)] *= kept
    covariance[diagonal(unknown)] *= kept
    belief.mean[unknown] *= kept


@kernel
def belief_count(belief: Belief, by_offset: float, by_gain: float) -> None:
    """Carry the doubt about offset and gain into SOC, which they have moved at these slopes."""
    covariance = belief.covariance
    for other in range(UNKNOWNS):
        covariance[packed(SOC, other)] += (
            by_offset * covariance[packed(OFFSET, other)]
            + by_gain * covariance[packed(GAIN, other)]
        )
    covariance[0] += (
        by_offset * covariance[packed(SOC, OFFSET)] + by_gain * covariance[packed(SOC, GAIN)]
    )


@kernel
def belief_project(belief: Belief) -> float:
    """Fill `spread` from `slopes`, and give the variance that the unknowns lend the reading."""
    covariance = belief.covariance
    slopes = belief.slopes
    spread = belief.spread
    entry = 0
    for row in range(UNKNOWNS):
        slope = slopes[row]
        total = 0.0
        for column in range(row):
            total += covariance[entry] * slopes[column]
            spread[column] += covariance[entry] * slope
            entry += 1
        spread[row] = total + covariance[entry] * slope
        entry += 1
    variance = 0.0
    for row in range(UNKNOWNS):
        variance += slopes[row] * spread[row]
    return variance


@kernel
def belief_update(belief: Belief, surprise: float, variance: float) -> bool:
    """Take in a projected reading that is `surprise` above its forecast, with this variance.

    False if rounding had spoilt the covariance, which is then repaired.
    """
    covariance = belief.covariance
    spread = belief.spread
    weight = 1.0 / variance
    sound = True
    entry = 0
    for row in range(UNKNOWNS):
        gain = spread[row] * weight
        belief.mean[row] += gain * surprise
        before = covariance[entry + row]
        for column in range(row + 1):
            covariance[entry] -= gain * spread[column]
            entry += 1
        if covariance[entry - 1] < LEAST_VARIANCE_KEPT * before:
            sound = sound and covariance[entry - 1] > -LEAST_VARIANCE_KEPT * before
            covariance[entry - 1] = LEAST_VARIANCE_KEPT * before if sound else before
    if not sound:
        for row in range(UNKNOWNS):
            belief_reset(belief, row, belief.mean[row], belief_variance(belief, row))
    return sound


@kernel
def belief_observe(belief: Belief, unknown: int, value: float, variance: float) -> bool:
    """Take in a direct reading of one unknown. False as for `belief_update`."""
    for other in range(UNKNOWNS):
        belief.spread[other] = belief.covariance[packed(unknown, other)]
    return belief_update(belief, value - belief.mean[unknown], belief.spread[unknown] + variance)
