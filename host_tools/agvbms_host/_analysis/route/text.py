"""A verdict in words."""

import math

from agvbms import Profile
from agvbms._route.verdict import Verdict
from agvbms_host._format import clock, percent
from agvbms_host._profiles.store import parameters_of

_MUCH_COLDER_C = 5.0


def doubts(profile: Profile, coldest_c: float) -> list[str]:
    """Where the route asks what the profile's logs did not show."""
    model, found = parameters_of(profile).model, []
    if model.standing_error_v:
        found.append(
            f"{profile.name} was fitted to no discharge under load, so a route that it accepts may "
            "still reach the cut-off. Fit it again with pulses or a drive."
        )
    if coldest_c < model.table_temperature_c[0] - _MUCH_COLDER_C:
        found.append(
            f"{profile.name} was fitted down to {model.table_temperature_c[0]:.0f} °C, so its "
            f"voltage at {coldest_c:.0f} °C is a guess. Keep a reserve, or fit a colder log too."
        )
    return found


def describe(
    verdict: Verdict, profile: Profile, reserve: float, place: str | None
) -> tuple[str, dict[str, str]]:
    """The answer, and the figures under it."""
    needed = percent(verdict.soc_needed)
    if verdict.go:
        spare = 100 * (verdict.soc_start - verdict.soc_needed)
        return f"Go, with {spare:.1f} points to spare.", {
            "SOC": f"from {percent(verdict.soc_start)} to {percent(verdict.soc_end)}, "
            f"with a reserve of {100 * reserve:g} %",
            "Lowest voltage": f"{verdict.lowest_voltage_v:.2f} V expected; "
            f"{verdict.voltage_margin_v:.2f} V above the cut-off with all margins",
            "SOC needed": needed,
        }
    problem = {
        "reserve": f"SOC falls below the reserve of {100 * reserve:g} %",
        "voltage": f"the voltage under load may fall below the cut-off of {profile.min_v:g} V",
    }[verdict.reason]
    remedy = f"{verdict.charge_needed_ah:.3g} Ah, from {percent(verdict.soc_start)} to {needed}"
    if math.isnan(verdict.soc_needed):
        remedy = "even a full pack is not enough; shorten the route or lighten its load"
    where = f"{clock(verdict.failed_at_s)} into the route" + (f", in {place}" if place else "")
    return f"Refused: {problem}.", {"First fails": where, "Charge needed": remedy}
