"""What dispatch is told about vehicles and missions. Unknown is NaN; times are Unix seconds."""

from dataclasses import dataclass
from math import isnan, nan

from agvbms_host._fleet.dispatch.decision import Hindrance


@dataclass(frozen=True, slots=True)
class Reading:
    """One report from a vehicle. A robot that gives a bare percentage fills in `soc` alone."""

    vehicle_id: str
    time_s: float  # when it was measured, on the clock that `now_s` is read from
    soc: float = nan
    soc_low: float = nan
    temperature_c: float = nan
    soh: float = nan
    capacity_ah: float = nan
    discharged_ah: float = nan  # lifetime totals
    charged_ah: float = nan
    faults: tuple[str, ...] = ()
    current_a: float = nan

    def cautious_soc(self, bare_margin: float) -> float:
        """The low end of the gauge's interval, or a margin below a SOC that comes without one."""
        return self.soc - bare_margin if isnan(self.soc_low) else self.soc_low


@dataclass(frozen=True, slots=True)
class Mission:
    """A round trip as planned, never as measured: measured figures would hide a detour."""

    mission_id: str
    duration_s: float = nan
    distance_m: float = 0.0
    payload_kg: float = 0.0
    stops: int = 0  # turns and stops
    lift_m: float = 0.0  # height climbed, by the vehicle or its forks
    route: str = ""  # missions that share this name are alike, so need no figures of their own
    release_s: float = nan  # it cannot start earlier
    deadline_s: float = nan  # for the delivery
    return_s: float = 0.0  # the part of the duration that follows the delivery
    vehicle_type: str = ""  # the only type that can do it; empty for any
    vehicle_ids: tuple[str, ...] = ()  # the only vehicles that can do it; empty for any
    name: str = ""

    @property
    def title(self) -> str:
        """What a reason calls it: an id may be random."""
        return self.name or self.mission_id


@dataclass(frozen=True, slots=True)
class Running:
    """The mission under way, and the vehicle's last reading before it began."""

    mission: Mission
    started_s: float
    start: Reading


@dataclass(frozen=True, slots=True)
class Vehicle:
    """One vehicle at the moment of a decision."""

    reading: Reading  # its latest
    vehicle_type: str = "default"
    running: Running | None = None
    queue: tuple[Mission, ...] = ()  # given to it, and not begun
    charging: bool = False  # it holds a charger, or is on its way to one
    hindrance: Hindrance | None = None  # one that its reading does not show
    missions_done: int = 0  # lately; it only breaks ties
    is_cooling: bool = False  # its temperature alert is still open
    is_stalled: bool = False  # it should be charging, and gains nothing
    wants_full_charge: bool = False  # its gauge asks for one
    name: str = ""

    @property
    def vehicle_id(self) -> str:
        """What identifies it."""
        return self.reading.vehicle_id

    @property
    def title(self) -> str:
        """What a reason calls it."""
        return self.name or self.vehicle_id
