"""A simulated vehicle in the live warehouse: its mission, its place, and its telemetry."""

from types import SimpleNamespace
from typing import Any, cast

from agvbms import Gauge
from agvbms._kernels.base.faults import fault_names
from agvbms._kernels.outputs.alerts import alert_names
from agvbms._telemetry.message import Reporter
from agvbms_host._fleet.warehouse import floor, work
from agvbms_host._fleet.warehouse.vehicle import SimulatedVehicle, pack_profile

Message = dict[str, Any]


class Driver:
    """Runs one mission at a time."""

    def __init__(self, body: SimulatedVehicle, number: int) -> None:
        self.body, self.number = body, number
        self.job: work.Job | None = None
        self.is_blocked = False  # every mission that it starts meets an obstacle
        self.mishaps = 0  # so far
        self._started_s = self._ends_s = self._moves_s = 0
        self.boot()

    def boot(self) -> None:
        """Number its messages afresh."""
        self._reporter = Reporter(self.body.vehicle_id, pack_profile())

    @property
    def soc(self) -> float:
        """What its gauge says."""
        return float(self.body.estimate["soc"])

    @property
    def has_arrived(self) -> bool:
        """Whether it has a mission, and no more of it to drive."""
        return self.job is not None and self.body.busy_until_s == self.body.time_s

    @property
    def is_stopped(self) -> bool:
        """Whether its emergency stop is pressed."""
        return self.body.time_s < self._moves_s

    @property
    def progress(self) -> float:
        """The share of its mission that lies behind it."""
        gone_s = max(self.body.time_s, self._moves_s) - self._started_s
        return gone_s / (self._ends_s - self._started_s)

    def press_stop(self, seconds: int) -> None:
        """Stand for a while, wherever it is."""
        self._moves_s = self.body.time_s + seconds
        if self.job:
            self.body.pause(seconds)
            self._started_s, self._ends_s = self._started_s + seconds, self._ends_s + seconds

    def start(self, job: work.Job) -> None:
        """Leave any charger, and set out."""
        self.body.on_charger = False
        self.body.drive(work.power_of(job, self.body.traits.drag, self.is_blocked))
        self.job, self._started_s, self._ends_s = job, self.body.time_s, self.body.busy_until_s

    def stop(self) -> None:
        """End the mission, finished or not."""
        self.body.halt()
        self.job = None

    def place(self) -> floor.Place:
        """Metres along and across the floor."""
        if self.job:
            return floor.place_on_round(self.number, self.job.aisle, self.progress)
        return (floor.charging_place if self.body.on_charger else floor.parking_place)(self.number)

    def telemetry(self, time_s: float) -> Message:
        """The firmware's own message, with the keys that a fleet manager would add."""
        body = self.body
        outputs = dict(zip(body.estimate.dtype.names, body.estimate.item(), strict=True))
        gauge = SimpleNamespace(**outputs)
        gauge.faults, gauge.alerts = fault_names(gauge.faults), alert_names(gauge.alerts)
        current_a, voltage_v, temperature_c = body.sensed.tolist()
        message = self._reporter.message(
            cast(Gauge, gauge),
            body.time_s,
            time_s,
            current_a=current_a,
            voltage_v=voltage_v,
            temperature_c=temperature_c,
            discharged_ah=body.discharged_ah,
            charged_ah=body.charged_ah,
        )
        x_m, y_m = self.place()
        place = {"x_m": x_m, "y_m": y_m, "map_id": floor.MAP_ID}
        return message | place | {"charging": body.on_charger, "vehicle_type": "tugger"}
