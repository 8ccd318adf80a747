"""A simulated pack that shares no equation with the gauge.

Each electrode is one particle with a diffusion lag at its surface. Charge transfer follows
Butler and Volmer, and slows in the cold and towards empty. The electrode potentials are those of
C.-H. Chen and others, J. Electrochem. Soc. 167, 080534, 2020; the other constants are our own.
"""

from math import asinh, exp, sqrt

import numpy as np

from agvbms._numba import compile_cached
from agvbms_host._arrays import Floats

CELLS_SERIES = 7
RATED_AH = 40.0
MIN_V = 3.0 * CELLS_SERIES
MAX_V = 4.2 * CELLS_SERIES
CHARGER_A = 0.8 * RATED_AH

_POINTS = 2000
_OHMIC_V = 0.09  # a cell's drops at 1C
_ELECTROLYTE_V = 0.04
_ELECTROLYTE_S = 45.0
_ANODE_LAG, _ANODE_S = 0.015, 90.0  # the surface's lead over the mean at 1C, and its time constant
_CATHODE_LAG, _CATHODE_S = 0.05, 330.0
_THERMAL_V = 0.0514
_HEAT_J_PER_C = 7000.0
_COOLING_W_PER_C = 4.0
_SLOW_EVERY = 30  # steps between updates of what follows temperature and SOC
_SAME_RATE = 0.005  # in C

_SOC, _ANODE, _CATHODE, _ELECTROLYTE, _TEMPERATURE, _VOLTAGE, _DRAWN_AH, _LOWEST_SOC = range(8)


def _potentials() -> tuple[Floats, Floats]:
    """Graphite and NMC 811 against the cell's SOC, from −0.05 to 1.05."""
    soc = np.linspace(-0.05, 1.05, _POINTS + 1)
    x, y = 0.045 + 0.86 * soc, 0.84 - 0.574 * soc
    anode_v = (
        1.9793 * np.exp(-39.3631 * x)
        + 0.2482
        - 0.0909 * np.tanh(29.8538 * (x - 0.1234))
        - 0.04478 * np.tanh(14.9159 * (x - 0.2769))
        - 0.0205 * np.tanh(30.4444 * (x - 0.6103))
    )
    cathode_v = (
        4.4875
        - 0.8090 * y
        - 0.0428 * np.tanh(18.5138 * (y - 0.5542))
        - 17.7326 * np.tanh(15.7890 * (y - 0.3117))
        + 17.5842 * np.tanh(15.9308 * (y - 0.3120))
    )
    return anode_v, cathode_v


_ANODE_V, _CATHODE_V = _potentials()


def _run(
    state: Floats,
    anode_v: Floats,
    cathode_v: Floats,
    soh: float,
    ambient_c: float,
    power_w: Floats,
    readings: Floats,
) -> int:
    soc, anode, cathode = state[_SOC], state[_ANODE], state[_CATHODE]
    electrolyte_v, temperature_c = state[_ELECTROLYTE], state[_TEMPERATURE]
    voltage_v, drawn_ah, lowest_soc = state[_VOLTAGE], state[_DRAWN_AH], state[_LOWEST_SOC]
    ageing, per_soh = 1.0 + 2.0 * (1.0 - soh), 1.0 / soh
    ohmic_v = exchange = slope_v = 1.0
    steps, sloped_at = 0, np.inf
    for step in range(len(power_w)):
        if step % _SLOW_EVERY == 0:
            warmth = exp(0.03 * (temperature_c - 25.0))
            ohmic_v = _OHMIC_V * ageing / sqrt(warmth)
            exchange = 2.4 * warmth / ageing * sqrt(max(soc + 0.04, 0.01) * max(1.3 - soc, 0.1))
            sloped_at = np.inf
        rest_v = -electrolyte_v
        for lag, table, sign in ((cathode, cathode_v, 1.0), (anode, anode_v, -1.0)):
            place = min(max((soc - lag + 0.05) * (1 / 1.1), 0.0), 0.999999) * _POINTS
            below = int(place)
            rest_v += sign * (table[below] + (place - below) * (table[below + 1] - table[below]))
        if power_w[step] == -np.inf:
            headroom = (MAX_V / CELLS_SERIES - rest_v) / (ohmic_v + _THERMAL_V / exchange)
            rate = -min(CHARGER_A / RATED_AH, max(headroom, 0.0))
        else:
            rate = power_w[step] / (voltage_v * RATED_AH)
        # The asinh would be half of a step's cost, and its chord hardly moves with the current.
        if abs(rate - sloped_at) > _SAME_RATE:
            sloped_at, size = rate, max(abs(rate), 1e-6)
            slope_v = ohmic_v + _THERMAL_V * asinh(size / exchange) / size
        loss_v, current_a = slope_v * rate, rate * RATED_AH
        if rest_v - loss_v < MIN_V / CELLS_SERIES and rate > 0.0:
            break
        voltage_v = CELLS_SERIES * (rest_v - loss_v)
        soc -= rate * per_soh * (1 / 3600)
        anode += (_ANODE_LAG * rate * per_soh - anode) * (1 / _ANODE_S)
        cathode += (_CATHODE_LAG * rate * per_soh - cathode) * (1 / _CATHODE_S)
        electrolyte_v += (_ELECTROLYTE_V * rate - electrolyte_v) * (1 / _ELECTROLYTE_S)
        heat_w = current_a * CELLS_SERIES * (loss_v + electrolyte_v)
        heat_w -= _COOLING_W_PER_C * (temperature_c - ambient_c)
        temperature_c += heat_w * (1 / _HEAT_J_PER_C)
        drawn_ah += max(current_a, 0.0) * (1 / 3600)
        lowest_soc = min(lowest_soc, soc)
        readings[0, step], readings[1, step] = current_a, voltage_v
        readings[2, step] = temperature_c
        steps += 1
    state[_SOC], state[_ANODE], state[_CATHODE] = soc, anode, cathode
    state[_ELECTROLYTE], state[_TEMPERATURE] = electrolyte_v, temperature_c
    state[_VOLTAGE], state[_DRAWN_AH], state[_LOWEST_SOC] = voltage_v, drawn_ah, lowest_soc
    return steps


_compiled_run = compile_cached(_run)

ON_CHARGER = -np.inf  # in place of a power: constant current, then constant voltage


class Battery:
    """The truth about one pack, which no policy sees. Ageing cuts capacity and adds resistance."""

    def __init__(self, soc: float, soh: float = 1.0, ambient_c: float = 22.0) -> None:
        self.soh, self.ambient_c = float(soh), float(ambient_c)
        self._state = np.array([soc, 0, 0, 0, ambient_c, 3.7 * CELLS_SERIES, 0, soc], float)

    @property
    def soc(self) -> float:
        """The true state of charge."""
        return float(self._state[_SOC])

    @property
    def lowest_soc(self) -> float:
        """Since the record began."""
        return float(self._state[_LOWEST_SOC])

    @property
    def full_cycles(self) -> float:
        """The charge drawn since the record began, in its own capacities."""
        return float(self._state[_DRAWN_AH]) / (RATED_AH * self.soh)

    def begin_record(self) -> None:
        """Count `lowest_soc` and `full_cycles` from now."""
        self._state[_DRAWN_AH], self._state[_LOWEST_SOC] = 0.0, self.soc

    def draw(self, power_w: Floats) -> Floats:
        """Rows of current, voltage and temperature, with a column a second; fewer after cut-off."""
        readings = np.empty((3, len(power_w)))
        steps = _compiled_run(
            self._state, _ANODE_V, _CATHODE_V, self.soh, self.ambient_c, power_w, readings
        )
        return readings if steps == len(power_w) else readings[:, :steps].copy()
