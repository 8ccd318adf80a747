"""The gain of a quadratically bounded observer, from a linear matrix inequality.

The error follows e+ = (A - KC) e + (E - KF) d with every |d_j| <= 1 and C = [slope, *tail].
A design proves, for every slope between two extremes, that

    e+' P e+ <= (1 - alpha) e' P e + alpha sum_j(weight_j d_j^2),    sum_j(weight_j) <= 1.
"""

import warnings
from collections.abc import Iterable
from dataclasses import dataclass
from importlib import import_module
from typing import Any

import numpy as np

from agvbms_host._arrays import Floats

_MARGIN = 1e-7
_TOLERATED_WIDENING = 1.1


@dataclass(frozen=True)
class ErrorSystem:
    """How disturbances reach the error of [SOC, fast branch, slow branch, any others]."""

    transition: Floats  # A
    state_noise: Floats  # E, a column for each disturbance
    output_noise_v: Floats  # F
    slopes_v: tuple[float, float]  # the least and greatest slope of the OCV
    state_scale: Floats  # typical sizes, which keep the solver well conditioned
    output_scale_v: float
    output_tail: tuple[float, ...] = (-1.0, -1.0)  # C after the slope
    bounded: int = 0  # the state whose bound is minimised


@dataclass(frozen=True)
class ObserverDesign:
    """A gain and its proof. The bounded state's error is at most beta sqrt(e' P e)."""

    alpha: float
    beta: float
    gain: Floats  # K
    shape: Floats  # P
    weights: Floats


def design_observers(system: ErrorSystem, alphas: Iterable[float]) -> list[ObserverDesign]:
    """The narrowest design for each alpha that has one which passes `is_proved`."""
    cp: Any = import_module("cvxpy")  # slow, and not needed for a flat curve

    scale = system.state_scale
    transition = system.transition * scale / scale[:, None]
    state_noise = system.state_noise / scale[:, None]
    output_noise = system.output_noise_v[None, :] / system.output_scale_v
    size, count = state_noise.shape
    bounded = system.bounded

    # As parameters, these let cvxpy compile the problem once for all alphas.
    kept, noise_gain = cp.Parameter(), cp.Parameter()
    shape = cp.Variable((size, size), symmetric=True)
    shaped_gain = cp.Variable((size, 1))
    weights = cp.Variable(count, nonneg=True)
    width = cp.Variable((1, 1))
    chosen = np.eye(size)[:, [bounded]]
    constraints = [cp.sum(weights) <= 1, cp.bmat([[width, chosen.T], [chosen, shape]]) >> 0]
    for slope_v in system.slopes_v:
        output = np.array([[slope_v, *system.output_tail]]) * scale / system.output_scale_v
        closed = shape @ transition - shaped_gain @ output
        noise = noise_gain * (shape @ state_noise - shaped_gain @ output_noise)
        block = cp.bmat(
            [
                [-kept * shape, np.zeros((size, count)), closed.T],
                [np.zeros((count, size)), -cp.diag(weights), noise.T],
                [closed, noise, -shape],
            ]
        )
        constraints.append(block << -_MARGIN * np.eye(2 * size + count))
    problem = cp.Problem(cp.Minimize(width), constraints)

    designs = []
    for alpha in alphas:
        kept.value, noise_gain.value = 1.0 - alpha, alpha**-0.5
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # of inaccuracy, which `is_proved` judges
                problem.solve(solver=cp.CLARABEL)
        except cp.SolverError:
            continue
        if shape.value is None or shaped_gain.value is None or weights.value is None:
            continue
        if np.linalg.eigvalsh(shape.value).min() <= 0.0:
            continue
        gain = np.linalg.solve(shape.value, shaped_gain.value)[:, 0]
        design = ObserverDesign(
            alpha=alpha,
            beta=float(scale[bounded] * np.sqrt(np.linalg.inv(shape.value)[bounded, bounded])),
            gain=scale * gain / system.output_scale_v,
            shape=shape.value / np.outer(scale, scale),
            weights=np.asarray(weights.value),
        )
        if is_proved(system, design):
            designs.append(design)
    return designs


def is_proved(system: ErrorSystem, design: ObserverDesign) -> bool:
    """Recheck the inequality by eigenvalues: solvers report success on near misses."""
    if design.weights.min() <= 0.0 or design.weights.sum() > 1.0 + 1e-6:
        return False
    scale = system.state_scale
    try:
        root = np.linalg.cholesky(design.shape * np.outer(scale, scale)).T / scale
    except np.linalg.LinAlgError:
        return False
    noise = system.state_noise - np.outer(design.gain, system.output_noise_v)
    for slope_v in system.slopes_v:
        closed = system.transition - np.outer(design.gain, [slope_v, *system.output_tail])
        # In coordinates where both sides are plain sums of squares, the step must not stretch.
        step = root @ np.hstack(
            [
                closed @ np.linalg.inv(root) / np.sqrt(1.0 - design.alpha),
                noise / np.sqrt(design.alpha * design.weights),
            ]
        )
        if np.linalg.eigvalsh(step @ step.T).max() > 1.0:
            return False
    return True


def fastest_good_design(designs: list[ObserverDesign]) -> ObserverDesign:
    """The optimum in alpha is flat, so give up a little width for a faster start."""
    narrowest = min(design.beta for design in designs)
    good = [design for design in designs if design.beta <= _TOLERATED_WIDENING * narrowest]
    return max(good, key=lambda design: design.alpha)
