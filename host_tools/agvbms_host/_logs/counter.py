"""Carrying a charge counter on where a tester set it back to 0."""

import numpy as np

from agvbms_host._arrays import Floats
from agvbms_host._logs.table.blocks import Places, Tally
from agvbms_host._logs.table.log import DEFAULT_MAX_GAP_S

_ROWS_OF_CHARGE = 3.0  # a change of this many rows' charge is no jump, however they were sampled
_LEAST_JUMP_S = 10.0  # at the highest current; less may be rounding
_NEAR_ZERO = 0.02  # of the jump
_MOST_SYNCHRONISED = 0.15  # of the highest count
_MOST_ASTRAY, _LEAST_ASTRAY_AH = 0.05, 0.01  # of the charge moved, and what may be rounding


class Counter:
    """Mends one column of ampere-hours drawn since full, chunk by chunk."""

    def __init__(self) -> None:
        self.restarts = Tally()
        self.in_gaps = Tally()  # left alone, since a gap may hide a charge
        self._last: list[float] = []  # the time, current and count of the last row with a count
        self._offset_ah = self._highest_ah = 0.0
        self.astray_ah = self._moved_ah = 0.0  # the count less the integral; and the charge moved

    @property
    def strays(self) -> bool:
        """Whether it has left the current in some other way, as when it wraps or sticks."""
        return abs(self.astray_ah) > max(_MOST_ASTRAY * self._moved_ah, _LEAST_ASTRAY_AH)

    def mended(self, time_s: Floats, current_a: Floats, count_ah: Floats, places: Places) -> Floats:
        """The counts, with the integral of the current in place of each restart."""
        known = np.flatnonzero(~np.isnan(count_ah))
        if not len(known):
            return count_ah
        first, last = ([time_s[row], current_a[row], count_ah[row]] for row in known[[0, -1]])
        start, self._last = self._last or first, last
        counts = np.append(start[2], count_ah[known])
        self._highest_ah = max(self._highest_ah, np.abs(counts).max())
        time_s = np.append(start[0], time_s[known])
        measured = ~np.isnan(current_a[known])
        current_a = np.nan_to_num(np.append(start[1], current_a[known]))
        before, after, interval_s = counts[:-1], counts[1:], np.diff(time_s)
        gap = interval_s > DEFAULT_MAX_GAP_S
        hours = np.where(gap, 0.0, interval_s) / 3600
        counted_ah, size_a = current_a[1:] * hours, np.abs(current_a)
        slack_ah = _ROWS_OF_CHARGE * np.maximum(size_a[1:], size_a[:-1]) * hours
        jump_ah = np.abs(after - before)
        jumps = jump_ah > np.maximum(slack_ah, _LEAST_JUMP_S * size_a.max() / 3600)
        lands, leaves = (
            jumps & (np.abs(side) <= slack_ah + _NEAR_ZERO * jump_ah) for side in (after, before)
        )
        plain = measured & ~(gap | lands)
        # To drop what little is left at the end of a charge is what "0 at full" asks for.
        flowing = np.maximum.accumulate(
            np.where(size_a > 0.01 * size_a.max(), np.arange(len(counts)), 0)
        )
        charged = current_a[flowing[:-1]] < 0
        lands &= ~(charged & (before + self._offset_ah < _MOST_SYNCHRONISED * self._highest_ah))
        self.in_gaps.add_all(places[known][lands & gap])
        lands &= ~gap
        restarted = np.logical_or.accumulate(lands) | bool(self.restarts.count)
        self.restarts.add_all(places[known][lands])
        # A count that only dropped out stays at 0 for a while, and then jumps back.
        wrong = lands | (restarted & (leaves | ((before == 0) & (after == 0))))
        self.astray_ah += float((after - before - counted_ah)[plain & ~wrong].sum())
        self._moved_ah += float(np.abs(counted_ah).sum())
        offsets_ah = self._offset_ah + np.cumsum(
            np.where(wrong, counted_ah - (after - before), 0.0)
        )
        self._offset_ah = float(offsets_ah[-1])
        mended = count_ah.copy()
        mended[known] += offsets_ah
        return mended
