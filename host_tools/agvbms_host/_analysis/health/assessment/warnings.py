"""The warnings about a pack."""

from collections.abc import Sequence
from itertools import takewhile

import numpy as np

from agvbms_host._analysis.health.assessment.findings import PackHealth, Window
from agvbms_host._analysis.health.assessment.observability import BlindSpots
from agvbms_host._format import duration, percent

_LATELY = 5  # windows
_HOTTER = 1.3
_LEAST_EXCESS_C = 2.0
_TOO_LARGE = 1.2
_RESISTANCE_GROWTH = 2.5
_DEEP_SOC = 0.2
_DEEP_WINDOWS = 100
_STALE_WINDOWS = 2
_EARLY_SOC = 0.07  # a cut-off below this is within the error of the count
STALE_S = 30 * 86_400.0


def concerns(health: PackHealth, answered: Sequence[Window], blind: BlindSpots) -> dict[str, str]:
    """Names and texts, most urgent first. `answered` holds the present pack's windows."""
    found, latest, life, threshold = {}, answered[-1], health.life, health.threshold
    since = takewhile(lambda window: window is not latest, reversed(health.windows))
    if (misfits := sum(window.declined == "misfit" for window in since)) >= _STALE_WINDOWS:
        found["no_longer_fits"] = (
            f"{misfits} windows since the last answer fit the profile at no age, so the figures "
            "are out of date: look at the sensors, and at whether the pack was changed"
        )
    if (soh := latest.soh) < threshold:
        text = f"state of health is {percent(soh)}, below the threshold of {100 * threshold:g} %"
        if latest.soh_high > threshold:
            text += ", but its interval reaches above: a cycle from full to empty would settle it"
        found["below_threshold"] = text
    if soh > _TOO_LARGE and latest.soh_low > 1.0:
        found["larger_than_profile"] = (
            f"it holds {soh:.2f} times the profile's capacity: check that the profile is this "
            "pack's when new, and that the current is in amperes"
        )
    if (growth := latest.resistance_ohm / health.new_resistance_ohm) > _RESISTANCE_GROWTH:
        found["high_resistance"] = (
            f"its resistance is {growth:.1f} times the profile's: look at its connections, and "
            "check that the log has its temperature in °C"
        )
    judged = [window for window in answered if not np.isnan(window.warming_ratio)][-_LATELY:]
    if len(judged) >= 2:
        ratio = np.median([window.warming_ratio for window in judged])
        excess_c = np.median([window.excess_warming_c for window in judged])
        if ratio > _HOTTER and excess_c > _LEAST_EXCESS_C:
            found["running_hot"] = (
                f"it warms {ratio:.1f} times as much as its losses explain, {excess_c:.0f} °C more "
                "than in its first windows: look at its cooling and its connections"
            )
    if life and life.speeding_up:
        found["fade_accelerating"] = (
            f"it now loses {1e4 * life.fade_per_cycle:.1f} points in 100 cycles, against "
            f"{1e4 * max(life.earlier_fade_per_cycle, 0.0):.1f} before"
        )
    if blind.alike[-1]:
        found["too_alike"] = (
            "recent windows cover one part of the range at a steady current, where fade and "
            "resistance look alike, so the interval is wide: log a whole cycle"
        )
    if blind.only_charges[-1]:
        found["only_charges"] = (
            "recent windows hold no discharge, and charges alone tend to read high, so the "
            "interval is wide: log the pack at work too"
        )
    if blind.top_unseen[-1]:
        found["never_full"] = (
            "no recent charge runs to its end, and LFP's usual fade shows only near "
            "full: the figure may be too high until a full charge is logged"
        )
    lowest = min(window.lowest_soc for window in answered[-_DEEP_WINDOWS:])
    if health.cells:  # that SOC is the mean cell's, which never gets to empty
        lowest -= np.nan_to_num(health.cells.below_mean_ah) / latest.capacity_ah
    if lowest > _DEEP_SOC:
        found["never_near_empty"] = (
            f"no recent window goes below {100 * lowest:.0f} % SOC, and capacity that is lost at "
            "the empty end alone does not show above that: log a cycle from full to empty"
        )
    if len(answered) < len(health.answered):
        found["pack_changed"] = (
            f"capacity jumped up at cycle {answered[0].cycle:.0f}, as when a pack is changed: "
            "remaining life counts from there"
        )
    return found


def gauge_concerns(health: PackHealth, end_s: float, cutoff_soc: float) -> dict[str, str]:
    """Whether the last answer still stands at the logs' end, and the gauge agrees with it."""
    found, latest, gauge = {}, health.latest, health.gauge
    if latest and end_s - latest.end_s > STALE_S:
        found["out_of_date"] = (
            f"the last answer is from {duration(end_s - latest.end_s)} before the logs' end: log a "
            "deeper cycle"
        )
    if cutoff_soc > _EARLY_SOC and health.cells is None:
        found["stops_early"] = (
            f"its load stops dead with about {percent(cutoff_soc, 0)} left, which the capacity "
            "includes: unless the vehicle was parked there, a weak cell ends the discharge"
        )
    if latest and gauge:
        nearest_ah = np.clip(gauge.capacity_ah, latest.capacity_low_ah, latest.capacity_high_ah)
        if abs(gauge.capacity_ah - nearest_ah) > 2.0 * gauge.capacity_sigma_ah:
            found["gauge_disagrees"] = (
                f"the gauge makes the capacity {gauge.capacity_ah:.4g} Ah: plan on the lower "
                "figure until a cycle from full to empty settles it"
            )
    return found
