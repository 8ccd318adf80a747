"""The best fixed thresholds for a plant, so that dispatch has a fair rival.

They are tuned in hindsight, on the very weeks that are compared. No plant could do that, so any
error favours the rival.
"""

from collections.abc import Callable, Sequence
from itertools import product

from agvbms_host._fleet.warehouse.policies import Threshold
from agvbms_host._fleet.warehouse.week import Plant, Tally, Week

_LOW_PERCENT = range(30, 85, 5)
_HIGH_PERCENT = range(75, 100, 5)
_TOP_UP_HIGH_PERCENT = (85, 90, 95)
_RESUME_ABOVE_LOW_PERCENT = (5, 15)
_NARROWEST_PERCENT = 10  # a shorter charge is mostly docking


def tuned_thresholds(chargers: int) -> dict[str, Threshold]:
    """Presets for the default plant. See docs/validation/fleet.md for how far they are tuned."""
    return {
        "threshold": Threshold(chargers, 0.65, 0.9),
        "top-up": Threshold(chargers, 0.65, 0.9, 0.8),
    }


def candidates(chargers: int, tops_up: bool) -> list[Threshold]:
    """Every set of levels that is tried."""
    if not tops_up:
        return [
            Threshold(chargers, low / 100, high / 100)
            for low, high in product(_LOW_PERCENT, _HIGH_PERCENT)
            if high - low >= _NARROWEST_PERCENT
        ]
    return [
        Threshold(chargers, low / 100, high / 100, (low + above) / 100)
        for low, high, above in product(
            _LOW_PERCENT, _TOP_UP_HIGH_PERCENT, _RESUME_ABOVE_LOW_PERCENT
        )
        if high - low >= _NARROWEST_PERCENT and low + above < high
    ]


def tune(
    plant: Plant,
    policies: Sequence[Threshold],
    seeds: Sequence[int],
    after_week: Callable[[float], None] = lambda _: None,
) -> Threshold | None:
    """Of those that strand none in any week, the one that does most missions in the first."""

    def trial(policy: Threshold, seed: int) -> Tally:
        tally = Week(plant, seed, policy).run(until_stranded=True)
        after_week(1)
        return tally

    first, *others = seeds
    tallies = {policy: trial(policy, first) for policy in policies}
    safe = [policy for policy in policies if not tallies[policy].stranded]
    for policy in sorted(safe, key=lambda policy: -tallies[policy].done):
        fatal = next((seed for seed in others if trial(policy, seed).stranded), None)
        if fatal is None:
            return policy
        # A week that stranded one is the quickest way to fail the next.
        others = [fatal, *(seed for seed in others if seed != fatal)]
    return None
