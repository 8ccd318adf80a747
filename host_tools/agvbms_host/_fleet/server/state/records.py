"""What the server remembers of each vehicle and mission. Unknown is None.

These are stored as JSON, so a new field needs a default and none may be renamed.
"""

from dataclasses import dataclass, field
from math import isfinite, nan
from typing import Any, Literal

from agvbms_host._fleet.dispatch.decision import PassedOver
from agvbms_host._fleet.dispatch.inputs import Mission, Reading
from agvbms_host._fleet.server.state.ordering import Dispute
from agvbms_host._fleet.server.state.report import Node, Report, Source

MissionState = Literal["waiting", "queued", "running", "held", "done", "failed", "cancelled"]
FINISHED = ("done", "failed", "cancelled")
HEALTH_LASTS_S = 30 * 86_400.0


@dataclass(slots=True)
class PackHealth:
    """What the stored history says of a pack."""

    time_s: float  # of the newest window that could tell
    soh: float
    soh_low: float | None = None
    soh_high: float | None = None
    remaining_days: float | None = None
    remaining_days_low: float | None = None
    remaining_days_high: float | None = None


@dataclass(slots=True)
class OldPack:
    """A pack that was taken off a vehicle. Its readings stay until they expire."""

    number: int  # from 1, on this vehicle
    fitted_s: float  # 0 for the one that it came with
    removed_s: float
    by: str = ""  # who said so
    soh: float | None = None  # at the end


@dataclass(slots=True)
class VehicleRecord:
    """A vehicle. One with our gauge aboard may also speak VDA 5050 or be a MiR."""

    id: str
    name: str = ""  # this and the next two are the operator's, and win over what is reported
    vehicle_type: str = ""
    in_service: bool | None = None
    battery: Report | None = None  # the gauge's latest while it is heard, else the robot's
    robot: Report | None = None  # the latest by VDA 5050 or from MiR
    profile: str = ""  # the name that its gauge last gave
    health: PackHealth | None = None
    assessed_s: float | None = None
    pack_since_s: float = 0.0  # when this pack was fitted, if that is known
    old_packs: list[OldPack] = field(default_factory=list)
    old_soh: float | None = None  # set while its gauge still gives the last pack's health
    charge_to_soc: float | None = None  # set while it is told to charge
    full_charge_s: float | None = None  # when it was sent for the full charge that it asks for
    stopped_s: float | None = None  # since when it says that it cannot drive
    past_boots: tuple[str, ...] = ()
    disputes: list[Dispute] = field(default_factory=list)
    missions_done: int = 0
    clockless_boot: str = ""
    clockless_start_s: float = 0.0  # when that boot began

    @property
    def reports(self) -> list[Report]:
        """Its latest reports, the robot's own first."""
        return [report for report in (self.robot, self.battery) if report]

    @property
    def disputed(self) -> list[Report]:
        """The reports that may be newer than those."""
        return [latest for _, latest in self.disputes]

    @property
    def is_stopped(self) -> bool:
        """Whether it says that it cannot drive."""
        return not all(report.ready for report in (*self.reports, *self.disputed))

    @property
    def title(self) -> str:
        """What to call it."""
        return self.name or next((item.name for item in self.reports if item.name), self.id)

    @property
    def pack_number(self) -> int:
        """Of the pack that it has now."""
        return self.old_packs[-1].number + 1 if self.old_packs else 1

    @property
    def own_health(self) -> PackHealth | None:
        """As the vehicle itself gives it, dated by the gauge's last measure of the capacity."""
        own = self.battery
        if own is None or own.soh is None:
            return None
        return PackHealth(
            own.time_s - (own.capacity_age_s or 0.0), own.soh, own.soh_low, own.soh_high
        )

    @property
    def best_health(self) -> PackHealth | None:
        """The one to act on: the history's, unless the vehicle has measured since that expired."""
        own, assessed = self.own_health, self.health
        is_newer = own and (not assessed or own.time_s > assessed.time_s + HEALTH_LASTS_S)
        return own if is_newer else assessed

    @property
    def sources(self) -> list[Source]:
        """The protocols that it is heard by."""
        return sorted({report.source for report in self.reports})

    @property
    def type_name(self) -> str:
        """Vehicles of one type share a model of mission energy."""
        reported = (report.vehicle_type for report in self.reports)
        return self.vehicle_type or next(filter(None, reported), "default")

    @property
    def charging(self) -> bool:
        """Whether it says that it is on a charger."""
        return any(report.charging for report in self.reports)

    @property
    def takes_work(self) -> bool:
        """A VDA 5050 vehicle is only watched, until the operator puts it in service."""
        return "vda5050" not in self.sources if self.in_service is None else self.in_service

    def reading(self, report: Report | None = None) -> Reading:
        """One of its reports, or the latest, as dispatch takes it."""
        report = report or self.battery
        if report is None:
            return Reading(self.id, 0.0)
        health = self.health and self.best_health
        return Reading(
            self.id,
            report.time_s,
            soc=or_nan(report.soc),
            soc_low=or_nan(report.soc_low),
            temperature_c=or_nan(report.hottest_c),
            soh=health.soh if health else or_nan(report.soh),
            capacity_ah=or_nan(report.capacity_ah),
            discharged_ah=or_nan(report.discharged_ah),
            charged_ah=or_nan(report.charged_ah),
            faults=report.faults,
            current_a=or_nan(report.current_a),
        )


@dataclass(slots=True)
class Placement:
    """Where a mission is in a MiR's own queue. Each step is stored before it is taken."""

    robot_id: str
    step: Literal["posting", "placed", "withdrawing"]
    entry_id: int  # while posting: the newest entry that the robot had beforehand
    tag: str = ""  # sent as the entry's message, to know it again


@dataclass(slots=True)
class OrderCourse:
    """What must come about for a VDA 5050 order to be done."""

    goal: Node
    update_id: int = 0
    actions: dict[str, str] = field(default_factory=dict)  # the statuses of its own, by id
    instant: tuple[str, ...] = ()  # those that are listed with them, and are not its own


@dataclass(slots=True)
class MissionRecord:
    """A mission. `vehicle_id` is where it should be, and `placement` where it is on a MiR."""

    id: str
    created_s: float
    name: str = ""
    origin: Literal["api", "mir", "vda5050", "dispatch"] = "api"
    is_charge: bool = False  # a MiR is sent to its charger by a mission
    kind: str = ""
    duration_s: float | None = None
    distance_m: float = 0.0
    payload_kg: float = 0.0
    stops: int = 0
    lift_m: float = 0.0
    release_s: float | None = None
    deadline_s: float | None = None
    return_s: float = 0.0
    vehicle_type: str = ""
    vehicle_ids: tuple[str, ...] = ()
    mir_mission_id: str = ""
    mir_options: dict[str, Any] = field(default_factory=dict)  # priority and parameters
    movable: bool = True
    order_id: str = ""  # in VDA 5050
    course: OrderCourse | None = None
    set_out_unseen: bool = False  # its order was first heard of on the way

    state: MissionState = "waiting"
    vehicle_id: str | None = None
    rank: int = 0  # its order in a queue
    placement: Placement | None = None
    reason: str = ""  # for its last change
    passed_over: tuple[PassedOver, ...] = ()  # when dispatch chose its vehicle
    started_s: float | None = None
    start: Report | None = None
    charged: bool = False  # on the way, which spoils it as a measure of energy
    finished_s: float | None = None
    inferred: bool = False  # its end, from its vehicle's states; a caller may know better
    soc_drop: float | None = None
    expected_soc_drop: float | None = None

    @property
    def is_open(self) -> bool:
        """Whether anything remains to be done about it."""
        return self.state not in FINISHED or self.placement is not None

    @property
    def closed_s(self) -> float | None:
        """Since when nothing has."""
        return None if self.is_open else self.finished_s

    @property
    def title(self) -> str:
        """What to call it."""
        return self.name or self.kind or self.id

    def plan(self, vehicle_ids: tuple[str, ...] = ()) -> Mission:
        """As dispatch takes it."""
        return Mission(
            self.id,
            duration_s=or_nan(self.duration_s),
            distance_m=self.distance_m,
            payload_kg=self.payload_kg,
            stops=self.stops,
            lift_m=self.lift_m,
            route=self.kind or self.mir_mission_id,
            release_s=or_nan(self.release_s),
            deadline_s=or_nan(self.deadline_s),
            return_s=self.return_s,
            vehicle_type=self.vehicle_type,
            vehicle_ids=vehicle_ids,
            name=self.name,
        )


def or_nan(value: float | None) -> float:
    """Dispatch writes unknown as NaN."""
    return nan if value is None else value


def known(value: Any) -> Any:
    """JSON writes unknown as null."""
    return None if isinstance(value, float) and not isfinite(value) else value
