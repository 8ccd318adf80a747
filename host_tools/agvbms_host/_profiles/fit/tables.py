"""Fits the model's tables: one robust, smoothed, sign-constrained least-squares problem."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import linalg

from agvbms._kernels.model.tables import MOST_DEPLETION, ROOM_C
from agvbms_host._arrays import Floats
from agvbms_host._profiles.fit.signals import Samples, saturate, saw_load_change
from agvbms_host._profiles.grid import (
    OCV_SOC,
    RESISTANCE_PER_C,
    SLOW_KNEE,
    TABLE_SOC,
    TRANSFER_KNEE,
    Indices,
    corners,
    locate,
)

TABLE_NAMES = (
    "ohmic_ohm",
    "transfer_ohm",
    "branch1_ohm",
    "branch2_ohm",
    "branch3_ohm",
    "slow3_ohm",
    "slow4_ohm",
    "hysteresis_v",
    "shift_v",
)

# Penalties weigh against one full sweep of SOC, whose rows' weights sum to 1.
_OCV_BEND = 1e-5
_OCV_PULL = 1e-4
_ACROSS_SOC = 3e-4
_ACROSS_TEMPERATURE = 1e-3
_PULL = 1e-5
_SHIFT_PULL = 1e-3
_BASE_PULL = 1e-3
_STEADY_BASE_PULL = 1.0  # one steady current cannot move the tables, only the curve

_CELL_ERROR_V = 0.01
_DROP_ERROR = 0.05
_REWEIGHTINGS = 2
_FOLDS = 6
_PIECE_SOC = 0.25
_SEEN_WEIGHT = 2e-4


@dataclass(frozen=True)
class Shape:
    """What is settled before the linear problem is posed."""

    capacity_ah: float
    working_a: float
    cells_series: int
    temperature_knots_c: Floats
    depletion_s: float = 0.0


@dataclass(frozen=True)
class Tables:
    """The unknowns: the OCV curve, and one table over temperature and SOC for each name."""

    ocv_v: Floats
    tables: Floats  # name, temperature, SOC


@dataclass(frozen=True)
class Solution:
    """A fit, and for each sample what it left unexplained."""

    shape: Shape
    fitted: Tables
    surface_soc: Floats
    drop_v: Floats
    residual_v: Floats
    held_out_residual_v: Floats  # from a fit that did not see that piece of the run
    held_out_loss: float


def fit_tables(samples: Samples, shape: Shape, prior: Tables, *, refine: bool) -> Solution:
    """Fit, then cross-validate. With `refine`, stay near `prior` where the samples are silent."""
    design = _Design(samples, shape)
    penalty = _penalty(shape, refine=refine, steady=not saw_load_change(samples))
    start = np.concatenate([prior.ocv_v, prior.tables.ravel()])
    signed = np.zeros(len(start), dtype=bool)
    signed[len(OCV_SOC) : -prior.tables[0].size] = True
    folds = _folds(samples)

    weight = samples.weight
    cell_error_v = _CELL_ERROR_V * shape.cells_series
    for _ in range(_REWEIGHTINGS + 1):
        matrix, vector = design.normal_equations(weight)
        matrix, vector = matrix + penalty, vector + penalty @ start
        unknowns = _solve_signed(matrix, vector, signed)
        used_weight = weight
        terms_v = design.terms_v(unknowns)
        residual_v = samples.voltage_v - terms_v.sum(axis=1)
        drop_v = -terms_v[:, 2:-8].sum(axis=1)
        expected_v = np.hypot(cell_error_v, _DROP_ERROR * drop_v)
        outlier = np.maximum(1.0, np.abs(residual_v) / expected_v)  # Huber's weights
        weight = samples.weight * (cell_error_v / expected_v) ** 2 / outlier

    held_out_v = np.empty_like(residual_v)
    for fold in np.unique(folds):
        held = folds == fold
        fold_matrix, fold_vector = design.normal_equations(used_weight * held)
        without = _solve_signed(matrix - fold_matrix, vector - fold_vector, signed)
        held_out_v[held] = (samples.voltage_v - design.terms_v(without).sum(axis=1))[held]
    loss = np.average(np.log1p((held_out_v / cell_error_v) ** 2), weights=samples.weight)
    fitted = Tables(unknowns[: len(OCV_SOC)], unknowns[len(OCV_SOC) :].reshape(prior.tables.shape))
    if not refine:
        _hold_up_towards_empty(fitted.tables, design, samples, shape)
    return Solution(shape, fitted, design.soc, drop_v, residual_v, held_out_v, float(loss))


class _Design:
    """The sparse regression: each row touches two OCV knots and four entries of each table."""

    def __init__(self, samples: Samples, shape: Shape) -> None:
        # The same sums as the kernels in agvbms._kernels.model.tables; a test holds them together.
        cold = np.exp(RESISTANCE_PER_C * (ROOM_C - samples.temperature_c))
        lagged_a = samples.lagged_a.T
        lead = shape.depletion_s * cold * lagged_a[2] / (3600.0 * shape.capacity_ah)
        self.soc = samples.soc - np.clip(lead, -MOST_DEPLETION, MOST_DEPLETION)
        slow_knee_a = SLOW_KNEE * shape.working_a
        inputs = np.column_stack(
            [
                -samples.current_a,
                -saturate(samples.current_a, TRANSFER_KNEE * shape.working_a),
                *-lagged_a[:3],
                -saturate(lagged_a[2], slow_knee_a),
                -saturate(lagged_a[3], slow_knee_a),
                samples.hysteresis,
                np.ones_like(self.soc),
            ]
        )
        knot, share = locate(OCV_SOC, self.soc)
        entries, weights = corners(shape.temperature_knots_c, self.soc, samples.temperature_c)
        table_size = len(shape.temperature_knots_c) * len(TABLE_SOC)
        offsets = len(OCV_SOC) + table_size * np.arange(len(TABLE_NAMES))
        rows = len(self.soc)
        self._size = len(OCV_SOC) + table_size * len(TABLE_NAMES)
        self._columns = np.column_stack(
            [knot, knot + 1, (offsets[:, None] + entries[:, None, :]).reshape(rows, -1)]
        )
        self._values = np.column_stack(
            [1 - share, share, (inputs[:, :, None] * weights[:, None, :]).reshape(rows, -1)]
        )
        self._voltage_v = samples.voltage_v
        # Rows in the same cell share their columns, so each cell is one small dense product.
        cell = knot * table_size + entries[:, 0]
        order = np.argsort(cell, kind="stable")
        self._cells = np.split(order, np.flatnonzero(np.diff(cell[order])) + 1)

    def normal_equations(self, weight: Floats) -> tuple[Floats, Floats]:
        matrix, vector = np.zeros((self._size, self._size)), np.zeros(self._size)
        for cell in self._cells:
            rows = cell[weight[cell] > 0]
            columns, values = self._columns[cell[0]], self._values[rows]
            weighted = values.T * weight[rows]
            matrix[np.ix_(columns, columns)] += weighted @ values
            vector[columns] += weighted @ self._voltage_v[rows]
        return matrix, vector

    def terms_v(self, unknowns: Floats) -> Floats:
        terms: Floats = self._values * unknowns[self._columns]
        return terms


def _hold_up_towards_empty(tables: Floats, design: _Design, samples: Samples, shape: Shape) -> None:
    """Below the lowest SOC seen under load, keep resistances from falling: no cell's does."""
    entries, weights = corners(shape.temperature_knots_c, design.soc, samples.temperature_c)
    loaded = samples.weight * (samples.current_a > 0.2 * shape.working_a)
    seen = np.bincount(entries.ravel(), (weights * loaded[:, None]).ravel(), tables[0].size)
    unseen = np.cumsum(seen.reshape(tables[0].shape), axis=1) < _SEEN_WEIGHT
    for column in reversed(np.flatnonzero(TABLE_SOC < 0.5)):
        rows = unseen[:, column]
        tables[:5, rows, column] = tables[:5, rows, column : column + 2].max(axis=-1)


def _folds(samples: Samples) -> Indices:
    """Long pieces of runs are held out, since the errors of neighbouring rows are alike."""
    piece = np.floor(np.clip(samples.soc, 0.0, 0.999) / _PIECE_SOC)
    return (samples.run + piece).astype(np.intp) % _FOLDS


def _penalty(shape: Shape, *, refine: bool, steady: bool) -> Floats:
    """The quadratic cost of leaving the prior, chiefly of leaving it roughly."""
    # Curves and resistances really do turn sharply near empty and full.
    inner = OCV_SOC[1:-1]
    stiffness = np.minimum(1.0, np.minimum(inner, 1 - inner) / 0.15)
    slopes = np.diff(np.eye(len(OCV_SOC)), axis=0) / np.diff(OCV_SOC)[:, None]
    bends = np.diff(slopes, axis=0) * stiffness[:, None]
    base_pull = _BASE_PULL if refine else 0.0
    blocks = [_OCV_BEND * bends.T @ bends + (_OCV_PULL + base_pull) * np.eye(len(OCV_SOC))]

    middle = (TABLE_SOC[1:] + TABLE_SOC[:-1]) / 2
    stiffness = np.minimum(1.0, np.minimum(middle / 0.3, (1 - middle) / 0.1))
    stiffness *= np.sqrt(0.1 / np.diff(TABLE_SOC))
    socs, temperatures = np.eye(len(TABLE_SOC)), np.eye(len(shape.temperature_knots_c))
    across_soc = np.kron(temperatures, np.diff(socs, axis=0) * stiffness[:, None])
    across_temperature = np.kron(np.diff(temperatures, axis=0), socs)
    roughness = (
        _ACROSS_SOC * across_soc.T @ across_soc
        + _ACROSS_TEMPERATURE * across_temperature.T @ across_temperature
    )
    # Each entry is judged as the voltage that it would give at room temperature, so that
    # smoothing leads to the usual exponential rise in the cold and not to a flat line.
    warm = np.exp(RESISTANCE_PER_C * (shape.temperature_knots_c - ROOM_C))
    warm = np.repeat(warm, len(TABLE_SOC))
    slow_a = 2 * SLOW_KNEE * shape.working_a
    if refine and steady:
        base_pull = _STEADY_BASE_PULL
    for name in TABLE_NAMES:
        pull, size = _PULL, warm * (slow_a if name.startswith("slow") else shape.working_a)
        if name == "hysteresis_v":
            size = warm
        elif name == "shift_v":
            pull, size = _SHIFT_PULL, np.ones_like(warm)
        blocks.append((roughness + (pull + base_pull) * np.eye(len(size))) * np.outer(size, size))
    penalty: Floats = linalg.block_diag(*blocks)
    return penalty


def _solve_signed(matrix: Floats, vector: Floats, signed: NDArray[np.bool_]) -> Floats:
    """Minimise x'Mx/2 - v'x with the `signed` unknowns kept from going negative.

    Swapping whole sets of constraints takes a few factorisations, where scipy's `nnls` and
    `lsq_linear` move one at a time and are too slow to cross-validate with.
    """
    free = np.ones(len(vector), dtype=bool)
    for attempt in range(len(vector)):
        unknowns = np.zeros(len(vector))
        factor = linalg.cho_factor(matrix[np.ix_(free, free)], check_finite=False)
        unknowns[free] = linalg.cho_solve(factor, vector[free], check_finite=False)
        wanted = ~signed | np.where(free, unknowns >= 0, matrix @ unknowns < vector)
        if attempt >= 8:
            wanted &= free  # only pin from here on, which cannot cycle
        if np.array_equal(wanted, free):
            break
        free = wanted
    return unknowns
