"""Averaging readings over time, so that charge is conserved."""

import math

from agvbms._kernels.base.language import NAN

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any


class _Mean:
    """Sums differences from the first value: in float32 that keeps a steady reading exact."""

    def __init__(self) -> None:
        self._first = self._sum = 0.0
        self._known_ms = 0

    def add(self, value: float, span_ms: int) -> None:
        if math.isfinite(value):
            if not self._known_ms:
                self._first = value
            self._sum += (value - self._first) * span_ms
            self._known_ms += span_ms

    def take(self) -> float:
        mean = self._first + self._sum / self._known_ms if self._known_ms else NAN
        self._sum = 0.0
        self._known_ms = 0
        return mean


class Means:
    """The readings of the last finished interval: each one's mean over the time it was known."""

    def __init__(self) -> None:
        self.current_a = self.voltage_v = self.temperature_c = NAN
        self.lowest_cell_v = NAN  # the least, not the mean
        self._current, self._voltage, self._temperature = _Mean(), _Mean(), _Mean()
        self._least_v = NAN

    def add(self, readings: "Any", span_ms: int) -> None:
        """Count readings that held for this long."""
        self._current.add(readings.current_a, span_ms)
        self._voltage.add(readings.voltage_v, span_ms)
        self._temperature.add(readings.temperature_c, span_ms)
        if readings.lowest_cell_v < self._least_v or math.isnan(self._least_v):
            self._least_v = readings.lowest_cell_v

    def finish(self) -> None:
        """End the interval, and begin the next."""
        self.current_a = self._current.take()
        self.voltage_v = self._voltage.take()
        self.temperature_c = self._temperature.take()
        self.lowest_cell_v, self._least_v = self._least_v, NAN
