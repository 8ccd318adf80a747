"""The straight line through recent SOC, by recursive least squares, and the cycles that it leaves.

After Mrugalska and Stetter (2019), but centred on the present, so that float32 holds at any
uptime, and with forgetting, so that a change of duty shows.
"""

import math

from agvbms._kernels.base.language import NAN, State, kernel

TREND_MEMORY_S = 500.0  # forgetting of 0.998 a second
TREND_SETTLE_S = 60.0  # the line is withheld until it spans this long
TREND_MOST_CYCLES = 300.0  # beyond this, rounding alone moves the count by whole cycles
TREND_JUMP = 0.05  # an estimate this far off the line is still settling, or the duty is new
TREND_IDLE_PER_S = 2.8e-6  # C/100: a slower fall cannot be told from a sensor's offset


class Trend(State):
    """The line, and the three distinct entries of its symmetric weight matrix."""

    level: float = NAN  # NaN until the first SOC
    slope_per_s: float = 0.0
    level_weight: float = 0.0
    cross_weight: float = 0.0
    slope_weight: float = 0.0
    span_s: float = 0.0


@kernel
def trend_restart(trend: Trend, soc: float) -> None:
    """Forget the line and begin another at `soc`, which may be NaN."""
    trend.level = soc
    trend.slope_per_s = 0.0
    trend.level_weight = 1e4
    trend.cross_weight = 0.0
    trend.slope_weight = 1.0
    trend.span_s = 0.0


@kernel
def trend_update(trend: Trend, soc: float, elapsed_s: float, forgetting: float) -> None:
    """Move the line's origin on by `elapsed_s`, and fit one more SOC."""
    trend.level += trend.slope_per_s * elapsed_s
    moved = trend.cross_weight + elapsed_s * trend.slope_weight
    inflation = 1.0 / forgetting
    level_weight = (trend.level_weight + elapsed_s * (trend.cross_weight + moved)) * inflation
    cross_weight = moved * inflation
    share = 1.0 / (1.0 + level_weight)
    trend.level_weight = level_weight * share
    trend.cross_weight = cross_weight * share
    trend.slope_weight = trend.slope_weight * inflation - cross_weight * trend.cross_weight
    error = soc - trend.level
    trend.level += trend.level_weight * error
    trend.slope_per_s += trend.cross_weight * error
    trend.span_s += elapsed_s


@kernel
def trend_follow(trend: Trend, soc: float, elapsed_s: float) -> None:
    """Fit one more SOC, or begin again if it is far off the line."""
    if abs(soc - trend.level - trend.slope_per_s * elapsed_s) < TREND_JUMP:
        trend_update(trend, soc, elapsed_s, TREND_MEMORY_S / (TREND_MEMORY_S + elapsed_s))
    else:
        trend_restart(trend, soc)


@kernel
def trend_cycles(trend: Trend, bound: float, reserve: float, cycle_time_s: float) -> float:
    """Whole cycles left above the reserve if SOC is `bound` below the line; NaN if not falling."""
    if math.isnan(cycle_time_s) or trend.slope_per_s > -TREND_IDLE_PER_S:
        return NAN
    cycles = (trend.level - bound - reserve) / (-trend.slope_per_s * cycle_time_s)
    return float(int(min(TREND_MOST_CYCLES, max(0.0, cycles))))
