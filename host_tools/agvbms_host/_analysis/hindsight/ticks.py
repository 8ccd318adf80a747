"""Thins a replay's rows to one in half a minute, with what hindsight needs of each."""

import numpy as np
from numpy.typing import NDArray

from agvbms import Profile
from agvbms_host._analysis.rows import known_means, screened
from agvbms_host._logs.estimates import Estimates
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


def ticks_of(
    log: Log, estimates: Estimates, profile: Profile, max_gap_s: float, last_s: float
) -> Ticks:
    """Of at least one row. `last_s` is the time of the row before these."""
    log = screened(log, profile)
    time_s, step_s = log.time_s, np.diff(log.time_s, prepend=last_s)
    gaps = ~((step_s > 0.0) & (step_s <= max_gap_s))
    starts = np.flatnonzero(gaps | (np.diff(np.ceil(time_s / TICK_S), prepend=np.nan) != 0.0))
    ends = np.append(starts[1:], len(time_s)) - 1
    ticks = np.zeros(len(starts), TICK)
    ticks["time_s"] = time_s[ends]
    ticks["gap_s"] = np.where(gaps[starts], np.where(step_s > 0.0, step_s, np.inf)[starts], 0.0)
    step_s[gaps] = min(1.0, profile.step_s)
    ticks["logged_s"] = np.add.reduceat(step_s, starts)

    rate = log.current_a / profile.capacity_ah
    ticks["rate"] = known_means(rate, starts, step_s)
    ticks["drawn"] = np.nan_to_num(ticks["rate"]) * ticks["logged_s"] / 3600.0
    ticks["uncounted_s"] = np.add.reduceat(np.isnan(rate) * step_s, starts)
    ticks["peak_rate"] = np.fmax.reduceat(np.abs(rate), starts)
    ticks["temperature_c"] = log.temperature_c[ends]

    mean_v = log.voltage_v / parameters_of(profile).pack.cells_series
    for mean, extreme, column, further in (
        ("low_v", "least_v", log.lowest_cell_v, np.fmin),
        ("high_v", "most_v", log.highest_cell_v, np.fmax),
    ):
        cell_v = mean_v if column is None else further(mean_v, column)
        ticks[mean] = known_means(cell_v, starts, step_s)
        ticks[extreme] = further.reduceat(cell_v, starts)
    for name in OUTPUTS:
        ticks[name] = estimates[name][ends]
    ticks["bms_soc"] = np.nan if log.bms_soc is None else log.bms_soc[ends]
    return ticks
