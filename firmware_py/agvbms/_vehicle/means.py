"""Averaging readings over time, so that charge is conserved."""

import math

from agvbms._kernels.base.language import NAN
from agvbms._sensors.sensor import READINGS, Counts, Readings
from agvbms._typing import Any, Callable


class _Mean:
    """Sums differences from the first value: in float32 that keeps a steady reading exact.

    While a reading stands, only its time is counted, which makes no garbage.
    """

    def __init__(self) -> None:
        self._first = self._sum = self._held = 0.0
        self._known_ms = self._held_ms = 0

    def add(self, value: float, span_ms: int) -> None:
        if value is not self._held:
            self._settle()
            self._held = value
        self._held_ms += span_ms

    def _settle(self) -> None:
        if not self._known_ms:
            self._first = self._held
        elif self._held_ms:
            self._sum += (self._held - self._first) * self._held_ms
        self._known_ms += self._held_ms
        self._held_ms = 0

    def take(self) -> float:
        self._settle()
        mean = self._first + self._sum / self._known_ms if self._known_ms else NAN
        self._sum = 0.0
        self._known_ms = 0
        return mean


class _CountMean:
    """Exact. With counts of 20 bits and steps of up to 2 s, it stays within a small int."""

    def __init__(self) -> None:
        self._sum = self._known_ms = 0

    def add(self, count: int | None, span_ms: int) -> None:
        if count is not None:
            self._sum += count * span_ms
            self._known_ms += span_ms

    def take(self) -> float | None:
        mean = self._sum / self._known_ms if self._known_ms else None
        self._sum = self._known_ms = 0
        return mean


class _Extreme:
    def __init__(self, choose: Callable[[float, float], float]) -> None:
        self._choose, self._value = choose, NAN

    def add(self, value: float, _span_ms: int) -> None:
        self._value = value if math.isnan(self._value) else self._choose(self._value, value)

    def take(self) -> float:
        value, self._value = self._value, NAN
        return value


# A switch that was open for a moment shows as open.
_OVER_A_STEP = {"charge_enabled": min, "discharge_enabled": min}
_OVER_A_MESSAGE = {"lowest_cell_v": min, "highest_cell_v": max, "highest_temperature_c": max}


class Means(Readings):
    """The readings of the last finished interval: each one's mean over the time it was known."""

    def __init__(self, *, worst_cells: bool = False, every_cell: bool = False) -> None:
        """`worst_cells` keeps the cells' extremes. `every_cell` is too slow for a board."""
        self._every_cell = every_cell
        self._cells: list[_Mean] = []
        self._scale: Counts | None = None
        self._current, self._voltage = _CountMean(), _CountMean()
        self._channels: list[tuple[str, Any]] = []
        for name in READINGS:
            choose = _OVER_A_STEP.get(name, _OVER_A_MESSAGE.get(name) if worst_cells else None)
            self._channels.append((name, _Extreme(choose) if choose else _Mean()))

    def add(self, readings: Readings, span_ms: int) -> None:
        """Count readings that held for this long."""
        if readings.counts:
            self._scale = readings.counts
            self._current.add(readings.counts.current, span_ms)
            self._voltage.add(readings.counts.voltage, span_ms)
        for name, channel in self._channels:
            if math.isfinite(value := getattr(readings, name)):
                channel.add(value, span_ms)
        if self._every_cell and readings.cells_v:
            if len(self._cells) != len(readings.cells_v):
                self._cells = [_Mean() for _ in readings.cells_v]
            for cell, cell_v in zip(self._cells, readings.cells_v):
                if math.isfinite(cell_v):
                    cell.add(cell_v, span_ms)

    def finish(self) -> None:
        """End the interval, and begin the next."""
        for name, channel in self._channels:
            setattr(self, name, channel.take())
        if self._scale:
            self.current_a = self._scale.amperes(self._current.take())
            self.voltage_v = self._scale.volts(self._voltage.take())
        if self._cells:
            self.cells_v = tuple(cell.take() for cell in self._cells)
