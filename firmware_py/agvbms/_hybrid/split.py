"""The adaptive fuzzy power split, and its learning rule."""

from agvbms._hybrid.powertrain import clamp
from agvbms._hybrid.rules import RULES
from agvbms._kernels.base.language import State, Vector, kernel, vector

MIN_WIDTH = 0.05
MAX_WIDTH = 2.0
LEARNING_RATE = 0.05


class Split(State):
    """Each rule's output set. The share is the centroid of them all."""

    centres: Vector = vector(RULES)
    widths: Vector = vector(RULES)


@kernel
def split_area(split: Split, weights: Vector) -> float:
    """The centroid's denominator."""
    area = 0.0
    for rule in range(RULES):
        area += weights[rule] * split.widths[rule]
    return area


@kernel
def split_share(split: Split, weights: Vector) -> float:
    """The engine's share, from 0 to 1."""
    moment = 0.0
    for rule in range(RULES):
        moment += weights[rule] * split.widths[rule] * split.centres[rule]
    return moment / split_area(split, weights)


@kernel
def split_learn(split: Split, weights: Vector, loss_slope: float) -> None:
    """Take one step down a loss, given its slope with respect to the share."""
    share = split_share(split, weights)
    step = LEARNING_RATE * loss_slope / split_area(split, weights)
    for rule in range(RULES):
        if weights[rule] > 0.0:
            centre = split.centres[rule]
            width = split.widths[rule]
            split.centres[rule] = clamp(centre - step * weights[rule] * width, 0.0, 1.0)
            width -= step * weights[rule] * (centre - share)
            split.widths[rule] = clamp(width, MIN_WIDTH, MAX_WIDTH)


def split_problem(split: Split) -> str:
    """What makes this section unusable, or ""."""
    if min(split.centres) < 0.0 or max(split.centres) > 1.0:
        return "centres must be from 0 to 1"
    if min(split.widths) < 0.99 * MIN_WIDTH or max(split.widths) > MAX_WIDTH:
        return "widths must be from 0.05 to 2"
    return ""
