"""Thins a replay's rows to one in half a minute, with what hindsight needs of each."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from agvbms import Profile
from agvbms_host._arrays import Floats
from agvbms_host._logs.table.log import Log
from agvbms_host._profiles.store import parameters_of

TICK_S = 30.0
OUTPUTS = ("soc", "soc_low", "soc_high")
# Voltages are one cell's, and currents are in capacities of the profile an hour.
TICK = np.dtype(
    [
        (name, float)
        for name in (
            *("time_s", "logged_s", "gap_s"),  # its end, its length, and the gap before it
            *("drawn", "uncounted_s"),  # capacities drawn within it, and time with no current
            *("rate", "peak_rate", "temperature_c"),  # the mean and the largest either way
            *("low_v", "high_v", "least_v", "most_v"),  # the extreme cells' means, and extremes
            *(*OUTPUTS, "bms_soc"),  # at its end
        )
    ]
)
Ticks = NDArray[np.void]

_MOST_RATE = 20.0  # beyond it a reading is a glitch


class Ticker:
    """Feed it one log's rows in order."""

    def __init__(self, profile: Profile, max_gap_s: float) -> None:
        self._profile = profile
        self._cells = parameters_of(profile).pack.cells_series
        self._max_gap_s = max_gap_s
        self._last_s = -np.inf

    def ticks(self, log: Log, rows: slice, estimates: Mapping[str, NDArray[Any]]) -> Ticks:
        """Of at least one row. `estimates` has an entry for each of `rows`."""
        time_s = log.time_s[rows]
        step_s, self._last_s = np.diff(time_s, prepend=self._last_s), time_s[-1]
        gaps = ~((step_s > 0.0) & (step_s <= self._max_gap_s))
        starts = np.flatnonzero(gaps | (np.diff(np.ceil(time_s / TICK_S), prepend=np.nan) != 0.0))
        ends = np.append(starts[1:], len(time_s)) - 1
        ticks = np.zeros(len(starts), TICK)
        ticks["time_s"] = time_s[ends]
        ticks["gap_s"] = np.where(gaps[starts], np.where(step_s > 0.0, step_s, np.inf)[starts], 0.0)
        step_s[gaps] = min(1.0, self._profile.step_s)
        ticks["logged_s"] = np.add.reduceat(step_s, starts)

        def mean(values: Floats) -> tuple[Floats, Floats]:
            seen_s, totals = ticks["logged_s"], np.add.reduceat(values * step_s, starts)
            if np.isnan(totals).any():
                seen_s = np.add.reduceat(np.where(np.isnan(values), 0.0, step_s), starts)
                totals = np.add.reduceat(np.nan_to_num(values) * step_s, starts)
            return totals / np.where(seen_s > 0.0, seen_s, np.nan), seen_s

        rate = log.current_a[rows] / self._profile.capacity_ah
        rate[np.abs(rate) > _MOST_RATE] = np.nan
        ticks["rate"], counted_s = mean(rate)
        ticks["drawn"] = np.nan_to_num(ticks["rate"]) * ticks["logged_s"] / 3600.0
        ticks["uncounted_s"] = ticks["logged_s"] - counted_s
        ticks["peak_rate"] = np.fmax.reduceat(np.abs(rate), starts)
        ticks["temperature_c"] = log.temperature_c[rows][ends]

        mean_v = self._plausible(log.voltage_v[rows] / self._cells)
        for names, column, further in (
            (("low_v", "least_v"), log.lowest_cell_v, np.fmin),
            (("high_v", "most_v"), log.highest_cell_v, np.fmax),
        ):
            cell_v = mean_v if column is None else further(mean_v, self._plausible(column[rows]))
            ticks[names[0]], ticks[names[1]] = mean(cell_v)[0], further.reduceat(cell_v, starts)
        for name in OUTPUTS:
            ticks[name] = estimates[name][ends]
        ticks["bms_soc"] = np.nan if log.bms_soc is None else log.bms_soc[rows][ends]
        return ticks

    def _plausible(self, cell_v: Floats) -> Floats:
        low_v, high_v = 0.6 * self._profile.min_v, 1.15 * self._profile.max_v
        cell_v = cell_v.copy()
        cell_v[(cell_v < low_v / self._cells) | (cell_v > high_v / self._cells)] = np.nan
        return cell_v
