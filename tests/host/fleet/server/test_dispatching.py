"""Missions from submission to their end, through the REST interface."""

import pytest
from tests.host.fleet.dispatch.scenes import trained

from agvbms_host._fleet.dispatch.scheduler import decide
from agvbms_host._fleet.server.web import models

RESERVE = 0.2


def test_it_only_advises_until_control_is_on(rig):
    rig.teach("trip", 0.1)
    rig.report("low", 0.3)
    rig.report("high", 0.9)
    rig.post(
        "missions", [{"id": "m", "kind": "trip", "vehicle_id": "low"}, {"id": "n", "kind": "trip"}]
    )
    rig.plan()
    assert rig.alerts() == [("low", "red")]
    advice = {each["mission_id"]: each for each in rig.get("decision")["advice"]}
    assert (advice["m"]["action"], advice["m"]["vehicle_id"]) == ("hand_over", "high")
    assert [rig.get(f"missions/{name}")["vehicle_id"] for name in "mn"] == ["low", None]
    assert rig.get("orders") == {"control": False, "orders": []}
    models.Overview.model_validate(rig.get("fleet"))

    rig.control()
    rig.plan()
    rig.plan()
    assert rig.order("high")["mission"]["id"] == "m"
    assert rig.order("low")["action"] == "charge"
    assert rig.alerts() == []
    done = models.Overview.model_validate(rig.get("fleet")).done
    assert {(each.action, each.vehicle_id) for each in done} == {
        ("hand_over", "high"),
        ("charge", "low"),
    }
    assert "Do not start" in rig.post("missions/m/start", {"vehicle_id": "low"}, 409)["detail"]


def test_red_calls_a_mission_by_its_name(rig):
    rig.report("a", 0.21)
    rig.post("missions", {"name": "Pallets to dock 3", "distance_m": 900, "vehicle_id": "a"})
    rig.tick()
    assert "After Pallets to dock 3 it may" in rig.get("alerts")[0]["message"]


def test_a_mission_is_added_started_and_finished_once_however_often_it_is_asked(rig):
    rig.report("a")
    rig.report("b")
    for _ in range(2):
        rig.post("missions", [{"id": "m", "distance_m": 100}] * 2)
    for _ in range(2):
        assert rig.post("missions/m/start", {"vehicle_id": "a"})["state"] == "running"
    rig.post("missions/m/start", {"vehicle_id": "b"}, 409)
    rig.post("missions/m/cancel", status=409)
    rig.ask("DELETE", "vehicles/a", status=409)
    for _ in range(2):
        assert rig.post("missions/m/finish")["state"] == "done"
    rig.post("missions/m/start", {"vehicle_id": "a"}, 409)
    rig.post("missions/m/finish", {"outcome": "failed"}, 409)
    assert rig.post("missions", {"id": "m", "distance_m": 100})["state"] == "done"
    for wait_s in (0, 3600):  # by then, only the database knows it
        rig.now_s += wait_s
        rig.tidy()
        refusal = rig.post("missions", {"id": "m", "distance_m": 900}, 409)
        assert "another distance_m" in refusal["detail"]
    assert (len(rig.get("missions")), rig.get("vehicles/a")["missions_done"]) == (1, 1)


def test_a_bad_mission_is_refused_by_field_and_takes_its_whole_list_with_it(rig):
    good = {"id": "good", "kind": "k"}
    for mission, status, words in (
        ({"kind": "k", "deadline": 5}, 422, "1.deadline: Extra inputs"),
        ({"distance_m": -1}, 422, "1.distance_m: Input should be greater"),
        ({"distance_m": "100"}, 422, "1.distance_m"),
        ({"kind": "k", "deadline_s": 1.8e12}, 422, "1.deadline_s"),
        ({"kind": "k", "deadline_s": 600}, 422, "deadline_s is 600, but must be a Unix time"),
        ({"id": "good", "kind": "other"}, 409, "good exists with another kind"),
        ({"kind": "k", "name": "a\0b"}, 422, "1.name: may hold no control character"),
        ({"kind": "k", "id": "a/b"}, 422, "1.id"),
        ({"name": "nothing to go on"}, 422, "needs duration_s"),
        ({"kind": "k", "vehicle_id": "nobody"}, 404, "no vehicle 'nobody'"),
    ):
        assert words in rig.post("missions", [good, mission], status)["detail"]
    for body in (b'{"distance_m": NaN}', b'{"kind": "\\ud800"}', b"{", b""):
        headers = {"Content-Type": "application/json"}
        assert rig.http.post("/api/v1/missions", content=body, headers=headers).status_code == 422
    assert rig.get("missions") == []
    rig.get("missions/good", 404)
    rig.post("missions/a%00b/cancel", status=422)


def test_cancelling_makes_room_at_once(rig, monkeypatch):
    monkeypatch.setattr("agvbms_host._fleet.server.state.control.MOST_OPEN", 2)
    rig.post("missions", [{"id": name, "kind": "k"} for name in "ab"])
    assert "cancel some" in rig.post("missions", {"kind": "k"}, 409)["detail"]
    rig.post("missions/a/cancel")
    rig.post("missions", {"kind": "k"})


def test_a_decision_that_events_have_overtaken_is_not_applied(rig):
    rig.teach("trip", 0.1)
    rig.report("low", 0.3)
    rig.report("high", 0.9)
    rig.post("missions", {"id": "m", "kind": "trip", "vehicle_id": "low"})

    def decide_slowly(*question):
        rig.post("missions/m/start", {"vehicle_id": "low"})
        rig.control()
        return decide(*question)

    rig.planner.plan(decide_slowly)
    assert "hand_over" in {each["action"] for each in rig.get("decision")["advice"]}
    mission = rig.get("missions/m")
    assert (mission["state"], mission["vehicle_id"]) == ("running", "low")


def test_a_stale_or_parked_vehicle_is_given_nothing(rig):
    rig.report("quiet", 0.9)
    rig.now_s += 40
    rig.report("parked", 0.9)
    rig.ask("PATCH", "vehicles/parked", {"in_service": False})
    rig.control()
    rig.post("missions", {"id": "m", "distance_m": 10})
    rig.plan()
    assert rig.get("missions/m")["state"] == "waiting"
    rig.report("quiet", 0.9)
    rig.plan()
    assert rig.order("quiet")["action"] == "run"
    rig.now_s += 40
    assert rig.order("quiet")["action"] == "wait"
    rig.post("missions/m/start", {"vehicle_id": "quiet"}, 409)


def test_a_silent_or_parked_vehicle_loses_its_queue_but_not_the_mission_under_way(rig):
    for name in ("silent", "parked"):
        rig.report(name, 0.9)
        rig.post("missions", {"id": name, "distance_m": 10, "vehicle_id": name})
    rig.post("missions", {"id": "begun", "distance_m": 10})
    rig.post("missions/begun/start", {"vehicle_id": "silent"})
    rig.ask("PATCH", "vehicles/parked", {"in_service": False})
    rig.now_s += 100
    rig.report("parked", 0.9)
    rig.tick()
    rig.plan()
    assert len(rig.get("missions?state=queued")) == 2  # it only advises
    rig.control()
    rig.plan()
    assert {each["id"] for each in rig.get("missions?state=waiting")} == {"silent", "parked"}
    assert rig.get("missions/begun")["state"] == "running"
    rig.post("missions/silent/start", {"vehicle_id": "silent"}, 409)


@pytest.mark.parametrize("replanning", [True, False])
def test_each_start_is_rechecked_so_the_robot_reaches_a_charger_with_its_reserve(rig, replanning):
    """open-rmf/rmf_ros2#397: drain above the plan, over many small tasks, left a robot low."""
    planned, soc = 0.012, 0.85
    rig.teach("short", planned)
    rig.report("a", soc)
    rig.control()
    rig.post("missions", [{"id": f"m{k}", "kind": "short", "vehicle_id": "a"} for k in range(50)])
    assert soc - 50 * planned > RESERVE > soc - 50 * 1.3 * planned
    driven = 0
    while True:
        if replanning and driven % 5 == 0:
            rig.plan()
        order = rig.order("a")
        if order["action"] != "run" and replanning:
            rig.plan()
            order = rig.order("a")
        if order["action"] != "run":
            break
        rig.post(f"missions/{order['mission']['id']}/start", {"vehicle_id": "a"})
        rig.now_s += 60
        soc -= 1.3 * planned
        rig.report("a", soc)
        rig.post(f"missions/{order['mission']['id']}/finish")
        driven += 1
    assert RESERVE <= soc < RESERVE + 0.08
    rig.plan()
    assert rig.order("a")["action"] == "charge"
    assert len(rig.get("missions?state=open")) == 50 - driven > 0
    assert ("a", "red") in rig.alerts("")


def test_a_cancelled_charge_is_not_counted_on(rig):
    """open-rmf/rmf_ros2#460: after a cancelled charge, the next task assumed a full pack."""
    rig.teach("long", 0.6, times=25)
    rig.report("a", 0.25)
    rig.control()
    rig.post("missions", {"id": "m", "kind": "long", "vehicle_id": "a"})
    rig.plan()
    assert rig.order("a")["action"] == "charge"
    rig.report("a", 0.3, charging=True, current_a=-20.0)
    rig.report("a", 0.35, charging=False)

    assert rig.order("a")["action"] == "wait"
    rig.post("missions/m/start", {"vehicle_id": "a"}, 409)
    rig.plan()
    assert rig.get("missions/m")["state"] == "waiting"
    assert rig.order("a")["action"] == "charge"
    rig.report("b", 0.95)
    rig.plan()
    assert rig.order("b")["mission"]["id"] == "m"


def test_a_refusal_gives_the_figures_of_each_robot(rig):
    """open-rmf/rmf_ros2#262: a full robot was refused a task, and nobody could tell why."""
    rig.teach("marathon", 0.85)
    rig.report("full", 1.0)
    rig.report("half", 0.5)
    rig.post("missions", {"id": "m", "kind": "marathon"})
    rig.plan()
    (refusal,) = (each for each in rig.get("decision")["advice"] if each["action"] == "refuse")
    assert refusal["cause"] == "impossible"
    figures = {each["vehicle_id"]: each for each in refusal["shortfalls"]}
    for name, available in (("full", 0.78), ("half", 0.28)):
        assert figures[name]["needed_soc"] >= 0.85
        assert figures[name]["available_soc"] == pytest.approx(available)
        assert figures[name]["reserve_soc"] == RESERVE


def test_a_hot_vehicle_gets_no_work_until_its_alert_clears(rig):
    rig.control()
    rig.post("missions", {"id": "m", "kind": "trip"})
    for temperature_c, vehicle_id in ((50.0, None), (49.0, None), (44.0, "a")):
        rig.report("a", temperature_c=temperature_c)
        rig.plan()
        assert rig.get("missions/m")["vehicle_id"] == vehicle_id


@pytest.mark.parametrize(
    ("mission", "change", "words"),
    [
        ({}, {"in_service": False}, "not in service"),
        ({"vehicle_type": "forklift"}, {}, "of type default, and the mission is for forklift"),
        ({"vehicle_ids": ["b"]}, {}, "not among"),
        ({"distance_m": 9e5}, {}, "cautious charge is 88.0 %, the mission may need"),
        ({"release_s": 4e9}, {}, "not released"),
    ],
)
@pytest.mark.parametrize("control", [True, False])
def test_a_start_is_refused_with_its_reason_or_with_control_off_recorded(
    rig, mission, change, words, control
):
    rig.report("a", 0.9)
    rig.ask("PATCH", "vehicles/a", change)
    rig.control(control)
    rig.post("missions", {"id": "m", "distance_m": 240, "vehicle_id": "a"} | mission)
    answer = rig.post("missions/m/start", {"vehicle_id": "a"}, 409 if control else 200)
    assert words in answer["detail"] if control else answer["state"] == "running"


@pytest.mark.parametrize(
    ("soc", "temperatures_c", "status"),
    [
        (0.33, [25.0], 200),
        (0.32, [25.0], 409),
        (None, [25.0], 409),
        (0.9, [50.0], 409),
        (0.9, [49.9], 200),
        (0.9, [None], 200),
        (0.9, [50.0, 49.9], 409),
        (0.9, [50.0, None], 409),
    ],
)
def test_a_start_needs_its_bound_above_the_reserve_and_a_cool_pack(
    rig, soc, temperatures_c, status
):
    rig.engine.change(lambda fleet: setattr(fleet, "energy", trained())).result()
    for temperature_c in temperatures_c:
        rig.report("a", soc, temperature_c=temperature_c)
    rig.control()
    rig.post("missions", {"id": "m", "duration_s": 1000, "vehicle_id": "a"})  # 10.2 points at most
    rig.post("missions/m/start", {"vehicle_id": "a"}, status)


def test_a_mission_that_was_queued_on_the_wrong_type_moves_and_says_why(rig):
    for name, soc in (("tug", 0.9), ("fork", 0.8), ("low fork", 0.23)):
        rig.report(name.replace(" ", "-"), soc, vehicle_type=name.split()[-1])
    rig.control()
    rig.post(
        "missions", {"id": "m", "distance_m": 400, "vehicle_type": "fork", "vehicle_id": "tug"}
    )
    rig.plan()
    rig.plan()
    rig.post("missions/m/start", {"vehicle_id": "fork"})
    rig.ask("PATCH", "vehicles/fork", {"name": "Big Fork"})
    rig.restart()
    mission = rig.get("missions/m")
    assert mission["reason"].startswith("Big Fork can start now")
    assert [tuple(each.values()) for each in mission["passed_over"]] == [
        ("low-fork", "It may need 3.0 %, and can spare 1.0 %."),
        ("tug", "It is not suited to it."),
    ]


@pytest.mark.parametrize(
    "other", [{"duration_s": 7200}, {"return_s": 9}, {"vehicle_type": "t"}, {"vehicle_ids": ["a"]}]
)
def test_any_other_work_under_a_known_id_is_refused(rig, other):
    mission = {"id": "m", "duration_s": 60, "vehicle_ids": ["a", "b"]}
    rig.post("missions", mission)
    rig.post("missions", mission | {"deadline_s": 4e9, "vehicle_ids": ["b", "a"]})
    assert f"another {next(iter(other))}" in rig.post("missions", mission | other, 409)["detail"]


def test_a_mission_of_which_nothing_was_heard_or_whose_pack_was_changed_teaches_nothing(rig):
    rig.report("a", 0.9)
    for name in ("unheard", "changed"):
        rig.post("missions", {"id": name, "distance_m": 400})
        rig.post(f"missions/{name}/start", {"vehicle_id": "a"})
        if name == "changed":
            rig.post("vehicles/a/new-pack", status=204)
            rig.report("a", 0.89)
        assert rig.post(f"missions/{name}/finish")["soc_drop"] is None


def test_an_open_alert_gives_its_present_figures_beside_those_that_raised_it(rig):
    for temperature_c in (51.0, 78.0, 47.0):
        rig.report("a", temperature_c=temperature_c)
        (alert,) = rig.get("alerts")
        assert alert["numbers"]["temperature_c"] == 51
        assert alert["present_numbers"]["temperature_c"] == temperature_c
    rig.report("a")
    assert rig.get("alerts")[0]["present_s"] is None
