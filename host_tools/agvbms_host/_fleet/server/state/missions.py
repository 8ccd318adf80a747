"""The missions that are open or lately finished, and each vehicle's queue."""

from collections import defaultdict
from collections.abc import Iterable, Iterator

from agvbms_host._fleet.server.state.records import FINISHED, MissionRecord, MissionState
from agvbms_host._fleet.server.state.refusals import NotFoundError

MOST_OPEN = 20_000
KEEP_FINISHED_S = 600.0  # after which only the database has a mission


class MissionBook:
    """Every change goes through `put`, which keeps the queues and the unsaved set true."""

    def __init__(self, missions: Iterable[MissionRecord] = ()) -> None:
        self.by_id: dict[str, MissionRecord] = {}
        self.unsaved: dict[str, MissionRecord] = {}
        self.changed_vehicles: set[str] = set()
        self._work: defaultdict[str, dict[str, MissionRecord]] = defaultdict(dict)
        self._last_rank = 0
        for mission in missions:
            self._last_rank = max(self._last_rank, mission.rank)
            self._index(mission)

    def __getitem__(self, mission_id: str) -> MissionRecord:
        if mission_id not in self.by_id:
            raise NotFoundError(f"there is no open mission {mission_id!r}.")
        return self.by_id[mission_id]

    def __iter__(self) -> Iterator[MissionRecord]:
        return iter(list(self.by_id.values()))

    def put(
        self,
        mission: MissionRecord,
        state: MissionState,
        vehicle_id: str | None,
        reason: str | None = None,
    ) -> None:
        """Add a mission or move it. It joins a queue at the end."""
        if mission.vehicle_id:
            self._work[mission.vehicle_id].pop(mission.id, None)
            self.changed_vehicles.add(mission.vehicle_id)
        if not mission.rank or (vehicle_id and vehicle_id != mission.vehicle_id):
            self._last_rank += 1
            mission.rank = self._last_rank
        if vehicle_id != mission.vehicle_id:
            mission.reason, mission.passed_over = "", ()  # they were of another place
        mission.state, mission.vehicle_id = state, vehicle_id
        if reason is not None:
            mission.reason = reason
        self._index(mission)
        self.touch(mission)

    def hold(self, mission: MissionRecord, robot_id: str, what: str) -> None:
        """Leave it to the operator, since it may or may not have been done."""
        reason = (
            f"{robot_id} {what}. Look at the robot, then release, finish or cancel the mission."
        )
        mission.start = None
        self.put(mission, "held", robot_id, reason)

    def recall(self, stored: Iterable[MissionRecord]) -> None:
        """Take back closed missions that were left to the database, for a request to find."""
        self.by_id |= {it.id: it for it in stored if not it.is_open and it.id not in self.by_id}

    def touch(self, mission: MissionRecord) -> None:
        """Have a mission saved."""
        self.unsaved[mission.id] = mission

    def work(self, vehicle_id: str) -> list[MissionRecord]:
        """A vehicle's running mission, and then its queue."""
        missions = self._work.get(vehicle_id)
        if not missions:
            return []
        return sorted(missions.values(), key=lambda item: (item.state != "running", item.rank))

    def running(self, vehicle_id: str) -> MissionRecord | None:
        """The mission that a vehicle is on."""
        missions = self._work.get(vehicle_id, {}).values()
        return next((mission for mission in missions if mission.state == "running"), None)

    def in_state(self, state: MissionState) -> list[MissionRecord]:
        """Oldest first."""
        return sorted((item for item in self if item.state == state), key=lambda item: item.rank)

    def drop_finished(self, now_s: float) -> None:
        """Leave to the database those that ended a while ago."""
        for mission in self:
            old = (mission.finished_s or now_s) < now_s - KEEP_FINISHED_S
            if old and not mission.is_open and mission.id not in self.unsaved:
                del self.by_id[mission.id]

    def _index(self, mission: MissionRecord) -> None:
        self.by_id[mission.id] = mission
        if mission.vehicle_id and mission.state not in (*FINISHED, "held"):
            self._work[mission.vehicle_id][mission.id] = mission
            self.changed_vehicles.add(mission.vehicle_id)
