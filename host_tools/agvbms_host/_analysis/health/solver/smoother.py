"""Solves for all windows of a pack together, since capacity and the curves' shapes change slowly.

Each pass linearises the windows' readings and runs a Kalman smoother in information form. An error
that the windows share is an unknown that they share, so it does not average away in the interval.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from agvbms_host._analysis.health.ingest.features import Evidence
from agvbms_host._analysis.health.model import state_vector as at
from agvbms_host._analysis.health.model import tuning
from agvbms_host._analysis.health.model.aged_model import BATCH
from agvbms_host._analysis.health.model.baseline import Baseline
from agvbms_host._analysis.health.solver.first_guess import first_guess
from agvbms_host._analysis.health.solver.prior import Prior
from agvbms_host._analysis.health.solver.residuals import Misfit, misfits
from agvbms_host._arrays import Floats

_LENIENCES = (4.0, 3.0, 2.0, 1.5)
_MOST_PASSES = 14
_SETTLED = 0.08  # of the fade's standard deviation
_LONGEST_STEP = 0.1
_FIRST_DOUBT = 0.1


@dataclass(frozen=True)
class Track:
    """The estimate, with a row or an entry for each window."""

    states: Floats
    fade_sigma: Floats
    own_sigma: Floats  # of the fade, from this window's readings if the curves' shapes were known
    misfit: Floats


def track(baseline: Baseline, windows: Sequence[Evidence]) -> Track:
    """Estimate every window's unknowns. Each window must have points."""
    states, doubt = first_guess(baseline, windows), _FIRST_DOUBT
    for number in range(_MOST_PASSES):
        lenience = _LENIENCES[number] if number < len(_LENIENCES) else 1.0
        prior = Prior(baseline, windows, states, doubt, lenience)
        steps, result = _pass(prior, _misfits(baseline, windows, states, lenience), states)
        doubt = float(np.median(result.fade_sigma)) if number else doubt
        reach = np.abs(steps[:, [at.FIRST_SOC, at.FADE]])
        steps *= _LONGEST_STEP / np.maximum(reach.max(axis=1, keepdims=True), _LONGEST_STEP)
        # Corners in the tables can make full steps hop to and fro.
        states += steps if number < _MOST_PASSES // 2 else steps / 2.0
        states[:, at.FADE] = states[:, at.FADE].clip(*at.FADES)
        if lenience == 1.0 and np.quantile(reach[:, 1] / result.fade_sigma, 0.95) < _SETTLED:
            break
    return result


def _misfits(
    baseline: Baseline, windows: Sequence[Evidence], states: Floats, lenience: float
) -> Iterator[Misfit]:
    share = len(windows) ** -tuning.TEMPERING
    for first in range(0, len(windows), BATCH):
        batch = slice(first, first + BATCH)
        yield from misfits(baseline, windows[batch], states[batch], lenience, share)


def _pass(prior: Prior, found: Iterator[Misfit], states: Floats) -> tuple[Floats, Track]:
    """One Gauss-Newton step for all windows, by block elimination down the chain and back."""
    count, first = len(states), prior.first()
    information = first.matrix.T * first.precision @ first.matrix
    pull = first.matrix.T * first.precision @ first.miss
    covariances, steps = np.empty((count, at.COUNT, at.COUNT)), np.empty_like(states)
    result = Track(states, np.empty(count), np.empty(count), np.empty(count))
    own = np.append(np.flatnonzero(prior.persists == 0.0), at.FADE)
    own_block, own_precision = np.ix_(own, own), np.diag(1.0 / prior.new[own])
    for index, misfit in enumerate(found):
        information, pull = information + misfit.information, pull + misfit.pull
        alone = misfit.information[own_block] + own_precision
        result.own_sigma[index] = np.sqrt(np.linalg.inv(alone)[-1, -1])
        result.misfit[index] = misfit.size
        onward = prior.link(index + 1) if index + 1 < count else None
        if onward:
            coupling = onward.matrix.T * onward.precision
            information += coupling @ onward.matrix
            pull += coupling @ onward.miss
        covariances[index] = _inverse(information)
        steps[index] = covariances[index] @ pull
        if onward:
            information = np.diag(onward.precision) - coupling.T @ covariances[index] @ coupling
            pull = coupling.T @ steps[index] - onward.precision * onward.miss

    covariance = covariances[-1]
    result.fade_sigma[-1] = np.sqrt(covariance[at.FADE, at.FADE])
    for index in range(count - 2, -1, -1):
        onward = prior.link(index + 1)
        gain = covariances[index] @ (onward.matrix.T * onward.precision)
        steps[index] += gain @ steps[index + 1]
        covariance = covariances[index] + gain @ covariance @ gain.T
        result.fade_sigma[index] = np.sqrt(covariance[at.FADE, at.FADE])
    return steps, result


def _inverse(information: Floats) -> Floats:
    scale = np.diag(information) ** -0.5  # the unknowns' units are orders of magnitude apart
    scales = np.outer(scale, scale)
    factor, failed = lapack.dpotrf(information * scales, lower=True)
    if failed:  # rounding has left it a hair short of positive
        return np.linalg.pinv(information * scales, hermitian=True) * scales
    root = lapack.dtrtri(factor, lower=True)[0] * scale
    covariance: Floats = root.T @ root
    return covariance
