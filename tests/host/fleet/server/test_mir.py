"""Moving missions between MiR robots, whatever fails on the way."""

from contextlib import ExitStack

import pytest
from tests.host.fleet.server.scripted_mir import CHARGE, PASSWORD, ROUND, USER, ScriptedMir

from agvbms_host._fleet.server.mir import link as link_module
from agvbms_host._fleet.server.mir.client import MirClient
from agvbms_host._fleet.server.mir.link import MirLink
from agvbms_host._fleet.server.mir.placing import hold_orphans
from agvbms_host._fleet.server.threads.configuration import Robot


class Plant:
    """A robot that is nearly down to the reserve, and one that is not."""

    def __init__(self, rig, stack):
        self.rig = rig
        self.low, self.high = (stack.enter_context(ScriptedMir(percent)) for percent in (23, 90))
        self._robots = [
            Robot(name, mir.url, USER, PASSWORD, "mir100", CHARGE, timeout_s=30)
            for name, mir in (("low", self.low), ("high", self.high))
        ]
        self.clients = [stack.enter_context(MirClient(robot)) for robot in self._robots]
        self._link()

    def _link(self):
        self.links = [MirLink(robot, self.rig.engine, "test") for robot in self._robots]
        for link in self.links:
            self.rig.engine.change(link.enrol).result()

    def restart(self):
        self.rig.restart()
        self._link()

    def poll(self, rounds=1):
        for _ in range(rounds):
            self.rig.now_s += 1
            for link, client in zip(self.links, self.clients, strict=True):
                link.poll(client)

    def settle(self):
        for _ in range(3):
            self.poll()
            self.rig.plan()
        self.poll()

    def decide_to_move(self, **entry):
        self.low.enqueue(**entry)
        self.poll()
        self.rig.control()
        self.rig.plan()
        assert self.mission["vehicle_id"] == "high"

    @property
    def mission(self):
        (mission,) = (each for each in self.rig.get("missions") if not each["is_charge"])
        return mission

    def live(self):
        return [len(mir.having("Pending", "Executing", "Done")) for mir in (self.low, self.high)]


@pytest.fixture
def plant(rig, monkeypatch):
    monkeypatch.setattr(link_module, "_SETTLE_TIMEOUTS", 0)
    with ExitStack() as stack:
        yield Plant(rig, stack)


def lose_request(_work):
    return None


def lose_reply(work):
    work()


def fail_afterwards(work):
    work()
    return 500, b"Internal error"


def test_with_control_off_it_reads_and_advises_and_writes_nothing(plant):
    plant.low.enqueue()
    plant.settle()
    vehicle = plant.rig.get("vehicles/low")
    assert (vehicle["soc"], vehicle["voltage_v"], vehicle["x_m"]) == (0.23, None, 1.0)
    assert [(step["name"], step["affordable"]) for step in vehicle["queue"]] == [("Round", False)]
    assert plant.rig.alerts() == [("low", "red")]
    plant.rig.post(f"missions/{plant.mission['id']}/cancel", status=409)
    assert plant.low.writes == plant.high.writes == []


def test_a_mission_moves_with_its_parameters_and_the_robot_is_sent_to_charge(plant):
    parameters = [{"id": "shelf", "value": "B7"}]
    plant.decide_to_move(priority=3, parameters=parameters)
    plant.settle()
    assert plant.live() == [0, 1]
    assert ("DELETE", "/api/v2.0.0/mission_queue/1") in plant.low.writes
    entry = plant.high.begin()
    assert (entry["priority"], entry["parameters"]) == (3, parameters)
    plant.poll()
    assert plant.mission["state"] == "running"
    entry["state"], plant.high.percent = "Done", 88.5
    plant.rig.now_s += 30
    plant.poll()
    assert (plant.mission["state"], plant.mission["soc_drop"]) == ("done", pytest.approx(0.015))

    charge = plant.low.begin()
    assert charge["mission_id"] == CHARGE
    plant.settle()
    assert (plant.rig.get("vehicles/low")["activity"], charge["state"]) == ("charging", "Executing")
    plant.low.percent = 91
    plant.settle()
    assert [each["state"] for each in plant.low.entries] == ["Aborted", "Aborted"]


@pytest.mark.parametrize("restart", [False, True])
@pytest.mark.parametrize("mishap", [lose_request, lose_reply, fail_afterwards])
def test_it_is_on_exactly_one_robot_whichever_requests_fail(plant, mishap, restart):
    plant.decide_to_move()
    plant.low.meddle["DELETE"] = plant.high.meddle["POST"] = mishap
    for _ in range(3):
        plant.poll()
        assert sum(plant.live()) <= 1
        if restart:
            plant.restart()
    plant.settle()
    assert plant.low.meddle == plant.high.meddle == {}
    assert plant.live() == [0, 1]
    assert len(plant.high.having("Pending", "Aborted")) == 1
    assert (plant.mission["state"], plant.mission["vehicle_id"]) == ("queued", "high")


def test_a_mission_that_has_begun_stays_where_it_is(plant):
    plant.decide_to_move()
    plant.low.begin()
    plant.settle()
    assert plant.live() == [1, 0]
    assert (plant.mission["state"], plant.mission["vehicle_id"]) == ("running", "low")


def test_one_that_begins_just_as_it_is_withdrawn_is_held_for_the_operator(plant):
    plant.decide_to_move()
    plant.low.meddle["DELETE"] = lambda work: plant.low.begin() and work()
    plant.settle()
    assert plant.live() == [0, 0]
    assert plant.mission["state"] == "held"
    assert "began it just as it was withdrawn" in plant.rig.get("fleet")["missions"][0]["reason"]
    plant.rig.post(f"missions/{plant.mission['id']}/release")
    plant.settle()
    assert plant.live() == [0, 1]


def test_an_unanswered_post_that_cannot_be_recognised_is_never_repeated(plant):
    plant.decide_to_move()
    plant.high.meddle["POST"] = lambda work: work() and plant.high.begin() and None
    plant.settle()
    assert plant.live() == [0, 1]
    (held,) = plant.rig.get("missions?state=held")
    assert "may or may not be this mission" in held["reason"]


def test_a_post_is_given_time_to_arrive_and_removed_if_it_comes_later_still(plant, monkeypatch):
    delayed = []
    plant.decide_to_move()
    plant.high.meddle["POST"] = delayed.append
    monkeypatch.setattr(link_module, "_SETTLE_TIMEOUTS", 1000)
    plant.poll(4)
    assert (plant.live(), len(plant.high.writes)) == ([0, 0], 1)
    monkeypatch.setattr(link_module, "_SETTLE_TIMEOUTS", 0)
    plant.poll()
    delayed[0]()
    plant.poll()
    assert [entry["state"] for entry in plant.high.entries] == ["Pending", "Aborted"]


def test_turning_control_off_calls_off_a_move_that_has_not_begun(plant):
    plant.decide_to_move()
    plant.rig.control(False)
    plant.settle()
    assert (plant.live(), plant.mission["vehicle_id"]) == ([1, 0], "low")
    assert plant.low.writes == plant.high.writes == []


def test_a_mission_goes_only_to_a_robot_that_knows_it_and_only_whole(plant):
    del plant.high.missions[ROUND]
    plant.low.enqueue()
    plant.low.enqueue(parameters="in a form that cannot be posted")
    plant.rig.report("forklift", 0.9)
    plant.rig.control()
    plant.settle()
    assert [entry["state"] for entry in plant.low.entries[:2]] == ["Aborted", "Pending"]
    assert (plant.high.having("Pending"), plant.rig.order("forklift")["mission"]) == ([], None)
    assert len(plant.rig.get("missions?state=waiting")) == 1


def test_a_robot_gets_one_mission_at_a_time_each_checked_against_its_charge(plant):
    """open-rmf/rmf_ros2#397, for a robot that would otherwise run its whole queue."""
    plant.poll()
    plant.rig.control()
    plant.rig.post("missions", [{"mir_mission_id": ROUND, "vehicle_id": "high"}] * 3)
    plant.poll(2)
    assert plant.live() == [0, 1]
    plant.high.begin()["state"], plant.high.percent = "Done", 22
    plant.poll(2)
    assert plant.live() == [0, 1]
    plant.high.percent, plant.high.state_id = 60, 4
    plant.poll(2)
    assert (plant.live(), plant.rig.get("vehicles/high")["activity"]) == ([0, 1], "stopped")
    plant.high.state_id = 3
    plant.poll(2)
    assert plant.live() == [0, 2]


def test_what_the_robot_refuses_or_forgets_is_held_and_what_is_cancelled_is_withdrawn(plant):
    plant.poll()
    plant.rig.control()

    def submit(name):
        plant.rig.post("missions", {"id": name, "mir_mission_id": ROUND, "vehicle_id": "high"})
        plant.poll(2)

    submit("cancelled")
    plant.rig.post("missions/cancelled/cancel")
    plant.poll()
    assert [entry["state"] for entry in plant.high.entries] == ["Aborted"]
    submit("forgotten")
    plant.high.entries.pop()
    plant.poll()
    del plant.high.missions[ROUND]
    submit("refused")
    held = {each["id"]: each["reason"] for each in plant.rig.get("missions?state=held")}
    assert "no longer lists it" in held["forgotten"]
    assert "No such mission" in held["refused"]


def test_nonsense_from_a_robot_is_a_problem_on_show(plant):
    """VDA5050/VDA5050#248 for the percentage."""
    plant.low.enqueue()
    plant.poll()
    plant.high.percent = 120
    for answer in (b"<html>", b'{"not": "a list"}', b'[{"id": "1"}]'):
        plant.low.meddle["GET"] = lambda _work, answer=answer: (200, answer)
        plant.poll()
        problems = plant.rig.get("fleet")["problems"]
        assert "the answer is not" in problems["MiR low"]
        assert "battery_percentage is 120" in problems["MiR high"]
        assert plant.mission["state"] == "queued"
    plant.high.percent = 0.8
    plant.poll()
    assert (plant.rig.get("fleet")["problems"], plant.rig.get("vehicles/high")["soc"]) == (
        {},
        0.008,
    )


def test_no_request_can_abort_the_whole_queue(plant):
    plant.low.enqueue()
    for entry_id in ("", None):
        with pytest.raises((TypeError, ValueError)):
            plant.clients[0].delete(entry_id)
    assert plant.low.writes == []


def test_a_mission_on_a_robot_that_left_the_configuration_is_held(plant):
    plant.low.enqueue()
    plant.poll()
    rig = plant.rig
    rig.restart()
    rig.engine.change(lambda fleet: hold_orphans(fleet, rig.now_s)).result()
    assert plant.mission["state"] == "held"
    assert rig.post(f"missions/{plant.mission['id']}/cancel")["state"] == "cancelled"
    assert rig.get("missions?state=open") == []


@pytest.mark.parametrize(
    ("begun", "ending", "state"),
    [
        (True, {"state": "Abort"}, "failed"),
        (False, {"state": "Abort"}, "cancelled"),
        (True, {"state": "Lost", "finished": "2027-01-15T08:01:00"}, "held"),
        (True, {"finished": "2027-01-15T08:01:00"}, "held"),
    ],
)
def test_any_ending_frees_the_robot_and_only_done_is_done(plant, begun, ending, state):
    plant.poll()
    plant.rig.control()
    missions = [{"id": name, "mir_mission_id": ROUND, "vehicle_id": "high"} for name in "mn"]
    plant.rig.post("missions", missions)
    plant.poll()
    if begun:
        plant.high.begin()
        plant.poll()
    plant.high.entries[0].update(ending)
    plant.poll(2)
    mission = plant.rig.get("missions/m")
    assert (mission["state"], mission["soc_drop"], len(plant.high.entries)) == (state, None, 2)


def test_a_state_that_is_not_known_is_shown_and_begins_nothing(plant):
    entry = plant.high.enqueue()
    plant.poll()
    entry["state"] = "Limbo"
    plant.poll(2)
    assert plant.mission["state"] == "queued"
    assert "unknown state 'Limbo'" in plant.rig.get("fleet")["problems"]["MiR high"]


@pytest.mark.parametrize(
    ("answer", "listings"),
    [(None, 1), ((405, {}), 5), ((201, []), 5)],
    ids=["", "refused", "empty"],
)
def test_a_long_history_is_fetched_once_if_the_robot_can_search(plant, answer, listings):
    plant.high.search = lambda *found: answer or found
    for _ in range(300):
        plant.high.enqueue()["state"] = "Done"
    plant.poll(2)
    plant.high.enqueue()
    plant.poll()
    entry = plant.high.begin()
    plant.poll()
    entry["state"] = "Done"
    plant.poll()
    assert (plant.mission["state"], plant.high.listings) == ("done", listings)


def test_the_battery_is_read_even_if_the_queue_is_not(plant):
    plant.poll()
    plant.high.percent, plant.high.meddle["GET"] = 50, lose_request
    plant.poll()
    assert plant.rig.get("vehicles/high")["soc"] == 0.5
