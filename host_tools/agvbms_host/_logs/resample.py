"""From a log's rows, however they are spaced, to the gauge's fixed steps.

A row's readings stand for the interval that ends at the row. A step takes their mean over its own
span, which conserves charge, averages faster rows and holds slower ones. A step is given out only
once a row has reached its end, so nothing depends on a later row.

The first row, and the first after a gap, is a step by itself, and steps are counted from there.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from agvbms._kernels.base.language import NAN, State, Vector, vector
from agvbms._numba import compile_cached, to_record
from agvbms_host._arrays import Floats
from agvbms_host._logs.table.log import Log

# Neither steps nor rows exceed this in a batch, which bounds memory however slow the rows are.
BATCH_LENGTH = 1 << 16

_CHANNELS = 3  # current, voltage and temperature, or the three extremes
_TIME = 3
_SKIP = 4
# A row this close to a step's end, in steps, is on it: 0.1 s ten times over is not quite 1 s.
_SNAP = 1e-4


@dataclass(frozen=True)
class Steps:
    """A batch of steps, and the rows that they bring up to date."""

    time_s: Floats  # when each step ends
    skip_s: Floats  # the time without readings before each step
    current_a: Floats
    voltage_v: Floats
    temperature_c: Floats
    rows: slice
    step_of_row: NDArray[np.int64]  # the last completed step; -1 is the batch before's last
    extremes: Floats | None = None  # a row for each step, with the fields of `Extremes`


class _Progress(State):
    """How far resampling has come."""

    origin_s: float = NAN
    last_row_s: float = NAN
    completed: float = 0.0  # whole steps since the origin
    position: float = 0.0  # steps since the origin that the sums have reached
    sums: Vector = vector(_CHANNELS)
    known: Vector = vector(_CHANNELS)  # the part of the step for which each channel had readings


class Resampler:
    """Resamples one log, chunk after chunk."""

    def __init__(self, step_s: float, max_gap_s: float) -> None:
        self._step_s = float(step_s)
        self._max_gap_s = float(max_gap_s)
        self._progress = to_record(_Progress())
        self._extremes_progress = self._progress.copy()

    def batches(self, log: Log) -> Iterator[Steps]:
        """The steps that the next rows of the log complete."""
        first = 0
        while first < len(log.time_s):
            ahead = slice(first, first + BATCH_LENGTH)
            readings = (log.current_a, log.voltage_v, log.temperature_c, log.time_s)
            steps, step_of_row = self._average(self._progress, readings, ahead)
            current_a, voltage_v, temperature_c, time_s, skip_s = steps
            done = slice(first, first + len(step_of_row))
            extremes = self._average_extremes(log, ahead)
            yield Steps(
                time_s, skip_s, current_a, voltage_v, temperature_c, done, step_of_row, extremes
            )
            first = done.stop

    def _average_extremes(self, log: Log, ahead: slice) -> Floats | None:
        """A second pass over the same times, so that a log without cells pays nothing."""
        columns = (log.lowest_cell_v, log.highest_cell_v, log.highest_temperature_c)
        if all(column is None for column in columns):
            self._extremes_progress[:] = self._progress  # a later chunk may have them
            self._extremes_progress["sums"] = self._extremes_progress["known"] = 0.0
            return None
        unknown = np.broadcast_to(NAN, log.time_s.shape)
        readings = [unknown if column is None else column for column in (*columns, log.time_s)]
        steps, _ = self._average(self._extremes_progress, readings, ahead)
        return np.ascontiguousarray(steps[:_CHANNELS].T)

    def _average(
        self, progress: NDArray[np.void], readings: Sequence[Floats], ahead: slice
    ) -> tuple[Floats, NDArray[np.int64]]:
        """The steps that three channels and their times complete, and each used row's step."""
        rows = np.array([column[ahead] for column in readings], np.float64)
        steps = np.empty((_SKIP + 1, BATCH_LENGTH))
        step_of_row = np.empty(rows.shape[1], np.int64)
        row_count, step_count = _compiled_resample(
            progress, self._step_s, self._max_gap_s, rows, steps, step_of_row
        )
        return steps[:, :step_count], step_of_row[:row_count]


def _resample(
    records: Any,
    step_s: float,
    max_gap_s: float,
    rows: Floats,
    steps: Floats,
    step_of_row: NDArray[np.int64],
) -> tuple[int, int]:
    """Fill `steps` until it is full or `rows` are used up; return how many of each are done."""
    progress = records[0]
    count = 0
    for row in range(rows.shape[1]):
        time_s = rows[_TIME, row]
        skip_s = 0.0
        if count == steps.shape[1]:
            return row, count
        if not time_s - progress.last_row_s <= max_gap_s:  # also the first row, after NaN
            if not math.isnan(progress.origin_s):
                skip_s = time_s - step_s - (progress.origin_s + progress.completed * step_s)
            progress.origin_s = progress.last_row_s = time_s
            progress.completed = progress.position = -1.0
            for channel in range(_CHANNELS):
                progress.sums[channel] = progress.known[channel] = 0.0

        target = (time_s - progress.origin_s) / step_s
        nearest = np.floor(target + 0.5)
        if abs(target - nearest) < _SNAP:
            target = nearest
        while progress.position < target:
            if count == steps.shape[1]:
                return row, count
            step_end = progress.completed + 1.0
            reached = min(target, step_end)
            span = reached - progress.position
            progress.position = reached
            for channel in range(_CHANNELS):
                if not math.isnan(rows[channel, row]):
                    progress.sums[channel] += span * rows[channel, row]
                    progress.known[channel] += span
            if reached == step_end:
                for channel in range(_CHANNELS):
                    known = progress.known[channel]
                    steps[channel, count] = progress.sums[channel] / known if known else NAN
                    progress.sums[channel] = progress.known[channel] = 0.0
                steps[_TIME, count] = progress.origin_s + step_end * step_s
                steps[_SKIP, count] = max(0.0, skip_s)
                progress.completed = step_end
                count += 1
        progress.last_row_s = time_s
        step_of_row[row] = count - 1
    return rows.shape[1], count


_compiled_resample = compile_cached(_resample)
