"""The combined model with the paper's parameters: its filter and its fit."""

import math

import numpy as np
import pytest

from agvbms._kernels.base.estimate import Estimate
from agvbms._kernels.base.pack import Pack
from agvbms._kernels.published.ekf import (
    Ekf,
    EkfModel,
    ekf_skip,
    ekf_slope,
    ekf_start,
    ekf_step,
    ekf_voltage,
)
from agvbms_host._profiles.fit.published.ekf_section import fit_theta, regressors, theta_keys

THETA = np.array([8.3656, -1.3416, -1.2141, 0.0006, -0.8834, 0.5573, -0.1022])
LASER_SONAR_EPOS_A = 0.5 + 0.016 + 0.15 + 0.3
WHEELS_A, FORK_A = 2.16, 0.414


@pytest.fixture
def model():
    model = EkfModel()
    vars(model).update(theta_keys(THETA))
    model.charge_efficiency, model.start_variance = 1.0, 0.01
    model.step_variance, model.voltage_sigma_v = 1e-7, math.sqrt(1e-3)
    return model


def run(model, soc0, readings):
    pack, state, estimate = Pack(), Ekf(), Estimate()
    pack.capacity_ah, pack.step_s = 1.2, 0.5
    ekf_start(state, model, soc0)
    for current_a, voltage_v in readings:
        ekf_step(state, estimate, pack, model, current_a, voltage_v)
    return state, estimate


def test_voltage_and_slope(model):
    voltages = [ekf_voltage(model, 0.5, current_a) for current_a in (0.0, 1.0, -1.0)]
    assert voltages == pytest.approx([7.6096, 6.2680, 8.8237], abs=1e-4)
    assert ekf_slope(model, 0.5) == pytest.approx(0.4332, abs=1e-4)


def test_one_step(model):
    state, estimate = run(model, 0.5, [(1.0, 6.3)])
    assert estimate.soc == pytest.approx(0.548069, abs=1e-6)
    assert state.variance == pytest.approx(0.0034741, abs=1e-7)
    assert estimate.voltage_model_v == pytest.approx(6.268, abs=1e-3)
    assert estimate.soc - estimate.soc_low == pytest.approx(3 * math.sqrt(state.variance))


def test_the_papers_forklift_has_the_charge_to_drive_but_not_the_voltage(model):
    everything_a = LASER_SONAR_EPOS_A + WHEELS_A + FORK_A
    _, estimate = run(model, 0.99, [(everything_a, math.nan)] * 1200)
    assert 10.0 / (0.99 - estimate.soc) == pytest.approx(20.3, abs=0.05)  # minutes
    assert ekf_voltage(model, 0.99, everything_a) == pytest.approx(3.21, abs=0.005)
    assert ekf_voltage(model, 0.99, LASER_SONAR_EPOS_A + WHEELS_A) == pytest.approx(3.76, abs=0.005)


def test_its_electronics_alone_last_twenty_minutes(model):
    _, estimate = run(model, 0.9, [(LASER_SONAR_EPOS_A, math.nan)] * 2400)
    assert 0.9 - estimate.soc == pytest.approx(0.2683, abs=1e-4)
    assert estimate.voltage_model_v == pytest.approx(6.359, abs=1e-3)


def test_only_charging_is_discounted(model):
    model.charge_efficiency = 0.8
    _, estimate = run(model, 0.5, [(1.2, math.nan)] * 720 + [(-1.2, math.nan)] * 720)
    assert estimate.soc == pytest.approx(0.48)


@pytest.mark.parametrize(("voltage_v", "soc"), [(0.1, 0.01), (20.0, 0.99)])
def test_it_stays_clear_of_the_models_singularities(model, voltage_v, soc):
    assert run(model, 0.0, [(0.0, voltage_v)] * 200)[1].soc == soc


def test_without_a_hint_it_waits_for_a_voltage(model):
    assert math.isnan(run(model, math.nan, [(1.0, math.nan)])[1].soc)
    _, estimate = run(model, math.nan, [(1.0, math.nan), (1.0, ekf_voltage(model, 0.3, 1.0))])
    assert estimate.soc == pytest.approx(0.3, abs=0.001)


def test_a_gap_of_unknown_length_opens_the_interval(model):
    state, estimate = run(model, 0.3, [(0.0, ekf_voltage(model, 0.3, 0.0))] * 100)
    assert estimate.soc_high < 0.35
    ekf_skip(state, estimate, model, math.nan)
    assert (estimate.soc_low, estimate.soc_high) == (0.0, 1.0)


@pytest.mark.parametrize("charges", [True, False])
def test_the_fit_recovers_theta_and_shares_a_resistance_that_it_cannot_see(charges):
    soc = np.linspace(0.98, 0.02, 600)
    current_a = np.resize([1.4, 0.0, -0.7 if charges else 0.7], len(soc))
    expected = THETA.copy()
    expected[2] = THETA[2] if charges else THETA[1]
    assert fit_theta(soc, current_a, regressors(soc, current_a) @ THETA) == pytest.approx(expected)
