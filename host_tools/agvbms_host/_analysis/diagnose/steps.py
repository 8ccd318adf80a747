"""A log as one-second steps, cut where it has gaps or a sensor gives no reading."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from agvbms import Profile
from agvbms_host._analysis.diagnose.tracker import STEP_S
from agvbms_host._analysis.rows import bridged, screened
from agvbms_host._arrays import Floats
from agvbms_host._errors import InputError
from agvbms_host._logs.resample import Resampler
from agvbms_host._logs.table.log import DEFAULT_MAX_GAP_S, Log
from agvbms_host._profiles.store import parameters_of

MAX_DAYS = 45
DROPOUT_STEPS = 60


@dataclass(frozen=True)
class LogSteps:
    """A whole log's steps. Only the voltage may be NaN."""

    time_s: Floats
    current_a: Floats
    voltage_v: Floats  # only where a row ends: a held reading is no new evidence
    temperature_c: Floats
    stretches: list[tuple[int, int]]  # unbroken runs of steps
    dropouts: list[tuple[str, int, int]]  # a sensor, and the steps that it missed


def log_steps(log: Log, profile: Profile) -> LogSteps:
    """Resample a log. Impossible readings count as missing."""
    intervals_s = np.diff(log.time_s)
    days = intervals_s[intervals_s <= DEFAULT_MAX_GAP_S].sum() / 86400.0
    if days > MAX_DAYS:
        raise InputError(
            f"{log.name}: covers {days:,.0f} days, and diagnose takes {MAX_DAYS} at most. "
            "Use a part of it, and check that time_s is in seconds."
        )
    parts, row_ends, count = [], [], 0
    for batch in Resampler(STEP_S, DEFAULT_MAX_GAP_S).batches(screened(log, profile)):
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
        bridged(current_a, time_s, 0.0),
        np.where(fresh & ~np.isnan(current_a), voltage_v, np.nan),
        bridged(temperature_c, time_s, parameters_of(profile).model.usual_temperature_c),
        runs_of(usable),
        dropouts,
    )


def runs_of(flags: NDArray[np.bool_]) -> list[tuple[int, int]]:
    """The start and stop of each run of true flags."""
    edges = np.flatnonzero(np.diff(flags, prepend=False, append=False)).tolist()
    return list(zip(edges[::2], edges[1::2], strict=True))
