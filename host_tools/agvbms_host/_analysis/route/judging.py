"""A route against a pack, for the command and for Python."""

from typing import Any

import numpy as np

from agvbms import Profile
from agvbms._route.verdict import Verdict
from agvbms_host._analysis.route.driving import judge_demand
from agvbms_host._analysis.route.source import COLDEST_C, HOTTEST_C, Route
from agvbms_host._analysis.route.text import doubts
from agvbms_host._arrays import Floats
from agvbms_host._errors import InputError
from agvbms_host._profiles.store import parameters_of

FORMAT_VERSION = 1

_FIGURES = (
    "failed_at_s",
    "soc_start",
    "soc_end",
    "soc_margin",
    "soc_needed",
    "charge_needed_ah",
    "voltage_end_v",
    "lowest_voltage_v",
    "voltage_margin_v",
)


def judge_route(
    route: Route,
    profile: Profile,
    soc0: float,
    reserve: float,
    soh: float,
    temperature_c: float | None,
) -> tuple[Verdict, dict[str, Floats], dict[str, Any]]:
    """The verdict, the forecast along the route, and the document of `--json`."""
    for flag, value, lowest, highest in (
        ("--soc0", soc0, 0.0, 1.0),
        ("--reserve", reserve, 0.0, 1.0),
        ("--soh", soh, 0.1, 1.5),
    ):
        if not lowest <= value <= highest:
            raise InputError(
                f"{flag} {value:g} is not from {lowest:g} to {highest:g}; write 80 % as 0.8."
            )
    if temperature_c is not None and not COLDEST_C <= temperature_c <= HOTTEST_C:
        raise InputError(
            f"--temperature-c {temperature_c:g} is not from {COLDEST_C:g} to {HOTTEST_C:g} °C."
        )
    demand, along_c = route.demand, route.temperature_c
    if temperature_c is not None or along_c is None:
        usual_c = parameters_of(profile).model.usual_temperature_c
        along_c = np.full_like(
            demand.current_a, usual_c if temperature_c is None else temperature_c
        )
    verdict, forecast = judge_demand(demand, along_c, profile, soc0, soh, reserve)
    place = None
    if route.leg_names and verdict.failed_leg is not None:
        place = route.leg_names[verdict.failed_leg]
    document = {
        "format_version": FORMAT_VERSION,
        "go": verdict.go,
        "reason": verdict.reason or None,
        "failed_in": place,
        **{name: getattr(verdict, name) for name in _FIGURES},
        "duration_s": demand.duration_s,
        "reserve": reserve,
        "warnings": [*demand.notes, *doubts(profile, float(along_c.min()))],
    }
    return verdict, forecast, document
