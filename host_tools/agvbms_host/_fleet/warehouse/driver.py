"""A simulated vehicle in the live warehouse: its mission, and where that has taken it."""

from agvbms_host._fleet.warehouse import floor, work
from agvbms_host._fleet.warehouse.vehicle import SimulatedVehicle


class Driver:
    """Runs one mission at a time."""

    def __init__(self, body: SimulatedVehicle, number: int) -> None:
        self.body, self.number = body, number
        self.job: work.Job | None = None
        self.is_blocked = False  # every mission that it starts meets an obstacle
        self._started_s = self._ends_s = self._moves_s = 0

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
