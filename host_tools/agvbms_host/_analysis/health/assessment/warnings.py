"""The warnings about a pack."""

from collections.abc import Iterator, Sequence

import numpy as np

from agvbms_host._analysis.health.assessment.findings import Concern, GaugeView, Window
from agvbms_host._analysis.health.assessment.observability import BlindSpots
from agvbms_host._analysis.health.solver.remaining_life import Life
from agvbms_host._format import duration, percent

_LATELY = 5  # windows
_HOTTER = 1.3
_LEAST_EXCESS_C = 2.0
_TOO_LARGE = 1.2
_RESISTANCE_GROWTH = 2.5
_DEEP_SOC = 0.2
_DEEP_WINDOWS = 100
STALE_S = 30 * 86_400.0


def concerns(
    answered: Sequence[Window],
    life: Life | None,
    blind: BlindSpots,
    threshold: float,
    new_ohm: float,
) -> Iterator[Concern]:
    """Most urgent first. `answered` holds the present pack's windows."""
    if not answered:
        return
    if (soh := answered[-1].soh) < threshold:
        text = f"state of health is {percent(soh)}, below the threshold of {100 * threshold:g} %"
        if answered[-1].soh_high > threshold:
            text += ", but its interval reaches above: a cycle from full to empty would settle it"
        yield Concern("below_threshold", text)
    if soh > _TOO_LARGE and answered[-1].soh_low > 1.0:
        yield Concern(
            "larger_than_profile",
            f"it holds {soh:.2f} times the profile's capacity: check that the profile is this "
            "pack's when new, and that the current is in amperes",
        )
    if (growth := answered[-1].resistance_ohm / new_ohm) > _RESISTANCE_GROWTH:
        yield Concern(
            "high_resistance",
            f"its resistance is {growth:.1f} times the profile's: look at its connections, and "
            "check that the log has its temperature in °C",
        )
    judged = [window for window in answered if not np.isnan(window.warming_ratio)][-_LATELY:]
    if len(judged) >= 2:
        ratio = np.median([window.warming_ratio for window in judged])
        excess_c = np.median([window.excess_warming_c for window in judged])
        if ratio > _HOTTER and excess_c > _LEAST_EXCESS_C:
            yield Concern(
                "running_hot",
                f"it warms {ratio:.1f} times as much as its losses explain, {excess_c:.0f} °C more "
                "than in its first windows: look at its cooling and its connections",
            )
    if life and life.speeding_up:
        yield Concern(
            "fade_accelerating",
            f"it now loses {1e4 * life.fade_per_cycle:.1f} points in 100 cycles, against "
            f"{1e4 * max(life.earlier_fade_per_cycle, 0.0):.1f} before",
        )
    if blind.alike[-1]:
        yield Concern(
            "too_alike",
            "recent windows cover one part of the range at a steady current, where fade and "
            "resistance look alike, so the interval is wide: log a whole cycle",
        )
    if blind.only_charges[-1]:
        yield Concern(
            "only_charges",
            "recent windows hold no discharge, and charges alone tend to read high, so the "
            "interval is wide: log the pack at work too",
        )
    if blind.top_unseen[-1]:
        yield Concern(
            "never_full",
            "no recent charge runs to its end, and LFP's usual fade shows only near "
            "full: the figure may be too high until a full charge is logged",
        )
    lowest = min(window.lowest_soc for window in answered[-_DEEP_WINDOWS:])
    if lowest > _DEEP_SOC:
        yield Concern(
            "never_near_empty",
            f"no recent window goes below {100 * lowest:.0f} % SOC, and capacity that is lost at "
            "the empty end alone does not show above that: log a cycle from full to empty",
        )


def gauge_concerns(latest: Window | None, gauge: GaugeView, end_s: float) -> Iterator[Concern]:
    """Whether the last answer still stands at the logs' end, and the gauge agrees with it."""
    if latest is None:
        return
    if end_s - latest.end_s > STALE_S:
        yield Concern(
            "out_of_date",
            f"the last answer is from {duration(end_s - latest.end_s)} before the logs' end: log a "
            "deeper cycle",
        )
    reach_ah = 2.0 * gauge.capacity_sigma_ah
    above_ah = gauge.capacity_ah - reach_ah - latest.capacity_high_ah
    if above_ah > 0.0 or gauge.capacity_ah + reach_ah < latest.capacity_low_ah:
        yield Concern(
            "gauge_disagrees",
            f"the gauge makes the capacity {gauge.capacity_ah:.4g} Ah: plan on the lower figure "
            "until a cycle from full to empty settles it",
        )
