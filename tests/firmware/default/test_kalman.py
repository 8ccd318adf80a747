"""The packed filter and the mixture, against the same sums in plain matrix algebra."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import norm

from agvbms._kernels.default import kalman, mixture
from agvbms._kernels.default.kalman import CURRENT_OFFSET, FIRST_KNOT, INVERSE_CAPACITY, SOC, STATES
from agvbms._kernels.model.tables import knot_below, settled_share

LOWER = np.tril_indices(STATES)
seeds = st.integers(0, 10**6)


def filter_at(mean, covariance):
    state = kalman.KalmanState()
    state.mean, state.covariance = list(mean), list(covariance[LOWER])
    state.p_ht = [9.0] * STATES
    return state


def random_filter(seed):
    random = np.random.default_rng(seed)
    root = random.normal(size=(STATES, 2 * STATES))
    mean, covariance = random.normal(size=STATES), root @ root.T
    return filter_at(mean, covariance), mean, covariance, random


@given(seeds)
def test_counting_and_decay_are_a_linear_transition(seed):
    state, _, covariance, _ = random_filter(seed)
    kalman.kalman_propagate_soc(state, 0.3, -0.2)
    kalman.kalman_decay(state, kalman.OCV_ERROR, 0.9)

    transition = np.eye(STATES)
    transition[SOC, [CURRENT_OFFSET, INVERSE_CAPACITY]] = 0.3, -0.2
    transition[kalman.OCV_ERROR, kalman.OCV_ERROR] = 0.9
    assert state.covariance == pytest.approx((transition @ covariance @ transition.T)[LOWER])


@given(seeds, st.floats(0, 8.99))
def test_an_update_is_kalmans(seed, place):
    state, mean, covariance, random = random_filter(seed)
    knots = np.maximum(1 - np.abs(np.arange(STATES - FIRST_KNOT) - place), 0)
    jacobian = np.append(random.normal(size=FIRST_KNOT), knots)
    state.jacobian = list(jacobian[:FIRST_KNOT])

    variance = kalman.kalman_project(state) + kalman.kalman_project_knots(state, place) + 2.0
    assert kalman.kalman_update(state, 0.7, variance)

    gain = covariance @ jacobian / (jacobian @ covariance @ jacobian + 2.0)
    assert state.mean == pytest.approx(mean + 0.7 * gain)
    assert state.covariance == pytest.approx(
        (covariance - np.outer(gain, jacobian @ covariance))[LOWER]
    )


def test_a_spoilt_covariance_is_repaired_and_reported():
    covariance = np.eye(STATES)
    covariance[CURRENT_OFFSET, SOC] = 3.0
    state = filter_at(np.zeros(STATES), covariance)

    assert not kalman.kalman_observe(state, SOC, 0.0, 0.1)

    repaired = np.zeros((STATES, STATES))
    repaired[LOWER] = state.covariance
    assert np.linalg.eigvalsh(repaired).min() > 0


@given(st.floats(-2, 2), st.floats(0.05, 3), st.floats(0.1, 10))
def test_the_mixture_gives_the_posterior_under_a_mixed_prior(reading, noise, odds):
    # SOC is twice the offset plus its own error; the offset, with a prior of N(0, 1), is read once.
    covariance = np.eye(STATES)
    covariance[SOC, SOC], covariance[CURRENT_OFFSET, SOC] = 4.5, 2.0
    state, mixed = filter_at(np.zeros(STATES), covariance), mixture.Mixture()
    kalman.kalman_observe(state, CURRENT_OFFSET, reading, noise**2)

    mixture.mixture_begin(mixed, state)
    mixture.mixture_narrow(mixed, CURRENT_OFFSET, 0.0, 1.0, 0.1**2, odds)

    offset = np.linspace(-7, 7, 14001)
    prior = norm.pdf(offset) + odds * norm.pdf(offset, 0, 0.1)
    weight = prior * norm.pdf(reading, offset, noise)
    mean = np.average(offset, weights=weight)
    variance = np.average((offset - mean) ** 2, weights=weight)
    assert mixed.mean[SOC] == pytest.approx(2 * mean, abs=1e-3)
    assert mixture.mixture_variance(mixed, SOC) == pytest.approx(4 * variance + 0.5, abs=2e-3)


@given(st.integers(2, 64), st.floats(-5, 70))
def test_the_knot_search_finds_the_segment(count, value):
    assert knot_below(list(range(count)), count, value) == np.clip(np.floor(value), 0, count - 2)


@given(st.floats(0, 1000))
def test_the_settled_share_is_close_to_the_exponential(time_constants):
    assert settled_share(time_constants) == pytest.approx(-np.expm1(-time_constants), rel=0.011)
