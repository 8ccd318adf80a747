"""A VDA 5050 order is done only if it reached its end, and a stopped vehicle gets no work."""

import pytest
from tests.host.fleet.server.messages import vda_state

VERSIONS = ["2.1.0", "3.0.0"]


def action(name, kind, status):
    return {"actionId": name, "actionStatus": status} | ({"actionType": kind} if kind else {})


class Robot:
    """It has order m, a round trip A-B-C-A. A place is an index into that."""

    def __init__(self, rig, version):
        self.rig, self.version, self.percent = rig, version, 80
        rig.post("missions", {"id": "m", "distance_m": 240})

    def at(self, place, end=3, actions=(), instant=(), **more):
        self.rig.now_s += 5
        self.percent -= 1
        nodes = [{"nodeId": "ABCAD"[k], "sequenceId": 2 * k, "released": True} for k in range(5)]
        state = vda_state("v", self.rig.now_s, self.percent, self.version, orderId="m", **more)
        state["lastNodeId"], state["lastNodeSequenceId"] = nodes[place]["nodeId"], 2 * place
        state["nodeStates"], state["actionStates"] = nodes[place + 1 : end + 1], list(actions)
        state.get("instantActionStates", state["actionStates"]).extend(instant)
        self.rig.post("vda5050/state", state)
        mission = self.rig.get("missions/m")
        assert (mission["soc_drop"] is not None) == (mission["state"] == "done")
        return mission["state"]


@pytest.fixture(params=VERSIONS)
def robot(rig, request):
    return Robot(rig, request.param)


CANCEL = {"instant": [action("i", "cancelOrder", "FINISHED")]}


@pytest.mark.parametrize("place", [0, 1], ids=["where it would have ended too", "on the way"])
@pytest.mark.parametrize(
    ("how", "state"),
    [(CANCEL, "cancelled"), ({"operatingMode": "MANUAL"}, "cancelled"), ({}, "failed")],
)
def test_an_order_that_is_dropped_short_is_not_done(robot, place, how, state):
    assert robot.at(0) == "running"
    robot.rig.restart()
    assert robot.at(place, end=place, **how) == state
    assert "short of A" in robot.rig.get("missions/m")["reason"]
    assert robot.rig.get("vehicles/v")["missions_done"] == 0


@pytest.mark.parametrize("kind", ["factsheetRequest", "beep", None])
@pytest.mark.parametrize("status", ["FAILED", "RUNNING"])
def test_an_instant_action_is_not_the_orders(robot, kind, status):
    instant = [action("i", kind, status)]
    robot.at(0)
    robot.at(1, instant=instant)
    assert robot.at(3, instant=instant) == "done"


@pytest.mark.parametrize(
    ("last", "state"),
    [
        ({"actions": [action("d", None, "FINISHED")]}, "done"),
        ({"actions": [action("d", None, "FAILED")]}, "failed"),
        ({"actions": [action("d", None, "FAILED")], **CANCEL}, "cancelled"),
        ({"operatingMode": "MANUAL"}, "cancelled"),
    ],
)
def test_the_last_node_is_not_enough_while_the_load_is_aboard(robot, last, state):
    robot.at(0, actions=[action("d", None, "WAITING")])
    assert robot.at(3, actions=[action("d", None, "RUNNING")]) == "running"
    assert robot.at(3, **last) == state


def test_an_update_moves_the_end(robot):
    robot.at(0)
    robot.at(1, end=4, orderUpdateId=1)
    assert robot.at(3, orderUpdateId=1) == "failed"


@pytest.mark.parametrize("wait_s", [0, 3600])
def test_a_caller_knows_better_but_teaches_nothing(robot, wait_s):
    rig = robot.rig
    robot.at(0)
    robot.at(1, end=1, operatingMode="MANUAL")
    rig.now_s += wait_s
    rig.tidy()
    mission = rig.post("missions/m/finish")
    assert (mission["state"], mission["soc_drop"]) == ("done", None)
    rig.post("missions/m/finish", {"outcome": "failed"}, 409)


def test_an_order_that_was_only_seen_ended_is_held_and_not_dispatched_again(robot):
    rig = robot.rig
    assert robot.at(3) == "held"
    rig.report("other")
    rig.control()
    rig.plan()
    assert rig.order("other")["action"] != "run"
    rig.post("missions/m/start", {"vehicle_id": "other"}, 409)
    rig.post("missions/m/release")
    assert robot.at(3) == "waiting"


def test_one_that_shows_its_nodes_after_its_id_is_followed(robot):
    assert [robot.at(0, end=0), robot.at(0), robot.at(3)] == ["held", "running", "done"]


def test_a_plant_may_tell_of_such_an_order_afterwards(robot):
    robot.at(3)
    robot.rig.post("missions/m/start", {"vehicle_id": "v"})
    robot.at(3)
    mission = robot.rig.post("missions/m/finish")
    assert (mission["state"], mission["soc_drop"]) == ("done", None)


def drive(rig, order_id, percent, ahead=(), **more):
    rig.now_s += 5
    rig.post("vda5050/state", vda_state("v", rig.now_s, percent, order=(order_id, ahead), **more))


def submit_late(rig, **more):
    """With another vehicle at hand, which must not get it."""
    rig.report("other")
    rig.control()
    mission = rig.post("missions", {"id": "m", "distance_m": 240, **more})
    rig.plan()
    assert rig.order("other")["action"] != "run"
    rig.post("missions/m/start", {"vehicle_id": "other"}, 409)
    assert rig.post("missions", {"id": "m", "distance_m": 240, **more}) == mission
    return mission["state"], mission["vehicle_id"]


@pytest.mark.parametrize("queue", [None, "other"])
@pytest.mark.parametrize(("first_seen_at", "drop"), [(0, pytest.approx(0.03)), (1, None)])
def test_a_mission_submitted_after_its_order_began_takes_it_over(rig, queue, first_seen_at, drop):
    drive(rig, "m", 80, ["shelf"], lastNodeSequenceId=first_seen_at)
    (recorded,) = rig.get("missions")
    rig.restart()
    assert submit_late(rig, vehicle_id=queue) == ("running", "v")
    rig.post("missions/m/start", {"vehicle_id": "v"})
    rig.restart()
    drive(rig, "m", 77)
    mission = rig.get("missions/m")
    assert (mission["state"], mission["soc_drop"]) == ("done", drop)
    assert mission["started_s"] == recorded["started_s"]
    assert rig.get(f"missions/{recorded['id']}")["state"] == "cancelled"
    assert rig.get("vehicles/v")["missions_done"] == 1


@pytest.mark.parametrize("was_seen", [True, False], ids=["and replaced", "unseen, and still named"])
def test_a_mission_submitted_after_its_order_ended_is_held(rig, was_seen):
    if was_seen:
        drive(rig, "m", 80, ["shelf"])
    drive(rig, "m", 77)
    if was_seen:
        drive(rig, "next", 77, ["shelf"])
    rig.restart()
    assert submit_late(rig) == ("held", "v")
    assert rig.post("missions/m/release")["state"] == "waiting"


@pytest.mark.parametrize("queue", [None, "other"])
def test_an_order_that_begins_amid_a_callers_mission_is_not_dispatched_again(rig, queue):
    rig.report("other")
    drive(rig, "", 80)
    rig.post("missions", {"id": "first", "distance_m": 240})
    rig.post("missions", {"id": "m", "distance_m": 240, "vehicle_id": queue})
    rig.post("missions/first/start", {"vehicle_id": "v"})
    drive(rig, "m", 80, ["shelf"])
    rig.report("other")
    rig.control()
    rig.plan()
    assert rig.order("other")["action"] != "run"
    rig.post("missions/m/start", {"vehicle_id": "other"}, 409)
    assert [rig.get(f"missions/{name}")["state"] for name in ("first", "m")] == ["running", "held"]
    rig.post("missions/first/finish")
    drive(rig, "m", 77)
    assert rig.post("missions/m/finish")["state"] == "done"


def test_an_order_that_a_caller_has_closed_is_not_recorded_again(robot):
    robot.at(0)
    robot.rig.post("missions/m/finish", {"outcome": "failed"})
    assert [robot.at(1), robot.at(3)] == ["failed", "failed"]
    assert len(robot.rig.get("missions")) == 1


@pytest.mark.parametrize(
    ("version", "stop", "notice"),
    [
        ("2.1.0", {"safetyState": {"eStop": "MANUAL"}}, "emergency_stop"),
        ("2.1.0", {"safetyState": {"eStop": "AUTOACK"}}, "emergency_stop"),
        ("3.0.0", {"safetyState": {"activeEmergencyStop": "REMOTE"}}, "emergency_stop"),
        ("3.0.0", {"operatingMode": "INTERVENED"}, "intervened_mode"),
        ("2.1.0", {"paused": True}, "paused"),
    ],
)
def test_a_stopped_vehicle_gets_no_work_and_in_time_loses_its_queue(rig, version, stop, notice):
    def report(**more):
        rig.now_s += 30
        rig.post("vda5050/state", vda_state("v", rig.now_s, 90, version, **more))
        rig.plan()

    report(**stop)
    rig.ask("PATCH", "vehicles/v", {"in_service": True})
    rig.control()
    rig.post("missions", {"id": "m", "distance_m": 240, "vehicle_id": "v"})
    assert "it is stopped" in rig.post("missions/m/start", {"vehicle_id": "v"}, 409)["detail"]
    assert rig.get("vehicles/v")["notices"] == [notice]
    for state in ("queued", "waiting", "waiting"):
        report(**stop)
        assert rig.get("missions/m")["state"] == state
    assert "1 stopped" in rig.get("decision")["advice"][0]["reason"]
    report()
    assert rig.order("v")["action"] == "run"


def test_its_gauge_does_not_vouch_for_a_robot_that_has_gone(rig):
    rig.post("vda5050/state", vda_state("v", rig.now_s))
    rig.ask("PATCH", "vehicles/v", {"in_service": True})
    rig.control()
    rig.post("missions", {"id": "m", "distance_m": 240, "vehicle_id": "v"})
    rig.engine.change(lambda fleet: fleet.disconnect("v", "vda5050")).result()
    rig.report("v")
    assert "not heard from" in rig.post("missions/m/start", {"vehicle_id": "v"}, 409)["detail"]
