"""The semi-physical model's voltage: it learns the OCV curve from one stretch of work alone.

    V = F1(q) - OP - k I,    OP+ = a OP + (1 - a) I F2(q, T, sign I),    a = exp(-dt / τ)

After Journal of Sensors 2017, article 9643279. Each F is a fuzzy rule base with triangular
memberships and constant consequents.
"""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import uniform_filter1d

from agvbms_host._analysis.health.solver.evolution import draws, evolve
from agvbms_host._arrays import Floats
from agvbms_host._profiles.fit.signals import lag
from agvbms_host._profiles.grid import interpolation_matrix, locate

OCV_KNOTS = 61
RULE_KNOTS = 3

_VARIED_C = 10.0  # F2 gets a cold and a warm rule if temperature differs this much at one charge
_STEP_SHARE = 0.2
_STRETCHES = 10
_USUAL_BEND = 0.15  # of the fall from one knot to the next
_LEAST_ROWS = 2 * OCV_KNOTS
_SMOOTHING = 1e-5  # only so that knots without rows lie in line with their neighbours


@dataclass(frozen=True)
class Learned:
    """The fitted model."""

    drawn_ah: Floats  # F1's knots
    ocv_v: Floats
    time_constant_s: float
    series_ohm: float  # k
    polarisation_ohm: Floats  # F2, by temperature, sign of the current (discharge first) and charge
    error_v: float  # root mean square
    heat_w: Floats  # of each row, without F3


def rule_memberships(drawn_ah: Floats, current_a: Floats, knots_ah: Floats) -> Floats:
    """Of F2 and F3: a column for each of three charges on discharge, and again on charge."""
    by_charge = interpolation_matrix(np.linspace(knots_ah[0], knots_ah[-1], RULE_KNOTS), drawn_ah)
    return np.hstack([by_charge * sign[:, None] for sign in (current_a >= 0.0, current_a < 0.0)])


def learn_curve(
    step_s: Floats, drawn_ah: Floats, current_a: Floats, voltage_v: Floats, temperature_c: Floats
) -> Learned | None:
    """None if the current changes too little to tell the OCV from the overpotential."""
    known = ~np.isnan(voltage_v)
    if known.sum() < _LEAST_ROWS or not _changes_throughout(drawn_ah[known], current_a[known]):
        return None
    knots_ah = np.linspace(drawn_ah[known].min(), drawn_ah[known].max(), OCV_KNOTS)
    knot, share = locate(knots_ah, drawn_ah)
    memberships = rule_memberships(drawn_ah, current_a, knots_ah)
    if (warmth := _warmth(temperature_c, knot)) is not None:
        memberships = np.hstack([memberships * (1.0 - warmth), memberships * warmth])
    drives_a = memberships * current_a[:, None]
    # However long a rest is, it counts for no more than twice a usual knot's rows.
    rows_at = np.bincount(knot, known, OCV_KNOTS)
    weight = known * np.minimum(1.0, 2.0 * np.median(rows_at) / rows_at.clip(1.0))[knot]
    if not weight.any():
        return None
    voltage_v = np.where(known, voltage_v, 0.0)
    rows = np.column_stack([weight, share, current_a, voltage_v])
    gram, moments = _fixed_equations(rows, knot, drives_a.shape[1])
    unknowns = np.empty(len(moments))
    tau_s = evolve(step_s, drives_a, rows, knot, gram, moments, draws(), unknowns)

    ocv_v = unknowns[0] - np.append(0.0, np.cumsum(unknowns[1:OCV_KNOTS]))
    series_ohm, rules_ohm = unknowns[OCV_KNOTS], unknowns[OCV_KNOTS + 1 :]
    overpotential_v = lag(drives_a @ rules_ohm, step_s, tau_s, 0.0)
    model_v = np.interp(drawn_ah, knots_ah, ocv_v) - overpotential_v - series_ohm * current_a
    residual_v = (voltage_v - model_v)[known]
    return Learned(
        knots_ah,
        _without_stairs(ocv_v, residual_v),
        float(tau_s),
        float(series_ohm),
        rules_ohm.reshape(-1, 2, RULE_KNOTS),
        float(np.sqrt(np.mean(residual_v**2))),
        np.abs(current_a * overpotential_v) + series_ohm * current_a**2,
    )


def _without_stairs(ocv_v: Floats, residual_v: Floats) -> Floats:
    """Smooth F1 as far as the model's error lasts from row to row, and least where it is steep.

    A real cell relaxes with more than one time constant, so each rest leaves a stair in F1, which
    would pass for a peak of dQ/dV. Noise alone leaves none, and then F1 stays as it is.
    """
    lasting_v2 = max(float(np.median(residual_v[1:] * residual_v[:-1])), 0.0)
    fall_v = uniform_filter1d(-np.gradient(ocv_v), 5, mode="nearest")[1:-1]
    bends = (
        np.diff(np.eye(OCV_KNOTS), 2, axis=0) / (_USUAL_BEND * fall_v + 1e-4 * ocv_v[0])[:, None]
    )
    smooth_v = np.linalg.solve(np.eye(OCV_KNOTS) + lasting_v2 * bends.T @ bends, ocv_v)
    return np.minimum.accumulate(smooth_v)


def _stretch(drawn_ah: Floats) -> Floats:
    stretch: Floats = _STRETCHES * (drawn_ah - drawn_ah.min()) // np.ptp(drawn_ah)
    return stretch.clip(max=_STRETCHES - 1)


def _changes_throughout(drawn_ah: Floats, current_a: Floats) -> bool:
    if not np.ptp(drawn_ah) > 0.0:
        return False
    usual_a = np.sum(current_a**2) / max(np.abs(current_a).sum(), 1e-12)
    steps = np.abs(np.diff(current_a)) > _STEP_SHARE * usual_a
    return len(np.unique(_stretch(drawn_ah)[1:][steps])) >= 0.7 * _STRETCHES


def _warmth(temperature_c: Floats, knot: np.ndarray) -> Floats | None:
    """Each row's membership of the warm rules, or None if charge alone tells the temperature."""
    if np.isnan(temperature_c).any():
        return None
    usual_c = np.bincount(knot, temperature_c) / np.bincount(knot).clip(1)
    if np.ptp(np.quantile(temperature_c - usual_c[knot], (0.1, 0.9))) < _VARIED_C:
        return None
    warmth: Floats = (temperature_c - temperature_c.min()) / np.ptp(temperature_c)
    return warmth[:, None]


def _fixed_equations(rows: Floats, knot: np.ndarray, rule_count: int) -> tuple[Floats, Floats]:
    """The normal equations of F1 and k, with room for F2."""
    weight, share, current_a, voltage_v = rows.T

    def at_knots(before: Floats, after: Floats) -> Floats:
        total = np.bincount(knot, weight * before, OCV_KNOTS)
        return np.asarray(total + np.bincount(knot + 1, weight * after, OCV_KNOTS), np.float64)

    beside = np.bincount(knot, weight * share * (1.0 - share), OCV_KNOTS - 1)
    bends = np.diff(np.eye(OCV_KNOTS), 2, axis=0)
    heights = np.diag(at_knots((1.0 - share) ** 2, share**2)) + np.diag(beside, 1)
    heights += np.diag(beside, -1) + _SMOOTHING * weight.sum() * bends.T @ bends
    to_heights = -np.tri(OCV_KNOTS)
    to_heights[:, 0] = 1.0
    size = OCV_KNOTS + 1 + rule_count
    gram, moments = np.zeros((size, size)), np.zeros(size)
    gram[:OCV_KNOTS, :OCV_KNOTS] = to_heights.T @ heights @ to_heights
    gram[OCV_KNOTS, :OCV_KNOTS] = -at_knots((1 - share) * current_a, share * current_a) @ to_heights
    gram[OCV_KNOTS, OCV_KNOTS] = weight @ current_a**2
    moments[:OCV_KNOTS] = at_knots((1.0 - share) * voltage_v, share * voltage_v) @ to_heights
    moments[OCV_KNOTS] = -weight @ (current_a * voltage_v)
    return gram, moments
