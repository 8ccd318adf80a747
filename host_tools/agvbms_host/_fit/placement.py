"""Settles the state of charge of every row, and the capacity, before the tables are fitted.

A tester's counter is taken at its word. Other logs are counted, and the count is corrected by a
broken line whose corners (`_Track.nodes`) are found together with a small voltage model, held
by the full charges in the logs and, loosely, by a typical OCV curve.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from agvbms_host._errors import InputError
from agvbms_host._fit import signals
from agvbms_host._fit.grid import OCV_SOC, Indices, interpolation_matrix, locate
from agvbms_host._fit.landmarks import full_discharges, full_rows
from agvbms_host._fit.run import Run
from agvbms_host._fit.signals import lag, saturate, steps_s
from agvbms_host._fit.survey import LONGEST_STEP_S, Survey, drawn_ah, names
from agvbms_host._logs.log import Floats, Log

_NODE_SPACING_S = 6 * 3600.0
_FULL_ERROR = 0.002
_DRIFT_PER_H = 0.002
_DRIFT_PER_SWEEP = 0.005
_GAP_ERROR = 0.05
_CURVE_ERROR_V = 0.03  # a cell's, between a typical curve and this pack's
_BASE_CURVE_ERROR_V = 0.005
_VOLTAGE_ERROR_V = 0.015
_READINGS_PER_SWEEP = 15.0  # model error is correlated, so a sweep holds few independent ones
_MOST_ROWS = 20_000
_ITERATIONS = 15
_CURVE_KNOTS = np.array([0, 0.03, 0.06, *np.arange(0.1, 0.96, 0.05), 0.98, 1])
_RESISTANCE_KNOTS = np.array([0, 0.1, 0.25, 0.85, 1])


@dataclass(frozen=True)
class Placement:
    """The logs with their SOC, and how well its scale is known."""

    runs: tuple[Run, ...]
    capacity_ah: float
    capacity_source: str  # "given", "measured" or "estimated"
    anchored: bool  # some log shows the pack full, or has a counter
    charge_efficiency: float


@dataclass
class _Track:
    """One log, and the corners of the correction to its count."""

    log: Log
    resistance_ohm: float
    drawn_ah: Floats
    full: Indices
    nodes: Indices  # rows; none for a log with a counter
    correction: Floats

    def soc(self, capacity_ah: float) -> Floats:
        counted = 1 - self.drawn_ah / capacity_ah
        if not len(self.nodes):
            return counted
        time_s = self.log.time_s
        return counted + np.interp(time_s, time_s[self.nodes], self.correction)


def place_logs(
    survey: Survey, capacity_ah: float | None, curve_v: Floats, *, trust_curve: bool
) -> Placement:
    """Give each row its SOC. `curve_v` is the pack's expected OCV at OCV_SOC."""
    rough_ah = capacity_ah or _rough_capacity_ah(survey, curve_v)
    tracks = [
        _track(log, ohm, survey, rough_ah)
        for log, ohm in zip(survey.logs, survey.step_resistance_ohm, strict=True)
    ]
    discharges = [found for t in tracks for found in full_discharges(t.log, t.full, survey)]
    deepest_ah = max((discharge.charge_ah for discharge in discharges), default=0.0)
    measured = any(discharge.slow for discharge in discharges)
    source = "given" if capacity_ah else "measured" if measured else "estimated"
    capacity_ah = capacity_ah or (deepest_ah if measured else rough_ah)
    efficiency = _charge_efficiency(tracks, survey, capacity_ah)
    for track in tracks:
        if len(track.nodes):
            step_ah = np.diff(track.drawn_ah, prepend=0.0)
            track.drawn_ah = np.cumsum(np.where(step_ah < 0, efficiency * step_ah, step_ah))

    error_v = (_BASE_CURVE_ERROR_V if trust_curve else _CURVE_ERROR_V) * survey.cells_series
    if source == "estimated":
        capacity_ah = _align(tracks, survey, capacity_ah, curve_v, error_v, free_capacity=True)
        if discharges:
            # A quick discharge leaves some charge behind, but not much.
            capacity_ah = float(np.clip(capacity_ah, deepest_ah, 1.25 * deepest_ah))
    if any(len(track.nodes) for track in tracks):
        _align(tracks, survey, capacity_ah, curve_v, error_v, free_capacity=False)

    runs = tuple(run for track in tracks for run in _runs(track, capacity_ah))
    anchored = any(len(track.full) or not len(track.nodes) for track in tracks)
    return Placement(runs, capacity_ah, source, anchored, efficiency)


def _soc_from_voltage(log: Log, resistance_ohm: float, curve_v: Floats) -> Floats:
    rested_v = log.voltage_v + 1.5 * resistance_ohm * log.current_a
    return np.interp(rested_v, np.maximum.accumulate(curve_v), OCV_SOC)


def _rough_capacity_ah(survey: Survey, curve_v: Floats) -> float:
    """The charge moved within each day or so, over the SOC that voltage suggests was crossed."""
    charge_ah, crossed = 0.0, 0.0
    for log, ohm in zip(survey.logs, survey.step_resistance_ohm, strict=True):
        soc = _soc_from_voltage(log, ohm, curve_v)
        soc = lag(soc, steps_s(log.time_s), 60.0, soc[0])
        days = np.flatnonzero(np.diff((log.time_s - log.time_s[0]) // (2 * 86400))) + 1
        for day_ah, day_soc in zip(np.split(drawn_ah(log), days), np.split(soc, days), strict=True):
            if np.ptp(day_soc) > crossed:
                charge_ah, crossed = float(np.ptp(day_ah)), float(np.ptp(day_soc))
    if crossed < 0.3 or charge_ah <= 0:
        raise InputError(
            f"{names(survey.logs)}: too little of the range from full to empty is covered to "
            "measure the capacity. Give --capacity-ah, or add a log of a deep discharge."
        )
    return charge_ah / crossed


def _track(log: Log, resistance_ohm: float, survey: Survey, capacity_ah: float) -> _Track:
    full = full_rows(log, resistance_ohm, survey, capacity_ah)
    if log.ah_discharged is not None:
        _check_counter(log, resistance_ohm, survey, capacity_ah)
        return _Track(log, resistance_ohm, log.ah_discharged, full, full[:0], np.zeros(0))
    after_gap = np.flatnonzero(steps_s(log.time_s) > LONGEST_STEP_S + 1e-3)
    nodes = np.concatenate([[0], full, after_gap - 1, after_gap])
    if log.time_s[-1] - log.time_s[0] > 2 * _NODE_SPACING_S:
        ticks_s = np.arange(log.time_s[0], log.time_s[-1], _NODE_SPACING_S)
        nodes = np.concatenate([nodes, np.searchsorted(log.time_s, ticks_s), [len(log.time_s) - 1]])
    nodes = np.unique(nodes)
    return _Track(log, resistance_ohm, drawn_ah(log), full, nodes, np.zeros(len(nodes)))


def _check_counter(log: Log, resistance_ohm: float, survey: Survey, capacity_ah: float) -> None:
    assert log.ah_discharged is not None
    counted = np.diff(drawn_ah(log))
    logged = np.diff(log.ah_discharged)[counted != 0]
    counted = counted[counted != 0]
    agreement = logged @ np.sign(counted) / np.abs(counted).sum() if len(counted) else 1.0
    rested_v = log.voltage_v[0] + resistance_ohm * log.current_a[0]
    low = rested_v < survey.chemistry.curve_v[-6] * survey.cells_series
    calm = abs(log.current_a[0]) < 0.1 * capacity_ah
    if not 0.5 < agreement < 1.5:
        problem = "does not follow the integral of current_a in ampere-hours"
    elif log.ah_discharged.min() < -0.15 * capacity_ah or (
        low and calm and log.ah_discharged[0] < 0.02 * capacity_ah
    ):
        problem = "is not 0 at full charge"
    else:
        return
    raise InputError(f"{log.name}: ah_discharged {problem}. Correct the column or remove it.")


def _charge_efficiency(tracks: Sequence[_Track], survey: Survey, capacity_ah: float) -> float:
    """Charge out over charge in, from full to full. Lithium cells lose too little to measure."""
    typical = survey.chemistry.charge_efficiency
    if typical == 1.0:
        return typical
    out_ah, in_ah = typical * 0.2 * capacity_ah, 0.2 * capacity_ah
    for track in tracks:
        if len(track.full) > 1:
            step_ah = np.diff(drawn_ah(track.log)[track.full[0] : track.full[-1] + 1])
            out_ah += step_ah[step_ah > 0].sum()
            in_ah -= step_ah[step_ah < 0].sum()
    return float(np.clip(out_ah / in_ah, 0.6, 1.0))


def _first_guess(track: _Track, capacity_ah: float, curve_v: Floats) -> None:
    time_s = track.log.time_s
    counted = 1 - track.drawn_ah / capacity_ah
    if len(track.full):
        track.correction = np.interp(
            time_s[track.nodes], time_s[track.full], 1 - counted[track.full]
        )
        if len(track.nodes) <= 2:
            return
    # Voltage says most where the curve is steep.
    soc = _soc_from_voltage(track.log, track.resistance_ohm, curve_v)
    weight = np.interp(soc, OCV_SOC, np.gradient(curve_v, OCV_SOC)).clip(1e-6, np.ptp(curve_v)) ** 2
    for index, row in enumerate(track.nodes):
        if np.any(np.abs(time_s[track.full] - time_s[row]) < 4 * _NODE_SPACING_S):
            continue
        near = slice(*np.searchsorted(time_s, time_s[row] + np.array([-2, 2]) * _NODE_SPACING_S))
        track.correction[index] = np.average((soc - counted)[near], weights=weight[near])


def _align(
    tracks: Sequence[_Track],
    survey: Survey,
    capacity_ah: float,
    curve_v: Floats,
    curve_error_v: float,
    *,
    free_capacity: bool,
) -> float:
    """Move every track's corners, and perhaps the capacity, by Gauss-Newton steps."""
    for track in tracks:
        if len(track.nodes):
            _first_guess(track, capacity_ah, curve_v)
    picks = [_pick(track, survey, capacity_ah, _MOST_ROWS // len(tracks) + 50) for track in tracks]
    rows = [pick[0] for pick in picks]
    weight, inputs, voltage_v = (np.concatenate([pick[k] for pick in picks]) for k in (1, 2, 3))
    drawn = np.concatenate([track.drawn_ah[r] for track, r in zip(tracks, rows, strict=True)])
    spread = sparse.block_diag([_spread(t, r) for t, r in zip(tracks, rows, strict=True)], "csr")
    error_v = _VOLTAGE_ERROR_V * survey.cells_series
    bends = np.diff(np.eye(len(_CURVE_KNOTS)), 2, axis=0) * 2
    loads = inputs.shape[1] * len(_RESISTANCE_KNOTS)
    model_prior = sparse.block_diag(
        [
            (np.eye(len(_CURVE_KNOTS)) / 4 + bends.T @ bends) / curve_error_v**2,
            np.eye(loads) / (10 * error_v) ** 2,
        ]
    )
    model = np.zeros(model_prior.shape[0])
    robust = np.ones(len(weight))
    for iteration in range(_ITERATIONS):
        soc = np.concatenate([t.soc(capacity_ah)[r] for t, r in zip(tracks, rows, strict=True)])
        load = inputs[:, :, None] * interpolation_matrix(_RESISTANCE_KNOTS, soc)[:, None, :]
        basis = np.column_stack([interpolation_matrix(_CURVE_KNOTS, soc), load.reshape(-1, loads)])
        curve_now_v = curve_v + np.interp(OCV_SOC, _CURVE_KNOTS, model[: len(_CURVE_KNOTS)])
        slope_v = (_extended(curve_now_v, soc + 0.02) - _extended(curve_now_v, soc - 0.02)) / 0.04
        residual_v = voltage_v - _extended(curve_v, soc) - basis @ model
        if iteration:
            robust = 1 / (1 + (residual_v / (2 * error_v)) ** 2)
        else:
            slope_v = 0 * slope_v  # the voltage model comes first

        # Unknowns: the model, the corners, and the relative change of 1 / capacity.
        jacobian = sparse.hstack(
            [basis, spread.multiply(slope_v[:, None]), (-slope_v * drawn / capacity_ah)[:, None]],
            "csr",
        )
        weighted = jacobian.multiply((weight * robust / error_v**2)[:, None]).T
        ties, misses = _ties(tracks, survey, capacity_ah)
        damping = np.append(np.full(spread.shape[1], 10.0), 10.0 if free_capacity else 1e12)
        matrix = weighted @ jacobian + sparse.block_diag(
            [model_prior, ties.T @ ties + sparse.diags(damping)]
        )
        vector = weighted @ residual_v + np.concatenate([-model_prior @ model, ties.T @ misses])
        change = spsolve(sparse.csc_matrix(matrix), vector)
        change *= min(1.0, 0.1 / max(np.abs(change[len(model) :]).max(), 1e-9))
        model += change[: len(model)]
        moves = np.split(change[len(model) : -1], np.cumsum([len(t.nodes) for t in tracks]))
        for track, move in zip(tracks, moves, strict=False):
            track.correction += move
        if free_capacity:
            capacity_ah /= 1 + float(change[-1])
    return capacity_ah


def _extended(curve_v: Floats, soc: Floats) -> Floats:
    knot, share = locate(OCV_SOC, soc)
    return curve_v[knot] + share * (curve_v[knot + 1] - curve_v[knot])


def _pick(
    track: _Track, survey: Survey, capacity_ah: float, count: int
) -> tuple[Indices, Floats, Floats, Floats]:
    """Rows to align on: their numbers, weights, load inputs in working currents, and voltages."""
    log = track.log
    step_s = np.minimum(steps_s(log.time_s), LONGEST_STEP_S)
    load = log.current_a / (survey.chemistry.working_rate * capacity_ah)
    lagged = [lag(load, steps_s(log.time_s), tau_s, 0.0) for tau_s in signals.TIME_CONSTANTS_S]
    sweeps = np.cumsum((np.abs(lagged[2]) * survey.chemistry.working_rate + 0.01) * step_s / 3600)
    rows = np.unique(np.searchsorted(sweeps, np.linspace(0, sweeps[-1], count, endpoint=False)))
    cold = np.exp(signals.RESISTANCE_PER_C * (signals.ROOM_C - log.temperature_c[rows]))
    slow = saturate(lagged[3], signals.SLOW_KNEE)
    inputs = np.column_stack([column[rows] for column in (load, lagged[1], lagged[2], slow)])
    inputs = np.column_stack([inputs, inputs * (cold - cold.mean())[:, None] / cold.mean()])
    inputs[:, :4] *= cold.mean()
    weight = np.full(len(rows), _READINGS_PER_SWEEP * sweeps[-1] / len(rows))
    return rows, weight, inputs, log.voltage_v[rows]


def _spread(track: _Track, rows: Indices) -> sparse.csr_matrix:
    """How each corner moves the SOC of each picked row."""
    if len(track.nodes) < 2:
        return sparse.csr_matrix(np.ones((len(rows), len(track.nodes))))
    time_s = track.log.time_s
    node, share = locate(time_s[track.nodes], time_s[rows])
    share = share.clip(0, 1)
    where = (np.tile(np.arange(len(rows)), 2), np.concatenate([node, node + 1]))
    return sparse.csr_matrix((np.append(1 - share, share), where), (len(rows), len(track.nodes)))


def _ties(
    tracks: Sequence[_Track], survey: Survey, capacity_ah: float
) -> tuple[sparse.csr_matrix, Floats]:
    """What holds the corners, in standard deviations: full charges, and a count's slow drift."""
    blocks, by_capacity, misses = [], [], []
    loss = 1 - survey.chemistry.charge_efficiency
    for track in tracks:
        if not len(track.nodes):
            continue
        nodes = sparse.eye(len(track.nodes), format="csr")
        hours = np.diff(track.log.time_s[track.nodes]) / 3600
        step = np.diff(track.drawn_ah, prepend=0.0) / capacity_ah
        moved = np.diff(
            np.cumsum(_DRIFT_PER_SWEEP * abs(step) - loss * step.clip(max=0))[track.nodes]
        )
        gap = (np.diff(track.nodes) == 1) & (hours * 3600 > LONGEST_STEP_S)
        drift = np.where(gap, _GAP_ERROR, np.hypot(_DRIFT_PER_H * hours, moved) + 1e-4)
        walk = sparse.diags(1 / drift) @ (nodes[1:] - nodes[:-1]) if len(drift) else nodes[:0]
        full = nodes[np.searchsorted(track.nodes, track.full)] / _FULL_ERROR
        blocks.append(sparse.vstack([walk, full]))
        by_capacity += [0 * drift, -track.drawn_ah[track.full] / capacity_ah / _FULL_ERROR]
        misses += [-walk @ track.correction, (1 - track.soc(capacity_ah)[track.full]) / _FULL_ERROR]
    if not blocks:
        return sparse.csr_matrix((0, 1)), np.zeros(0)
    ties = sparse.hstack([sparse.block_diag(blocks), np.concatenate(by_capacity)[:, None]], "csr")
    return ties, np.concatenate(misses)


def _runs(track: _Track, capacity_ah: float) -> list[Run]:
    """Cut a track at its gaps."""
    log, soc = track.log, track.soc(capacity_ah)
    if soc.min() < -0.25 or soc.max() > 1.25:
        raise InputError(
            f"{log.name}: it moves {np.ptp(soc) * capacity_ah:.4g} Ah, which does not fit in a "
            f"pack of {capacity_ah:.4g} Ah. Check --capacity-ah, and that current_a is in amperes."
        )
    cuts = np.flatnonzero(steps_s(log.time_s) > LONGEST_STEP_S + 1e-3)
    columns = (log.time_s, log.current_a, log.voltage_v, log.temperature_c, soc)
    pieces = zip(*(np.split(column, cuts) for column in columns), strict=True)
    return [Run(log.name, *piece) for piece in pieces if len(piece[0]) > 2]
