"""Made-up but typical cells of each chemistry. They share no figure with the fit's own curves."""

import math
from dataclasses import dataclass


@dataclass(frozen=True)
class Cell:
    """Voltages are one cell's."""

    empty_v: float
    full_v: float
    plateau_v: tuple[float, float, float]  # a quadratic in SOC
    knee_v: float  # of the broad fall towards empty; a sharp one follows
    top_width: float  # in SOC, of the rise to `full_v`
    ohm_ah: float  # resistance at half charge and 25 °C, times capacity
    wh_per_kg: float
    hysteresis_v: float = 0.004
    stage_v: float = 0.0  # a step in the curve at two thirds, as graphite has
    gassing_v: float = 0.0  # Tafel slope of the side reaction that takes an overcharge
    diffusion_s: float = 1500.0  # the particle's radius squared, over its diffusivity

    def open_circuit_v(self, soc: float) -> float:
        """Beyond empty and full it runs away steeply."""
        bottom_v = (self._body_v(0.0) - self.empty_v) * bounded_exp(-soc / 0.015)
        top_v = (self.full_v - self._body_v(1.0)) * bounded_exp((soc - 1) / self.top_width)
        return self._body_v(soc) - bottom_v + top_v

    def _body_v(self, soc: float) -> float:
        constant, slope, bend = self.plateau_v
        stage_v = self.stage_v * math.tanh((soc - 0.67) / 0.05)
        return (
            constant + soc * (slope + soc * bend) - self.knee_v * bounded_exp(-soc / 0.1) + stage_v
        )


def bounded_exp(power: float) -> float:
    """The exponential, which goes on in a straight line rather than overflow."""
    return math.exp(power) if power < 3.0 else math.exp(3.0) * (power - 2.0)


CELLS = {
    "nmc": Cell(2.8, 4.19, (3.52, 0.22, 0.43), 0.2, 0.03, 0.09, 190),
    "nca": Cell(2.5, 4.19, (3.4, 0.42, 0.34), 0.22, 0.03, 0.11, 220),
    "lco": Cell(2.75, 4.19, (3.74, -0.05, 0.48), 0.12, 0.03, 0.12, 180),
    "lfp": Cell(2.5, 3.55, (3.285, 0.035, 0.0), 0.27, 0.006, 0.05, 110, 0.015, stage_v=0.015),
    "lto": Cell(1.5, 2.68, (2.1, 0.12, 0.36), 0.1, 0.03, 0.025, 70, diffusion_s=600),
    "lead-acid": Cell(1.75, 2.17, (1.92, 0.25, -0.02), 0.04, 0.03, 0.13, 35, 0.006, 0, 0.06, 6000),
    "nicd": Cell(1.0, 1.39, (1.225, 0.045, 0.04), 0.08, 0.05, 0.08, 45, 0.015, gassing_v=0.009),
    "nimh": Cell(1.0, 1.41, (1.25, 0.06, 0.025), 0.1, 0.05, 0.07, 75, 0.02, gassing_v=0.007),
}
