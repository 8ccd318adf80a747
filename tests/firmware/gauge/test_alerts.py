"""Alerts, and what clears them."""

import itertools

import pytest


def changes(seen):
    return [alerts for alerts, _ in itertools.groupby(seen)]


def test_wobbling_about_the_level_alerts_once(rig, estimator):
    """PX4/PX4-Autopilot PR 22075: a failsafe cleared and fired again all the way home."""
    pack = rig(0.45, estimator, low_charge_soc=0.3)
    while not pack.gauge.alerts:
        assert pack.gauge.soc > 0.295
        pack.drive(10, 0.3)
    assert pack.gauge.soc <= 0.301
    seen = []
    for c_rate in (-0.3, 0.3) * 5:
        seen += pack.drive(200, c_rate, "alerts")
    assert changes(seen) == [("low_charge",)]
    while pack.gauge.alerts:
        assert pack.gauge.soc < 0.355
        pack.drive(10, -0.3)
    assert pack.gauge.soc >= 0.349


def test_a_heavy_duty_brings_the_low_charge_alert_forward(rig):
    pack = rig(0.5, low_charge_soc=0.0)
    while not pack.gauge.alerts and pack.soc > 0:
        pack.drive(5, 3.0)
        pack.drive(25, 0.3)
    assert pack.gauge.alerts == ("low_charge",)
    assert 0 < pack.gauge.usable_ah < 0.055 * pack.capacity_ah


def test_brief_dips_do_nothing_and_a_lasting_one_alerts(rig, estimator):
    """mr-manuel/venus-os_dbus-serialbattery#491: an old timer let a brief dip zero the SOC."""
    pack, seen = rig(0.5, estimator), []
    for _ in range(2):
        seen += pack.drive(600, 0.3, "alerts")
        before = pack.gauge.soc
        seen += pack.drive(1, 0.3, "alerts", voltage_v=19.0)
        seen += pack.drive(20, 0.3, "alerts")
        assert pack.gauge.soc == pytest.approx(before, abs=0.005)
    assert changes(seen) == [()]
    assert "low_voltage" in pack.drive(10, 0.3, "alerts", voltage_v=19.0)[-1]


def test_the_low_voltage_timer_restarts_at_each_recovery(rig):
    pack, seen = rig(0.5), []
    for voltage_v in (19.5, 19.7) * 10:
        seen += pack.drive(4, 0.3, "alerts", voltage_v=voltage_v)
    assert not any("low_voltage" in alerts for alerts in seen)


@pytest.mark.parametrize(
    ("alert", "bad_v", "between_v", "good_v"),
    [("low_voltage", 19.5, 20.2, 21.0), ("high_voltage", 30.0, 29.5, 29.3)],
)
def test_voltage_alerts_clear_after_a_minute_of_recovery(rig, alert, bad_v, between_v, good_v):
    pack = rig(0.5)

    def raised(seconds, voltage_v):
        return [alert in seen for seen in pack.drive(seconds, 0.0, "alerts", voltage_v=voltage_v)]

    assert not any(raised(100, between_v))
    assert raised(5, bad_v) == [False] * 4 + [True]
    assert all(raised(100, between_v) + raised(100, None))
    assert raised(60, good_v) == [True] * 59 + [False]


@pytest.mark.parametrize(
    ("alert", "temperatures_c"),
    [
        ("high_temperature", (38, 49.9, 50, 45, None, 44.9)),
        ("low_temperature", (-10, -19.9, -20, -15, None, -14.9)),
    ],
)
def test_temperature_alerts_have_five_degrees_of_hysteresis(rig, alert, temperatures_c):
    pack = rig(0.7)
    pack.gauge.skip(3600)
    seen = [pack.drive(20, 0.0, "alerts", temperature_c=each)[-1] for each in temperatures_c]
    assert [alert in alerts for alerts in seen] == [False, False, True, True, True, False]
