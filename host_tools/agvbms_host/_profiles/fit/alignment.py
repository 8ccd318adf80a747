"""Corrects the counted SOC of logs that have no tester's counter.

The correction is a broken line in time. Its corners are found together with a small voltage
model, held by the full charges in the logs and, loosely, by the expected OCV curve.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from agvbms._kernels.model.tables import ROOM_C
from agvbms_host._arrays import Floats
from agvbms_host._logs.table.log import DEFAULT_MAX_GAP_S, Log
from agvbms_host._profiles.fit import signals
from agvbms_host._profiles.fit.signals import lag, saturate, steps_s
from agvbms_host._profiles.fit.survey import Survey, soc_from_voltage
from agvbms_host._profiles.grid import (
    OCV_SOC,
    RESISTANCE_PER_C,
    SLOW_KNEE,
    TIME_CONSTANTS_S,
    Indices,
    interpolation_matrix,
    locate,
)
from agvbms_host._profiles.typical import CORRECTION_SOC

Matrix = Any  # dense or sparse; SciPy's stubs do not allow for mixing them

NODE_SPACING_S = 6 * 3600.0
_FULL_ERROR = 0.002
_DRIFT_PER_H = 0.002
_DRIFT_PER_SWEEP = 0.005
_CUT_OFF_SHARE = 1.05  # of min_v
_CUT_OFF_ERROR = 0.01
_GAP_ERROR = 0.02
_CURVE_CORRELATION_SOC = 0.3
_VOLTAGE_ERROR_V = 0.015
_READINGS_PER_SWEEP = 15.0  # model error is correlated, so a sweep holds few independent ones
_MOST_ROWS = 20_000
_ITERATIONS = 15
_CURVE_KNOTS = np.array([0, 0.03, 0.06, *np.arange(0.1, 0.96, 0.05), 0.98, 1])
_RESISTANCE_KNOTS = np.array([0, 0.1, 0.25, 0.85, 1])


@dataclass
class Track:
    """One log, and the corners of the correction to its count."""

    log: Log
    resistance_ohm: float
    drawn_ah: Floats
    full: Indices
    nodes: Indices  # rows; none for a log with a counter
    correction: Floats

    def soc(self, capacity_ah: float) -> Floats:
        """The SOC of every row."""
        counted = 1 - self.drawn_ah / capacity_ah
        if not len(self.nodes):
            return counted
        time_s = self.log.time_s
        return counted + np.interp(time_s, time_s[self.nodes], self.correction)


def cut_off(track: Track, survey: Survey) -> tuple[Indices, Floats]:
    """The emptiest row that reaches the lower limit, if any does, and about what SOC it has."""
    rows = np.flatnonzero(track.log.voltage_v < _CUT_OFF_SHARE * survey.min_v)
    if len(rows):
        rows = rows[[np.argmax(track.drawn_ah[rows])]]
    # Resistance climbs towards empty, so the harder the load, the more is left.
    rate = track.log.current_a[rows].clip(0) * 0.02 / max(np.ptp(track.drawn_ah), 1e-9)
    return rows, soc_from_voltage(track.log, track.resistance_ohm, survey.curve_v)[rows] + rate


def _first_guess(track: Track, capacity_ah: float, curve_v: Floats) -> None:
    time_s = track.log.time_s
    counted = 1 - track.drawn_ah / capacity_ah
    if len(track.full):
        track.correction = np.interp(
            time_s[track.nodes], time_s[track.full], 1 - counted[track.full]
        )
        if len(track.nodes) <= 2:
            return
    # Voltage says most where the curve is steep.
    soc = soc_from_voltage(track.log, track.resistance_ohm, curve_v)
    weight = np.interp(soc, OCV_SOC, np.gradient(curve_v, OCV_SOC)).clip(1e-6, np.ptp(curve_v)) ** 2
    for index, row in enumerate(track.nodes):
        if np.any(np.abs(time_s[track.full] - time_s[row]) < 4 * NODE_SPACING_S):
            continue
        near = slice(*np.searchsorted(time_s, time_s[row] + np.array([-2, 2]) * NODE_SPACING_S))
        track.correction[index] = np.average((soc - counted)[near], weights=weight[near])


def align(
    tracks: Sequence[Track],
    survey: Survey,
    capacity_ah: float,
    capacity_sigma: float,
) -> tuple[float, float]:
    """Move every track's corners, and the capacity within its prior, by Gauss-Newton steps.

    Gives the capacity, and its deviation as a fraction.
    """
    curve_v, expected_ah = survey.curve_v, capacity_ah
    capacity_weight = max(capacity_sigma, 1e-6) ** -2
    for track in tracks:
        if len(track.nodes):
            _first_guess(track, capacity_ah, curve_v)
    picks = [_pick(track, survey, capacity_ah, _MOST_ROWS // len(tracks) + 50) for track in tracks]
    rows = [pick[0] for pick in picks]
    weight, inputs, voltage_v = (np.concatenate([pick[k] for pick in picks]) for k in (1, 2, 3))
    drawn = np.concatenate([track.drawn_ah[r] for track, r in zip(tracks, rows, strict=True)])
    spread = sparse.block_diag([_spread(t, r) for t, r in zip(tracks, rows, strict=True)], "csr")
    error_v = _VOLTAGE_ERROR_V * survey.cells_series
    sigma_v = np.interp(_CURVE_KNOTS, CORRECTION_SOC, survey.curve_sigma_v)
    alike = np.exp(-np.abs(_CURVE_KNOTS[:, None] - _CURVE_KNOTS) / _CURVE_CORRELATION_SOC)
    loads = inputs.shape[1] * len(_RESISTANCE_KNOTS)
    model_prior: Matrix = sparse.block_diag(
        [np.linalg.inv(alike * np.outer(sigma_v, sigma_v)), np.eye(loads) / (10 * error_v) ** 2]
    )
    model = np.zeros(model_prior.shape[0])
    robust: Floats = np.ones(len(weight))
    for iteration in range(_ITERATIONS):
        soc = np.concatenate([t.soc(capacity_ah)[r] for t, r in zip(tracks, rows, strict=True)])
        load = inputs[:, :, None] * interpolation_matrix(_RESISTANCE_KNOTS, soc)[:, None, :]
        basis = np.column_stack([interpolation_matrix(_CURVE_KNOTS, soc), load.reshape(-1, loads)])
        curve_now_v = curve_v + np.interp(OCV_SOC, _CURVE_KNOTS, model[: len(_CURVE_KNOTS)])
        slope_v = (_extended(curve_now_v, soc + 0.02) - _extended(curve_now_v, soc - 0.02)) / 0.04
        residual_v = voltage_v - _extended(curve_v, soc) - basis @ model
        if iteration:
            robust = np.reciprocal(1 + (residual_v / (2 * error_v)) ** 2, dtype=np.float64)
        else:
            slope_v = 0 * slope_v  # the voltage model comes first

        # Unknowns: the model, the corners, and the relative change of 1 / capacity.
        columns: list[Matrix] = [
            basis,
            spread.multiply(slope_v[:, None]),
            (-slope_v * drawn / capacity_ah)[:, None],
        ]
        jacobian: Matrix = sparse.hstack(columns, "csr")
        weighted = jacobian.multiply((weight * robust / error_v**2)[:, None]).T
        ties, misses = _ties(tracks, survey, capacity_ah)
        damping = np.append(np.full(spread.shape[1], 10.0), capacity_weight)
        matrix = weighted @ jacobian + sparse.block_diag(
            [model_prior, ties.T @ ties + sparse.diags(damping)]
        )
        vector = weighted @ residual_v + np.concatenate([-model_prior @ model, ties.T @ misses])
        vector[-1] += capacity_weight * np.log(capacity_ah / expected_ah)
        change = spsolve(sparse.csc_matrix(matrix), vector)
        change *= min(1.0, 0.1 / max(np.abs(change[len(model) :]).max(), 1e-9))
        model += change[: len(model)]
        moves = np.split(change[len(model) : -1], np.cumsum([len(t.nodes) for t in tracks]))
        for track, move in zip(tracks, moves, strict=False):
            track.correction += move
        if capacity_sigma:
            capacity_ah /= 1 + float(change[-1])
    last = np.append(np.zeros(len(vector) - 1), 1.0)
    return capacity_ah, float(np.sqrt(spsolve(sparse.csc_matrix(matrix), last)[-1]))


def _extended(curve_v: Floats, soc: Floats) -> Floats:
    knot, share = locate(OCV_SOC, soc)
    return curve_v[knot] + share * (curve_v[knot + 1] - curve_v[knot])


def _pick(
    track: Track, survey: Survey, capacity_ah: float, count: int
) -> tuple[Indices, Floats, Floats, Floats]:
    """Rows to align on: their numbers, weights, load inputs in working currents, and voltages."""
    log = track.log
    step_s = np.minimum(steps_s(log.time_s), DEFAULT_MAX_GAP_S)
    load = log.current_a / (survey.chemistry.working_rate * capacity_ah)
    past = 0.0 if 0 in track.full else signals.past_current_a(log.time_s, load, 1.0)
    lagged = [lag(load, steps_s(log.time_s), tau_s, past) for tau_s in TIME_CONSTANTS_S]
    sweeps = np.cumsum((np.abs(lagged[2]) * survey.chemistry.working_rate + 0.01) * step_s / 3600)
    rows = np.unique(np.searchsorted(sweeps, np.linspace(0, sweeps[-1], count, endpoint=False)))
    cold = np.exp(RESISTANCE_PER_C * (ROOM_C - log.temperature_c[rows]))
    slow = saturate(lagged[3], SLOW_KNEE)
    inputs = np.column_stack([column[rows] for column in (load, lagged[1], lagged[2], slow)])
    inputs = np.column_stack([inputs, inputs * (cold - cold.mean())[:, None] / cold.mean()])
    inputs[:, :4] *= cold.mean()
    weight = np.full(len(rows), _READINGS_PER_SWEEP * sweeps[-1] / len(rows))
    return rows, weight, inputs, log.voltage_v[rows]


def _spread(track: Track, rows: Indices) -> sparse.csr_matrix:
    """How each corner moves the SOC of each picked row."""
    if len(track.nodes) < 2:
        return sparse.csr_matrix(np.ones((len(rows), len(track.nodes))))
    time_s = track.log.time_s
    node, share = locate(time_s[track.nodes], time_s[rows])
    share = share.clip(0, 1)
    where = (np.tile(np.arange(len(rows)), 2), np.concatenate([node, node + 1]))
    return sparse.csr_matrix((np.append(1 - share, share), where), (len(rows), len(track.nodes)))


def _ties(
    tracks: Sequence[Track], survey: Survey, capacity_ah: float
) -> tuple[sparse.csr_matrix, Floats]:
    """What holds the corners, in standard deviations: full charges, and a count's slow drift."""
    blocks: list[Matrix] = []
    by_capacity: list[Floats] = []
    misses: list[Matrix] = []
    loss = 1 - survey.chemistry.charge_efficiency
    for track in tracks:
        if not len(track.nodes):
            continue
        nodes: Matrix = sparse.eye(len(track.nodes), format="csr")
        hours = np.diff(track.log.time_s[track.nodes]) / 3600
        step = np.diff(track.drawn_ah, prepend=0.0) / capacity_ah
        moved = np.diff(
            np.cumsum(_DRIFT_PER_SWEEP * abs(step) - loss * step.clip(max=0))[track.nodes]
        )
        gap = (np.diff(track.nodes) == 1) & (hours * 3600 > DEFAULT_MAX_GAP_S)
        # Nearly always nothing happened in a gap, and now and then the pack was charged.
        gap_error = np.hypot(_GAP_ERROR, np.diff(track.correction))
        drift = np.where(gap, gap_error, np.hypot(_DRIFT_PER_H * hours, moved) + 1e-4)
        walk = sparse.diags(1 / drift) @ (nodes[1:] - nodes[:-1]) if len(drift) else nodes[:0]
        full = nodes[np.searchsorted(track.nodes, track.full)] / _FULL_ERROR
        last, last_soc = cut_off(track, survey)
        last_error = _CUT_OFF_ERROR + 0.5 * last_soc
        blocks.append(
            sparse.vstack([walk, full, _spread(track, last).multiply(1 / last_error[:, None])])
        )
        by_capacity += [0 * drift, -track.drawn_ah[track.full] / capacity_ah / _FULL_ERROR]
        by_capacity.append(-track.drawn_ah[last] / capacity_ah / last_error)
        soc = track.soc(capacity_ah)
        misses += [-walk @ track.correction, (1 - soc[track.full]) / _FULL_ERROR]
        misses.append((last_soc - soc[last]) / last_error)
    if not blocks:
        return sparse.csr_matrix((0, 1)), np.zeros(0)
    columns: list[Matrix] = [sparse.block_diag(blocks), np.concatenate(by_capacity)[:, None]]
    return sparse.csr_matrix(sparse.hstack(columns)), np.concatenate(misses)
