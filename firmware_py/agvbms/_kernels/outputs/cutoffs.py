"""Learns from where this pack has really cut off, which may be sooner than its model says.

A cut-off is a load that stops dead, and does not come back before the pack is charged. Where a
cell is seen to reach its limit, one is proof. Otherwise a hidden weak cell may be the cause, or
just the driver, so it takes two at about the same low SOC.
"""

import math

from agvbms._kernels.base.language import NAN, State, kernel
from agvbms._kernels.base.pack import Pack
from agvbms._kernels.model.cells import Cells, cells_room_below_v

CUTOFF_LOAD_C_RATE = 0.1  # a vehicle that is parked on purpose slows down, and idles, first
CUTOFF_DEAD_C_RATE = 0.02
CUTOFF_NEAR_LIMIT = 0.05  # of min_v: a step's mean hides the deepest dip
CUTOFF_HIGHEST_SOC = 0.35  # for one that no cell's voltage bears out
CUTOFF_ALIKE_SOC = 0.07
CUTOFF_BY_LOAD = 0.5  # of the model's own cut-off, which reckons with the worst recent peak


class Cutoffs(State):
    """Each figure is a SOC."""

    last_a: float = 0.0
    stopped: float = NAN  # were the load to stop dead now, or if it has and has not come back
    proven: bool = False  # ... with a cell at its limit
    suspected: float = NAN  # one earlier cut-off, unproven
    early: float = 0.0  # what has been learned: where it would cut off under no load


@kernel
def cutoffs_follow(
    cutoffs: Cutoffs, pack: Pack, cells: Cells, soc: float, current_a: float, voltage_v: float
) -> None:
    """Call at every step, which may be the last: the gauge may die with the load."""
    if not current_a > CUTOFF_DEAD_C_RATE * pack.capacity_ah:
        if current_a < -CUTOFF_DEAD_C_RATE * pack.capacity_ah and cutoffs.last_a > 0.0:
            cutoffs.stopped = NAN  # it brakes, or has gone straight on to a charger
        cutoffs.last_a = 0.0
        return
    partial = current_a < 0.5 * cutoffs.last_a  # as is the step in which a load stops
    cutoffs.last_a = 0.5 * cutoffs.last_a if partial else current_a
    at_limit = cells_room_below_v(cells, pack, voltage_v) < CUTOFF_NEAR_LIMIT * pack.min_v
    cutoffs.proven = at_limit or (partial and cutoffs.proven)
    hidden = math.isnan(cells.dip_v) and pack.cells_series > 1 and soc < CUTOFF_HIGHEST_SOC
    loaded = cutoffs.last_a > CUTOFF_LOAD_C_RATE * pack.capacity_ah
    cutoffs.stopped = soc if cutoffs.proven or (hidden and loaded) else NAN
    if soc < cutoffs.early:  # it works on, below where it was to stop
        cutoffs.early = soc
    if soc < cutoffs.suspected - CUTOFF_ALIKE_SOC:
        cutoffs.suspected = NAN


@kernel
def cutoffs_beyond_model(cutoffs: Cutoffs, model_soc: float) -> float:
    """By how much SOC the pack will cut off sooner than its model says."""
    return max(cutoffs.early - (1.0 - CUTOFF_BY_LOAD) * model_soc, 0.0)


@kernel
def cutoffs_confirm(cutoffs: Cutoffs, model_soc: float) -> None:
    """The pack has been charged since it stopped. `model_soc` is the model's own cut-off."""
    stopped = cutoffs.stopped
    if cutoffs.proven or abs(stopped - cutoffs.suspected) < CUTOFF_ALIKE_SOC:
        unloaded = max(stopped - CUTOFF_BY_LOAD * model_soc, 0.0)
        cutoffs.early = min(unloaded, CUTOFF_HIGHEST_SOC)
    cutoffs.suspected = stopped
    cutoffs.stopped = NAN
