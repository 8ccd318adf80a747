"""Thinning a log of any length to a bounded size without losing a spike."""

import math

import numpy as np
from numpy.typing import NDArray

from agvbms_host._arrays import Floats

Table = NDArray[np.float32]

_FINEST_S = 2.0**-10
_LARGEST = 1e30  # fits float32


class Envelope:
    """Each channel's lowest and highest value in equal slices of time.

    Only slices that hold rows are kept. Their width doubles whenever there are more than `limit`,
    so a short log keeps every row, and the result does not depend on how rows were chunked.
    """

    def __init__(self, channels: int, limit: int) -> None:
        self.first_s: Floats = np.empty(0)
        self.last_s: Floats = np.empty(0)
        self.low: Table = np.empty((channels, 0), np.float32)
        self.high: Table = np.empty((channels, 0), np.float32)
        self.width_s = _FINEST_S
        self._limit = limit

    def add(self, time_s: Floats, values: Floats) -> None:
        """Append one row or more, later than all before. `values` has a row for each channel."""
        table = np.where(np.abs(values) < _LARGEST, values, np.nan).astype(np.float32)
        self.first_s = np.concatenate([self.first_s, time_s])
        self.last_s = np.concatenate([self.last_s, time_s])
        self.low = np.concatenate([self.low, table], axis=1)
        self.high = np.concatenate([self.high, table], axis=1)
        elapsed_s = self.first_s - self.first_s[0]
        while True:
            starts = np.flatnonzero(np.diff(np.floor(elapsed_s / self.width_s), prepend=-math.inf))
            if len(starts) <= self._limit:
                break
            self.width_s *= 2
        self.first_s = self.first_s[starts]
        self.last_s = np.maximum.reduceat(self.last_s, starts)
        self.low = np.fmin.reduceat(self.low, starts, axis=1)
        self.high = np.fmax.reduceat(self.high, starts, axis=1)
