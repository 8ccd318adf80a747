"""The simulated pack: one spherical particle, a side reaction and a thermal mass.

It is not the estimator's model, which has tables and RC branches and knows nothing of heat.
The equations are plain functions of tuples of floats, so that `powered` can have them compiled.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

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


class Physics(NamedTuple):
    """A design with every figure settled."""

    capacity_ah: float
    ohm: float
    lagging_share: float
    lag_s: float
    diffusion_s: float
    hysteresis_v: float
    thermal_v: float
    gassing_v: float
    heat_j_per_k: float


class Condition(NamedTuple):
    """All that changes, heat aside."""

    soc: float
    modes: tuple[float, float, float]  # how far each puts the surface below the mean
    electrolyte_v: float
    direction: float  # of the hysteresis: +1 after a charge


class Battery:
    """Current is positive on discharge."""

    def __init__(self, design: PackDesign, soc: float) -> None:
        self.ambient_c = self.temperature_c = design.ambient_c
        cell, cells = CELLS[design.chemistry], design.cells_series
        self._curve = design.open_circuit_v or (lambda soc: cells * cell.open_circuit_v(soc))
        figures = (
            design.capacity_ah,
            design.resistance_ohm or cell.ohm_ah * cells / design.capacity_ah,
            design.lagging_share,
            design.lag_s,
            design.diffusion_s or cell.diffusion_s,
            cells * cell.hysteresis_v if design.hysteresis_v is None else design.hysteresis_v,
            cells * _THERMAL_V,
            cells * cell.gassing_v,
            _HEAT_J_PER_KG_K * self._curve(0.5) * design.capacity_ah / cell.wh_per_kg,
        )
        self._physics = Physics(*map(float, figures))
        self._condition = Condition(float(soc), (0.0, 0.0, 0.0), 0.0, 1.0 if soc > 0.99 else -1.0)

    @property
    def capacity_ah(self) -> float:
        """The true capacity."""
        return self._physics.capacity_ah

    @capacity_ah.setter
    def capacity_ah(self, capacity_ah: float) -> None:
        self._physics = self._physics._replace(capacity_ah=float(capacity_ah))

    @property
    def soc(self) -> float:
        """The true state of charge."""
        return self._condition.soc

    @soc.setter
    def soc(self, soc: float) -> None:
        self._condition = self._condition._replace(soc=float(soc))

    def voltage_v(self, current_a: float, after_s: float = 0.0) -> float:
        """At the terminals, if this current flowed for that long. Nothing changes."""
        _, surface, loss_v, _ = flow(
            self._physics, self._condition, self.temperature_c, current_a, after_s
        )
        return self._curve(surface) - loss_v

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
        physics, temperature_c = self._physics, self.temperature_c
        self._condition, surface, loss_v, gassing = flow(
            physics, self._condition, temperature_c, current_a, seconds
        )
        curve_v = self._curve(surface)
        heat = heat_w(physics, self._condition, current_a, curve_v, loss_v, gassing)
        self.temperature_c = warm(physics, temperature_c, self.ambient_c, heat, seconds)
        return curve_v - loss_v


def flow(
    physics: Physics, before: Condition, temperature_c: float, current_a: float, seconds: float
) -> tuple[Condition, float, float, float]:
    """After a constant current: the condition, and the SOC at the particle's surface.

    Then how far the terminals lie below the curve there, and the share of a charge that gasses.
    """
    gassing = gassing_v = 0.0
    if physics.gassing_v > 0.0 and current_a < 0.0:
        gassing = min(1.0, bounded_exp((before.soc - 1.0) / _GASSING_SOC))
        gassing_rate = gassing * abs(current_a) / physics.capacity_ah
        gassing_v = gassing * physics.gassing_v * math.log1p(gassing_rate / _GASSING_RATE)
    soc_per_s = current_a * (1.0 - gassing) / (3600 * physics.capacity_ah)
    soc = before.soc - soc_per_s * seconds
    cold = math.exp(0.018 * (25.0 - temperature_c))
    diffusion_s = physics.diffusion_s * cold
    lag, share = diffusion_s * soc_per_s, seconds / diffusion_s
    modes = (
        relax(before.modes[0], _MODE_GAINS[0] * lag, _MODE_RATES[0] * share),
        relax(before.modes[1], _MODE_GAINS[1] * lag, _MODE_RATES[1] * share),
        relax(before.modes[2], _MODE_GAINS[2] * lag, _MODE_RATES[2] * share),
    )
    surface = soc - (modes[0] + modes[1] + modes[2])
    lagging_ohm = physics.ohm * cold * physics.lagging_share
    ohm = physics.ohm * cold - lagging_ohm
    electrolyte_v = relax(before.electrolyte_v, lagging_ohm * current_a, seconds / physics.lag_s)
    turned = abs(soc - before.soc) / _HYSTERESIS_SOC
    direction = relax(before.direction, -math.copysign(1.0, current_a), turned)
    # Butler and Volmer, with an exchange current that falls towards empty and full.
    sites = 2 * math.sqrt(max(surface * (1.0 - surface), 0.02))
    thermal_v = physics.thermal_v
    kinetic_v = thermal_v * math.asinh(_KINETIC * ohm * current_a / (sites * thermal_v))
    loss_v = _OHMIC * ohm * current_a + kinetic_v + electrolyte_v - gassing_v
    after = Condition(soc, modes, electrolyte_v, direction)
    return after, surface, loss_v - physics.hysteresis_v * direction, gassing


def heat_w(
    physics: Physics,
    after: Condition,
    current_a: float,
    curve_v: float,
    loss_v: float,
    gassing: float,
) -> float:
    """What the losses and the side reaction give off."""
    hysteresis_v = physics.hysteresis_v * after.direction
    return current_a * (loss_v + hysteresis_v - gassing * (curve_v + hysteresis_v))


def warm(
    physics: Physics, temperature_c: float, ambient_c: float, power_w: float, seconds: float
) -> float:
    """The temperature after so much heat for so long."""
    settled_c = ambient_c + power_w * _COOLING_S / physics.heat_j_per_k
    return relax(temperature_c, settled_c, seconds / _COOLING_S)


def relax(value: float, target: float, time_constants: float) -> float:
    """A first-order lag."""
    return target + (value - target) * math.exp(-time_constants)
