"""From a log's rows to ten-second means, with the filtered currents of the profile's model."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, fields
from itertools import pairwise

import numpy as np

from agvbms import Profile
from agvbms_host._arrays import Floats
from agvbms_host._logs.table.log import Log
from agvbms_host._profiles.chemistry import CHEMISTRIES
from agvbms_host._profiles.fit.signals import lag, saturate
from agvbms_host._profiles.store import parameters_of

TICK_S = 10.0
CALM_LOAD = 0.05  # of the working current

_MOST_RATE = 20.0  # capacities an hour; beyond it a reading is a glitch
_LONGEST_PAUSE_S = 86_400.0
_PAUSE_SOC = 0.02


@dataclass(frozen=True)
class Ticks:
    """Means over about TICK_S. Rows that are further apart keep a tick each."""

    time_s: Floats  # at the end
    logged_s: Floats
    drawn_ah: Floats  # within the tick
    voltage_v: Floats  # NaN if no row had one
    temperature_c: Floats  # likewise
    loads_a: Floats  # the current, its saturated form, and a column for each of its four lags

    def __len__(self) -> int:
        return len(self.time_s)

    def __getitem__(self, rows: slice) -> "Ticks":
        return Ticks(*(getattr(self, field.name)[rows] for field in fields(self)))

    def __add__(self, later: "Ticks") -> "Ticks":
        pairs = ((getattr(self, one.name), getattr(later, one.name)) for one in fields(self))
        return Ticks(*map(np.concatenate, pairs))


def has_flat_curve(profile: Profile) -> bool:
    """Whether this chemistry's voltage says little of its state of charge."""
    chemistry = CHEMISTRIES.get(profile.chemistry)
    return chemistry is None or chemistry.flat


class Ticker:
    """Averages one pack's rows, chunk after chunk, and finds the gaps that break the count."""

    def __init__(self, profile: Profile, max_gap_s: float) -> None:
        self._profile = profile
        self._model = parameters_of(profile).model
        self._max_gap_s = max_gap_s
        self._lagged_a = [0.0] * 4
        self._last_s = self._last_a = self._last_v = math.nan

    def ticks(self, log: Log) -> Iterator[tuple[bool, Ticks]]:
        """The next rows' ticks in stretches, each with whether the count was broken before it."""
        profile = self._profile
        known = np.abs(log.current_a) <= _MOST_RATE * profile.capacity_ah
        time_s, current_a = log.time_s[known], log.current_a[known]
        voltage_v, temperature_c = log.voltage_v[known], log.temperature_c[known]
        voltage_v[(voltage_v < 0.5 * profile.min_v) | (voltage_v > 1.15 * profile.max_v)] = np.nan
        temperature_c[(temperature_c < -40.0) | (temperature_c > 110.0)] = np.nan
        step_s = np.diff(time_s, prepend=self._last_s)
        gaps = ~((step_s > 0.0) & (step_s <= self._max_gap_s))
        edges = np.union1d(np.flatnonzero(gaps), [0, len(time_s)])
        for first, end in pairwise(edges):
            broken = False
            if end < len(time_s) and gaps[first : first + 2].all() and self._busy(current_a[first]):
                # A lone row can be no window, and a log of nothing else would take minutes.
                self._last_s, self._last_a = time_s[first], current_a[first]
                continue
            if gaps[first]:
                broken = not self._only_paused(step_s[first], current_a[first], voltage_v[first])
                self._pass_gap(math.inf if broken else step_s[first], current_a[first])
                step_s[first] = min(1.0, profile.step_s)
            columns = (time_s, step_s, current_a, voltage_v, temperature_c)
            yield broken, self._average(*(column[first:end] for column in columns))
            self._last_s, self._last_a = time_s[end - 1], current_a[end - 1]
            self._last_v = voltage_v[end - 1]

    def _busy(self, current_a: float) -> bool:
        return abs(current_a) > CALM_LOAD * self._model.working_a

    def _only_paused(self, gap_s: float, current_a: float, voltage_v: float) -> bool:
        """Whether the pack rested on both sides of a gap, at voltages that show the same SOC."""
        model = self._model
        calm = not (self._busy(current_a) or self._busy(self._last_a))
        if has_flat_curve(self._profile) or not (calm and 0.0 < gap_s <= _LONGEST_PAUSE_S):
            return False
        before, after = np.interp([self._last_v, voltage_v], model.ocv_v, model.ocv_soc)
        return bool(abs(after - before) <= _PAUSE_SOC)

    def _pass_gap(self, gap_s: float, current_a: float) -> None:
        times_s = self._model.time_constants_s
        self._lagged_a = [
            a * math.exp(-gap_s / t) for a, t in zip(self._lagged_a, times_s, strict=True)
        ]
        # The slow lags' unknown past is the voltage model's business; the quick ones soon forget.
        self._lagged_a[:2] = [current_a, current_a]

    def _average(
        self,
        time_s: Floats,
        step_s: Floats,
        current_a: Floats,
        voltage_v: Floats,
        temperature_c: Floats,
    ) -> Ticks:
        loads_a = [current_a, saturate(current_a, self._model.transfer_knee_a)]
        for index, time_constant_s in enumerate(self._model.time_constants_s):
            loads_a.append(lag(current_a, step_s, time_constant_s, self._lagged_a[index]))
            self._lagged_a[index] = float(loads_a[-1][-1])
        starts = np.flatnonzero(np.diff(np.ceil(time_s / TICK_S), prepend=-np.inf))

        def mean(values: Floats, weight_s: Floats) -> Floats:
            total = np.add.reduceat(np.where(weight_s > 0.0, values, 0.0) * weight_s, starts)
            with np.errstate(invalid="ignore"):
                return total / np.add.reduceat(weight_s, starts)

        # Loads are averaged over the rows that the voltage is, so that the two stay comparable.
        seen_s = np.where(np.isnan(voltage_v), 0.0, step_s)
        load_weight_s = seen_s + 1e-9
        loads_sum = [np.add.reduceat(load * load_weight_s, starts) for load in loads_a]
        return Ticks(
            time_s[np.append(starts[1:], len(time_s)) - 1],
            np.add.reduceat(step_s, starts),
            np.add.reduceat(current_a * step_s, starts) / 3600.0,
            mean(voltage_v, seen_s),
            mean(temperature_c, np.where(np.isnan(temperature_c), 0.0, step_s)),
            np.column_stack(loads_sum) / np.add.reduceat(load_weight_s, starts)[:, None],
        )
