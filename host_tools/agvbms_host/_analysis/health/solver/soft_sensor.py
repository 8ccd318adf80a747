"""The semi-physical model's voltage: it learns the OCV curve from one stretch of work alone.

    V = F1(q) - OP - k I,    OP+ = a OP + (1 - a) I F2(q, T, sign I),    a = exp(-dt / τ)

After Journal of Sensors 2017, article 9643279. Each F is a fuzzy rule base with triangular
memberships and constant consequents.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.linalg import solve_triangular
from scipy.ndimage import uniform_filter1d
from scipy.optimize import minimize_scalar, nnls

from agvbms_host._arrays import Floats
from agvbms_host._profiles.fit.signals import lag
from agvbms_host._profiles.grid import interpolation_matrix, locate

OCV_KNOTS = 61
RULE_KNOTS = 3

_LOG_TIME_CONSTANTS = (math.log(10.0), math.log(2000.0))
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
    ramps = ((knot + share)[:, None] - np.arange(OCV_KNOTS - 1)).clip(0.0, 1.0)
    fixed = np.column_stack([np.ones(len(knot)), -ramps, -current_a])
    tau_s, unknowns = _search(step_s, fixed, drives_a, np.nan_to_num(voltage_v), weight)

    ocv_v = unknowns[0] - np.append(0.0, np.cumsum(unknowns[1:OCV_KNOTS]))
    series_ohm, rules_ohm = unknowns[OCV_KNOTS], unknowns[OCV_KNOTS + 1 :]
    overpotential_v = lag(drives_a @ rules_ohm, step_s, tau_s, 0.0)
    model_v = np.interp(drawn_ah, knots_ah, ocv_v) - overpotential_v - series_ohm * current_a
    residual_v = (voltage_v - model_v)[known]
    return Learned(
        knots_ah,
        _without_stairs(ocv_v, residual_v),
        tau_s,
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


def _search(
    step_s: Floats, fixed: Floats, drives_a: Floats, voltage_v: Floats, weight: Floats
) -> tuple[float, Floats]:
    """The best τ, and for it F1's first value and decrements, k and F2, none of them negative."""
    size, root = fixed.shape[1], np.sqrt(weight)
    fixed, voltage_v = root[:, None] * fixed, root * voltage_v
    gram = np.zeros((size + drives_a.shape[1],) * 2)
    bends = np.diff(np.eye(size)[1:OCV_KNOTS], axis=0)
    gram[:size, :size] = fixed.T @ fixed + _SMOOTHING * weight.sum() * bends.T @ bends
    fixed_moments, drives = voltage_v @ fixed, np.ascontiguousarray(drives_a.T)
    ridge = 1e-6 * gram[size - 1, size - 1] * np.eye(len(drives))  # for rules that never fire
    tried: dict[float, Floats] = {}

    def cost(log_tau: float) -> float:
        lagged = -root * np.array([lag(drive, step_s, math.exp(log_tau), 0.0) for drive in drives])
        gram[size:, :size], gram[size:, size:] = lagged @ fixed, lagged @ lagged.T + ridge
        factor = np.linalg.cholesky(gram)  # of the lower triangle
        moments = np.append(fixed_moments, lagged @ voltage_v)
        target = solve_triangular(factor, moments, lower=True, check_finite=False)
        tried[log_tau], left = nnls(factor.T, target, maxiter=50 * size)
        return float(left**2 - target @ target)

    best = minimize_scalar(cost, bounds=_LOG_TIME_CONSTANTS, options={"xatol": 0.03}).x
    return math.exp(best), tried[best]
