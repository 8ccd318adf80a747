"""Tabulates how wrong the fitted model's voltage is, which sets the width of the interval."""

import numpy as np

from agvbms._kernels.model.dynamics import BEYOND_CELL_V
from agvbms_host._arrays import Floats
from agvbms_host._profiles.fit.signals import Samples
from agvbms_host._profiles.fit.tables import Solution
from agvbms_host._profiles.grid import TABLE_SOC

_HELD_OUT_SHARE = 0.5
_LEAST_CELL_ERROR_V = 0.002
_UNSEEN_CELL_ERROR_V = 0.08
_UNSEEN_WEIGHT = 1e-3  # in sweeps: an entry with less data than this counts as unseen
_UNSEEN_SWEEPS = 0.1
_REACH_C = 10.0
_DROP_SCALE_V = 0.3  # a cell's; the filter allows for the error that grows with load


def unseen_error_v(cells_series: int) -> float:
    """The error to expect where no log has been."""
    return _UNSEEN_CELL_ERROR_V * cells_series


def _gather(samples: Samples, solution: Solution, values: Floats) -> Floats:
    """Sum the samples' values around each table entry, as if every entry spanned 0.1 of SOC."""
    spacing = np.gradient(TABLE_SOC)
    near_soc = np.exp(-2 * ((solution.surface_soc[:, None] - TABLE_SOC) / spacing) ** 2)
    apart_c = samples.temperature_c[:, None] - solution.shape.temperature_knots_c
    near_c = np.exp(-0.5 * (apart_c / _REACH_C) ** 2)
    total: Floats = (near_c.T * values) @ near_soc * (0.1 / spacing)
    return total


def tabulate_error(samples: Samples, solution: Solution, unseen_v: Floats | float) -> Floats:
    """The typical size of the residual around each table entry, falling back to `unseen_v`.

    Residuals of the fit itself flatter it. Held-out ones overstate, since a run is often the
    only one of its kind. The table takes a geometric mean of the two.
    """
    cells = solution.shape.cells_series
    coverage = _gather(samples, solution, samples.weight)
    load = np.hypot(1.0, solution.drop_v / (_DROP_SCALE_V * cells))

    def typical(residual_v: Floats) -> Floats:
        size_v = np.abs(residual_v) / load * np.sqrt(np.pi / 2)
        total_v = _gather(samples, solution, samples.weight * size_v)
        mean_v: Floats = (total_v + _UNSEEN_WEIGHT * unseen_v) / (coverage + _UNSEEN_WEIGHT)
        return mean_v

    error_v = typical(solution.residual_v) ** (1 - _HELD_OUT_SHARE)
    error_v *= typical(solution.held_out_residual_v) ** _HELD_OUT_SHARE
    # A slow test fits well at any temperature, but says nothing of work there.
    knots_c = solution.shape.temperature_knots_c[:, None]
    worked_c = samples.temperature_c[samples.current_a > 0.2 * solution.shape.working_a]
    beyond_c = knots_c - knots_c.clip(worked_c.min(), worked_c.max()) if len(worked_c) else 0.0
    least_v: Floats = cells * np.hypot(_LEAST_CELL_ERROR_V, BEYOND_CELL_V * beyond_c)
    return np.hypot(error_v, least_v)


def charge_error_v(samples: Samples, solution: Solution, unseen_v: float) -> float:
    """The further error during and after a charge, which logs often leave out or show once."""
    weight = samples.weight * (samples.lagged_a[:, 3] < -0.02 * solution.shape.working_a)
    size_v = np.sqrt(np.abs(solution.residual_v * solution.held_out_residual_v))
    return float((weight @ size_v + _UNSEEN_SWEEPS * unseen_v) / (weight.sum() + _UNSEEN_SWEEPS))
