"""A microcontroller's ADC, and the thermistor in front of it."""

import math

_CODES = 4096


class AdcPin:
    """A 12-bit `machine.ADC`, with a code's worth of noise as dither."""

    def __init__(self, reference_v: float) -> None:
        self.volts = 0.0
        self._reference_v = reference_v
        self._dither = 0

    def read_u16(self) -> int:
        """The code, stretched to 16 bits as MicroPython does."""
        self._dither = (self._dither + 3) % 8
        code = int(self.volts / self._reference_v * (_CODES - 1) + (self._dither + 0.5) / 8)
        code = max(0, min(_CODES - 1, code))
        return code << 4 | code >> 8


def thermistor_v(circuit: "dict[str, float]", temperature_c: float) -> float:
    """The top of an NTC under its series resistor. With no temperature, it is unplugged."""
    if math.isnan(temperature_c):
        return circuit["reference_v"]
    exponent = circuit["beta_k"] * (1.0 / (temperature_c + 273.15) - 1.0 / 298.15)
    ohm = circuit["r25_ohm"] * math.exp(exponent)
    return circuit["reference_v"] * ohm / (ohm + circuit["series_ohm"])
