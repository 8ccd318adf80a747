"""Raw samples as lines of text, for the bench and for calibration.

    #S1,<number>,<milliseconds>,<current_a>,<voltage_v>,<temperature_c>*<CRC-32>

The 1 is the format's version. The CRC covers all between `#` and `*`; unknown is an empty field.
"""

import math
from binascii import crc32

from agvbms._typing import Callable
from agvbms._vehicle.sampler import Sampler

COUNTER_PERIOD = 1_000_000_000  # both counters wrap here, within a board's small ints


def sample_line(
    number: int, time_ms: int, current_a: float, voltage_v: float, temperature_c: float
) -> bytes:
    """One sample, with its line end."""
    current = f"{current_a:.5f}" if math.isfinite(current_a) else ""
    voltage = f"{voltage_v:.4f}" if math.isfinite(voltage_v) else ""
    temperature = f"{temperature_c:.2f}" if math.isfinite(temperature_c) else ""
    body = f"S1,{number},{time_ms},{current},{voltage},{temperature}".encode()
    return b"#" + body + f"*{crc32(body):08x}\n".encode()


class Stream:
    """Numbers deadlines rather than lines, so that a reader sees a missed sample as a lost one."""

    def __init__(self, write: Callable[[bytes], object]) -> None:
        self._write = write
        self._number = -1
        self._time_ms = 0

    def __call__(self, sampler: Sampler) -> None:
        """Send the sampler's latest sample."""
        self._number = (self._number + 1 + sampler.missed) % COUNTER_PERIOD
        self._time_ms = (self._time_ms + sampler.elapsed_ms) % COUNTER_PERIOD
        readings = sampler.current_a, sampler.voltage_v, sampler.temperature_c
        self._write(sample_line(self._number, self._time_ms, *readings))
