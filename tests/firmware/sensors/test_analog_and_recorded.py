"""The plain ADC, the thermistor, calibration and the recorded log."""

import math
from types import SimpleNamespace

import pytest
from tests.support.chips.hardware import Hardware

from agvbms._sensors.choice import make_sensor
from agvbms._sensors.sensor import SensorError
from agvbms_host._vehicle.config.recording import pack_log

UNCALIBRATED = {
    "invert_current": False,
    "current_offset_a": 0.0,
    "current_gain": 1.0,
    "voltage_gain": 1.0,
}
ADC = UNCALIBRATED | {
    "type": "adc",
    "shunt_ohm": 0.001,
    "amplifier_gain": 20.0,
    "zero_v": 1.65,
    "divider_top_ohm": 100e3,
    "divider_bottom_ohm": 10e3,
    "reference_v": 3.3,
    "current_pin": 27,
    "voltage_pin": 28,
}
THERMISTOR = {"pin": 26, "r25_ohm": 10e3, "beta_k": 3950.0, "series_ohm": 10e3, "reference_v": 3.3}


def read(current_a, voltage_v, temperature_c, thermistor=THERMISTOR, **settings):
    wiring = {"sensor": ADC, "thermistor": THERMISTOR}
    hardware = Hardware(wiring, lambda: (1000, current_a, voltage_v, temperature_c))
    sensor = make_sensor({"sensor": ADC | settings, "thermistor": thermistor}, hardware)
    sensor.start()
    hardware.elapse(50)
    sensor.sample(50)
    return sensor


@pytest.mark.parametrize("truth", [(0, 25.2, 25), (71.3, 19.6, -25), (-40.2, 33.0, 70)])
def test_the_adc_reads_all_three(truth):
    sensor = read(*truth)
    found = sensor.current_a, sensor.voltage_v, sensor.temperature_c
    assert found == pytest.approx(truth, abs=0.03)
    assert sensor.problems == ()


def test_pin_voltages_worked_by_hand_read_right_through_an_esp32s_calibrated_call():
    # 10 A x 1 mohm x 20 above 1.65 V; 24.2 V over 11; an NTC of B = 3950 is 3588 ohm at 50 °C.
    microvolts = {27: 1_850_000, 28: 2_200_000, 26: round(3.3e6 * 3588 / 13_588)}
    ports = SimpleNamespace(adc=lambda pin: SimpleNamespace(read_uv=lambda: microvolts[pin]))
    sensor = make_sensor({"sensor": ADC, "thermistor": THERMISTOR}, ports)
    sensor.start()
    sensor.sample(50)
    found = sensor.current_a, sensor.voltage_v, sensor.temperature_c
    assert found == pytest.approx((10.0, 24.2, 50.0), abs=0.01)
    microvolts[28] = 2_600_000  # beyond its linear range
    sensor.sample(50)
    assert sensor.problems == ("voltage_saturated",)


@pytest.mark.parametrize("current_a", [200.0, -200.0])
def test_an_amplifier_at_its_rail_is_reported(current_a):
    sensor = read(current_a, 25.0, 25.0)
    assert sensor.current_a == pytest.approx(math.copysign(82.5, current_a))
    assert sensor.problems == ("current_saturated",)


@pytest.mark.parametrize("voltage_v", [0.0, 40.0])
def test_a_divider_at_a_rail_gives_no_voltage(voltage_v):
    sensor = read(1.0, voltage_v, 25.0)
    assert math.isnan(sensor.voltage_v)
    assert sensor.problems == ("voltage_saturated",)


@pytest.mark.parametrize(
    ("temperature_c", "pin"), [(math.nan, 26), (900.0, 26), (25.0, 3)], ids=["open", "short", "pin"]
)
def test_a_failed_thermistor_costs_only_the_temperature(temperature_c, pin):
    sensor = read(5.0, 25.0, temperature_c, THERMISTOR | {"pin": pin})
    assert math.isnan(sensor.temperature_c)
    assert sensor.current_a == pytest.approx(5.0, abs=0.02)
    assert sensor.problems == ("thermistor_failed",)


def test_the_offset_comes_off_before_gain_and_sign():
    keys = {"current_offset_a": 2.0, "current_gain": 1.1, "voltage_gain": 0.9}
    sensor = read(12.0, 30.0, 25.0, invert_current=True, **keys)
    assert (sensor.current_a, sensor.voltage_v) == pytest.approx((-11.0, 27.0), abs=0.02)


def recorded(path):
    settings = UNCALIBRATED | {"type": "log", "file": str(path)}
    ports = SimpleNamespace(file=lambda _: path.open("rb"))
    return make_sensor({"sensor": settings, "thermistor": None}, ports)


def test_a_recorded_log_conserves_charge_and_resumes_after_a_restart(tmp_path):
    rows = "1700000000,1,25\n1700000000.3,10,24\n1700000002,-2,\n1700000702,5,24\n1700000703,4,23"
    (tmp_path / "log.csv").write_text(f"time_s,current_a,voltage_v\n{rows}\n")
    (tmp_path / "rows").write_bytes(pack_log(tmp_path / "log.csv", 1.0))
    sensor, found = recorded(tmp_path / "rows"), []
    for span_ms in (1000, 1000, 1000, 700_000, 1000):
        assert not sensor.finished
        sensor.start()
        sensor.sample(span_ms)
        sensor.close()
        found += [sensor.current_a, sensor.voltage_v]
    assert sensor.finished
    expected = [1, 25, 0.3 * 10 - 0.7 * 2, 24, -2, math.nan, math.nan, math.nan, 4, 23]
    assert found == pytest.approx(expected, nan_ok=True)


def test_a_file_that_is_no_packed_log_is_refused(tmp_path):
    (tmp_path / "rows").write_text("time_s,current_a,voltage_v\n0,1,25\n")
    sensor = recorded(tmp_path / "rows")
    with pytest.raises(SensorError, match="sensor_garbled"):
        sensor.start()
    sensor.close()
