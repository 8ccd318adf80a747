"""The simulated pack under a load or on a charger, a second at a time, compiled for long runs."""

import numpy as np
from numba.extending import register_jitable

from agvbms._numba import COMPILE_OPTIONS, compile_cached
from agvbms_host._arrays import Floats
from agvbms_host._simulation.battery import (
    Battery,
    Condition,
    PackDesign,
    Physics,
    flow,
    heat_w,
    relax,
    warm,
)
from agvbms_host._simulation.cells import bounded_exp

ON_CHARGER = -np.inf  # in place of a power: constant current, then constant voltage

_LOWEST_SOC, _HIGHEST_SOC, _POINTS = -0.05, 1.05, 2000  # of the tabulated curve
_HALVINGS = 14


class PoweredBattery(Battery):
    """It cuts off at `min_v`, and its charger gives `charger_a` up to `max_v`."""

    def __init__(
        self, design: PackDesign, soc: float, min_v: float, max_v: float, charger_a: float
    ) -> None:
        super().__init__(design, soc)
        self._limits = float(min_v), float(max_v), float(charger_a)
        socs = np.linspace(_LOWEST_SOC, _HIGHEST_SOC, _POINTS + 1)
        self._curve_v = np.array([self._curve(each) for each in socs.tolist()])
        self._voltage_v = self.voltage_v(0.0)
        self.begin_record()

    def begin_record(self) -> None:
        """Count from now `lowest_soc`, and `full_cycles`: the charge drawn, in capacities."""
        self.lowest_soc, self.full_cycles = self.soc, 0.0

    def draw(self, power_w: Floats) -> Floats:
        """Rows of current, voltage and temperature, with a column a second; fewer after cut-off."""
        readings = np.empty((3, len(power_w)))
        start = float(self.ambient_c), float(self.temperature_c), self._voltage_v
        steps, self._condition, lowest_soc, drawn_ah = _compiled_draw(
            self._physics, self._condition, self._curve_v, self._limits, start, power_w, readings
        )
        self.lowest_soc = min(self.lowest_soc, lowest_soc)
        self.full_cycles += drawn_ah / self.capacity_ah
        if steps:
            self._voltage_v, self.temperature_c = readings[1:, steps - 1].tolist()
        return readings if steps == len(power_w) else readings[:, :steps].copy()


def _look_up(curve_v: Floats, soc: float) -> float:
    place = min(max((soc - _LOWEST_SOC) / (_HIGHEST_SOC - _LOWEST_SOC), 0.0), 0.999999) * _POINTS
    below = int(place)
    return float(curve_v[below] + (place - below) * (curve_v[below + 1] - curve_v[below]))


def _draw(
    physics: Physics,
    condition: Condition,
    curve_v: Floats,
    limits: tuple[float, float, float],
    start: tuple[float, float, float],
    power_w: Floats,
    readings: Floats,
) -> tuple[int, Condition, float, float]:
    min_v, max_v, charger_a = limits
    ambient_c, temperature_c, voltage_v = start
    lowest_soc, drawn_ah = condition.soc, 0.0
    for step in range(len(power_w)):
        is_docked = power_w[step] == ON_CHARGER
        current_a = -charger_a if is_docked else power_w[step] / voltage_v
        change_a = charger_a
        for halving in range(_HALVINGS + 1):  # a charger seeks the current that holds its voltage
            after, surface, loss_v, gassing = flow(
                physics, condition, temperature_c, current_a, 1.0
            )
            voltage_v = _look_up(curve_v, surface) - loss_v
            if not is_docked or halving == _HALVINGS or (voltage_v <= max_v and not halving):
                break
            change_a /= 2
            current_a += change_a if voltage_v > max_v else -change_a
        if voltage_v < min_v and current_a > 0.0:
            return step, condition, lowest_soc, drawn_ah
        condition = after
        heat = heat_w(physics, condition, current_a, voltage_v + loss_v, loss_v, gassing)
        temperature_c = warm(physics, temperature_c, ambient_c, heat, 1.0)
        lowest_soc, drawn_ah = min(lowest_soc, after.soc), drawn_ah + max(current_a, 0.0) / 3600
        readings[0, step], readings[1, step], readings[2, step] = (
            current_a,
            voltage_v,
            temperature_c,
        )
    return len(power_w), condition, lowest_soc, drawn_ah


for _function in (bounded_exp, relax, flow, heat_w, warm, _look_up):
    register_jitable(**COMPILE_OPTIONS)(_function)
_compiled_draw = compile_cached(_draw)
