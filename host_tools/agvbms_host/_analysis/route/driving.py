"""The vehicle's route check, compiled, over a demand of any length."""

from typing import Any, cast

from agvbms import Profile
from agvbms._numba import compile_cached, to_record
from agvbms._records import RecordView
from agvbms._route.trip import Departure, Trip, trip_depart, trip_leg
from agvbms._route.verdict import Verdict
from agvbms_host._arrays import Floats
from agvbms_host._logs.demand.demand import Demand
from agvbms_host._profiles.store import parameters_of


def _drive(
    trips: Any,
    departures: Any,
    profiles: Any,
    soc0: float,
    edges_s: Floats,
    current_a: Floats,
    power_w: Floats,
    temperature_c: Floats,
    soc: Floats,
    voltage_v: Floats,
    cautious_v: Floats,
) -> None:
    trip, profile = trips[0], profiles[0]
    trip_depart(trip, departures[0], profile, soc0)
    for k in range(len(current_a)):
        trip.history.temperature_c = temperature_c[k]
        trip_leg(trip, profile, edges_s[k + 1] - edges_s[k], current_a[k], power_w[k])
        soc[k], voltage_v[k], cautious_v[k] = trip.soc.total, trip.voltage_v, trip.cautious_v


_compiled_drive = compile_cached(_drive)


def judge_demand(
    demand: Demand,
    temperature_c: Floats,
    profile: Profile,
    soc0: float,
    soh: float = 1.0,
    reserve: float = 0.0,
) -> tuple[Verdict, dict[str, Floats]]:
    """The verdict, and the forecast at the end of each stretch."""
    departure = Departure()
    departure.capacity_ah, departure.reserve = soh * profile.capacity_ah, reserve
    departure.temperature_c = float(temperature_c[0])
    profiles = to_record(parameters_of(profile))
    inputs = [one.copy() for one in (demand.edges_s, demand.current_a, demand.power_w)]
    inputs.append(temperature_c.copy())  # whole and writable, so that one compilation serves all
    forecast = {name: inputs[-1].copy() for name in ("soc", "voltage_v", "voltage_cautious_v")}

    def drive(soc: float) -> Trip:
        trips = to_record(Trip())
        _compiled_drive(
            trips, to_record(departure), profiles, float(soc), *inputs, *forecast.values()
        )
        return cast("Trip", RecordView(trips))

    verdict = Verdict(drive, soc0, profile.min_v)
    first = {name: values.copy() for name, values in forecast.items()}
    return verdict, {"time_s": demand.edges_s[1:], **first}
