"""Health from the stored history: the figures of `agvbms health`, and what dispatch makes of them.

The packs are simulated, on a model that shares no equation with the analysis.
"""

from functools import partial
from threading import Event

import numpy as np
import pytest
from tests.host.fleet.server.messages import telemetry
from tests.host.fleet.server.rig import START_S

from agvbms_host._fleet.server.store import history
from agvbms_host._fleet.server.threads.health_job import assess
from agvbms_host._fleet.server.threads.worker import Worker, WorkerError
from agvbms_host._fleet.warehouse.battery import ON_CHARGER, Battery
from agvbms_host._fleet.warehouse.vehicle import PROFILE_PATH
from agvbms_host._profiles.store import read_document

PROFILE = read_document(PROFILE_PATH)
WORN_SOH = 0.72
EVERY_S = 10


def shifts(soh):
    """Three discharges and charges: a row a second of time, current, voltage and temperature."""
    battery, random, parts = Battery(0.95, soh), np.random.default_rng(1), []
    for _ in range(3):
        while battery.soc > 0.25:
            parts.append(
                battery.draw(np.repeat(random.uniform([200] * 3 + [20], [700] * 3 + [30]), 40))
            )
        while battery.soc < 0.95:
            parts.append(battery.draw(np.full(60, ON_CHARGER)))
        parts.append(battery.draw(np.zeros(900)))
    readings = np.hstack(parts)
    return np.column_stack([START_S + 1 + np.arange(readings.shape[1]), *readings])


def store(rig, name, rows):
    """As a vehicle that sends its means every ten seconds, and has no idea of its own health."""
    tens = rows[: len(rows) // EVERY_S * EVERY_S].reshape(-1, EVERY_S, 4)
    keys = ("current_a", "voltage_v", "temperature_c")
    rig.now_s = max(rig.now_s, rows[-1, 0] + 120)
    rig.store(
        telemetry(name, float(ten[-1, 0]), profile=PROFILE["name"])
        | dict(zip(keys, ten[:, 1:].mean(axis=0).tolist(), strict=True))
        for ten in tens
    )
    rig.tidy()


@pytest.fixture
def rig(make_rig):
    return make_rig(profiles={PROFILE["name"]: PROFILE})


def test_the_server_shows_what_the_command_finds(make_rig, location, cli, tmp_path, monkeypatch):
    monkeypatch.setattr(history, "BITE_ROWS", 200)
    rig, rows = make_rig(location, profiles={PROFILE["name"]: PROFILE}), shifts(WORN_SOH)
    store(rig, "worn", rows)
    rig.assessor.assess_due()
    report = rig.get("vehicles/worn/health")["report"]
    assert report["windows_answered"] >= 3

    exported = tmp_path / "exported.csv"
    exported.write_text(rig.http.get("/api/v1/vehicles/worn/log.csv").text)
    same = cli("health", exported, "--profile", PROFILE_PATH, "--json").json()
    for key in ("time_s", "soh", "soh_low", "soh_high", "resistance_ohm"):
        ours, theirs = ([window[key] for window in each["windows"]] for each in (report, same))
        assert ours == pytest.approx(theirs, rel=1e-6), key

    # Minute means cost little against the vehicle's own log of every second.
    whole = tmp_path / "whole.csv"
    header = "time_s,current_a,voltage_v,temperature_c"
    np.savetxt(whole, rows, "%.4f", ",", header=header, comments="")
    windows = cli("health", whole, "--profile", PROFILE_PATH, "--json").json()["windows"]
    last = [window for window in windows if window["soh"]][-1]
    assert report["soh"] == pytest.approx(last["soh"], abs=0.01)
    assert report["soh"] == pytest.approx(WORN_SOH, abs=0.03)
    assert rig.get("vehicles/worn")["soh"] == pytest.approx(report["soh"])


def test_dispatch_and_the_alerts_use_it_until_the_pack_is_replaced(rig):
    rig.teach("long", 0.4, times=25)
    store(rig, "worn", shifts(WORN_SOH))
    rig.post("missions", {"id": "m", "kind": "long"})

    def advice():
        rig.report("worn", 0.75, profile=PROFILE["name"])
        rig.plan()
        return next(each for each in rig.get("decision")["advice"] if each["mission_id"] == "m")

    assert advice()["action"] == "assign"
    rig.assessor.assess_due()
    rig.restart()
    (shortfall,) = advice()["shortfalls"]
    assert shortfall["needed_soc"] >= 0.4 / rig.get("vehicles/worn")["soh"] > 0.53
    assert rig.alerts() == [("worn", "health")]

    rig.post("vehicles/worn/new-pack", status=204)
    rig.assessor.assess_due()
    assert "Too little" in rig.get("vehicles/worn/health")["note"]
    assert len(rig.http.get("/api/v1/vehicles/worn/log.csv").text.splitlines()) == 1
    assert advice()["action"] == "assign"
    assert rig.alerts() == []


def test_a_vehicle_without_a_figure_is_told_why(rig):
    rig.report("bare")
    rig.report("stranger", profile="another pack")
    rig.report("young", profile=PROFILE["name"])
    worker = Worker(Event())
    try:
        rig.assessor.assess_due(partial(worker.call, 300, assess))
        with pytest.raises(WorkerError, match="ValueError"):
            worker.call(300, int, "no number")
    finally:
        worker.close()
    for name, words in (
        ("bare", "needs current"),
        ("stranger", "Add the"),
        ("young", "Too little"),
    ):
        health = rig.get(f"vehicles/{name}/health")
        assert words in health["note"]
        assert health["report"] is None
