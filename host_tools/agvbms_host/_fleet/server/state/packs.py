"""A vehicle's pack: its health, and its replacement."""

from typing import TYPE_CHECKING

from agvbms_host._fleet.server.state.records import (
    HEALTH_LASTS_S,
    OldPack,
    PackHealth,
    VehicleRecord,
    or_nan,
)
from agvbms_host._fleet.server.state.report import Report
from agvbms_host._format import duration, percent

if TYPE_CHECKING:
    from agvbms_host._fleet.server.state.fleet import Fleet

_PACK_CHANGED = "pack_changed"
_SAME_CHANGE_S = 300.0  # told twice, or by both the operator and the gauge
_MOST_OLD_PACKS = 200
_RELEARN_S = 14 * 86_400.0  # by then a gauge knows its new pack, even one that is just as worn
_RELEARNED_SOH = 0.05


def follow(fleet: "Fleet", vehicle: VehicleRecord, report: Report) -> None:
    """Notice another pack or profile in a report that is about to become its latest."""
    last = vehicle.battery
    told = last and last.boot == report.boot and _PACK_CHANGED in last.notices
    if _PACK_CHANGED in report.notices and not told:
        replace_pack(fleet, vehicle.id, "its gauge", report.time_s)
        vehicle.old_soh = None
    if report.profile and report.profile != vehicle.profile:
        vehicle.profile = report.profile
        _drop_health(fleet, vehicle)  # it was a share of the other profile's capacity


def review(fleet: "Fleet", vehicle: VehicleRecord) -> None:
    """Take what its latest report says of the pack's size and health."""
    own = vehicle.battery
    if own is None:
        return
    if own.capacity_ah and own.voltage_v:
        pack_wh = own.capacity_ah * own.voltage_v / (own.soh or 1.0)
        fleet.unsaved.energy |= fleet.energy.expect(vehicle.type_name, pack_wh)
    if own.soh is None:
        return
    if vehicle.old_soh is not None:
        sound = max(vehicle.old_soh, fleet.settings.failing_soh) + _RELEARNED_SOH
        if (
            own.soh < min(sound, 1 - _RELEARNED_SOH)
            and own.time_s < vehicle.pack_since_s + _RELEARN_S
        ):
            return
        vehicle.old_soh = None
    if vehicle.health is not vehicle.best_health:
        fleet.note(fleet.rules.on_health(vehicle.id, own.time_s, own.soh, or_nan(own.soh_high)))


def set_health(fleet: "Fleet", vehicle_id: str, health: PackHealth | None, now_s: float) -> None:
    """Have dispatch and the alerts use what the history says."""
    vehicle = fleet.vehicle(vehicle_id)
    vehicle.health, vehicle.assessed_s = health, now_s
    fleet.unsaved.vehicles.add(vehicle_id)
    if health and health is vehicle.best_health:
        soh_high, days = or_nan(health.soh_high), or_nan(health.remaining_days)
        fleet.note(fleet.rules.on_health(vehicle_id, now_s, health.soh, soh_high, days))


def doubts(vehicle: VehicleRecord, now_s: float) -> tuple[bool, str]:
    """Whether its health is out of date, and what to know before acting on it."""
    best, own = vehicle.best_health, vehicle.own_health
    if best is None:
        return False, ""
    if vehicle.old_soh is not None and best is not vehicle.health:
        return True, "Its gauge still gives the old pack's health, until it has measured the new."
    if now_s - best.time_s > HEALTH_LASTS_S:
        age = duration(now_s - best.time_s)
        return True, f"Its health is out of date: it is {age} old. Run the pack low, then to full."
    if own and best is vehicle.health and vehicle.old_soh is None:
        lowest_high = min(own.soh_high or own.soh, best.soh_high or best.soh)
        if max(own.soh_low or own.soh, best.soh_low or best.soh) > lowest_high:
            return False, (
                f"The vehicle itself gives a health of {percent(own.soh)}, which does not agree. "
                "Check that it runs the server's profile, and that its current is calibrated."
            )
    return False, ""


def replace_pack(fleet: "Fleet", vehicle_id: str, by: str, now_s: float) -> None:
    """Keep a record of the old pack. Nothing that was learned of it holds for the new one."""
    vehicle = fleet.vehicle(vehicle_id)
    own_soh = vehicle.battery.soh if vehicle.battery else None
    if not (vehicle.old_packs and abs(now_s - vehicle.pack_since_s) < _SAME_CHANGE_S):
        soh = vehicle.health.soh if vehicle.health else own_soh
        old = OldPack(vehicle.pack_number, vehicle.pack_since_s, now_s, by, soh)
        vehicle.old_packs = [*vehicle.old_packs[1 - _MOST_OLD_PACKS :], old]
    vehicle.pack_since_s = vehicle.old_packs[-1].removed_s = now_s
    vehicle.old_soh = own_soh
    if running := fleet.missions.running(vehicle.id):
        running.start = None
        fleet.missions.touch(running)
    fleet.energy.forget(vehicle.id)
    fleet.unsaved.energy = True
    _drop_health(fleet, vehicle)
    fleet.note(fleet.rules.on_health(vehicle.id, now_s, soh=1.0))
    fleet.note(fleet.rules.on_cells(vehicle.id, now_s, ""))


def _drop_health(fleet: "Fleet", vehicle: VehicleRecord) -> None:
    vehicle.health, vehicle.assessed_s = None, None
    fleet.unsaved.vehicles.add(vehicle.id)
