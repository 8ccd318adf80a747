"""Splits a pack's history into windows of about one cycle, holding only the open one's ticks."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.signal import find_peaks

from agvbms import Profile
from agvbms_host._analysis.health.ingest.decimation import Ticks
from agvbms_host._profiles.store import parameters_of

# All in capacities of the profile.
_TURN = 0.1  # a smaller reversal is braking, not a charge
_ENOUGH_SWING = 0.3  # for a window that ends on a full charge
_ENOUGH_MOVED = 1.5  # for one that ends on any charge
_MOST_MOVED = 4.0
_FAST_RATE = 0.3  # an hour; a faster charge reaches the charger's voltage long before it is full
_LONGEST_S = 48 * 3600.0


@dataclass(frozen=True)
class Cut:
    """One window's ticks."""

    ticks: Ticks
    chained: bool  # it carries on from the window before, with no charge unaccounted for


class Cutter:
    """Ends a window where a charge ends, at a break in the count, or after two days."""

    def __init__(self, profile: Profile) -> None:
        self._capacity_ah = profile.capacity_ah
        self._charged_v = parameters_of(profile).model.charged_v
        self._open: Ticks | None = None
        self._chained = False

    def add(self, ticks: Ticks) -> Iterator[Cut]:
        """The windows that these ticks complete."""
        self._open = ticks if self._open is None else self._open + ticks
        while end := self._first_end(self._open):
            yield Cut(self._open[:end], self._chained)
            self._open, self._chained = self._open[end:], True

    def close(self) -> Iterator[Cut]:
        """The last window before a break."""
        if self._open is not None:
            yield Cut(self._open, self._chained)
        self._open, self._chained = None, False

    def _first_end(self, ticks: Ticks) -> int:
        change = ticks.drawn_ah / self._capacity_ah
        moved = np.cumsum(np.abs(change))
        limit = int(np.sum((moved <= _MOST_MOVED) & (np.cumsum(ticks.logged_s) <= _LONGEST_S)))
        drawn = np.cumsum(change[:limit])
        slow = ticks.loads_a[:, 0] > -_FAST_RATE * self._capacity_ah
        charged = slow & (ticks.voltage_v >= self._charged_v)
        for top in find_peaks(-drawn, prominence=_TURN)[0]:
            near_top = drawn[: top + 1] < drawn[top] + 0.01
            full = charged[: top + 1][near_top].any()
            if moved[top] >= _ENOUGH_MOVED or (full and np.ptp(drawn[: top + 1]) >= _ENOUGH_SWING):
                return int(top) + 1
        return max(limit, 1) if max(limit, 1) < len(ticks) else 0
