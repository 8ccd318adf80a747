"""The observer's design, on a reference cell whose figures were computed independently."""

import dataclasses
import itertools

import numpy as np
import pytest

from agvbms._kernels.published.qb import QbModel, qb_corner_level
from agvbms_host._profiles.fit.published.lmi import (
    ErrorSystem,
    design_observers,
    fastest_good_design,
    is_proved,
)

KNOTS = [0.0, 0.1, 0.3, 0.5, 0.7, 0.9, 1.0]
NMC_V = [3.20, 3.45, 3.60, 3.71, 3.87, 4.06, 4.18]
LFP_V = [2.95, 3.20, 3.27, 3.275, 3.31, 3.33, 3.45]


def error_system(capacity_ah, ohms, time_constants_s, step_s, slopes_v):
    """Errors of 0.25 A in current, 5 mV in voltage and 1 mV on each branch."""
    decay = np.exp(-step_s / np.array(time_constants_s))
    drive = np.array([-step_s / (3600 * capacity_ah), *(np.array(ohms[1:]) * (1 - decay))])
    noise = np.zeros((3, 4))
    noise[:, 0] = -drive * 0.25
    noise[[1, 2], [2, 3]] = (1 - decay) * 0.001
    return ErrorSystem(
        transition=np.diag([1.0, *decay]),
        state_noise=noise,
        output_noise_v=np.array([ohms[0] * 0.25, 0.005, 0.0, 0.0]),
        slopes_v=slopes_v,
        state_scale=np.array([0.005 / slopes_v[0], 0.001, 0.001]),
        output_scale_v=0.01,
    )


def reference_cell(ocv_v):
    slopes_v = np.diff(ocv_v) / np.diff(KNOTS)
    return error_system(80, (1.5e-3, 0.7e-3, 1e-3), (10, 200), 1, (min(slopes_v), max(slopes_v)))


@pytest.fixture(scope="module")
def nmc():
    designs = design_observers(reference_cell(NMC_V), [0.001, 0.002, 0.006, 0.011])
    return {design.alpha: design for design in designs}


def test_nmc_widths_and_gain(nmc):
    assert nmc[0.002].beta == pytest.approx(0.0140, abs=1e-4)
    assert nmc[0.002].gain[0] == pytest.approx(0.0038, abs=1e-4)
    assert nmc[0.001].beta == pytest.approx(0.0134, abs=1e-4)


def test_no_design_contracts_faster_than_the_slow_branch(nmc):
    assert 0.011 not in nmc


def test_a_little_width_is_traded_for_speed(nmc):
    assert fastest_good_design(list(nmc.values())).alpha == 0.002


def test_lfp_is_too_flat_for_a_useful_bound():
    (design,) = design_observers(reference_cell(LFP_V), [0.001])
    assert design.beta == pytest.approx(0.314, abs=0.002)
    assert design.beta > (0.005 + 2 * 0.001) / 0.025


def test_no_width_is_below_what_the_voltage_errors_allow(nmc):
    assert min(design.beta for design in nmc.values()) > (0.005 + 2 * 0.001) / 0.55


def test_the_bound_shrinks_from_the_corners_of_the_starting_box(nmc):
    design = nmc[0.002]
    model = QbModel()
    model.branch_error_v = 0.001
    units = np.array([1.0, 0.001, 0.001])
    model.shape = (design.shape * np.outer(units, units)).ravel()
    start = qb_corner_level(model, 0.2, 0.001, 0.001)
    corners = np.array(list(itertools.product([0.2], [-0.001, 0.001], [-0.001, 0.001])))
    assert start == pytest.approx(max(corner @ design.shape @ corner for corner in corners))
    levels = 1 + (start - 1) * (1 - design.alpha) ** np.array([600, 1800, 3600])
    assert design.beta * np.sqrt(levels) == pytest.approx([0.114, 0.037, 0.015], abs=0.001)


def test_extreme_disturbances_come_near_the_bound_but_stay_inside(nmc):
    system, design = reference_cell(NMC_V), nmc[0.002]
    closed = system.transition - np.outer(design.gain, [system.slopes_v[0], -1, -1])
    response = system.state_noise - np.outer(design.gain, system.output_noise_v)
    worst = 0.0
    for _ in range(10_000):  # each disturbance takes, at each step, the sign that hurts
        worst += np.abs(response[0]).sum()
        response = closed @ response
    assert 0.9 < worst / design.beta < 1.0


def test_the_recheck_refuses_a_spoiled_design(nmc):
    system, design = reference_cell(NMC_V), nmc[0.002]
    assert is_proved(system, design)
    assert not is_proved(system, dataclasses.replace(design, gain=design.gain * 0.8))
    assert not is_proved(system, dataclasses.replace(design, shape=design.shape * 1.05))
    assert not is_proved(system, dataclasses.replace(design, shape=-design.shape))


@pytest.mark.parametrize(("least_slope_v", "feasible"), [(4.5, False), (40.0, True)])
def test_the_papers_alpha_needs_an_almost_straight_curve(least_slope_v, feasible):
    time_constants_s = (0.051 * 0.1922, 0.0126 * 0.8213)
    system = error_system(200, (0.05, 0.051, 0.0126), time_constants_s, 0.1, (least_slope_v, 45.0))
    system = dataclasses.replace(system, state_scale=np.array([2e-3, 1e-2, 4e-3]))
    system = dataclasses.replace(system, output_scale_v=0.05)
    assert bool(design_observers(system, [0.99])) == feasible
