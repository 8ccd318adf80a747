"""What vehicles send, over HTTP."""

import json

import jsonschema
import pytest
from hypothesis import given
from hypothesis import strategies as st
from tests.host.fleet.server.messages import telemetry, vda_state
from tests.host.fleet.server.rig import START_S

from agvbms import Gauge
from agvbms._telemetry.message import Reporter, encode
from agvbms_host._errors import InputError
from agvbms_host._fleet.server.protocols.telemetry import read_telemetry
from agvbms_host._fleet.server.protocols.vda5050 import read_state
from agvbms_host._fleet.server.state import fleet as fleet_module
from agvbms_host._profiles.store import resolve_profile

VERSIONS = ("2.0.0", "2.1.0", "3.0.0")
JSON = {"Content-Type": "application/json"}


@pytest.mark.parametrize("version", VERSIONS)
def test_the_states_in_these_tests_fit_the_standards_own_schema(measured_data, version):
    path = measured_data.parent / "vda5050" / version / "state.schema"
    if not path.is_file():
        pytest.skip(f"no VDA 5050 schema at {path}")
    state = vda_state("v", START_S, version=version, order=("o", ["shelf"]))
    jsonschema.validate(state, json.loads(path.read_text(encoding="utf-8")))


def test_a_percentage_is_never_taken_for_a_fraction(rig):
    """VDA5050/VDA5050#248: vehicles and fleet managers disagreed on 0-1 against 0-100."""
    for version, field in zip(
        VERSIONS, ("batteryCharge", "batteryCharge", "stateOfCharge"), strict=True
    ):
        for percent, soc in ((80, 0.8), (0.8, 0.008), (0, 0.0)):
            rig.now_s += 1
            rig.post("vda5050/state", vda_state(version, rig.now_s, percent, version))
            vehicle = rig.get(f"vehicles/{version}")
            assert vehicle["soc"] == pytest.approx(soc)
        assert (vehicle["x_m"], vehicle["y_m"], vehicle["soh"]) == (3, 4, 0.91)
        refusal = rig.post("vda5050/state", vda_state(version, rig.now_s, 120, version), 422)
        assert f"{field} is 120" in refusal["detail"]
        assert rig.get(f"vehicles/{version}")["soc"] == 0


def test_unknown_stays_unknown_from_the_gauge_to_dispatch(rig):
    """PX4/PX4-Autopilot PR 27929: a missing time remaining was taken for zero seconds."""
    profile = resolve_profile("lg-18650hg2")
    message = Reporter("new", profile).message(Gauge(profile), 0, rig.now_s)
    rig.http.post("/api/v1/telemetry", content=encode(message), headers=JSON).raise_for_status()
    rig.post("missions", [{"id": "m", "kind": "k"}, {"id": "q", "kind": "k", "vehicle_id": "new"}])
    rig.plan()
    rig.tidy()

    vehicle = rig.get("vehicles/new")
    assert {vehicle[key] for key in ("soc", "time_to_empty_s", "temperature_c", "x_m")} == {None}
    assert (vehicle["queue"][0]["soc_after"], vehicle["queue"][0]["affordable"]) == (None, None)
    assert rig.rows("SELECT soc, time_to_empty_s FROM readings") == [(None, None)]
    for points in (10, 1000):
        assert rig.get(f"vehicles/new/history?points={points}")["soc"] == [None]
    assert 'agvbms_vehicle_soc_ratio{vehicle="new"}' not in rig.http.get("/metrics").text
    assert rig.alerts() == []  # zero would be red
    advice = rig.get("decision")["advice"]
    assert "charge" not in {each["action"] for each in advice}
    (shortfall,) = next(each for each in advice if each["mission_id"] == "m")["shortfalls"]
    assert (shortfall["cause"], shortfall["available_soc"]) == ("soc_unknown", None)


def test_bad_messages_are_counted_and_dropped_and_the_rest_stored(rig):
    good = telemetry("a", rig.now_s)
    bad = [7, good | {"soc": 80}, good | {"x_m": "left"}, good | {"format_version": 2}]
    receipt = rig.post("telemetry", [*bad, good])
    assert receipt["stored"] == 1
    reasons = {each["index"]: each["reason"] for each in receipt["rejected"]}
    assert list(reasons) == [0, 1, 2, 3]
    assert "soc must be" in reasons[1]
    for body, status in (
        (b"{", 422),
        (b"[" * 100_000, 422),
        (b"\xff", 422),
        (b" " * 5_000_000, 413),
    ):
        assert rig.http.post("/api/v1/telemetry", content=body, headers=JSON).status_code == status
    metrics = rig.http.get("/metrics").text
    assert 'agvbms_messages_dropped_total{reason="malformed",source="gauge"} 7.0' in metrics
    assert 'agvbms_messages_dropped_total{reason="oversized",source="gauge"} 1.0' in metrics
    assert 'agvbms_messages_total{outcome="stored",source="gauge"} 1.0' in metrics
    assert 'agvbms_vehicle_soc_ratio{vehicle="a"} 0.8' in metrics


VALUES = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(st.characters()),
    lambda inner: st.lists(inner, max_size=2) | st.dictionaries(st.text(max_size=3), inner),
    max_leaves=4,
)


@given(VALUES)
def test_any_value_in_any_field_is_read_or_refused_by_name(value):
    state = vda_state("v", START_S, order=("o", ["n"]))
    extras = dict.fromkeys(("x_m", "map_id", "charging", "vehicle_type", "soh", "profile"))
    cases = [(read_state, state | {key: value}) for key in state]
    for part in ("batteryState", "agvPosition"):
        cases += [(read_state, state | {part: state[part] | {key: value}}) for key in state[part]]
    message = telemetry("a", START_S, **extras)
    cases += [(read_telemetry, message | {key: value}) for key in message]
    for read, document in cases:
        try:
            report = read(document, START_S)
        except InputError:
            continue
        assert report.soc is None or 0 <= report.soc <= 1
        assert b"\0" not in (report.vehicle_id + report.map_id + report.vehicle_type).encode()


def test_the_cautious_charge_is_never_above_the_charge(rig):
    rig.report("a", 0.1, soc_low=0.9, soc_high=None)
    rig.control()
    rig.post("missions", {"id": "m", "distance_m": 100, "vehicle_id": "a"})
    rig.post("missions/m/start", {"vehicle_id": "a"}, 409)


def test_a_late_message_is_history_and_never_the_present(rig):
    late = telemetry("a", rig.now_s - 600, 0.9, temperature_c=60.0)
    rig.report("a", 0.5)
    assert rig.post("telemetry", late)["stored"] == 1
    assert rig.get("vehicles/a")["soc"] == 0.5
    assert rig.get("vehicles/a/history")["soc"] == [0.9, 0.5]
    assert rig.alerts() == []


@pytest.mark.parametrize("clock_s", [None, START_S + 86_400])
def test_a_backlog_is_dated_by_uptime_if_the_clock_is_missing_or_ahead(rig, clock_s):
    rig.post("telemetry", telemetry("a", clock_s, uptime_s=1000))
    rig.now_s += 300
    rig.post("telemetry", telemetry("a", clock_s, uptime_s=1100))
    vehicle = rig.get("vehicles/a")
    assert vehicle["time_s"] == pytest.approx(START_S + 100, abs=0.5)
    assert vehicle["stale"]
    rig.post("telemetry", telemetry("a", clock_s, uptime_s=1300))
    assert not rig.get("vehicles/a")["stale"]
    rig.now_s += 1
    rig.post("telemetry", telemetry("a", clock_s, 0.3, uptime_s=1, boot=3, sequence=0))
    assert rig.get("vehicles/a")["soc"] == 0.3


def test_the_gauge_outranks_a_robots_own_percentage_while_it_is_heard(rig):
    rig.report("a", 0.5)
    rig.post("vda5050/state", vda_state("a", rig.now_s, 70))
    vehicle = rig.get("vehicles/a")
    assert (vehicle["soc"], vehicle["x_m"], vehicle["sources"]) == (0.5, 3, ["gauge", "vda5050"])
    assert rig.get("vehicles/a/history")["soc"] == [0.5]
    rig.now_s += 40
    rig.post("vda5050/state", vda_state("a", rig.now_s, 69))
    assert rig.get("vehicles/a")["soc"] == 0.69


def test_vda_orders_teach_the_model_from_a_bare_percentage_and_raise_yellow(rig):
    for index, used in enumerate([4] * 8 + [6] * 3):
        assert rig.alerts() == []
        for percent, ahead in ((90, ["shelf"]), (88, ["shelf"]), (90 - used, [])):
            rig.now_s += 20
            rig.post(
                "vda5050/state", vda_state("v", rig.now_s, percent, order=(f"o{index}", ahead))
            )
    assert rig.alerts() == [("v", "yellow")]
    last, *others = rig.get("missions")
    assert (last["name"], last["kind"], last["state"], len(others)) == (
        "o10",
        "dock to shelf",
        "done",
        10,
    )
    assert last["soc_drop"] == pytest.approx(0.06)

    rig.control()
    rig.post("missions", {"id": "m", "kind": "dock to shelf"})
    rig.plan()
    assert rig.get("missions/m")["state"] == "waiting"  # it is only watched
    rig.ask("PATCH", "vehicles/v", {"in_service": True})
    rig.plan()
    assert rig.order("v")["mission"]["id"] == "m"
    for ahead, state in ((["shelf"], "running"), ([], "done")):
        rig.now_s += 20
        rig.post("vda5050/state", vda_state("v", rig.now_s, order=("m", ahead)))
        assert rig.get("missions/m")["state"] == state


def test_silence_is_raised_once_but_not_for_the_servers_own_absence(rig):
    rig.report("a")
    rig.now_s += 3600
    rig.close()
    rig.start()
    rig.tick()
    assert rig.alerts() == []
    # What happened meanwhile still counts, when the broker delivers it.
    rig.post("telemetry", telemetry("a", rig.now_s - 1800, temperature_c=52.0))
    rig.post("telemetry", telemetry("a", rig.now_s))
    assert rig.alerts("") == [("a", "temperature")]
    for _ in range(2):
        rig.now_s += 61
        rig.tick()
        assert rig.alerts() == [("a", "silence")]
    assert "agvbms_vehicle_soc_ratio{" not in rig.http.get("/metrics").text
    rig.report("a")
    assert rig.alerts() == []


def test_vehicles_past_the_limit_are_refused(rig, monkeypatch):
    monkeypatch.setattr(fleet_module, "MOST_VEHICLES", 2)
    receipt = rig.post("telemetry", [telemetry(name, rig.now_s) for name in "abca"])
    assert (receipt["stored"], [each["index"] for each in receipt["rejected"]]) == (3, [2])
