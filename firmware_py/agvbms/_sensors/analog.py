"""A board's own ADC: a shunt behind an amplifier, a voltage divider and a thermistor."""

import math

from agvbms._kernels.base.language import NAN
from agvbms._sensors.sensor import CountingSensor, Counts
from agvbms._typing import Any, Table

_RAIL_SHARE = 0.01  # of the range; neither an amplifier nor an ADC is linear nearer to a rail
CALIBRATED_RANGE_V = (0.15, 2.45)  # in which an ESP32's ADC is linear
_CONVERSIONS = 8  # averaged, against the noise of a microcontroller's ADC
_ZERO_C_IN_K = 273.15


def linear_range_v(reference_v: float) -> tuple[float, float]:
    """The lowest and highest voltage that a plain ADC reads truly."""
    return _RAIL_SHARE * reference_v, (1.0 - _RAIL_SHARE) * reference_v


class _Input:
    """One pin."""

    def __init__(self, adc: Any, reference_v: float) -> None:
        # An ESP32's raw counts are far from linear; read_uv applies its factory calibration.
        calibrated = hasattr(adc, "read_uv")
        self._read = adc.read_uv if calibrated else adc.read_u16
        self._shift = 5 if calibrated else 0  # keeps a second's sum of counts a small int
        unit_v = 1e-6 if calibrated else reference_v / 65535
        self.v_per_count = unit_v * (1 << self._shift) / _CONVERSIONS
        lowest_v, highest_v = CALIBRATED_RANGE_V if calibrated else linear_range_v(reference_v)
        self._lowest = int(lowest_v / self.v_per_count)
        self._highest = math.ceil(highest_v / self.v_per_count)
        self.clipped = False

    def count(self) -> int:
        total = 0
        for _ in range(_CONVERSIONS):
            total += self._read()
        total = (total + (1 << self._shift >> 1)) >> self._shift
        self.clipped = not self._lowest < total < self._highest
        return total


class AnalogShunt(CountingSensor):
    """Current from an amplifier whose output rests at `zero_v`, and voltage from a divider."""

    def __init__(self, ports: Any, settings: Table) -> None:
        super().__init__(ports, settings)
        self._zero_v: float = settings["zero_v"]
        self._a_per_v: float = 1.0 / (settings["amplifier_gain"] * settings["shunt_ohm"])
        self._ratio: float = 1.0 + settings["divider_top_ohm"] / settings["divider_bottom_ohm"]
        self.counts: Counts = Counts()

    def start(self) -> None:
        settings = self._settings
        self._current = _Input(self._ports.adc(settings["current_pin"]), settings["reference_v"])
        self._voltage = _Input(self._ports.adc(settings["voltage_pin"]), settings["reference_v"])
        a_per_count = self._current.v_per_count * self._a_per_v
        v_per_count = self._voltage.v_per_count * self._ratio
        self.counts.scale(a_per_count, v_per_count, -self._zero_v * self._a_per_v)

    def count(self, elapsed_ms: int) -> None:
        self.counts.current, self.counts.voltage = self._current.count(), self._voltage.count()
        self.problems = ("current_saturated",) if self._current.clipped else ()
        if self._voltage.clipped:
            self.problems += ("voltage_saturated",)
            self.counts.voltage = None


class Thermistor:
    """An NTC from the pin to ground, under a fixed resistor from the ADC's reference."""

    def __init__(self, ports: Any, settings: Table) -> None:
        self._ports, self._settings = ports, settings
        self._input: _Input | None = None

    def temperature_c(self) -> float:
        """NaN if its wires are open or shorted."""
        settings = self._settings
        if self._input is None:
            self._input = _Input(self._ports.adc(settings["pin"]), settings["reference_v"])
        pin_v = self._input.count() * self._input.v_per_count
        if self._input.clipped or pin_v >= settings["reference_v"]:
            return NAN
        ohm = settings["series_ohm"] * pin_v / (settings["reference_v"] - pin_v)
        per_k = (
            1.0 / (_ZERO_C_IN_K + 25.0) + math.log(ohm / settings["r25_ohm"]) / settings["beta_k"]
        )
        return float(1.0 / per_k - _ZERO_C_IN_K)
