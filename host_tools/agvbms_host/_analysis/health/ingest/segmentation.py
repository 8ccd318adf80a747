"""Splits a pack's history into windows of about one cycle, holding only the open one's ticks."""

from collections.abc import Iterable, Iterator

import numpy as np
from scipy.signal import find_peaks

from agvbms import Profile
from agvbms_host._analysis.health.ingest.decimation import Ticks
from agvbms_host._analysis.rows import join, take
from agvbms_host._profiles.store import parameters_of

# All in capacities of the profile.
_TURN = 0.1  # a smaller reversal is braking, not a charge
_ENOUGH_SWING = 0.3  # for a window that ends on a full charge
_ENOUGH_MOVED = 1.5  # for one that ends on any charge
_MOST_MOVED = 4.0
_FAST_RATE = 0.3  # an hour; a faster charge reaches the charger's voltage long before it is full
_LONGEST_S = 48 * 3600.0


def cut_windows(
    stretches: Iterable[tuple[bool, Ticks]], profile: Profile
) -> Iterator[tuple[Ticks, bool]]:
    """Each window, and whether it carries on from the one before with no charge unaccounted for.

    A window ends where a charge ends, at a break in the count, or after two days.
    """
    waiting: Ticks | None = None
    chained = False
    for broken, ticks in stretches:
        if broken and waiting:
            yield waiting, chained
            waiting, chained = None, False
        waiting = join(waiting, ticks) if waiting else ticks
        while end := _first_end(waiting, profile):
            yield take(waiting, slice(end)), chained
            waiting, chained = take(waiting, slice(end, None)), True
    if waiting:
        yield waiting, chained


def _first_end(ticks: Ticks, profile: Profile) -> int:
    change = ticks.drawn_ah / profile.capacity_ah
    moved = np.cumsum(np.abs(change))
    limit = int(np.sum((moved <= _MOST_MOVED) & (np.cumsum(ticks.logged_s) <= _LONGEST_S)))
    drawn = np.cumsum(change[:limit])
    slow = ticks.loads_a[:, 0] > -_FAST_RATE * profile.capacity_ah
    charged = slow & (ticks.voltage_v >= parameters_of(profile).model.charged_v)
    for top in find_peaks(-drawn, prominence=_TURN)[0]:
        near_top = drawn[: top + 1] < drawn[top] + 0.01
        full = charged[: top + 1][near_top].any()
        if moved[top] >= _ENOUGH_MOVED or (full and np.ptp(drawn[: top + 1]) >= _ENOUGH_SWING):
            return int(top) + 1
    return max(limit, 1) if max(limit, 1) < len(change) else 0
