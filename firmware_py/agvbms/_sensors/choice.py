"""From a configuration to its sensor, with the calibration applied."""

import math

from agvbms._kernels.base.language import NAN
from agvbms._sensors.sensor import CountingSensor, Sensor
from agvbms._typing import Any, Table

# Each type of sensor's module in this folder, and its class.
DRIVERS = {
    "ina226": ("ina", "Ina226"),
    "ina228": ("ina", "Ina228"),
    "adc": ("analog", "AnalogShunt"),
    "vedirect": ("vedirect", "VeDirect"),
    "jbd": ("jbd", "Jbd"),
    "daly": ("daly", "Daly"),
    "jk": ("jk", "Jk"),
    "log": ("recorded", "Recorded"),
}
_THERMISTOR_EVERY_MS = 1000


def make_sensor(config: Table, ports: Any, sensor: Sensor | None = None) -> Sensor:
    """The configured sensor, or `sensor` where the caller has the driver. Nothing is opened yet."""
    thermistor = None
    if config["thermistor"]:
        from agvbms._sensors.analog import Thermistor

        thermistor = Thermistor(ports, config["thermistor"])
    settings = config["sensor"]
    sensor = sensor or driver_class(settings["type"])(ports, settings)
    return _Calibrated(sensor, settings, thermistor)


def driver_class(kind: str) -> type[Sensor]:
    """The class for one of `DRIVERS`. A board loads only the one that it uses."""
    module, name = DRIVERS[kind]
    found: type[Sensor] = getattr(__import__("agvbms._sensors." + module, None, None, [name]), name)
    return found


class _Calibrated(CountingSensor):
    """A driver's readings after zeroing and gain, with a thermistor's temperature."""

    def __init__(self, driver: Sensor, settings: Table, thermistor: Any) -> None:
        self._driver, self._thermistor = driver, thermistor
        self._offset_a: float = settings["current_offset_a"]
        self._current_gain: float = settings["current_gain"] * (
            -1.0 if settings["invert_current"] else 1.0
        )
        self._voltage_gain: float = settings["voltage_gain"]
        self._raw_a = self._raw_v = self._true_a = self._true_v = self._thermistor_c = NAN
        self._thermistor_age_ms = _THERMISTOR_EVERY_MS

    def start(self) -> None:
        self._driver.start()
        counts, gain = self._driver.counts, self._current_gain
        if counts:
            zero_a = (counts.zero_a - self._offset_a) * gain
            counts.scale(counts.a_per_count * gain, counts.v_per_count * self._voltage_gain, zero_a)

    def count(self, elapsed_ms: int) -> None:
        driver = self._driver
        driver.count(elapsed_ms)
        if not self.counts:  # a converter has no other readings
            self.copy_readings(driver)
        # A slow sensor's readings stand for many samples, and new floats would be garbage.
        if driver.current_a is not self._raw_a or driver.voltage_v is not self._raw_v:
            self._raw_a, self._raw_v = driver.current_a, driver.voltage_v
            self._true_a = (self._raw_a - self._offset_a) * self._current_gain
            self._true_v = self._raw_v * self._voltage_gain
        self.current_a, self.voltage_v = self._true_a, self._true_v
        self.problems = driver.problems
        self.finished = driver.finished
        if self._thermistor:
            self._read_thermistor(elapsed_ms)

    def _read_thermistor(self, elapsed_ms: int) -> None:
        self._thermistor_age_ms += elapsed_ms
        if self._thermistor_age_ms >= _THERMISTOR_EVERY_MS:
            self._thermistor_age_ms = 0
            try:
                self._thermistor_c = self._thermistor.temperature_c()
            except (OSError, ValueError):  # the latter for a pin without an ADC
                self._thermistor_c = NAN
        self.temperature_c = self._thermistor_c
        if math.isnan(self._thermistor_c):
            self.problems += ("thermistor_failed",)

    def close(self) -> None:
        self._driver.close()
