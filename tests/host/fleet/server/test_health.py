"""Health from the stored history: the figures of `agvbms health`, and what dispatch makes of them.

The packs are simulated, on a model that shares no equation with the analysis.
"""

from functools import partial
from threading import Event

import numpy as np
import pytest
from tests.host.fleet.server.messages import telemetry
from tests.host.fleet.server.rig import START_S

from agvbms_host._fleet.server.state import packs
from agvbms_host._fleet.server.state.records import PackHealth
from agvbms_host._fleet.server.store import history
from agvbms_host._fleet.server.threads.health_job import assess
from agvbms_host._fleet.server.threads.worker import Worker, WorkerError
from agvbms_host._fleet.warehouse.vehicle import PROFILE_PATH, make_battery
from agvbms_host._profiles.store import read_document
from agvbms_host._simulation.cells import CELLS
from agvbms_host._simulation.powered import ON_CHARGER

PROFILE = read_document(PROFILE_PATH)
WORN_SOH = 0.72
EVERY_S = 10


def shifts(soh):
    """Three discharges and charges: a row a second of time, current, voltage and temperature."""
    battery, random, parts = make_battery(0.95, soh), np.random.default_rng(1), []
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


def store(rig, name, rows, more=lambda _: {}):
    """As a vehicle that sends its means every ten seconds, and has no idea of its own health."""
    tens = rows[: len(rows) // EVERY_S * EVERY_S].reshape(-1, EVERY_S, 4)
    keys = ("current_a", "voltage_v", "temperature_c")
    rig.now_s = max(rig.now_s, rows[-1, 0] + 120)
    rig.store(
        telemetry(name, float(ten[-1, 0]), profile=PROFILE["name"])
        | dict(zip(keys, ten[:, 1:].mean(axis=0).tolist(), strict=True))
        | more(ten.mean(axis=0))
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

    # Minute means cost a few points against the vehicle's own log of every second.
    whole = tmp_path / "whole.csv"
    header = "time_s,current_a,voltage_v,temperature_c"
    np.savetxt(whole, rows, "%.4f", ",", header=header, comments="")
    windows = cli("health", whole, "--profile", PROFILE_PATH, "--json").json()["windows"]
    last = [window for window in windows if window["soh"]][-1]
    assert report["soh"] == pytest.approx(last["soh"], abs=0.04)
    assert report["soh"] == pytest.approx(WORN_SOH, abs=0.045)
    assert report["soh_low"] < WORN_SOH < report["soh_high"]
    assert rig.get("vehicles/worn")["soh"] == pytest.approx(report["soh"])


def test_dispatch_and_the_alerts_use_it_until_the_pack_is_replaced(rig):
    rig.teach("long", 0.4, times=25)
    store(rig, "worn", shifts(0.66))  # so that the whole interval is under the threshold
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


def test_a_cell_that_lags_is_shown_and_raises_an_alert_until_the_pack_is_replaced(rig):
    rows = shifts(1.0)
    socs = 0.95 - np.cumsum(rows[:, 1]) / 3600 / 40

    def cells(row):
        """Its lowest cell is 10 points behind the other six."""
        soc, curve = np.interp(row[0], rows[:, 0], socs), CELLS["nmc"].open_circuit_v
        behind_v = curve(soc) - curve(soc - 0.1)
        low_v, high_v = row[2] / 7 - behind_v, row[2] / 7
        return {"lowest_cell_v": low_v, "highest_cell_v": high_v, "voltage_v": low_v + 6 * high_v}

    store(rig, "uneven", rows, cells)
    store(
        rig, "even", rows, lambda row: dict.fromkeys(cells(row).keys() - {"voltage_v"}, row[2] / 7)
    )
    rig.assessor.assess_due()
    found = rig.get("vehicles/uneven/health")["cells"]
    assert (found["action"], found["balancing_ah"]) == ("balance", pytest.approx(4, abs=1.2))
    assert [each for each in rig.alerts() if each[1] == "cells"] == [("uneven", "cells")]
    rig.post("vehicles/uneven/new-pack", status=204)
    assert ("uneven", "cells") not in rig.alerts()


def test_one_health_is_acted_on_and_says_when_it_is_old_or_contested(rig):
    def shown(age_days, soh=0.9):
        figures = {"soh": soh, "capacity_ah": 36.0, "capacity_sigma_ah": 0.2}
        rig.now_s += 60
        rig.report("a", capacity_age_s=86_400 * age_days, **figures)
        vehicle = rig.get("vehicles/a")
        return vehicle["soh"], vehicle["soh_outdated"], "not agree" in vehicle["soh_note"]

    assert [shown(1), shown(31)] == [(0.9, False, False), (0.9, True, False)]
    health = PackHealth(rig.now_s, 0.91, 0.89, 0.93)
    rig.engine.change(lambda fleet: packs.set_health(fleet, "a", health, rig.now_s)).result()
    assert [shown(1), shown(1, 0.7)] == [(0.91, False, False), (0.91, False, True)]
    rig.now_s += 40 * 86_400
    assert [shown(41), shown(1, 0.7)] == [(0.91, True, False), (0.7, False, False)]
    assert ("a", "health") in rig.alerts()


def test_the_hottest_probe_raises_the_alert_and_is_kept(rig):
    rig.report("a", highest_temperature_c=61.0, bms_soc=0.7)
    rig.tidy()
    assert rig.alerts() == [("a", "temperature")]
    for points in (10, 1000):
        series = rig.get(f"vehicles/a/history?points={points}")
        assert (series["highest_temperature_c"], series["bms_soc"]) == ([61.0], [0.7])
