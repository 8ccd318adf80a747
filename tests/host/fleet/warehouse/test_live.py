"""The live warehouse: its protocols, and its story against the real server."""

import hashlib
import json
import time
from contextlib import closing, contextmanager
from dataclasses import replace
from types import SimpleNamespace
from typing import get_args

import httpx
import jsonschema
import numpy as np
import pytest

from agvbms_host._fleet.server import service
from agvbms_host._fleet.server.store.database import Database
from agvbms_host._fleet.server.threads.configuration import Configuration
from agvbms_host._fleet.server.web.access import Tokens
from agvbms_host._fleet.warehouse.driver import Driver
from agvbms_host._fleet.warehouse.live import LiveWarehouse
from agvbms_host._fleet.warehouse.mir_robot import CHARGE_GUID, ROUNDS, USER, MirRobot
from agvbms_host._fleet.warehouse.vda_robot import Mishap, VdaRobot
from agvbms_host._fleet.warehouse.vehicle import SimulatedVehicle, Traits
from agvbms_host._vehicle.telemetry.validation import check_message

GUID = next(iter(ROUNDS))
STEP_S = 100


@pytest.fixture
def driver():
    body = SimulatedVehicle("agv-01", Traits(), 0.6, np.random.default_rng(0))
    body.advance(60)
    return Driver(body, 0)


def message_of(driver):
    return driver.telemetry(1.8e9)


def test_telemetry_is_valid(driver):
    message = check_message(json.loads(json.dumps(message_of(driver), allow_nan=False)))
    assert message["soc"] == pytest.approx(0.6, abs=0.03)


@pytest.mark.parametrize("version", ["2.1", "3.0"])
def test_states_meet_the_standard(driver, measured_data, version):
    path = measured_data.parent / "vda5050" / f"{version}.0" / "state.schema"
    if not path.exists():
        pytest.skip(f"no schema at {path}")
    robot, schema = VdaRobot(driver, version), json.loads(path.read_text())
    for mishap in get_args(Mishap):
        robot.accept("order", ROUNDS[GUID])
        robot.suffer(mishap)
        jsonschema.validate(robot.state(message_of(driver)), schema)


@pytest.fixture
def mir(driver):
    robot = MirRobot(driver, "secret")
    login = (USER, hashlib.sha256(b"secret").hexdigest())
    with httpx.Client(base_url=robot.address.url, auth=login, trust_env=False, timeout=60) as http:
        yield robot, http
    robot.close()


def test_a_mir_works_through_its_queue_and_keeps_finished_entries(mir):
    robot, http = mir
    for guid in (GUID, GUID, CHARGE_GUID):
        assert http.post("mission_queue", json={"mission_id": guid}).status_code == 201
    assert http.delete("mission_queue/2").status_code == 204
    percentages = []
    for time_s in (61, 900, 901, 1500):
        robot.advance(time_s, "now")
        percentages.append(http.get("status").json()["battery_percentage"])
    assert percentages[0] > percentages[1] < percentages[3]
    states = [entry["state"] for entry in http.get("mission_queue").json()]
    assert states == ["Done", "Aborted", "Executing"]
    newer = {"filters": [{"fieldname": "id", "operator": ">", "value": "2"}]}
    assert [entry["id"] for entry in http.post("mission_queue/search", json=newer).json()] == [3]
    assert http.get("mission_queue/3").json()["mission_id"] == CHARGE_GUID

    http.delete("mission_queue")
    assert (robot.open_guids(), robot.driver.body.on_charger) == ([], False)


def test_a_mir_refuses_what_it_does_not_know(mir):
    _, http = mir
    assert http.get("status", auth=(USER, "secret")).status_code == 401
    assert http.post("mission_queue", json={"mission_id": "other"}).status_code == 400
    assert http.post("mission_queue", content=b"[").status_code == 400
    assert http.get("mission_queue/7").json()["error_code"] == "404"


@contextmanager
def plant(folder, control, vehicles=10, mir_robots=2):
    """A server and a warehouse on a clock that `run` moves, waiting for a decision each step."""
    clock = SimpleNamespace(now_s=0.0)
    with (
        service.listen("127.0.0.1", 0) as listener,
        closing(
            LiveWarehouse(listener.url, vehicles, mir_robots, speed=1, clock=lambda: clock.now_s)
        ) as warehouse,
        httpx.Client(base_url=f"{listener.url}/api/v1", trust_env=False, timeout=60) as http,
    ):
        configuration = Configuration(
            replace(warehouse.settings, silence_s=9 * STEP_S),
            stale_s=4 * STEP_S,
            robots=tuple(replace(robot, poll_s=0.1) for robot in warehouse.robots),
            decide_every_s=0.1,
        )

        def run(seconds):
            for _ in range(seconds // STEP_S):
                clock.now_s += STEP_S
                warehouse.step()
                deadline_s = time.monotonic() + 120
                while (http.get("decision").json().get("time_s") or 0) < warehouse.now_s():
                    assert time.monotonic() < deadline_s
                    time.sleep(0.03)

        database = Database(str(folder / "fleet.db"))
        with service.serve(listener, database, configuration, Tokens({}), warehouse.now_s):
            http.put("control", json={"enabled": control}).raise_for_status()
            yield run, lambda path: http.get(path, params={"limit": 1000}).json(), http
            missions = http.get("missions", params={"limit": 10_000}).json()
        assert not any(driver.body.strandings for driver in warehouse.drivers)
        for robot in warehouse.vda_robots:
            own = [it for it in missions if it["vehicle_id"] == robot.driver.body.vehicle_id]
            assert {it["name"] for it in own if it["state"] == "done"} == robot.delivered


def test_the_server_runs_the_warehouse_and_notices_its_troubles(tmp_path):
    with plant(tmp_path, control=True) as (run, get, _):
        run(3200)
        assert {(alert["vehicle_id"], alert["kind"]) for alert in get("alerts")} >= {
            ("agv-02", "red"),
            ("agv-04", "temperature"),
            ("agv-05", "sensor_fault"),
            ("agv-06", "silence"),
        }
        done = [mission["vehicle_id"] for mission in get("missions") if mission["state"] == "done"]
        assert {name[:3] for name in done} == {"agv", "mir", "vda"}
        reasons = " ".join(mission["reason"] for mission in get("missions"))
        for words in ("was cancelled at", "dropped in manual mode", "Aborted on mir"):
            assert words in reasons


def test_with_control_off_the_plant_runs_itself(tmp_path):
    with plant(tmp_path, control=False) as (run, get, _):
        run(800)
        done = [mission["vehicle_id"] for mission in get("missions") if mission["state"] == "done"]
        assert any(name.startswith("agv") for name in done)


def test_cancelled_missions_do_not_hold_back_new_ones(tmp_path):
    with plant(tmp_path, control=True, vehicles=2, mir_robots=0) as (run, get, http):
        run(700)  # into the overload, which is more than two vehicles may have waiting
        before = get("missions")
        answers = [http.post(f"missions/{mission['id']}/cancel") for mission in before]
        assert sum(answer.is_success for answer in answers) > 6
        run(2000)
        assert len(get("missions")) > len(before)


@pytest.mark.soak
def test_a_whole_round_finds_the_obstacle_and_strands_none(tmp_path):
    with plant(tmp_path, control=True) as (run, get, _):
        run(8 * 3600)
        assert ("agv-03", "yellow") in {(a["vehicle_id"], a["kind"]) for a in get("alerts")}
        failed = [it["vehicle_id"] for it in get("missions") if it["state"] == "failed"]
        assert all(name.startswith("mir") for name in failed)  # which abort one now and then
