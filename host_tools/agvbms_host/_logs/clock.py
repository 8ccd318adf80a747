"""Choosing the rows whose times can be believed."""

import numpy as np
from numpy.typing import NDArray

from agvbms_host._arrays import Floats

LOOK_AHEAD_ROWS = 8


def leaps_ahead(time_s: Floats, latest_s: float) -> NDArray[np.bool_]:
    """Mark rows whose time jumps forward while most of the next rows carry on from before it.

    Believing one such row would put every later row in the past.
    """
    leaps = np.zeros(len(time_s), np.bool_)
    descents = np.flatnonzero(time_s[1:] < time_s[:-1])
    suspects = np.unique(descents[:, None] - np.arange(LOOK_AHEAD_ROWS))
    checked = 0
    for row in suspects[suspects >= 0].tolist():
        if row > checked:
            latest_s = max(latest_s, float(time_s[checked:row].max()))
        now_s, *next_s = time_s[row : row + 1 + LOOK_AHEAD_ROWS].tolist()
        if sum(latest_s < t < now_s for t in next_s) > sum(t > now_s for t in next_s):
            leaps[row] = True
        else:
            latest_s = max(latest_s, now_s)
        checked = row + 1
    return leaps


def latest_before(time_s: Floats, latest_s: float) -> Floats:
    """For each row, the greatest time of the rows before it."""
    return np.maximum.accumulate(np.concatenate(([latest_s], time_s)))[:-1]
