"""From a BatteryState to our readings. ROS wants NaN for what is unmeasured, and gets 0."""

import math
from statistics import fmean
from typing import Any

from agvbms._sensors.sensor import Readings

_IDLE_SHARE = 0.03  # of its voltage: a pack that moves further is carrying current


class FieldReader:
    """Believes a field's 0 only once that field has shown some other value."""

    def __init__(self) -> None:
        self.lacks_current = False
        self._used: set[str] = set()
        self._first_v = math.nan
        self._in_percent = False

    def read(self, state: Any) -> Readings:
        """The current is by ROS's own sign, turned into ours."""
        readings = Readings()
        if self._value("present", float(state.present)) == 0.0:
            return readings
        readings.voltage_v = state.voltage if 0.0 < state.voltage < math.inf else math.nan
        readings.current_a = 0.0 - self._current_a(state.current, readings.voltage_v)

        probes_c = [
            self._value(f"probe {number}", probe_c)
            for number, probe_c in enumerate(state.cell_temperature)
        ]
        readings.temperature_c = self._value("temperature", state.temperature)
        if probes_c := [probe_c for probe_c in probes_c if not math.isnan(probe_c)]:
            readings.highest_temperature_c = max(probes_c)
            if math.isnan(readings.temperature_c):
                readings.temperature_c = fmean(probes_c)

        cells_v = [self._value(f"cell {k}", cell_v) for k, cell_v in enumerate(state.cell_voltage)]
        while cells_v and f"cell {len(cells_v) - 1}" not in self._used:  # a fixed array's rest
            cells_v.pop()
        if cells_v and not any(map(math.isnan, cells_v)):
            readings.cells_v = tuple(cells_v)
            readings.lowest_cell_v, readings.highest_cell_v = min(cells_v), max(cells_v)

        share = self._value("percentage", state.percentage)
        self._in_percent |= 1.5 < share <= 100.0
        share /= 100.0 if self._in_percent else 1.0
        readings.bms_soc = min(share, 1.0) if 0.0 <= share <= 1.5 else math.nan
        return readings

    def _current_a(self, current_a: float, voltage_v: float) -> float:
        """A pack at rest also shows 0, so that is believed until the voltage belies it."""
        self._value("current", current_a)
        if math.isnan(self._first_v):
            self._first_v = voltage_v
        has_moved = abs(voltage_v - self._first_v) > _IDLE_SHARE * self._first_v
        self.lacks_current = "current" not in self._used and (self.lacks_current or has_moved)
        return current_a if math.isfinite(current_a) and not self.lacks_current else math.nan

    def _value(self, field: str, value: float) -> float:
        if value and math.isfinite(value):
            self._used.add(field)
        return float(value) if field in self._used and math.isfinite(value) else math.nan
