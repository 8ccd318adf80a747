"""Polls one MiR, and makes its queue what dispatch wants it to be."""

import itertools
import math
import secrets
import threading
import time
from collections.abc import Callable
from dataclasses import replace
from typing import Any, TypeVar

from agvbms_host._fleet.server.mir import placing
from agvbms_host._fleet.server.mir.client import ENDED, OPEN, Entry, MirClient, MirError
from agvbms_host._fleet.server.state.fleet import Fleet
from agvbms_host._fleet.server.state.records import MissionRecord, Placement
from agvbms_host._fleet.server.state.refusals import UnavailableError
from agvbms_host._fleet.server.threads.configuration import Robot
from agvbms_host._fleet.server.threads.engine import Engine

T = TypeVar("T")

_MISSIONS_EVERY_S = 60.0
# A request that got no answer may still be on its way. This many timeouts later it is not.
_SETTLE_TIMEOUTS = 3


class MirLink:
    """Only this link changes the placements on its robot, and it commits each before acting."""

    def __init__(self, robot: Robot, engine: Engine, server_id: str) -> None:
        self._robot = robot
        self._engine = engine
        self._link = f"MiR {robot.id}"
        self._tag_prefix = f"agvbms {server_id} "
        self._boot = f"mir {secrets.token_hex(6)}"
        self._sequence = itertools.count()
        self._missions_read_s = -math.inf
        self._posted_s = time.monotonic()  # the server may have been killed amid a post
        self._states: dict[int, str] = {}  # as last followed
        self._oldest_id = 0  # the first entry that is open, or else the newest
        self._unknown: dict[int, str] = {}  # open entries in a state that we do not know

    def enrol(self, fleet: Fleet) -> None:
        """Make the robot known before it is first heard."""
        fleet.enrol(self._robot.id)
        fleet.rules.expect(self._robot.id, self._engine.clock())
        fleet.mir_missions[self._robot.id] = {}
        if self._robot.charge_mission_id:
            fleet.charge_missions[self._robot.id] = self._robot.charge_mission_id

    def run(self, stop: threading.Event) -> None:
        """Poll until `stop` is set."""
        with MirClient(self._robot) as client:
            while not stop.is_set():
                self.poll(client)
                stop.wait(self._robot.poll_s)

    def poll(self, client: MirClient) -> None:
        """One round. Wherever it fails, the next one takes up from what was committed."""
        try:
            self._read_missions(client)
            try:
                queue = self._read_queue(client)
            finally:
                # Read second, so that a mission seen to have ended has all of its drop in it.
                report = client.status(self._boot, next(self._sequence), self._engine.clock())
                self._engine.store([report], hurry=True).result()
            if self._settle_post(client, queue):
                self._follow(client, queue)
                self._adopt(client, queue)
                self._withdraw(client)
                self._post(client, queue)
        except MirError as error:
            self._engine.set_problem(self._link, str(error))
        except UnavailableError:
            pass  # the database's own problem is on show
        else:
            self._engine.set_problem(self._link, self._oddity())

    def _commit(self, change: Callable[..., T], *arguments: Any) -> T:
        return self._engine.change(lambda fleet: change(fleet, *arguments)).result()

    def _placements(self) -> list[tuple[MissionRecord, Placement]]:
        """Copies of the missions on this robot, in the order of its queue."""
        with self._engine.looking() as fleet:
            missions = placing.placed_on(fleet, self._robot.id)
            found = [(replace(it), replace(it.placement)) for it in missions if it.placement]
        return sorted(found, key=lambda pair: pair[1].entry_id)

    def _read_missions(self, client: MirClient) -> None:
        if time.monotonic() - self._missions_read_s >= _MISSIONS_EVERY_S:
            names = client.missions()
            self._commit(lambda fleet: fleet.mir_missions.update({self._robot.id: names}))
            self._missions_read_s = time.monotonic()

    def _read_queue(self, client: MirClient) -> dict[int, str]:
        placed = [placement.entry_id for _, placement in self._placements()]
        queue = client.queue(min([self._oldest_id, *placed]))
        still_open = (entry_id for entry_id, state in queue.items() if state in OPEN)
        self._oldest_id = min(still_open, default=max(queue, default=0))
        return queue

    def _oddity(self) -> str | None:
        for entry_id, state in self._unknown.items():
            return f"entry {entry_id} of its queue is in the unknown state {state!r}."
        guid = self._robot.charge_mission_id
        with self._engine.looking() as fleet:
            if guid and guid not in fleet.mir_missions[self._robot.id]:
                return f"charge_mission_id {guid} is not one of its missions."
        return None

    def _settle_post(self, client: MirClient, queue: dict[int, str]) -> bool:
        """Find out what became of a post that was not answered. False while that is open."""
        for mission, placement in self._placements():
            if placement.step != "posting":
                continue
            newer = [client.entry(entry_id) for entry_id in queue if entry_id > placement.entry_id]
            alike = [
                entry for entry in newer if entry and entry.mission_guid == mission.mir_mission_id
            ]
            ours = next((entry for entry in alike if entry.message == placement.tag), None)
            if ours:
                self._commit(placing.confirm_post, mission.id, ours.id)
            elif time.monotonic() - self._posted_s < _SETTLE_TIMEOUTS * self._robot.timeout_s:
                return False
            elif any(not entry.message.startswith(self._tag_prefix) for entry in alike):
                what = "did not confirm it, and has an entry that may or may not be this mission"
                self._commit(placing.give_up, mission.id, what, self._engine.clock())
            else:
                self._commit(placing.confirm_post, mission.id, None)
        return True

    def _follow(self, client: MirClient, queue: dict[int, str]) -> None:
        states, self._unknown = {}, {}
        for mission, placement in self._placements():
            state = states[placement.entry_id] = queue.get(placement.entry_id, "")
            is_unknown = state not in OPEN + ENDED
            # One that is under way may get its time of ending, and keep its state.
            is_odd = is_unknown or state == "Executing" or mission.vehicle_id != self._robot.id
            if state != self._states.get(placement.entry_id) or is_odd:
                entry = client.entry(placement.entry_id)
                if entry and entry.state != state:
                    return  # it has just changed, so the SOC that was read is too early
                if entry and is_unknown and not entry.has_ended:
                    self._unknown[entry.id] = state
                self._commit(placing.follow, mission.id, entry, self._engine.clock())
        self._states = states

    def _adopt(self, client: MirClient, queue: dict[int, str]) -> None:
        known = {placement.entry_id for _, placement in self._placements()}
        for entry_id, state in sorted(queue.items()):
            if entry_id in known or state not in OPEN:
                continue
            entry = client.entry(entry_id)
            if entry is None or entry.has_ended:
                continue
            if self._is_stray(entry):
                client.delete(entry_id)
            else:
                self._commit(placing.adopt, self._robot.id, entry, self._engine.clock())

    def _is_stray(self, entry: Entry) -> bool:
        """Whether it is a post of ours that arrived after it had been given up for lost."""
        with self._engine.looking() as fleet:
            ours = entry.message.startswith(self._tag_prefix)
            return fleet.control and ours and entry.state == "Pending"

    def _withdraw(self, client: MirClient) -> None:
        # From the back, so that aborting one does not start another that is also to go.
        for mission, placement in reversed(self._placements()):
            with self._engine.looking() as fleet:
                if not placing.is_unwanted(fleet, mission):
                    continue
            if not self._commit(placing.begin_withdrawal, mission.id):
                continue
            entry = client.entry(placement.entry_id)
            under_way = entry is not None and not entry.has_ended
            if entry and (entry.state == "Pending" or (mission.is_charge and under_way)):
                client.delete(entry.id)
                entry = client.entry(entry.id)
            self._commit(placing.follow, mission.id, entry, self._engine.clock())

    def _post(self, client: MirClient, queue: dict[int, str]) -> None:
        robot_id, now_s = self._robot.id, self._engine.clock()
        tag = self._tag_prefix + secrets.token_hex(8)
        mission = self._commit(placing.begin_post, robot_id, max(queue, default=0), tag, now_s)
        if mission is None:
            return
        try:
            entry_id = client.post(mission.mir_mission_id, tag, mission.mir_options)
        except MirError as error:
            if error.status in (400, 404, 409):
                what = f"refused it ({str(error).rstrip('.')})"
                self._commit(placing.give_up, mission.id, what, now_s)
            elif error.refused:
                self._commit(placing.confirm_post, mission.id, None)
            raise
        finally:
            self._posted_s = time.monotonic()
        self._commit(placing.confirm_post, mission.id, entry_id)
