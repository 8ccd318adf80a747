"""A board's surroundings in virtual time: the pack's readings, and the sensors that see them."""

import math

from agvbms_hil._chips import analog
from agvbms_hil._chips.ina import I2cBus, Ina226Chip, Ina228Chip
from agvbms_hil._chips.smart_bms import BOARDS
from agvbms_hil._chips.vedirect import VeDirectShunt

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any

    Row = tuple[int, float, float, float]  # milliseconds, current, voltage, temperature

TICKS_MASK = (1 << 30) - 1


class Hardware:
    """Time passes only in `elapse`. It also serves as the `ports` of the real drivers."""

    def __init__(
        self, wiring: "dict[str, Any]", next_row: "Callable[[], Row]", ticks_ms: int = 0
    ) -> None:
        """`wiring` has the `sensor` and `thermistor` tables that describe what is really fitted.

        Its `script` may list a second, an attribute of the serial device, and a value to set then.
        """
        self.ticks_ms = ticks_ms
        self.seconds = self._ms_part = 0  # since the start
        self._sensor, self._thermistor = wiring["sensor"], wiring.get("thermistor")
        self._next_row = next_row
        self._row: Row = (0, 0.0, 0.0, 0.0)
        self._left_ms = 0
        kind = self._sensor["type"]
        self.chip: Any = None
        self.bus = I2cBus({})
        self.serial: Any = VeDirectShunt() if kind == "vedirect" else None
        if kind in BOARDS:
            self.serial = BOARDS[kind]()
        self._script = list(wiring.get("script", ()))
        self.pins: dict[int, analog.AdcPin] = {}
        if kind in ("ina226", "ina228"):
            self.chip = (Ina226Chip if kind == "ina226" else Ina228Chip)(self._sensor["shunt_ohm"])
            self.chip.offset_v = self._sensor.get("offset_v", 0.0)
            self.bus.chips[self._sensor.get("address", 0x40)] = self.chip
        if kind == "adc":
            for name in ("current_pin", "voltage_pin"):
                self.pins[self._sensor[name]] = analog.AdcPin(self._sensor["reference_v"])
        if self._thermistor:
            self.pins[self._thermistor["pin"]] = analog.AdcPin(self._thermistor["reference_v"])

    def elapse(self, span_ms: int) -> None:
        """Let time pass, asking for rows as they are needed."""
        while span_ms > 0:
            if not self._left_ms:
                self._begin(self._next_row())
            part_ms = min(span_ms, self._left_ms)
            span_ms -= part_ms
            self._left_ms -= part_ms
            self.ticks_ms = (self.ticks_ms + part_ms) & TICKS_MASK
            self._ms_part += part_ms
            self.seconds += self._ms_part // 1000
            self._ms_part %= 1000
            _, current_a, voltage_v, temperature_c = self._row
            if self.chip:
                self.chip.elapse(part_ms, current_a, voltage_v)
            while self._script and self._script[0][0] <= self.seconds:
                setattr(self.serial, *self._script.pop(0)[1:])
            if self.serial:
                self.serial.elapse(part_ms, current_a, voltage_v, temperature_c)

    def i2c(self, settings: object = None) -> I2cBus:
        """The one bus."""
        return self.bus

    def uart(self, settings: object = None, baud: int = 0) -> "Any":
        """The one serial port; silent without a device."""
        return self.serial or VeDirectShunt()

    def adc(self, pin: int) -> analog.AdcPin:
        """An analog pin."""
        if pin not in self.pins:
            raise ValueError("Pin doesn't have ADC capabilities")
        return self.pins[pin]

    def _begin(self, row: "Row") -> None:
        self._left_ms, current_a, voltage_v, temperature_c = row
        # Where a log has a hole, the pack still had a current and a voltage.
        current_a = self._row[1] if math.isnan(current_a) else current_a
        voltage_v = self._row[2] if math.isnan(voltage_v) else voltage_v
        self._row = self._left_ms, current_a, voltage_v, temperature_c
        sensor, thermistor = self._sensor, self._thermistor
        if sensor["type"] == "adc":
            self.pins[sensor["current_pin"]].volts = analog.amplifier_v(sensor, current_a)
            self.pins[sensor["voltage_pin"]].volts = analog.divider_v(sensor, voltage_v)
        if thermistor:
            self.pins[thermistor["pin"]].volts = analog.thermistor_v(thermistor, temperature_c)
