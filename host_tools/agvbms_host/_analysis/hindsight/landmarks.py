"""The moments at which a log shows its SOC: full charges, cut-offs, and rests on a steep curve.

The profile is under test, so a voltage is read through its curve and through the chemistry's
typical one, and the SOC may be anywhere between the two.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from agvbms import Profile
from agvbms_host._analysis.hindsight.ticks import Ticks
from agvbms_host._arrays import Floats
from agvbms_host._profiles.chemistry import CHEMISTRIES, CURVE_SOC
from agvbms_host._profiles.store import parameters_of

FULL, CUT_OFF, REST = "full_charge", "cut_off", "rest"
CALM_RATE = 0.05  # capacities an hour

_APPROACH = 0.1  # so much charge before a landmark, its voltage has not yet moved the gauge
_APART = 0.05  # landmarks of a kind with less charge between them are one
_NEAR_LIMIT = 1.06  # a row's mean hides the peak of load that trips the limit
_REST_S = 600.0
_CURVE_ERROR = 0.013  # of the highest voltage: how far makes differ, either way
_SOC_SIGMA = 0.012  # of any curve, along SOC
_VAGUEST = {FULL: 0.1, CUT_OFF: 0.15, REST: 0.05}
# Under load the electrodes' surface empties before their bulk, so the voltage reads low by about
# this much SOC at room temperature: on a sloping curve, and on a flat one.
_STRANDED = (0.06, 0.025)
_SOLID_RATE = 0.3  # less of a load strands less
_COLD_RATE = 0.04  # the share by which that grows, and resistance too, for each degree colder
_STEP_RATE = 0.1
_USUAL_DROP = 0.025  # of a cell's voltage at 1C, if the log has no steps of current


@dataclass(frozen=True)
class Landmark:
    """`before` is the last tick whose estimate owes nothing to this evidence; -1 if none is."""

    kind: str
    tick: int
    before: int
    soc: float
    sigma: float


def runs_of(flags: NDArray[np.bool_], ticks: Ticks) -> Iterator[tuple[int, int]]:
    """The first and the last tick of each unbroken run of these."""
    joined = flags[1:] & flags[:-1] & (ticks["gap_s"][1:] == 0.0)
    firsts, lasts = flags & ~np.append(False, joined), flags & ~np.append(joined, False)
    return zip(np.flatnonzero(firsts).tolist(), np.flatnonzero(lasts).tolist(), strict=True)


class LandmarkFinder:
    """Reads ticks by a profile's limits."""

    def __init__(self, profile: Profile, ticks: Ticks) -> None:
        parameters = parameters_of(profile)
        self._model = model = parameters.model
        self._cells = cells = parameters.pack.cells_series
        self._ticks, self._drawn = ticks, np.cumsum(ticks["drawn"])
        self._stretch = np.cumsum(ticks["gap_s"] > 0.0)
        self._min_v, self._max_v = profile.min_v / cells, profile.max_v / cells
        self._charged_rate = model.charged_a / profile.capacity_ah
        self._curves = [(np.array(model.ocv_v) / cells, np.array(model.ocv_soc))]
        chemistry = CHEMISTRIES.get(profile.chemistry)
        self._flat = chemistry is None or chemistry.flat
        self._knees = self._flat and model.charge_efficiency == 1.0  # as LFP has at both ends
        self._cut_off_v = _NEAR_LIMIT * self._min_v
        if chemistry:
            if self._knees:  # where a BMS often stops well above the datasheet's limit
                self._cut_off_v = max(self._cut_off_v, _NEAR_LIMIT**2 * chemistry.min_v)
            typical_v = np.array(chemistry.curve_v)
            empty = np.interp(self._min_v, typical_v, CURVE_SOC)
            top_v = typical_v[-1] + max(self._max_v - chemistry.max_v, 0.0) * (not self._flat)
            socs = np.append(CURVE_SOC, 1.0 + (top_v - typical_v[-1]) / chemistry.slope_v + 1e-9)
            self._curves.append((np.append(typical_v, top_v), (socs - empty) / (socs[-1] - empty)))

    def find(self) -> list[Landmark]:
        """In order of time."""
        found = [*self.full_charges(), *self.cut_offs()]
        # A rest just after one of those only repeats it, or sharpens a cut-off.
        fulls = [one.tick for one in found if one.kind == FULL]
        for rest in self._rests():
            last = np.searchsorted(fulls, rest.tick) - 1
            if last < 0 or not self._together(fulls[last], rest.tick):
                found.append(rest)
        return sorted(
            (one for one in found if one.sigma < _VAGUEST[one.kind]), key=lambda one: one.tick
        )

    def full_charges(self) -> Iterator[Landmark]:
        """Each charge that ends at the charger's voltage, with a taper or on a steep curve."""
        ticks, model = self._ticks, self._model
        rate, charged_v = -ticks["rate"], model.charged_v / self._cells
        # Braking lifts the voltage too, but not for minutes on end.
        steady = np.convolve(rate > 0.0, np.ones(4))[: len(rate)] >= 4.0
        steady |= (rate > 0.0) & (ticks["logged_s"] >= 100.0)
        knee = self._knees
        reached = ticks["most_v" if knee else "high_v"] >= charged_v
        if knee:  # well above the plateau, a gentle charge is all but over
            reached |= (rate < 0.6) & (ticks["high_v"] >= 1.03 * model.rested_full_v / self._cells)
        most_rate = 1.2 if knee else 3.0 * self._charged_rate
        for tick in self._last_of_each(steady & reached & (rate <= most_rate), -1.0):
            short = max(rate[tick] - self._charged_rate, 0.0) * (0.02 if knee else 0.2)
            sigma = 0.003 + short / 2.0 + 0.3 * (1.0 - model.charge_efficiency)
            yield Landmark(FULL, tick, self._approach(tick), 1.0 - short, sigma)

    def cut_offs(self) -> Iterator[Landmark]:
        """Each discharge that reaches the lower limit. Load and cold leave some charge in."""
        ticks = self._ticks
        low = (ticks["least_v"] <= self._cut_off_v) & (ticks["rate"] > 0.0)
        for tick in self._last_of_each(low & (ticks["low_v"] < 1.25 * self._cut_off_v), 1.0):
            near = ticks[max(tick - 20, 0) : tick + 1]
            drop_v = self._drop_v(ticks[max(tick - 60, 0) : tick + 1])
            open_v = ticks["low_v"][tick] + drop_v * ticks["rate"][tick]
            slow_v = 1.5 * drop_v * max(float(np.nanmean(near["rate"])), 0.0)
            soc, sigma = self._read(open_v, 0.0, slow_v, self._stranded(near))
            yield Landmark(CUT_OFF, tick, self._approach(tick), soc, sigma)

    def _rests(self) -> Iterator[Landmark]:
        ticks = self._ticks
        calm = (ticks["peak_rate"] < CALM_RATE) & ~np.isnan(ticks["low_v"])
        calm[1:] &= (np.abs(np.diff(ticks["rate"])) < CALM_RATE / 2.0) | ~calm[:-1]
        for first, last in runs_of(calm, ticks):
            rest_s = ticks["logged_s"][first : last + 1].sum() + ticks["gap_s"][first]
            if ticks["low_v"][first] >= self._model.rested_full_v / self._cells and first == 0:
                yield Landmark(REST, 0, -1, 0.997, 0.006)
                continue
            # A slow charge or discharge is no rest, though a sensor's offset may look like one.
            if rest_s < _REST_S or abs(self._drawn[last] - self._drawn[first]) > _APART:
                continue
            before = ticks[max(first - 20, 0) : first]
            load = float(np.nan_to_num(before["rate"]).mean()) if len(before) else 0.0
            # What has not relaxed yet, and the hysteresis, lie on the side of the last load.
            left_v = _USUAL_DROP * self._max_v * np.clip(load, -1.0, 1.0) * np.sqrt(60.0 / rest_s)
            stranded = self._stranded(before) * min(_REST_S / rest_s, 1.0) ** 0.3 / 2.0
            allowed = max(-left_v, 0.0), max(left_v, 0.0), stranded
            low, high = (self._read(ticks[name][last], *allowed) for name in ("low_v", "high_v"))
            # The pack is as far from empty as its lowest cell, and from full as its highest.
            soc = low[0] / max(low[0] + 1.0 - high[0], 1e-6)
            yield Landmark(REST, last, first - 1, soc, (1.0 - soc) * low[1] + soc * high[1])

    def _read(
        self, open_v: float, below_v: float, above_v: float, stranded: float
    ) -> tuple[float, float]:
        """The SOC and its standard deviation, if the OCV is within so much of this voltage."""
        error_v = _CURVE_ERROR * self._max_v
        ends_v = open_v - below_v - error_v, open_v + above_v + error_v
        socs = np.array([np.interp(ends_v, *curve) for curve in self._curves]).clip(0.0, 1.0)
        soc = float(socs.min() + socs.max()) / 2.0
        stranded *= 1.0 - soc
        return soc + stranded, math.hypot(np.ptp(socs) / 4.0, _SOC_SIGMA, 0.55 * stranded)

    def _stranded(self, ticks: Ticks) -> float:
        if not len(ticks):
            return 0.0
        load = np.clip(np.nan_to_num(ticks["rate"]).mean() / _SOLID_RATE, 0.0, 1.0)
        return min(_STRANDED[self._flat] * float(load) * _cold(ticks), 0.3)

    def _drop_v(self, ticks: Ticks) -> float:
        """The fall in the lowest cell's voltage for each C of load, within a tick."""
        steps, falls_v = np.diff(ticks["rate"]), -np.diff(ticks["low_v"])
        large = (np.abs(steps) > _STEP_RATE) & ~np.isnan(falls_v)
        if large.sum() < 3:
            return _USUAL_DROP * self._max_v * _cold(ticks)
        return max(float(np.median(falls_v[large] / steps[large])), 0.0)

    def _last_of_each(self, flags: NDArray[np.bool_], direction: float) -> Iterator[int]:
        """Of the flagged ticks that lie together, the one furthest in this direction."""
        found = np.flatnonzero(flags)
        if not len(found):
            return
        along = direction * self._drawn
        retreat = (along[found] - np.minimum.reduceat(along, found))[:-1]
        apart = (retreat > _APART) | (np.diff(self._stretch[found]) > 0)
        for group in np.split(found, np.flatnonzero(apart) + 1):
            # A trickle or a float adds to the count without end, and nothing to the pack.
            yield int(group[-1] if direction < 0.0 else group[np.argmax(along[group])])

    def _together(self, first: int, last: int) -> bool:
        unbroken = self._stretch[first] == self._stretch[last]
        return bool(unbroken and np.ptp(self._drawn[first : last + 1]) < _APART)

    def _approach(self, tick: int) -> int:
        start = int(np.searchsorted(self._stretch, self._stretch[tick]))
        start = max(start, tick - 5000)
        away = np.abs(self._drawn[start:tick] - self._drawn[tick])
        far: Floats = away.clip(max=_APPROACH)[::-1]
        return tick - 1 - int(np.argmax(far)) if len(far) else -1


def _cold(ticks: Ticks) -> float:
    """How many times slower than at room temperature the pack is at the last of these ticks."""
    colder_c = np.nan_to_num(25.0 - ticks["temperature_c"][-1])
    return math.exp(_COLD_RATE * np.clip(colder_c, -10.0, 60.0))
