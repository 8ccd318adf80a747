"""The INA226 and INA228 drivers against the emulated chips."""

import math
from types import SimpleNamespace

import pytest
from hypothesis import given
from hypothesis import strategies as st
from tests.support.chips.ina226 import Ina226Chip

from agvbms._sensors.ina import Ina226, Ina228
from agvbms._sensors.sensor import SensorError
from agvbms_hil._chips.ina import I2cBus, Ina228Chip
from agvbms_host._vehicle.config.schema import SAMPLE_RATES_HZ

SHUNT_OHM = 0.0005
PAIRS = {"ina226": (Ina226, Ina226Chip), "ina228": (Ina228, Ina228Chip)}
both = pytest.mark.parametrize("kind", PAIRS)


def wire(kind, chip=None, **settings):
    chip = chip or PAIRS[kind][1](SHUNT_OHM)
    bus = I2cBus({0x41: chip})
    defaults = {"address": 0x41, "shunt_ohm": SHUNT_OHM, "max_current_a": 150, "sample_hz": 20}
    return PAIRS[kind][0](SimpleNamespace(i2c=lambda _: bus), defaults | settings), chip, bus


def started(kind, **settings):
    driver, chip, _ = wire(kind, **settings)
    driver.start()
    return driver, chip


def read(driver, chip, current_a, voltage_v, span_ms=200):
    chip.elapse(span_ms, current_a, voltage_v)
    driver.sample(span_ms)
    return driver.current_a, driver.voltage_v


def test_the_emulated_registers_match_worked_examples():
    old, new = Ina226Chip(SHUNT_OHM), Ina228Chip(SHUNT_OHM)
    old.write(0x05, 2560)
    old.elapse(100, -20.0, 25.6)
    assert [old.read(register, 2).hex() for register in (1, 4, 2)] == ["f060", "ec78", "5000"]
    new.write(0x02, 2048)
    new.elapse(100, -20.0, 51.2)
    assert [new.read(register, 3).hex() for register in (4, 7, 5)] == ["f83000", "f06000", "400000"]


@pytest.mark.parametrize(
    ("kind", "max_current_a", "lsb_a", "lsb_v"),
    [("ina226", 150, 5e-3, 1.25e-3), ("ina228", 300, 625e-6, 2e-4), ("ina228", 40, 157e-6, 2e-4)],
)
@given(share=st.floats(-1.0, 1.0), voltage_v=st.floats(0.0, 35.9))
def test_readings_are_right_to_a_code(kind, max_current_a, lsb_a, lsb_v, share, voltage_v):
    driver, chip = started(kind, max_current_a=max_current_a)
    current_a, read_v = read(driver, chip, share * max_current_a, voltage_v)
    assert abs(current_a - share * max_current_a) <= 0.51 * lsb_a
    assert abs(read_v - voltage_v) <= 0.51 * lsb_v
    assert driver.problems == ()
    assert math.isnan(driver.temperature_c)  # the die's is not the pack's


@both
@pytest.mark.parametrize("sample_hz", SAMPLE_RATES_HZ)
def test_the_chip_averages_over_most_of_each_period_and_a_reset_shows(kind, sample_hz):
    driver, chip = started(kind, sample_hz=sample_hz)
    period_ms = 1000 // sample_hz
    assert 0.8 * period_ms <= chip._cycle_us / 1000 <= 1.001 * period_ms
    assert read(driver, chip, 10.0, 24.0, period_ms + 1) == pytest.approx((10.0, 24.0), abs=0.01)
    chip.reset()
    with pytest.raises(SensorError, match="sensor_reset"):
        read(driver, chip, 10.0, 24.0)
    driver.start()
    assert read(driver, chip, 7.0, 24.0, period_ms + 1) == pytest.approx((7.0, 24.0), abs=0.01)


@both
def test_ripple_at_the_sampling_rate_hardly_aliases(kind):
    driver, chip = started(kind)
    total_a = 0.0
    read(driver, chip, 20.0, 24.0)
    for _ in range(400):
        chip.elapse(40, 0.0, 24.0)
        total_a += read(driver, chip, 100.0, 24.0, 10)[0]  # every sample falls on a pulse
    assert total_a / 400 == pytest.approx(20.0, rel=0.02)


@both
def test_no_reading_is_given_before_the_first_conversion(kind):
    driver, chip = started(kind)
    chip.converting = False
    assert all(map(math.isnan, read(driver, chip, 10.0, 24.0, 2000)))
    with pytest.raises(SensorError, match="sensor_silent"):
        read(driver, chip, 10.0, 24.0, 1000)


@both
def test_the_other_chip_is_refused_before_anything_is_written(kind):
    (other,) = (chip(SHUNT_OHM) for name, (_, chip) in PAIRS.items() if name != kind)
    before = dict(other.registers)
    with pytest.raises(SensorError, match="sensor_wrong_chip"):
        wire(kind, other)[0].start()
    assert other.registers == before


def test_a_relative_with_other_scales_is_refused():
    driver, chip, _ = wire("ina228")
    chip.registers[0x3F] = 0x2381  # an INA238
    with pytest.raises(SensorError, match="sensor_wrong_chip"):
        driver.start()


def test_an_ina228_that_fails_its_own_memory_check_is_refused():
    driver, chip, _ = wire("ina228")
    chip.memory_ok = False
    with pytest.raises(SensorError, match="sensor_damaged"):
        driver.start()


@both
def test_a_missing_chip_is_an_error_of_the_bus(kind):
    with pytest.raises(OSError, match="5"):
        wire(kind, address=0x40)[0].start()


@pytest.mark.parametrize(("kind", "full_scale_a"), [("ina226", 163.84), ("ina228", 327.68)])
@pytest.mark.parametrize("sign", [1, -1])
def test_saturation_is_reported_and_the_clipped_current_kept(kind, full_scale_a, sign):
    driver, chip = started(kind)
    assert read(driver, chip, sign * 900.0, 24.0)[0] == pytest.approx(sign * full_scale_a, abs=0.01)
    assert driver.problems == ("current_saturated",)
    read(driver, chip, sign * 0.97 * full_scale_a, 24.0)
    assert driver.problems == ()


@pytest.mark.parametrize(("kind", "voltage_v"), [("ina226", 48.0), ("ina228", 90.0)])
def test_a_voltage_beyond_the_rating_is_unknown(kind, voltage_v):
    driver, chip = started(kind)
    assert math.isnan(read(driver, chip, 1.0, voltage_v)[1])
    assert driver.problems == ("voltage_saturated",)
