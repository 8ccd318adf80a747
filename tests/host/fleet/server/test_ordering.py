"""No late, repeated or oddly numbered message hides a newer reading."""

import pytest
from tests.host.fleet.server.messages import telemetry, vda_state

from agvbms_host._fleet.server.threads import engine

TRIP = {"id": "m", "distance_m": 240, "vehicle_id": "a"}
DAY_S = 86_400


def gauge(rig, soc, boot=1, sequence=7200, uptime_s=7200, ahead_s=0, **more):
    time_s = None if ahead_s is None else rig.now_s + ahead_s
    marks = {"boot": boot, "sequence": sequence, "uptime_s": uptime_s}
    return telemetry("a", time_s, soc, **marks, **more)


@pytest.mark.parametrize(
    ("before", "after"),
    [
        ({}, {"boot": 2, "sequence": 0, "uptime_s": 0, "ahead_s": -20}),
        ({}, {"boot": 2, "sequence": 0, "uptime_s": 0, "ahead_s": -DAY_S}),
        ({}, {"sequence": 0, "uptime_s": 0}),
        ({}, {"sequence": 0, "uptime_s": 0, "ahead_s": -20}),
        ({"sequence": 0}, {"sequence": 0, "uptime_s": 0}),
        ({"ahead_s": None}, {"sequence": 0, "uptime_s": 0, "ahead_s": None}),
        ({"sequence": 65_535}, {"sequence": 0, "uptime_s": 7201}),
        ({"sequence": 2**40}, {"sequence": 7201, "uptime_s": 7201}),
        ({"uptime_s": 1e9}, {"sequence": 7201, "uptime_s": 7201}),
        ({"uptime_s": 1e9, "ahead_s": None}, {"sequence": 7201, "uptime_s": 7201, "ahead_s": None}),
        ({"ahead_s": DAY_S}, {"sequence": 7201, "uptime_s": 7201}),
        ({}, {"sequence": 7201, "uptime_s": 7201, "ahead_s": -20}),
    ],
    ids=[
        "restart, clock behind",
        "restart, clock a day behind",
        "same boot number",
        "same boot number, clock behind",
        "same boot number and sequence",
        "same boot number, no clock",
        "sequence wraps",
        "corrupt sequence",
        "corrupt uptime",
        "corrupt uptime, no clock",
        "corrupt time",
        "clock set back",
    ],
)
def test_a_newer_reading_refuses_a_start_at_once_and_is_soon_shown(rig, before, after):
    rig.control()
    rig.store([gauge(rig, 0.9, **before)])
    rig.post("missions", TRIP)
    for second in range(3):
        rig.now_s += 1
        counted = {key: after[key] + second for key in ("sequence", "uptime_s")}
        message = gauge(rig, 0.05, **after | counted, temperature_c=60.0)
        assert rig.post("telemetry", [message, message])["stored"] == 1
        rig.post("missions/m/start", {"vehicle_id": "a"}, 409)
    assert rig.post("telemetry", message)["duplicates"] == 1
    vehicle, is_slow = rig.get("vehicles/a"), after.get("ahead_s") == -DAY_S
    assert (vehicle["soc"], vehicle["stale"]) == (0.05, is_slow)
    assert is_slow or ("a", "temperature") in rig.alerts()


@pytest.mark.parametrize(
    "late",
    [
        {"sequence": 7190, "uptime_s": 7190, "ahead_s": -10},
        {"sequence": 2**40, "uptime_s": 7190, "ahead_s": -10},
        {"boot": 0, "sequence": 9000, "uptime_s": 9000, "ahead_s": -7300},
    ],
)
@pytest.mark.parametrize("killed", [False, True])
def test_a_late_reading_is_never_acted_on(rig, late, killed, monkeypatch):
    rig.control()
    rig.store([gauge(rig, 0.9, sequence=7180, uptime_s=7180, ahead_s=-20)])
    rig.store([gauge(rig, 0.05)])
    rig.post("missions", TRIP)
    if killed:  # the vehicle's record is then that of the first reading
        monkeypatch.setattr(engine, "_save_vehicles", lambda _: None)
        rig.restart()
    rig.store([gauge(rig, 0.9, **late)])
    rig.post("missions/m/start", {"vehicle_id": "a"}, 409)
    assert killed or rig.get("vehicles/a")["soc"] == 0.05


@pytest.mark.parametrize("ahead_s", [0, None])
def test_the_last_words_of_a_past_boot_do_not_displace_the_new_one(rig, ahead_s):
    rig.store([gauge(rig, 0.9, ahead_s=ahead_s)])
    late = gauge(rig, 0.9, sequence=7201, uptime_s=7201, ahead_s=ahead_s)
    rig.now_s += 5
    rig.store([gauge(rig, 0.05, boot=2, sequence=0, uptime_s=0, ahead_s=ahead_s and -20)])
    rig.store([late])
    assert rig.get("vehicles/a")["soc"] == 0.05


@pytest.mark.parametrize(
    ("before", "after"),
    [((5000, 0), (0, 0)), ((5000, 0), (0, -20)), ((5000, 0), (5001, -20)), ((9, DAY_S), (10, 0))],
    ids=["restart", "restart, clock behind", "clock set back", "corrupt time"],
)
def test_the_same_holds_for_vda_5050(rig, before, after):
    rig.control()
    rig.post("vda5050/state", vda_state("a", rig.now_s + before[1], 90, headerId=before[0]))
    rig.ask("PATCH", "vehicles/a", {"in_service": True})
    rig.post("missions", TRIP)
    for second in range(3):
        rig.now_s += 1
        rig.post(
            "vda5050/state", vda_state("a", rig.now_s + after[1], 5, headerId=after[0] + second)
        )
        rig.post("missions/m/start", {"vehicle_id": "a"}, 409)
    assert rig.get("vehicles/a")["soc"] == 0.05


@pytest.mark.parametrize("header_id", [8, 5000], ids=["same run", "before a restart"])
def test_a_late_state_from_a_clock_that_is_ahead_is_still_late(rig, header_id):
    states = [
        vda_state("a", rig.now_s + 600, 90, headerId=header_id),
        vda_state("a", rig.now_s + 660, 5, headerId=9),
    ]
    for state in reversed(states):
        rig.now_s += 1
        rig.post("vda5050/state", state)
    assert rig.get("vehicles/a")["soc"] == 0.05


@pytest.mark.parametrize("keeps_on", [True, False], ids=["a slow clock", "one late message"])
def test_a_robots_percentage_does_not_hide_a_gauge_that_lags_it(rig, keeps_on):
    rig.control()
    rig.post("vda5050/state", vda_state("a", rig.now_s, 90))
    rig.ask("PATCH", "vehicles/a", {"in_service": True})
    rig.post("missions", TRIP)
    for second in range(3):
        rig.now_s += 1
        if keeps_on or not second:
            rig.store([gauge(rig, 0.05, 1, second, second, ahead_s=-20, temperature_c=60.0)])
        rig.post("vda5050/state", vda_state("a", rig.now_s, 90))
        rig.post("missions/m/start", {"vehicle_id": "a"}, 409)
    assert rig.get("vehicles/a")["soc"] == (0.05 if keeps_on else 0.9)
    assert (("a", "temperature") in rig.alerts()) == keeps_on


def test_setting_the_servers_clock_back_keeps_no_reading_fresh_and_mutes_no_alert(rig):
    rig.store([gauge(rig, 0.9)])
    rig.now_s -= 3600
    assert rig.get("vehicles/a")["stale"]
    rig.store([gauge(rig, 0.8, sequence=7201, uptime_s=7201, ahead_s=3601, temperature_c=60.0)])
    assert (rig.get("vehicles/a")["stale"], rig.alerts()) == (False, [("a", "temperature")])
    rig.now_s += 61
    rig.tick()
    assert ("a", "silence") in rig.alerts()
