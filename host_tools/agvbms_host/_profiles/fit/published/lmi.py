"""The gain of a quadratically bounded observer, from a linear matrix inequality.

The error follows e+ = (A - KC) e + (E - KF) d with every |d_j| <= 1 and C = [slope, *tail].
A design proves, for every slope between two extremes, that

    e+' P e+ <= (1 - alpha) e' P e + alpha sum_j(weight_j d_j^2),    sum_j(weight_j) <= 1.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

import clarabel
import numpy as np
from scipy import sparse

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
    designs = (_design(system, alpha) for alpha in alphas)
    return [design for design in designs if design and is_proved(system, design)]


def _design(system: ErrorSystem, alpha: float) -> ObserverDesign | None:
    scale, bounded = system.state_scale, system.bounded
    transition = system.transition * scale / scale[:, None]
    state_noise = system.state_noise / scale[:, None]
    output_noise = system.output_noise_v / system.output_scale_v
    size, count = state_noise.shape
    chosen, triangle = np.eye(size)[:, [bounded]], np.tril_indices(size)

    def unpack(unknowns: Floats) -> list[Floats]:
        """The squared width, the weights, P K and P."""
        *others, entries = np.split(unknowns, np.cumsum([1, count, size]))
        shape = np.empty((size, size))
        shape[triangle] = shape.T[triangle] = entries
        return [*others, shape]

    def inequalities(unknowns: Floats) -> list[Floats]:
        width, weights, shaped_gain, shape = unpack(unknowns)
        blocks = [np.array([[1.0 - weights.sum()]]), np.block([[width, chosen.T], [chosen, shape]])]
        noise = (shape @ state_noise - np.outer(shaped_gain, output_noise)) / np.sqrt(alpha)
        for slope_v in system.slopes_v:
            output = np.array([slope_v, *system.output_tail]) * scale / system.output_scale_v
            closed = shape @ transition - np.outer(shaped_gain, output)
            block = np.block(
                [
                    [(alpha - 1.0) * shape, np.zeros((size, count)), closed.T],
                    [np.zeros((count, size)), -np.diag(weights), noise.T],
                    [closed, noise, -shape],
                ]
            )
            blocks.append(-block - _MARGIN * np.eye(len(block)))
        return blocks

    if (solution := _minimise_first(inequalities, 1 + count + size + len(triangle[0]))) is None:
        return None
    _, weights, shaped_gain, shape = unpack(solution)
    if np.linalg.eigvalsh(shape).min() <= 0.0:
        return None
    return ObserverDesign(
        alpha=alpha,
        beta=float(scale[bounded] * np.sqrt(np.linalg.inv(shape)[bounded, bounded])),
        gain=scale * np.linalg.solve(shape, shaped_gain) / system.output_scale_v,
        shape=shape / np.outer(scale, scale),
        weights=weights,
    )


def _minimise_first(matrices: Callable[[Floats], list[Floats]], count: int) -> Floats | None:
    """Minimise the first of `count` unknowns, keeping affine `matrices` positive semidefinite."""

    def stacked(unknowns: Floats) -> Floats:
        # Clarabel takes each matrix as its triangle, scaled to keep inner products.
        scaled = (np.where(np.eye(len(one)), one, np.sqrt(2.0) * one) for one in matrices(unknowns))
        return np.concatenate([one[np.tril_indices(len(one))] for one in scaled])

    units, constant = np.eye(count), stacked(np.zeros(count))
    slopes = sparse.csc_matrix(np.column_stack([constant - stacked(unit) for unit in units]))
    cones = [clarabel.PSDTriangleConeT(len(one)) for one in matrices(units[0])]
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    settings.chordal_decomposition_enable = False  # it makes these small problems fail at random
    no_squares = sparse.csc_matrix((count, count))
    answer = clarabel.DefaultSolver(no_squares, units[0], slopes, constant, cones, settings).solve()
    # A near miss is passed on, for `is_proved` to judge.
    usable = str(answer.status) in ("Solved", "AlmostSolved", "MaxIterations")
    return np.array(answer.x) if usable and np.isfinite(answer.x).all() else None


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
