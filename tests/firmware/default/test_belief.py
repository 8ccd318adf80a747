"""The packed filter and the hunches, against the same sums in plain matrix algebra."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import norm

from agvbms._kernels.default import kalman as kalman
from agvbms._kernels.default import priors as hunches
from agvbms._kernels.default.kalman import GAIN, OFFSET, SOC, UNKNOWNS
from agvbms._kernels.model.tables import knot_below, settled_share

LOWER = np.tril_indices(UNKNOWNS)
seeds = st.integers(0, 10**6)


def believing(mean, covariance):
    belief = kalman.Belief()
    belief.mean, belief.covariance = list(mean), list(covariance[LOWER])
    return belief


def random_belief(seed):
    random = np.random.default_rng(seed)
    root = random.normal(size=(UNKNOWNS, 2 * UNKNOWNS))
    mean, covariance = random.normal(size=UNKNOWNS), root @ root.T
    return believing(mean, covariance), mean, covariance, random


@given(seeds)
def test_counting_and_fading_are_a_linear_transition(seed):
    belief, _, covariance, _ = random_belief(seed)
    kalman.belief_count(belief, 0.3, -0.2)
    kalman.belief_fade(belief, kalman.CURVE, 0.9)

    transition = np.eye(UNKNOWNS)
    transition[SOC, [OFFSET, GAIN]] = 0.3, -0.2
    transition[kalman.CURVE, kalman.CURVE] = 0.9
    assert belief.covariance == pytest.approx((transition @ covariance @ transition.T)[LOWER])


@given(seeds)
def test_an_update_is_kalmans(seed):
    belief, mean, covariance, random = random_belief(seed)
    slopes = random.normal(size=UNKNOWNS)
    belief.slopes, belief.spread = list(slopes), [9.0] * len(belief.spread)

    variance = kalman.belief_project(belief) + 2.0
    assert kalman.belief_update(belief, 0.7, variance)

    gain = covariance @ slopes / (slopes @ covariance @ slopes + 2.0)
    assert belief.mean == pytest.approx(mean + 0.7 * gain)
    assert belief.covariance == pytest.approx(
        (covariance - np.outer(gain, slopes @ covariance))[LOWER]
    )


def test_a_spoilt_covariance_is_repaired_and_reported():
    covariance = np.eye(UNKNOWNS)
    covariance[OFFSET, SOC] = 3.0
    belief = believing(np.zeros(UNKNOWNS), covariance)

    assert not kalman.belief_observe(belief, SOC, 0.0, 0.1)

    repaired = np.zeros((UNKNOWNS, UNKNOWNS))
    repaired[LOWER] = belief.covariance
    assert np.linalg.eigvalsh(repaired).min() > 0


@given(st.floats(-2, 2), st.floats(0.05, 3), st.floats(0.1, 10))
def test_a_hunch_gives_the_posterior_under_a_mixed_prior(reading, noise, odds):
    # SOC is twice the offset plus its own doubt; the offset, with a prior of N(0, 1), is read once.
    covariance = np.eye(UNKNOWNS)
    covariance[SOC, SOC], covariance[OFFSET, SOC] = 4.5, 2.0
    belief = believing(np.zeros(UNKNOWNS), covariance)
    kalman.belief_observe(belief, OFFSET, reading, noise**2)

    hunches.hunches_begin(belief)
    hunches.hunch_offer(belief, OFFSET, odds, 0.5, 0.1**2, 0.0, 1.0)
    hunches.hunches_settle(belief, OFFSET)

    offset = np.linspace(-7, 7, 14001)
    weight = (norm.pdf(offset) + odds * norm.pdf(offset, 0.5, 0.1)) * norm.pdf(
        reading, offset, noise
    )
    mean = np.average(offset, weights=weight)
    variance = np.average((offset - mean) ** 2, weights=weight)
    assert hunches.weighed_mean(belief, SOC) == pytest.approx(2 * mean, abs=1e-3)
    assert hunches.weighed_variance(belief, SOC) == pytest.approx(4 * variance + 0.5, abs=2e-3)


@given(st.integers(2, 64), st.floats(-5, 70))
def test_the_knot_search_finds_the_segment(count, value):
    assert knot_below(list(range(count)), count, value) == np.clip(np.floor(value), 0, count - 2)


@given(st.floats(0, 1000))
def test_the_settled_share_is_close_to_the_exponential(time_constants):
    assert settled_share(time_constants) == pytest.approx(-np.expm1(-time_constants), rel=0.011)
