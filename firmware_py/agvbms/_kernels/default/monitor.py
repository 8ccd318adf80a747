"""Looks for a sudden fault, by what it would do to the filter's innovations.

For each kind, a hypothesis follows how far the filter would be from the truth had a fault of unit
size begun at a certain block. That gives the fault's likeliest size and its odds, and is equal to
running a second filter (Willsky and Jones's generalised likelihood ratio). A hypothesis whose odds
fall below those of a fault beginning now is replaced by that one.
"""

from agvbms._kernels.base.language import State, Vector, kernel, nested, vector
from agvbms._kernels.default.kalman import FIRST_KNOT, KalmanState
from agvbms._kernels.default.tuning import MIN_FAULT

MIN_FAULT_BLOCKS = 6  # a disturbance that passes sooner is no fault
MAX_FAULT_BLOCKS = 120


class FaultHypothesis(State):
    """One fault that may have begun. Its size is in units of the size to expect."""

    error: Vector = vector(FIRST_KNOT)  # the truth less the filter's mean, for a size of 1
    information: float = 1.0  # one over the variance of its size
    information_mean: float = 0.0  # its likeliest size, times the above
    blocks: int = 0  # since it began


class GlrMonitor(State):
    """The hypotheses, and what is left of the last alarm."""

    current_step: FaultHypothesis = nested(FaultHypothesis)
    voltage_step: FaultHypothesis = nested(FaultHypothesis)
    lost_string: FaultHypothesis = nested(FaultHypothesis)  # one of parallel packs drops out
    misfit: float = 0.0  # the usual square of the innovation, over its variance
    alarm_s: float = 0.0  # counts down


@kernel
def hypothesis_clear(hypothesis: FaultHypothesis) -> None:
    """Forget the fault."""
    for index in range(FIRST_KNOT):
        hypothesis.error[index] = 0.0
    hypothesis.information = 1.0
    hypothesis.information_mean = 0.0
    hypothesis.blocks = 0


@kernel
def monitor_clear(monitor: GlrMonitor) -> None:
    """Forget every hypothesis."""
    hypothesis_clear(monitor.current_step)
    hypothesis_clear(monitor.voltage_step)
    hypothesis_clear(monitor.lost_string)


@kernel
def hypothesis_size(hypothesis: FaultHypothesis) -> float:
    """The fault's likeliest size."""
    return hypothesis.information_mean / hypothesis.information


@kernel
def log_likelihood_ratio(hypothesis: FaultHypothesis) -> float:
    """How much likelier the readings are with the fault; 0 for a trifling one."""
    size = hypothesis_size(hypothesis)
    return 0.5 * hypothesis.information_mean * size if abs(size) > MIN_FAULT else 0.0


@kernel
def hypothesis_weigh(
    hypothesis: FaultHypothesis,
    kalman: KalmanState,
    onset_v: float,
    innovation_v: float,
    weight: float,
    filter_weight: float,
) -> bool:
    """Take in a projected reading, which a fault that began now would move by `onset_v`.

    `weight` is the reading's precision as evidence, and `filter_weight` the one that the filter
    is about to give it. True if the fault begins anew: the caller then adds it to `error`.
    """
    error = hypothesis.error
    expected_v = 0.0
    for index in range(FIRST_KNOT):
        expected_v += kalman.jacobian[index] * error[index]
    information = hypothesis.information + weight * expected_v * expected_v
    mean = hypothesis.information_mean + weight * expected_v * innovation_v
    onset_information = 1.0 + weight * onset_v * onset_v
    onset_mean = weight * onset_v * innovation_v

    # A fault that is surely small is the model's own error, and must not hold the place.
    trifling = mean * mean + information < (MIN_FAULT * information) ** 2
    outdone = mean * mean * onset_information <= onset_mean * onset_mean * information
    anew = trifling or outdone or hypothesis.blocks >= MAX_FAULT_BLOCKS
    if anew:
        hypothesis_clear(hypothesis)
        expected_v = onset_v
        information = onset_information
        mean = onset_mean
    hypothesis.blocks += 1
    hypothesis.information = information
    hypothesis.information_mean = mean
    for index in range(FIRST_KNOT):
        error[index] -= kalman.p_ht[index] * filter_weight * expected_v
    return anew


@kernel
def hypothesis_admit(hypothesis: FaultHypothesis, kalman: KalmanState, chance: float) -> None:
    """Move the filter as far as a fault with this chance calls for, and add its variance."""
    size = hypothesis_size(hypothesis)
    variance = chance * (1.0 / hypothesis.information + (1.1 - chance) * size * size)
    entry = 0
    for row in range(FIRST_KNOT):
        kalman.mean[row] += chance * size * hypothesis.error[row]
        for column in range(row + 1):
            kalman.covariance[entry] += variance * hypothesis.error[row] * hypothesis.error[column]
            entry += 1
