"""Screening of readings."""

import math

import pytest


@pytest.mark.parametrize(
    "stray",
    [
        {"voltage_v": 0.0},
        {"voltage_v": 19.0},
        {"voltage_v": math.inf},
        {"current_a": 5000.0},
        {"current_a": -600.0},
        {"temperature_c": 85.0},
    ],
    ids=str,
)
def test_one_stray_reading_is_counted_and_disturbs_nothing(rig, estimator, stray):
    """PX4/PX4-Autopilot PR 27027: one 0 V sample gave zero SOC and reset the learned resistance."""
    clean, hit = rig(0.7, estimator), rig(0.7, estimator)
    for pack, readings in ((clean, {}), (hit, stray)):
        pack.drive(600, 0.5)
        assert pack.drive(1, 0.5, "faults", **readings) == [()]
        assert set(pack.drive(60, 0.5, "alerts")) == {()}
    assert (clean.gauge.rejected_readings, hit.gauge.rejected_readings) == (0, 1)
    assert hit.gauge.faults == ()
    assert hit.gauge.soc == pytest.approx(clean.gauge.soc, abs=0.001)
    assert hit.gauge.resistance_ohm == pytest.approx(clean.gauge.resistance_ohm, rel=0.01)
    assert hit.gauge.time_to_empty_s == pytest.approx(clean.gauge.time_to_empty_s, rel=0.01)


@pytest.mark.parametrize(
    ("readings", "fault"),
    [
        ({"voltage_v": 0.0}, "voltage_out_of_range"),
        ({"voltage_v": 60.0}, "voltage_out_of_range"),
        ({"voltage_v": None}, "voltage_missing"),
        ({"current_a": 5000.0}, "current_out_of_range"),
        ({"current_a": None}, "current_missing"),
        ({"temperature_c": -127.0}, "temperature_sensor"),
        ({"temperature_c": 85.0}, "temperature_sensor"),
    ],
)
def test_lasting_trouble_is_a_fault_until_it_stops(rig, estimator, readings, fault):
    pack = rig(0.7, estimator)
    pack.drive(300, 0.5)
    assert pack.drive(60, 0.5, "faults", **readings) == [()] * 4 + [(fault,)] * 56
    assert pack.gauge.soc_low <= pack.soc <= pack.gauge.soc_high
    assert pack.gauge.alerts == ()
    assert pack.drive(20, 0.5, "faults") == [(fault,)] * 9 + [()] * 11


def test_a_loose_wire_is_a_fault(rig):
    pack = rig(0.7)
    for _ in range(10):
        pack.drive(1, 0.5, voltage_v=0.0)
        pack.drive(1, 0.5)
    assert pack.gauge.faults == ("voltage_out_of_range",)


@pytest.mark.parametrize(
    ("readings", "fault"),
    [({"voltage_v": 26.5}, "voltage_stuck"), ({"current_a": 20.0}, "current_stuck")],
)
def test_a_reading_that_ignores_the_load_is_stuck(rig, readings, fault):
    pack = rig(0.7)
    for c_rate in (1.0, 0.1) * 4:
        pack.drive(20, c_rate, **readings)
    assert pack.gauge.faults == (fault,)
    assert pack.drive(1, 0.5, "faults") == [()]


def test_a_voltage_that_ignores_a_long_discharge_is_stuck(rig):
    assert rig(0.9).drive(1600, 1.0, "faults", voltage_v=27.0)[-1] == ("voltage_stuck",)


def test_steady_readings_with_a_good_reason_are_not_stuck(rig):
    pack, seen = rig(0.9), []
    seen += pack.drive(900, 0.0, "faults", current_a=0.0, voltage_v=28.5)  # a quantised rest
    seen += pack.drive(900, 0.5, "faults", current_a=20.0)  # constant current
    for c_rate in (-1.0, -0.2) * 4:  # braking against the voltage limit
        seen += pack.drive(20, c_rate, "faults", voltage_v=29.4)
    for step in range(900):  # constant voltage, below the limit
        seen += pack.drive(1, -0.5 * math.exp(-step / 300), "faults", voltage_v=28.7)
    for minute in range(10):  # voltage logged once a minute, current more often
        for c_rate in (1.0, 0.1) * 3:
            seen += pack.drive(10, c_rate, "faults", voltage_v=27.5 - minute / 100)
    assert set(seen) == {()}


def test_an_absent_temperature_is_no_fault(rig, estimator):
    assert set(rig(0.7, estimator).drive(100, 0.5, "faults", temperature_c=None)) == {()}


def test_a_lasting_change_of_temperature_is_believed_in_the_end(rig):
    assert rig(0.7).drive(600, 0.0, "faults", temperature_c=2.0)[-1] == ()


def test_nothing_is_a_jump_after_a_gap(rig):
    pack = rig(0.05)
    pack.gauge.skip(None)
    pack.soc = 0.95
    pack.drive(20, 0.0, temperature_c=-5.0)
    assert pack.gauge.rejected_readings == 0
