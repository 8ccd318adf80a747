"""Looks for a sensor going wrong, by what it would do to the filter's surprises.

For each kind of fault, a Suspect follows how far the filter would be from the truth had a fault
of unit size begun at a certain block. That gives the fault's likeliest size and its odds, and is
equal to running a second filter (Willsky and Jones's generalised likelihood ratio). A suspect
whose odds fall below those of a fault beginning now is replaced by that one.
"""

from agvbms._kernels.base.language import State, Vector, kernel, nested, vector
from agvbms._kernels.default.kalman import UNKNOWNS, Belief
from agvbms._kernels.default.tuning import KEEP_RATIO, LEAST_FAULT

LEAST_BLOCKS = 6  # a disturbance that passes sooner is no fault
MOST_BLOCKS = 120


class Suspect(State):
    """One fault that may have begun. Its size is in units of the size to expect."""

    error: Vector = vector(UNKNOWNS)  # the truth less the filter's mean, for a size of 1
    precision: float = 1.0  # of its size
    pull: float = 0.0  # its likeliest size, times the precision
    blocks: int = 0  # since it began


class Watch(State):
    """The suspects, and what is left of the last alarm."""

    current_step: Suspect = nested(Suspect)
    voltage_step: Suspect = nested(Suspect)
    misfit: float = 0.0  # the usual square of the surprise, over its variance
    alarm_s: float = 0.0  # counts down
    disputed: float = 0.0  # how far off SOC is if the current was blamed for a drifting voltage


@kernel
def suspect_clear(suspect: Suspect) -> None:
    """Forget the fault."""
    for unknown in range(UNKNOWNS):
        suspect.error[unknown] = 0.0
    suspect.precision = 1.0
    suspect.pull = 0.0
    suspect.blocks = 0


@kernel
def suspect_support(suspect: Suspect) -> float:
    """The log of how much likelier the readings are with the fault; 0 for a trifling one."""
    size = suspect.pull / suspect.precision
    return 0.5 * suspect.pull * size if abs(size) > LEAST_FAULT else 0.0


@kernel
def suspect_weigh(
    suspect: Suspect,
    belief: Belief,
    unknown: int,
    size: float,
    surprise: float,
    weight: float,
    per_variance: float,
) -> None:
    """Take in a projected reading. A fault that began now would move `unknown` by `size`.

    `weight` is the reading's precision as evidence, and `per_variance` the one that the filter
    is about to give it.
    """
    error = suspect.error
    expected = 0.0
    for other in range(UNKNOWNS):
        expected += belief.slopes[other] * error[other]
    precision = suspect.precision + weight * expected * expected
    pull = suspect.pull + weight * expected * surprise
    fresh = belief.slopes[unknown] * size
    fresh_precision = 1.0 + weight * fresh * fresh
    fresh_pull = weight * fresh * surprise

    # A fault that is surely small is the model's own error, and must not hold the place.
    trifling = pull * pull + precision < (LEAST_FAULT * precision) ** 2
    outdone = pull * pull / precision <= KEEP_RATIO * fresh_pull * fresh_pull / fresh_precision
    if trifling or outdone or suspect.blocks >= MOST_BLOCKS:
        suspect_clear(suspect)
        error[unknown] = size
        expected = fresh
        precision = fresh_precision
        pull = fresh_pull
    suspect.blocks += 1
    suspect.precision = precision
    suspect.pull = pull
    for other in range(UNKNOWNS):
        error[other] -= belief.spread[other] * per_variance * expected


@kernel
def suspect_admit(suspect: Suspect, belief: Belief, chance: float) -> None:
    """Move the filter as far as a fault with this chance calls for, and add its doubt."""
    size = suspect.pull / suspect.precision
    doubt = chance * (1.0 / suspect.precision + (1.1 - chance) * size * size)
    entry = 0
    for row in range(UNKNOWNS):
        belief.mean[row] += chance * size * suspect.error[row]
        for column in range(row + 1):
            belief.covariance[entry] += doubt * suspect.error[row] * suspect.error[column]
            entry += 1
