"""The simulated pack: one spherical particle, a side reaction and a thermal mass.

It is not the estimator's model, which has tables and RC branches and knows nothing of heat.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

from agvbms_host._simulation.cells import CELLS, bounded_exp

_THERMAL_V = 0.0514  # 2RT/F
# The slowest two modes of diffusion in a sphere, by the roots of tan x = x, and one for the rest.
_MODE_RATES = (20.19, 59.68, 300.0)
_MODE_GAINS = (2 / 3 / 20.19, 2 / 3 / 59.68, 1 / 15 - 2 / 3 / 20.19 - 2 / 3 / 59.68)
_OHMIC, _KINETIC = 0.7, 0.3  # shares of the resistance that acts at once
_HYSTERESIS_SOC = 0.04  # the charge that turns it over
_COOLING_S = 900.0
_HEAT_J_PER_KG_K = 1000.0
_GASSING_SOC = 0.04  # so near full, the side reaction begins to take the charge
_GASSING_RATE = 1e-4


@dataclass(frozen=True)
class PackDesign:
    """None leaves a figure to the chemistry's typical cell. Voltages are the pack's."""

    chemistry: str
    cells_series: int
    capacity_ah: float
    resistance_ohm: float | None = None  # once it has settled
    lagging_share: float = 0.15  # of that, the electrolyte's, which takes `lag_s` to build up
    lag_s: float = 45.0
    diffusion_s: float | None = None
    hysteresis_v: float | None = None
    open_circuit_v: Callable[[float], float] | None = None
    ambient_c: float = 25.0


class Battery:
    """Current is positive on discharge."""

    def __init__(self, design: PackDesign, soc: float) -> None:
        self.soc = soc
        self.ambient_c = self.temperature_c = design.ambient_c
        self.capacity_ah = design.capacity_ah
        self._cell = cell = CELLS[design.chemistry]
        self._cells = cells = design.cells_series
        self._ohm = design.resistance_ohm or cell.ohm_ah * cells / design.capacity_ah
        self._lagging_share, self._lag_s = design.lagging_share, design.lag_s
        self._diffusion_s = design.diffusion_s or cell.diffusion_s
        self._curve = design.open_circuit_v or (lambda soc: cells * cell.open_circuit_v(soc))
        given_v = design.hysteresis_v
        self._hysteresis_v = cells * cell.hysteresis_v if given_v is None else given_v
        mass_kg = self._curve(0.5) * design.capacity_ah / cell.wh_per_kg
        self._heat_j_per_k = _HEAT_J_PER_KG_K * mass_kg
        self._modes = [0.0] * len(_MODE_RATES)  # how far each puts the surface below the mean
        self._electrolyte_v = 0.0
        self._direction = 1.0 if soc > 0.99 else -1.0  # of the hysteresis: +1 after a charge

    def voltage_v(self, current_a: float, after_s: float = 0.0) -> float:
        """At the terminals, if this current flowed for that long. Nothing changes."""
        return self._look_ahead(current_a, after_s)[0]

    def current_for(self, voltage_v: float, low_a: float, high_a: float, after_s: float) -> float:
        """The current within those bounds that comes nearest to giving this voltage."""
        high_miss = self.voltage_v(high_a, after_s) - voltage_v
        if high_miss >= 0.0:
            return high_a
        low_miss = self.voltage_v(low_a, after_s) - voltage_v
        if low_miss <= 0.0:
            return low_a
        for _ in range(20):
            middle_a = (low_a + high_a) / 2
            if self.voltage_v(middle_a, after_s) > voltage_v:
                low_a = middle_a
            else:
                high_a = middle_a
        return high_a

    def advance(self, current_a: float, seconds: float) -> float:
        """Let a constant current flow, and give the voltage at the end."""
        voltage_v, heat_w, self.soc, self._modes, self._electrolyte_v, self._direction = (
            self._look_ahead(current_a, seconds)
        )
        settled_c = self.ambient_c + heat_w * _COOLING_S / self._heat_j_per_k
        self.temperature_c = _relax(self.temperature_c, settled_c, seconds / _COOLING_S)
        return voltage_v

    def _look_ahead(
        self, current_a: float, seconds: float
    ) -> tuple[float, float, float, list[float], float, float]:
        cell = self._cell
        gassing = 0.0  # the share of a charging current that is not stored
        if cell.gassing_v and current_a < 0.0:
            gassing = min(1.0, bounded_exp((self.soc - 1.0) / _GASSING_SOC))
        soc_per_s = current_a * (1.0 - gassing) / (3600 * self.capacity_ah)
        soc = self.soc - soc_per_s * seconds
        cold = math.exp(0.018 * (25.0 - self.temperature_c))
        diffusion_s = self._diffusion_s * cold
        modes = [
            _relax(mode, gain * diffusion_s * soc_per_s, rate * seconds / diffusion_s)
            for mode, gain, rate in zip(self._modes, _MODE_GAINS, _MODE_RATES, strict=True)
        ]
        surface = soc - sum(modes)
        lagging_ohm = self._ohm * cold * self._lagging_share
        ohm = self._ohm * cold - lagging_ohm
        electrolyte_v = _relax(self._electrolyte_v, lagging_ohm * current_a, seconds / self._lag_s)
        direction = _relax(
            self._direction,
            -math.copysign(1.0, current_a),
            abs(soc - self.soc) / _HYSTERESIS_SOC,
        )
        # Butler and Volmer, with an exchange current that falls towards empty and full.
        sites = 2 * math.sqrt(max(surface * (1.0 - surface), 0.02))
        thermal_v = self._cells * _THERMAL_V
        kinetic_v = thermal_v * math.asinh(_KINETIC * ohm * current_a / (sites * thermal_v))
        gassing_rate = gassing * abs(current_a) / self.capacity_ah
        gassing_v = (
            gassing * self._cells * cell.gassing_v * math.log1p(gassing_rate / _GASSING_RATE)
        )
        loss_v = _OHMIC * ohm * current_a + kinetic_v + electrolyte_v - gassing_v
        rested_v = self._curve(surface) + self._hysteresis_v * direction
        heat_w = current_a * (loss_v - gassing * rested_v)
        return rested_v - loss_v, heat_w, soc, modes, electrolyte_v, direction


def _relax(value: float, target: float, time_constants: float) -> float:
    return target + (value - target) * math.exp(-time_constants)
