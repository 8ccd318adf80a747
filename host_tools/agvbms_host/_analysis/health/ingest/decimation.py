"""From a log's rows to ten-second means, with the filtered currents of the profile's model."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from agvbms import Profile
from agvbms._kernels.model.tables import Model
from agvbms_host._analysis.rows import known_means, screened, take
from agvbms_host._arrays import Floats
from agvbms_host._logs.table.log import Log
from agvbms_host._profiles.chemistry import CHEMISTRIES
from agvbms_host._profiles.fit.signals import lag, saturate
from agvbms_host._profiles.store import parameters_of

TICK_S = 10.0
CALM_LOAD = 0.05  # of the working current

_MOST_ROWS = 1 << 18  # at a time, since cutting a window costs as much as there are ticks waiting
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


def has_flat_curve(profile: Profile) -> bool:
    """Whether this chemistry's voltage says little of its state of charge."""
    chemistry = CHEMISTRIES.get(profile.chemistry)
    return chemistry is None or chemistry.flat


def stretches(
    logs: Iterable[Log], profile: Profile, max_gap_s: float
) -> Iterator[tuple[bool, Ticks]]:
    """One pack's ticks in stretches, each with whether the count was broken before it."""
    model = parameters_of(profile).model
    calm_a, lagged_a = CALM_LOAD * model.working_a, np.zeros(4)
    last_s = last_a = last_v = math.nan
    for chunk in logs:
        log = screened(chunk, profile)
        log = take(log, ~np.isnan(log.current_a))
        step_s = np.diff(log.time_s, prepend=last_s)
        gaps = ~((step_s > 0.0) & (step_s <= max_gap_s))
        edges = np.union1d(np.flatnonzero(gaps), [*range(0, len(gaps), _MOST_ROWS), len(gaps)])
        for first, end in pairwise(edges):
            current_a, broken = log.current_a[first], False
            if end < len(gaps) and gaps[first : first + 2].all() and abs(current_a) > calm_a:
                # A lone row can be no window, and a log of nothing else would take minutes.
                last_s, last_a = log.time_s[first], current_a
                continue
            if gaps[first]:
                calm = max(abs(current_a), abs(last_a)) <= calm_a
                broken = not (
                    calm and _is_pause(profile, step_s[first], last_v, log.voltage_v[first])
                )
                lagged_a *= (
                    0.0 if broken else np.exp(-step_s[first] / np.array(model.time_constants_s))
                )
                # The slow lags' unknown past is the voltage model's business; quick ones forget.
                lagged_a[:2] = current_a
                step_s[first] = min(1.0, profile.step_s)
            rows = take(log, slice(first, end))
            yield broken, _average(model, rows, step_s[first:end], lagged_a)
            last_s, last_a, last_v = rows.time_s[-1], rows.current_a[-1], rows.voltage_v[-1]


def _is_pause(profile: Profile, gap_s: float, before_v: float, after_v: float) -> bool:
    """Whether the voltages at rest on either side of a gap show the same SOC."""
    if has_flat_curve(profile) or not 0.0 < gap_s <= _LONGEST_PAUSE_S:
        return False
    model = parameters_of(profile).model
    return bool(np.ptp(np.interp([before_v, after_v], model.ocv_v, model.ocv_soc)) <= _PAUSE_SOC)


def _average(model: Model, rows: Log, step_s: Floats, lagged_a: Floats) -> Ticks:
    """`lagged_a` holds the four lags before these rows, and is moved on to their end."""
    current_a = rows.current_a
    loads_a = [current_a, saturate(current_a, model.transfer_knee_a)]
    for index, time_constant_s in enumerate(model.time_constants_s):
        loads_a.append(lag(current_a, step_s, time_constant_s, lagged_a[index]))
        lagged_a[index] = loads_a[-1][-1]
    starts = np.flatnonzero(np.diff(np.ceil(rows.time_s / TICK_S), prepend=-np.inf))
    # Loads are averaged over the rows that the voltage is, so that the two stay comparable.
    seen_s = np.where(np.isnan(rows.voltage_v), 0.0, step_s) + 1e-9
    return Ticks(
        np.maximum.reduceat(rows.time_s, starts),
        np.add.reduceat(step_s, starts),
        np.add.reduceat(current_a * step_s, starts) / 3600.0,
        known_means(rows.voltage_v, starts, step_s),
        known_means(rows.temperature_c, starts, step_s),
        np.column_stack([known_means(load_a, starts, seen_s) for load_a in loads_a]),
    )
