"""A replay of any length as a short table, to which every row contributes."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from agvbms_host._arrays import Floats

MAX_SLICES = 80


class Slicer:
    """Means over slices of equally many rows. The slices double in length as rows come.

    Besides the named columns there are `from_s` and `to_s`, since the first row, and `soc_jump`,
    the largest change between two rows, which shows the spikes and jitter that a mean hides.
    """

    def __init__(self, names: tuple[str, ...]) -> None:
        self._names = names
        self._rows = 0
        self._length = 1
        self._sums = np.zeros((2, len(names), MAX_SLICES))  # of values, and of how many are known
        self._peaks = np.full((3, MAX_SLICES), np.nan)  # of minus the time, the time and the jump
        self._last_soc = np.nan

    def add(self, elapsed_s: Floats, columns: Mapping[str, NDArray[Any]]) -> None:
        """Take in one row or more."""
        while self._rows + len(elapsed_s) > self._length * MAX_SLICES:
            self._fold()
        slices = (self._rows + np.arange(len(elapsed_s))) // self._length
        self._rows += len(elapsed_s)
        starts = np.flatnonzero(np.diff(slices, prepend=-1))
        touched = slices[starts]

        values = np.array([columns[name] for name in self._names], np.float64)
        known = np.isfinite(values)
        self._sums[0][:, touched] += np.add.reduceat(np.where(known, values, 0.0), starts, axis=1)
        self._sums[1][:, touched] += np.add.reduceat(known, starts, axis=1, dtype=np.float64)
        jump = np.abs(np.diff(columns["soc"], prepend=self._last_soc))
        self._last_soc = columns["soc"][-1]
        peaks = np.fmax.reduceat(np.array([-elapsed_s, elapsed_s, jump]), starts, axis=1)
        self._peaks[:, touched] = np.fmax(self._peaks[:, touched], peaks)

    def table(self) -> dict[str, Floats]:
        """One entry for each slice; NaN where no row of it had a value."""
        used = -(-self._rows // self._length)
        sums, counts = self._sums[:, :, :used]
        means = sums / np.where(counts > 0.0, counts, np.nan)
        before_s, to_s, jump = self._peaks[:, :used]
        named = dict(zip(self._names, means, strict=True))
        return {"from_s": np.abs(before_s), "to_s": to_s, "soc_jump": jump, **named}

    def _fold(self) -> None:
        sums = self._sums[..., ::2] + self._sums[..., 1::2]
        peaks = np.fmax(self._peaks[:, ::2], self._peaks[:, 1::2])
        self._sums = np.concatenate([sums, np.zeros_like(sums)], axis=-1)
        self._peaks = np.concatenate([peaks, np.full_like(peaks, np.nan)], axis=-1)
        self._length *= 2
