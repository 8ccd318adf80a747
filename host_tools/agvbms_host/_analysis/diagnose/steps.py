"""A log as one-second steps, cut where it has gaps or a sensor gives no reading."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from agvbms._kernels.profile.parameters import Parameters
from agvbms_host._analysis.diagnose.tracker import STEP_S
from agvbms_host._arrays import Floats
from agvbms_host._errors import InputError
from agvbms_host._logs.resample import Resampler
from agvbms_host._logs.table.log import DEFAULT_MAX_GAP_S, Log

MAX_DAYS = 45
DROPOUT_STEPS = 60

_MAX_C_RATE = 50.0
_POSSIBLE_C = (-40.0, 110.0)


@dataclass(frozen=True)
class LogSteps:
    """A whole log's steps. Only the voltage may be NaN."""

    time_s: Floats
    current_a: Floats
    voltage_v: Floats  # only where a row ends: a held reading is no new evidence
    temperature_c: Floats
    stretches: list[tuple[int, int]]  # unbroken runs of steps
    dropouts: list[tuple[str, int, int]]  # a sensor, and the steps that it missed


def log_steps(log: Log, parameters: Parameters) -> LogSteps:
    """Resample a log. Impossible readings count as missing."""
    intervals_s = np.diff(log.time_s)
    days = intervals_s[intervals_s <= DEFAULT_MAX_GAP_S].sum() / 86400.0
    if days > MAX_DAYS:
        raise InputError(
            f"{log.name}: covers {days:,.0f} days, and diagnose takes {MAX_DAYS} at most. "
            "Use a part of it, and check that time_s is in seconds."
        )
    pack = parameters.pack
    most_a = _MAX_C_RATE * pack.capacity_ah
    possible = Log(
        log.name,
        log.time_s,
        _within(log.current_a, -most_a, most_a),
        _within(log.voltage_v, 0.5 * pack.min_v, 1.25 * pack.max_v),
        _within(log.temperature_c, *_POSSIBLE_C),
    )
    parts, row_ends, count = [], [], 0
    for batch in Resampler(STEP_S, DEFAULT_MAX_GAP_S).batches(possible):
        parts.append(
            [batch.time_s, batch.skip_s, batch.current_a, batch.voltage_v, batch.temperature_c]
        )
        row_ends.append(count + batch.step_of_row)
        count += len(batch.time_s)
    time_s, skip_s, current_a, voltage_v, temperature_c = np.hstack(parts)

    dropouts = [
        (sensor, start, stop)
        for sensor, readings in (("current", current_a), ("voltage", voltage_v))
        for start, stop in runs_of(np.isnan(readings))
        if stop - start >= DROPOUT_STEPS
    ]
    usable = skip_s == 0.0
    for _, start, stop in dropouts:
        usable[start:stop] = False
    fresh = np.zeros(count, np.bool_)
    fresh[np.concatenate(row_ends)] = True
    return LogSteps(
        time_s,
        _bridged(current_a, 0.0),
        np.where(fresh & ~np.isnan(current_a), voltage_v, np.nan),
        _bridged(temperature_c, parameters.model.usual_temperature_c),
        runs_of(usable),
        dropouts,
    )


def runs_of(flags: NDArray[np.bool_]) -> list[tuple[int, int]]:
    """The start and stop of each run of true flags."""
    edges = np.flatnonzero(np.diff(flags, prepend=False, append=False)).tolist()
    return list(zip(edges[::2], edges[1::2], strict=True))


def _within(values: Floats, lowest: float, highest: float) -> Floats:
    return np.where((lowest < values) & (values < highest), values, np.nan)


def _bridged(values: Floats, otherwise: float) -> Floats:
    known = np.flatnonzero(~np.isnan(values))
    if not len(known):
        return np.full(len(values), otherwise)
    return np.asarray(np.interp(np.arange(len(values)), known, values[known]))
