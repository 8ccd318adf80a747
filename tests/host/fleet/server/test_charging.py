"""Charges that come to nothing, and full charges that a gauge asks for."""

import pytest
from tests.host.fleet.server.messages import telemetry

DUE = {"alerts": ["full_charge_due"]}


def dock(rig, socs, every_s=30, **more):
    for soc in socs:
        rig.now_s += every_s - 1
        rig.report("a", soc, **{"charging": True, "capacity_ah": 40.0} | more)


@pytest.mark.parametrize(
    ("socs", "current_a"),
    [([0.3, 0.29, 0.27], 10.0), ([0.3] * 22, 0.0), ([0.3] * 22, None), ([0.3] * 22, -0.2)],
    ids=["runs down", "no current", "a bare percentage", "a sensor's offset"],
)
def test_one_that_gains_nothing_raises_an_alert_and_hands_on_the_charger(rig, socs, current_a):
    rig.control()
    dock(rig, socs, current_a=current_a)
    assert rig.alerts() == [("a", "not_charging")]
    rig.report("b", 0.21)
    rig.plan()
    assert [rig.order(name)["action"] for name in "ab"] == ["wait", "charge"]
    dock(rig, [0.32], current_a=-20.0)
    assert rig.alerts() == []


@pytest.mark.parametrize(
    ("socs", "current_a"),
    [
        ([0.5, 0.4] + [0.4] * 30, -20.0),
        ([0.99] * 30, 0.1),
        ([0.3 + k // 9 / 100 for k in range(40)], None),
    ],
    ids=["the gauge corrects itself", "full", "slowly in whole percents"],
)
def test_a_sound_charge_raises_none(rig, socs, current_a):
    dock(rig, socs, current_a=current_a)
    assert rig.alerts("") == []


@pytest.mark.parametrize("gain", [0.0, 0.005])
def test_a_stall_out_of_radio_range_is_told_as_soon_as_the_backlog_is_in(rig, gain):
    rig.now_s += 3600
    rig.tick()
    docked = {"charging": True, "current_a": None}
    messages = [
        telemetry("a", rig.now_s - 30 * (60 - k), 0.3 + gain * k, **docked) for k in range(61)
    ]
    rig.store(messages[:50])
    assert ("a", "not_charging") not in rig.alerts("")
    rig.store(messages[50:])
    assert (("a", "not_charging") in rig.alerts()) == (gain == 0)


def test_one_that_never_reaches_its_charger_raises_it_too(rig):
    rig.control()
    rig.report("a", 0.22)
    rig.plan()
    dock(rig, [0.22 - k / 1000 for k in range(42)], charging=False)
    (alert,) = rig.get("alerts")
    assert "was sent to charge, but has gained nothing in 20 min" in alert["message"]


@pytest.mark.parametrize(("distance_m", "cause"), [(240, "busy"), (5000, "energy")])
def test_a_mission_that_waits_for_a_charge_is_told_when_it_can_start(rig, distance_m, cause):
    dock(rig, [0.3], current_a=-24.0)
    rig.post("missions", [{"id": name, "distance_m": distance_m} for name in "mn"])
    rig.plan()
    first, second = rig.get("decision")["advice"]
    assert (first["cause"], first["start_s"]) == (cause, pytest.approx(rig.now_s + 2400, abs=1))
    assert "could start in about 40 min" in first["reason"]
    assert second["start_s"] >= first["start_s"] + distance_m


def test_a_full_charge_is_made_when_the_vehicle_can_be_spared_and_ends_with_the_wish(rig):
    rig.control()
    rig.report("a", 0.88, **DUE)
    rig.post("missions", {"id": "m", "distance_m": 240})
    rig.plan()
    assert rig.order("a")["action"] == "run"
    rig.post("missions/m/cancel")
    rig.report("empty", 0.21)
    rig.plan()
    assert [rig.order(name)["action"] for name in ("a", "empty")] == ["wait", "charge"]
    rig.report("empty", 0.91)
    for soc in (0.88, 0.99, 1.0):
        rig.report("a", soc, charging=soc > 0.9, **DUE)
        rig.plan()
        assert rig.order("a")["charge_to_soc"] == 1
    assert "asks for a full charge" in rig.get("fleet")["done"][0]["reason"]
    rig.report("a", 1.0, charging=True)
    rig.plan()
    assert rig.order("a")["action"] == "wait"


def test_a_charger_that_never_ends_the_charge_is_left_and_tried_again_a_day_later(rig):
    rig.control()
    actions = []
    for hours in (0, 4, 1, 1, 24):
        rig.now_s += 3600 * hours
        rig.report("a", 0.97, **DUE)
        rig.plan()
        actions.append(rig.order("a")["action"])
    assert actions == ["charge", "charge", "wait", "wait", "charge"]
