"""What imperfect sensors make of the truth."""

from dataclasses import dataclass

import numpy as np

from agvbms_host._arrays import Floats


@dataclass(frozen=True)
class SensorErrors:
    """A reading is the truth times a gain, plus an offset, plus noise of this deviation."""

    current_offset_a: float = 0.0
    current_gain: float = 1.0
    current_noise_a: float = 0.0
    voltage_offset_v: float = 0.0
    voltage_gain: float = 1.0
    voltage_noise_v: float = 0.0
    temperature_offset_c: float = 0.0
    temperature_noise_c: float = 0.0

    def read(self, truth: Floats, normal: Floats) -> Floats:
        """Rows of current, voltage and temperature as they are read.

        `normal` has standard normal draws for the first rows, or for all. The caller draws them,
        since stored results depend on the order in which it does.
        """
        gains = [[self.current_gain], [self.voltage_gain], [1.0]]
        offsets = [[self.current_offset_a], [self.voltage_offset_v], [self.temperature_offset_c]]
        noises = [[self.current_noise_a], [self.voltage_noise_v], [self.temperature_noise_c]]
        readings: Floats = truth * np.array(gains) + offsets
        readings[: len(normal)] += normal * noises[: len(normal)]
        return readings
