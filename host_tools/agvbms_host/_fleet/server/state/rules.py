"""The server's rules, and the one place where a start is judged.

1. With control on, a start is granted only to a vehicle of the right type that is in service,
   ready and freshly heard, and whose newest charge affords it: `obstacle`, below. With control
   off, a start only records what the plant did.
2. A mission whose end we infer is done only if it reached that end: `vda_orders` and
   `mir.placing`. A caller's `finish` is believed: `control.finish`.
3. Only a mission that is done teaches the energy model: `Fleet.end`.
4. No late, repeated or oddly numbered message hides a newer reading: `ordering`.
"""

from agvbms_host._fleet.dispatch.availability import heat
from agvbms_host._fleet.dispatch.decision import HINDRANCES
from agvbms_host._fleet.server.state.fleet import Fleet
from agvbms_host._fleet.server.state.records import MissionRecord, VehicleRecord
from agvbms_host._format import duration, percent


def mismatch(vehicle: VehicleRecord, mission: MissionRecord) -> str | None:
    """Why a mission is not for this vehicle, whatever its state."""
    if mission.vehicle_type not in ("", vehicle.type_name):
        return f"it is of type {vehicle.type_name}, and the mission is for {mission.vehicle_type}"
    if mission.vehicle_ids and vehicle.id not in mission.vehicle_ids:
        return "it is not among the mission's vehicle_ids"
    return None


def obstacle(
    fleet: Fleet, vehicle: VehicleRecord, mission: MissionRecord, now_s: float
) -> str | None:
    """Why a vehicle may not start a mission now, or None if it may."""
    if why := mismatch(vehicle, mission):
        return why
    if hindrance := fleet.hindrance(vehicle, now_s):
        return f"it is {HINDRANCES[hindrance]}"
    if mission.release_s is not None and mission.release_s > now_s:
        return f"the mission is not released for another {duration(mission.release_s - now_s)}"
    settings, is_cooling = fleet.settings, fleet.rules.is_open(vehicle.id, "temperature")
    # While it is unclear which reading is the newest, each must afford it.
    for report in (vehicle.battery, *vehicle.disputed):
        reading = vehicle.reading(report)
        if is_cooling or reading.temperature_c >= settings.hot_c:
            return heat(reading.temperature_c, settings.hot_c)
        needed = fleet.energy.predict(vehicle.type_name, reading, mission.plan()).drop_high
        cautious = reading.cautious_soc(settings.bare_margin_soc)
        if not cautious - needed >= settings.reserve_soc:  # or its charge is unknown
            return (
                f"its cautious charge is {percent(cautious)}, "
                f"the mission may need {percent(needed)}, and the reserve is "
                f"{percent(settings.reserve_soc)}"
            )
    return None
