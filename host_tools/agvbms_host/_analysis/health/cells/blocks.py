"""Averages a pack's cell voltages over short stretches of charge, and keeps the latest month."""

from dataclasses import dataclass

import numpy as np

from agvbms import Profile
from agvbms_host._analysis.rows import join, known_means, screened, take
from agvbms_host._arrays import Floats
from agvbms_host._logs.table.log import Log
from agvbms_host._profiles.store import parameters_of

KEPT_S = 30 * 86_400.0
_MOST_BLOCKS = 30_000
_BLOCK = 0.005  # capacities moved ...
_BLOCK_S = 900.0  # ... or time at rest
_LEAST_STEP_RATE = 0.05  # a smaller change of current shows no resistance
_LONGEST_STEP_S = 90.0


@dataclass(frozen=True)
class Blocks:
    """A row for each block. With only the extremes, the columns are lowest, typical and highest."""

    time_s: Floats  # at its end; a clock that restarts is carried on
    drawn: Floats  # capacities of the profile, counted from the first row
    breaks: Floats  # the gaps in that count so far
    current_a: Floats
    cells_v: Floats
    step_a2: Floats  # the sum of the squared steps of the discharge current, for each cell ...
    step_av: Floats  # ... and of those steps times the falls in its voltage


class CellRecorder:
    """Feed it one pack's rows in order. Rows without cell voltages still count their charge."""

    def __init__(self, profile: Profile, max_gap_s: float) -> None:
        self.profile = profile
        self.blocks: Blocks | None = None
        self.every_cell = False
        self._max_gap_s = max_gap_s
        self._last_s = np.nan
        self._ends = (0.0, 0.0, 0.0)  # of time, charge and breaks

    def add(self, log: Log) -> None:
        """Take the next rows. Logs of every cell displace those of the extremes alone."""
        log = screened(log, self.profile)
        if (cells_v := self._cell_columns(log)) is None or not cells_v[:, 1:].size:
            self._last_s = np.nan
            return
        capacity_ah = self.profile.capacity_ah
        step_s, self._last_s = np.diff(log.time_s, prepend=self._last_s), log.time_s[-1]
        known = ~np.isnan(log.current_a)
        gaps = ~((step_s > 0.0) & (step_s <= self._max_gap_s))
        current_a = np.where(known, log.current_a, 0.0)
        change = np.where(gaps, 0.0, current_a * step_s) / (3600.0 * capacity_ah)
        time_s, drawn, breaks = (
            end + np.cumsum(steps)
            for end, steps in zip(self._ends, (np.fmax(step_s, 0.0), change, gaps), strict=True)
        )
        self._ends = time_s[-1], drawn[-1], breaks[-1]

        rows = np.flatnonzero(known & (np.isfinite(cells_v).mean(axis=1) > 0.7))
        if not len(rows):
            return
        number = np.cumsum(np.abs(change)) // _BLOCK + time_s // _BLOCK_S + breaks
        starts = np.flatnonzero(np.diff(number[rows], prepend=-1.0))
        cells_v, current_a = cells_v[rows], current_a[rows]
        steps_a = np.diff(current_a.clip(min=0.0), prepend=current_a[0])
        steps_a *= (steps_a == np.diff(current_a, prepend=0.0)) & (
            (np.abs(steps_a) > _LEAST_STEP_RATE * capacity_ah)
            & (np.diff(time_s[rows], prepend=-np.inf) <= _LONGEST_STEP_S)
        )
        falls_v = -np.diff(cells_v, axis=0, prepend=np.nan)
        # A cell that misses rows is averaged by its distance from the others, which varies less.
        row_v = np.nanmean(cells_v, axis=1, keepdims=True)
        blocks = Blocks(
            np.maximum.reduceat(time_s[rows], starts),
            known_means(drawn[rows], starts),
            breaks[rows][starts],
            known_means(current_a, starts),
            known_means(row_v, starts) + known_means(cells_v - row_v, starts),
            np.add.reduceat(np.isfinite(falls_v) * steps_a[:, None] ** 2, starts),
            np.add.reduceat(np.nan_to_num(falls_v) * steps_a[:, None], starts),
        )
        every_cell = log.cells_v is not None
        before = self.blocks if every_cell == self.every_cell else None
        if before is not None and before.cells_v.shape[1] == cells_v.shape[1]:
            blocks = join(before, blocks)
        first = int(np.searchsorted(blocks.time_s, blocks.time_s[-1] - KEPT_S))
        first = max(first, len(blocks.time_s) - _MOST_BLOCKS)
        self.blocks, self.every_cell = take(blocks, slice(first, None)), every_cell

    def _cell_columns(self, log: Log) -> Floats | None:
        if log.cells_v is not None or self.every_cell:
            return log.cells_v
        low_v, high_v = log.lowest_cell_v, log.highest_cell_v
        if low_v is None or high_v is None:
            return None
        cells = parameters_of(self.profile).pack.cells_series
        others_v = (log.voltage_v - low_v - high_v) / max(cells - 2, 1)
        others_v = np.where(np.isnan(others_v) | (cells < 3), (low_v + high_v) / 2, others_v)
        return np.column_stack([low_v, others_v.clip(low_v, high_v), high_v])
