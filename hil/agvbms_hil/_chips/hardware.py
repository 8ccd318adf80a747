"""A board's surroundings in virtual time: the pack's readings, and the sensors that see them."""

import math

from agvbms_hil._chips import analog
from agvbms_hil._chips.ina import I2cBus, Ina228Chip

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any

    Row = tuple[int, float, float, float]  # milliseconds, current, voltage, temperature

TICKS_MASK = (1 << 30) - 1


class Hardware:
    """Time passes only in `elapse`. It also serves as the `ports` of the real drivers."""

    chip_classes = {"ina228": Ina228Chip}  # noqa: RUF012

    def __init__(
        self, wiring: "dict[str, Any]", next_row: "Callable[[], Row]", ticks_ms: int = 0
    ) -> None:
        """`wiring` has the `sensor` and `thermistor` tables that describe what is really fitted."""
        self.ticks_ms = ticks_ms
        self.seconds = self._ms_part = 0  # since the start
        sensor, self._thermistor = wiring["sensor"], wiring.get("thermistor")
        self._next_row = next_row
        self._row: Row = (0, 0.0, 0.0, 0.0)
        self._left_ms = 0
        self.chip: Any = None
        self.bus = I2cBus({})
        self.pins: dict[int, analog.AdcPin] = {}
        if chip_class := self.chip_classes.get(sensor["type"]):
            self.chip = chip_class(sensor["shunt_ohm"])
            self.chip.offset_v = sensor.get("offset_v", 0.0)
            self.bus.chips[sensor.get("address", 0x40)] = self.chip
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
            self._sense(part_ms)

    def i2c(self, settings: object = None) -> I2cBus:
        """The one bus."""
        return self.bus

    def uart(self, settings: object = None, baud: int = 0) -> "Any":
        """No serial device is fitted."""
        raise ValueError("UART doesn't exist")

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
        if thermistor := self._thermistor:
            self.pins[thermistor["pin"]].volts = analog.thermistor_v(thermistor, temperature_c)

    def _sense(self, span_ms: int) -> None:
        if self.chip:
            self.chip.elapse(span_ms, self._row[1], self._row[2])
