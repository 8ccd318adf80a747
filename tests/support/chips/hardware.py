"""The sensors that only tests fit to an emulated board. This runs under MicroPython too."""

from tests.support.chips.ina226 import Ina226Chip
from tests.support.chips.smart_bms import BOARDS
from tests.support.chips.vedirect import VeDirectShunt

from agvbms_hil._chips import hardware
from agvbms_hil._chips.analog import AdcPin
from agvbms_hil._chips.ina import Ina228Chip


class Hardware(hardware.Hardware):
    """The wiring's `script` lists seconds, attributes of the serial device, and values to set."""

    chip_classes = {"ina226": Ina226Chip, "ina228": Ina228Chip}  # noqa: RUF012

    def __init__(self, wiring, next_row, ticks_ms=0):
        super().__init__(wiring, next_row, ticks_ms)
        self._sensor, self._script = wiring["sensor"], list(wiring.get("script", ()))
        kind = self._sensor["type"]
        self.serial = VeDirectShunt() if kind == "vedirect" else None
        if kind in BOARDS:
            self.serial = BOARDS[kind]()
        if kind == "adc":
            for name in ("current_pin", "voltage_pin"):
                self.pins[self._sensor[name]] = AdcPin(self._sensor["reference_v"])

    def uart(self, settings=None, baud=0):
        """The one serial port; silent without a device."""
        return self.serial or VeDirectShunt()

    def _begin(self, row):
        super()._begin(row)
        sensor, (_, current_a, voltage_v, _) = self._sensor, self._row
        if sensor["type"] == "adc":
            amplified_v = current_a * sensor["shunt_ohm"] * sensor["amplifier_gain"]
            bottom_ohm = sensor["divider_bottom_ohm"]
            divided_v = voltage_v * bottom_ohm / (sensor["divider_top_ohm"] + bottom_ohm)
            self.pins[sensor["current_pin"]].volts = sensor["zero_v"] + amplified_v
            self.pins[sensor["voltage_pin"]].volts = divided_v

    def _sense(self, span_ms):
        super()._sense(span_ms)
        while self._script and self._script[0][0] <= self.seconds:
            setattr(self.serial, *self._script.pop(0)[1:])
        if self.serial:
            _, current_a, voltage_v, temperature_c = self._row
            self.serial.elapse(span_ms, current_a, voltage_v, temperature_c)
