"""Holds what the gauge said against what the log showed later. It needs no reference column."""

import math
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from agvbms import Profile
from agvbms_host._analysis.hindsight.landmarks import CUT_OFF, FULL, Landmark, LandmarkFinder
from agvbms_host._analysis.hindsight.ticks import Ticks, ticks_of
from agvbms_host._arrays import Floats
from agvbms_host._logs.estimates import Estimates
from agvbms_host._logs.table.log import Log

CONFIRMED, CONTRADICTED, UNTESTED = VERDICTS = ("confirmed", "contradicted", "untested")
MOST_TESTS = 1000  # that are listed

Observer = Callable[[Ticks, Sequence[Landmark]], None]  # hears of each section

_SECTION_TICKS = 80_000  # about four weeks are judged at a time, which bounds the memory
_MOMENTS = 2000  # of a section, at which the interval is checked
_SETTLE_S = 300.0
_BAND = (0.025, 0.975)
_SLACK = 0.005
_KNOWN = 0.2  # hindsight knows the SOC where its band is narrower than this
_LOW_SOC = 0.35  # a landmark below this, with one at the top, tests the capacity
_LOW_SIGMA = 0.06
_SURELY_HELD = 0.85  # of the time, in nine histories out of ten
_SURELY_MISSED = 0.12  # of the time that hindsight knows
_WHOLE_CYCLES = 2.5
_LIKELY_HELD = 0.85
_MOST_MISFITS = 1 / 3  # of the landmarks
_FAVOURED = 0.01


@dataclass(frozen=True)
class Test:
    """What the gauge said on the way to a landmark, and what the SOC then was in hindsight."""

    kind: str
    time_s: float  # of the landmark
    said_time_s: float
    soc: float
    soc_low: float
    soc_high: float
    bms_soc: float
    hindsight_soc: float
    hindsight_low: float
    hindsight_high: float
    passed: bool  # the two ranges meet


@dataclass(frozen=True)
class Bms:
    """The vehicle's own gauge beside ours. A difference is its SOC less ours."""

    mean_difference: float
    widest_difference: float
    last_difference: float
    rmse: float  # against hindsight, like `gauge_rmse`, over the times that have both
    gauge_rmse: float
    favoured: str | None  # "gauge" or "bms"; None if hindsight cannot tell


@dataclass(frozen=True)
class Hindsight:
    """One log's verdict. Errors are the gauge's SOC less hindsight's, where that is known."""

    verdict: str = UNTESTED
    next_step: str = "charge to full once"
    rmse: float = math.nan
    worst_error: float = math.nan
    held: float = math.nan  # the share of that time for which the interval held hindsight's SOC
    known_share: float = 0.0  # of the log's time
    capacity_ah: float = math.nan
    capacity_low_ah: float = math.nan
    capacity_high_ah: float = math.nan
    test_counts: dict[str, int] = field(default_factory=dict)
    tests_failed: int = 0
    tests: list[Test] = field(default_factory=list)
    bms: Bms | None = None


class Judge:
    """Feed it a log's rows and the gauge's outputs with `add`, then call `finish`."""

    def __init__(
        self, profile: Profile, max_gap_s: float, observer: Observer | None = None
    ) -> None:
        self._profile = profile
        self._observer = observer
        self._max_gap_s = max_gap_s
        self._open: list[Ticks] = []
        self._start_s, self._last_s = math.inf, -math.inf
        # For each section, a row for each moment: its seconds, the gauge's SOC and interval, the
        # BMS's SOC, and hindsight's with its band.
        self._moments: list[Floats] = []
        self._held_s: Floats | float = 0.0  # in each history
        self._tests: list[Test] = []
        self._ends = {"top": 0, "bottom": 0}
        self._cycles = 0.0
        self._absurd = False  # the profile's curve and the count cannot both be right
        self._capacity_ah = [math.nan] * 3

    def add(self, log: Log, estimates: Estimates) -> None:
        """Take at least one row."""
        self._open.append(ticks_of(log, estimates, self._profile, self._max_gap_s, self._last_s))
        self._start_s, self._last_s = min(self._start_s, log.time_s[0]), log.time_s[-1]
        if sum(map(len, self._open)) >= 1.5 * _SECTION_TICKS:
            section, rest = np.split(np.concatenate(self._open), [_SECTION_TICKS])
            self._open = [rest]
            self._judge(section)

    def finish(self) -> Hindsight:
        """The verdict on all the rows."""
        if self._open:
            self._judge(np.concatenate(self._open))
        moments = np.vstack([np.empty((0, 8)), *self._moments])
        seconds, soc, low, high, bms_soc, truth, truth_low, truth_high = moments.T
        known_s = seconds * ((truth_high - truth_low < _KNOWN) & ~np.isnan(soc))
        bms = _compare(seconds, known_s, bms_soc, soc, truth)
        if not (self._tests and known_s.any()):
            return Hindsight(next_step=self._next_step(UNTESTED, 0.0), bms=bms)

        held = _mean((low - _SLACK <= truth) & (truth <= high + _SLACK), known_s)
        missed = (low > truth_high + _SLACK) | (high < truth_low - _SLACK)
        least_held = np.quantile(self._held_s, 0.1) / seconds.sum()
        verdict = UNTESTED
        missed_share = seconds[missed].sum() / max(known_s.sum(), seconds.sum() / 4.0)
        if self._absurd or missed_share > _SURELY_MISSED:
            verdict = CONTRADICTED
        elif all(self._ends.values()) and least_held >= _SURELY_HELD and not self._misrated():
            verdict = CONFIRMED
        elif self._cycles >= _WHOLE_CYCLES and known_s.sum() > seconds.sum() / 3.0:
            # More of the same would settle nothing, so the likeliest history decides.
            verdict = CONFIRMED if held >= _LIKELY_HELD else CONTRADICTED
        errors = (soc - truth)[known_s > 0.0]
        known_share = float(known_s.sum() / seconds.sum())
        return Hindsight(
            verdict,
            self._next_step(verdict, known_share),
            math.sqrt(_mean((soc - truth) ** 2, known_s)),
            float(errors[np.argmax(np.abs(errors))]),
            held,
            known_share,
            self._capacity_ah[0],
            self._capacity_ah[1],
            self._capacity_ah[2],
            dict(Counter(test.kind for test in self._tests)),
            sum(not test.passed for test in self._tests),
            self._tests[-MOST_TESTS:],
            bms,
        )

    def _judge(self, ticks: Ticks) -> None:
        settled = ticks["time_s"] >= self._start_s + _SETTLE_S
        clock_s = np.cumsum(ticks["logged_s"] * settled)
        marks_s = (np.arange(_MOMENTS) + 0.5) / _MOMENTS * clock_s[-1]
        moments, counts = np.unique(np.searchsorted(clock_s, marks_s), return_counts=True)
        seconds = counts * clock_s[-1] / _MOMENTS
        said = np.column_stack([ticks[name] for name in ("soc", "soc_low", "soc_high", "bms_soc")])
        landmarks = LandmarkFinder(self._profile, ticks).find()
        if self._observer:
            self._observer(ticks, landmarks)
        if not landmarks or len(ticks) < 2:
            unknown = np.full((len(moments), 3), np.nan)
            self._moments.append(np.column_stack([seconds, said[moments], unknown]))
            return
        from agvbms_host._analysis.hindsight.counting import count_between  # SciPy starts slowly

        tested = [one for one in landmarks if one.before >= 0 and settled[one.before]]
        tested = [one for one in tested if not np.isnan(said[one.before, 0])]
        wanted = np.append(moments, [one.before for one in tested]).astype(int)
        histories = count_between(self._profile, ticks, landmarks, wanted)
        found = np.column_stack([histories.soc[:, 0], np.quantile(histories.soc, _BAND, axis=1).T])
        self._moments.append(np.column_stack([seconds, said[moments], found[: len(moments)]]))
        socs, (low, high) = histories.soc[: len(moments)], said[moments, 1:3].T[:, :, None]
        self._held_s += seconds @ ((low - _SLACK <= socs) & (socs <= high + _SLACK))
        for one, hindsight in zip(tested, found[len(moments) :].tolist(), strict=True):
            gauge = said[one.before].tolist()
            passed = gauge[1] - _SLACK <= hindsight[2] and hindsight[1] <= gauge[2] + _SLACK
            times_s = ticks["time_s"][[one.tick, one.before]].tolist()
            self._tests.append(Test(one.kind, *times_s, *gauge, *hindsight, passed))  # type: ignore[call-arg]

        self._absurd |= histories.misfits >= max(2, _MOST_MISFITS * len(landmarks))
        tops = sum(one.kind == FULL or one.soc > 0.95 for one in landmarks)
        bottoms = sum(one.soc < _LOW_SOC and one.sigma < _LOW_SIGMA for one in landmarks)
        self._ends = {"top": self._ends["top"] + tops, "bottom": self._ends["bottom"] + bottoms}
        emptied = max(bottoms, sum(one.kind == CUT_OFF for one in landmarks))
        self._cycles += bool(tops) * min(emptied, tops + 1, 2.0 * ticks["drawn"].clip(0.0).sum())
        if tops and bottoms:
            band_ah = np.quantile(histories.capacity_ah, _BAND)
            if band_ah[1] < 1.5 * band_ah[0]:
                self._capacity_ah = [float(histories.capacity_ah[0]), *band_ah.tolist()]

    def _misrated(self) -> bool:
        """Whether the log rules out the profile's capacity. The voltage may still keep SOC near."""
        _, low_ah, high_ah = self._capacity_ah
        return (
            self._profile.capacity_ah < 0.95 * low_ah or self._profile.capacity_ah > 1.05 * high_ah
        )

    def _next_step(self, verdict: str, known_share: float) -> str:
        if verdict == CONFIRMED:
            return "dispatch on this gauge, and keep a full charge in the routine"
        if self._absurd:
            return "check the profile's chemistry and capacity, and the unit of the current"
        if self._misrated():
            return f"give the profile the pack's capacity: about {self._capacity_ah[0]:.3g} Ah"
        if verdict == CONTRADICTED:
            return "refine the profile on this log with `agvbms fit --from`, then test on another"
        if not self._ends["top"]:
            return "charge to full once"
        if not self._ends["bottom"]:
            return "run the pack from full to its cut-off once, and let it rest for ten minutes"
        if known_share < 0.5:
            return "keep the logger on from one full charge to the next"
        return "log three whole cycles, with a rest at each end"


def _mean(values: NDArray[Any], seconds: Floats) -> float:
    used = (seconds > 0.0) & ~np.isnan(values)
    return float(np.average(values[used], weights=seconds[used])) if used.any() else math.nan


def _compare(
    seconds: Floats, known_s: Floats, bms_soc: Floats, soc: Floats, truth: Floats
) -> Bms | None:
    both = ~np.isnan(bms_soc - soc)
    if not both.any():
        return None
    theirs, ours = (math.sqrt(_mean((one - truth) ** 2, known_s * both)) for one in (bms_soc, soc))
    favoured = ("gauge" if ours < theirs else "bms") if abs(ours - theirs) > _FAVOURED else None
    apart = (bms_soc - soc)[both]
    widest = float(apart[np.argmax(np.abs(apart))])
    mean = _mean(apart, seconds[both]) if seconds[both].any() else float(apart.mean())
    return Bms(mean, widest, float(apart[-1]), theirs, ours, favoured)
