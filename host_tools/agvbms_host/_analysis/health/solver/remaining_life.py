"""When the state of health will reach a threshold, as a range, and whether its fade speeds up."""

import math
from dataclasses import dataclass

import numpy as np

from agvbms_host._arrays import Floats

LEAST_WINDOWS = 5
LEAST_CYCLES = 10.0

_RANGE = (0.05, 0.5, 0.95)
_FUTURES = 4000
_RECENT_SHARE = 1 / 3
_RATE_SPREAD = 0.35  # of the logarithm of the future rate of fade, beyond what the past shows
_USE_SPREAD = 0.1
_SIGHT = 30.0  # times the history's length
_FASTER = 1.5
_LEAST_EXTRA_LOSS = 0.01


@dataclass(frozen=True)
class Life:
    """What is left after the history's end. Infinite means beyond what this history can see."""

    cycles: float
    cycles_low: float
    cycles_high: float
    time_s: float  # on the log's clock; NaN if there is none
    time_low_s: float
    time_high_s: float
    fade_per_cycle: float  # lately
    earlier_fade_per_cycle: float
    speeding_up: bool


@dataclass(frozen=True)
class Course:
    """The windows that have an answer."""

    cycles: Floats
    time_s: Floats  # NaN if the logs' clocks restart
    soh: Floats
    sigma: Floats  # without the current sensor's gain, which all windows share


@dataclass(frozen=True)
class _Line:
    last_soh: float
    fade: float  # a cycle
    fade_sigma: float


def remaining_life(course: Course, threshold: float, gain_sigma: float) -> Life | None:
    """The middle 90 % of many futures, counted from the last window. None for too short a course.

    Each future fades at a rate drawn about the recent one and the whole history's, from a level
    drawn from the last window's interval, and may win back what a rest has won back before.
    """
    cycles, soh = course.cycles, course.soh
    length = float(np.ptp(cycles)) if len(cycles) else 0.0
    if len(cycles) < LEAST_WINDOWS or length < LEAST_CYCLES:
        return None
    split = min(int(np.searchsorted(cycles, cycles[-1] - _RECENT_SHARE * length)), len(cycles) - 3)
    split = max(split, 2)
    whole, earlier, recent = (
        _line(course, rows) for rows in (slice(None), slice(split + 1), slice(split, None))
    )
    normal = np.random.default_rng(0).standard_normal((5, _FUTURES))
    mix = np.linspace(0.0, 1.0, _FUTURES)
    rate = mix * (recent.fade + recent.fade_sigma * normal[0])
    rate += (1.0 - mix) * (whole.fade + whole.fade_sigma * normal[0])
    rate *= np.exp(_RATE_SPREAD * normal[1])
    level = (recent.last_soh + soh[-1]) / 2.0
    recovery = float(np.max(soh - np.minimum.accumulate(soh)))
    margin = level - threshold + math.hypot(course.sigma[-1], gain_sigma * level) * normal[2]
    margin += (margin > 0.0) * recovery * np.abs(normal[3]) / 2.0
    left = np.where(margin > 0.0, margin / rate.clip(1e-12), 0.0)

    recent_pace_s = _pace_s(course, slice(split, None))
    pace_s = mix[::-1] * _pace_s(course, slice(None)) + mix * recent_pace_s
    waits_s = left * pace_s * np.exp(_USE_SPREAD * normal[4])
    counts = np.quantile(left, _RANGE)
    unseen = np.where(counts > _SIGHT * length, np.inf, 0.0)
    low, middle, high = (counts + unseen).tolist()
    low_s, middle_s, high_s = (course.time_s[-1] + np.quantile(waits_s, _RANGE) + unseen).tolist()
    if math.isinf(low):  # it is at least as far off as can be seen
        low = _SIGHT * length
        low_s = course.time_s[-1] + low * recent_pace_s

    extra = recent.fade - max(earlier.fade, 0.0)
    speeding_up = (
        recent.fade > _FASTER * earlier.fade
        and extra > 2.0 * math.hypot(recent.fade_sigma, earlier.fade_sigma)
        and extra * (cycles[-1] - cycles[split]) > _LEAST_EXTRA_LOSS
    )
    return Life(
        middle, low, high, middle_s, low_s, high_s, recent.fade, earlier.fade, bool(speeding_up)
    )


def _pace_s(course: Course, rows: slice) -> float:
    """Seconds a cycle."""
    return float(np.ptp(course.time_s[rows]) / max(np.ptp(course.cycles[rows]), 1e-6))


def _line(course: Course, rows: slice) -> _Line:
    cycles, soh, sigma = course.cycles[rows], course.soh[rows], course.sigma[rows]
    length = max(float(np.ptp(cycles)), 1e-6)
    design = np.column_stack([np.ones(len(soh)), (cycles[-1] - cycles) / length])
    last_soh, loss = np.linalg.lstsq(design / sigma[:, None], soh / sigma)[0]
    # Neighbouring windows share most of their error, so more of them do not narrow the slope.
    scatter = np.std(soh - design @ (last_soh, loss))
    loss_sigma = math.hypot(1.5 * scatter, 0.3 * float(np.median(sigma)))
    return _Line(float(last_soh), float(loss) / length, loss_sigma / length)
