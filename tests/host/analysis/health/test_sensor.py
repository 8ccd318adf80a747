"""The semi-physical model, on a cell that obeys it."""

import numpy as np
import pytest
from tests.host.analysis.health import pouch_cell as cell

from agvbms_host._analysis.health.solver.heat import Warming, excess_warming, fit_heat
from agvbms_host._analysis.health.solver.incremental_capacity import (
    FLAT_WIDTH_V,
    Curve,
    Peak,
    number_peaks,
)
from agvbms_host._analysis.health.solver.soft_sensor import learn_curve, rule_memberships


def learn(current_a, drawn_ah, voltage_v, temperature_c):
    step_s = np.full(len(current_a), cell.STEP_S)
    learned = learn_curve(step_s, drawn_ah, current_a, voltage_v, temperature_c)
    if learned is None:
        return None
    rules_a2 = rule_memberships(drawn_ah, current_a, learned.drawn_ah) * current_a[:, None] ** 2
    curve = Curve(learned.drawn_ah, learned.ocv_v, FLAT_WIDTH_V)
    return learned, curve, Warming(step_s, learned.heat_w, temperature_c, rules_a2, 25.0)


def test_the_cell_holds_the_stated_charges():
    new, aged = (cell.drawn_ah(np.array([3.10, 3.312]), aged=aged) for aged in (False, True))
    assert new == pytest.approx([39.164, 15.22], abs=0.005)
    assert aged == pytest.approx([33.164, 9.28], abs=0.005)


@pytest.mark.parametrize("aged", [False, True])
@pytest.mark.parametrize("seed", range(5))
def test_it_recovers_the_curve_its_peaks_and_the_constants(seed, aged):
    learned, curve, warming = learn(*cell.cycle(seed, aged=aged))
    whole_ah, top_ah = cell.drawn_ah(np.array([3.10, 3.312]), aged=aged)
    assert curve.charge_between_ah(3.45, 3.10) == pytest.approx(whole_ah, abs=0.05)
    assert curve.charge_between_ah(3.45, 3.312) == pytest.approx(top_ah, abs=0.1)
    assert learned.error_v <= 0.0024
    assert learned.time_constant_s == pytest.approx(cell.TAU_S, rel=0.05)
    low, middle, top = curve.peaks()
    assert low.voltage_v == pytest.approx(3.21, abs=0.006)
    assert (middle.voltage_v, top.voltage_v) == pytest.approx((3.29, 3.335), abs=0.001)
    assert top.area_ah == pytest.approx(top_ah, abs=0.4)  # from the valley, not from 3.312 V
    heat = fit_heat([warming])
    assert heat.capacity_j_per_k == pytest.approx(cell.CAPACITY_J_PER_K, rel=0.021)
    assert heat.cooling_w_per_k == pytest.approx(cell.COOLING_W_PER_K, rel=0.004)
    assert not heat.entropy_ohm_per_k.any()


def test_health_is_the_charge_between_two_voltages():
    new, aged = (learn(*cell.cycle(0, aged=aged))[1] for aged in (False, True))
    soh = aged.charge_between_ah(3.45, 3.10) / new.charge_between_ah(3.45, 3.10)
    assert soh == pytest.approx(0.847, abs=0.002)


def test_a_log_that_lacks_the_two_voltages_gives_no_charge():
    curve = learn(*(column[:900] for column in cell.cycle(0)))[1]
    assert np.isnan(curve.charge_between_ah(3.45, 3.10))


def test_a_steady_current_is_refused():
    _, _, voltage_v, temperature_c = cell.cycle(0)
    current_a = np.full(len(voltage_v), 5.0)
    assert learn(current_a, np.cumsum(current_a) / 360, voltage_v, temperature_c) is None


def test_the_overpotential_gets_rules_for_temperature_where_it_varies():
    current_a, drawn_ah, voltage_v, _ = cell.cycle(0)
    warm = np.repeat([0.0, 1.0], len(current_a))
    current_a, drawn_ah, voltage_v = (np.tile(x, 2) for x in (current_a, drawn_ah, voltage_v))
    voltage_v -= cell.lagged(0.002 * current_a * (1 - warm), cell.TAU_S)
    learned = learn(current_a, drawn_ah, voltage_v, 5.0 + 25.0 * warm)[0]
    assert learned.polarisation_ohm.mean(axis=(1, 2)) == pytest.approx([0.004, 0.002], rel=0.05)
    assert learned.error_v < 0.003


def test_the_third_rule_base_is_fitted_where_heat_depends_on_the_sign_of_the_current():
    current_a, drawn_ah, voltage_v, temperature_c = cell.cycle(0)
    entropy_ohm_per_k = 2e-6 * np.sign(current_a)
    extra_w = current_a**2 * (temperature_c + 273.15) * entropy_ohm_per_k
    temperature_c += cell.lagged(extra_w, 2000.0) / cell.COOLING_W_PER_K
    heat = fit_heat([learn(current_a, drawn_ah, voltage_v, temperature_c)[2]])
    assert heat.entropy_ohm_per_k == pytest.approx(np.repeat([2e-6, -2e-6], 3), abs=4e-7)
    assert heat.cooling_w_per_k == pytest.approx(cell.COOLING_W_PER_K, rel=0.03)


def test_more_resistance_is_not_excess_warming_but_less_cooling_is():
    model = fit_heat([learn(*cell.cycle(0))[2]])
    assert excess_warming(model, learn(*cell.cycle(1, aged=True))[2])[0] == pytest.approx(
        1, abs=0.03
    )
    assert excess_warming(model, learn(*cell.cycle(1, cooling_w_per_k=0.25))[2])[0] > 1.3


def test_a_temperature_that_ignores_the_load_gives_no_heat_model():
    *electrical, temperature_c = cell.cycle(0)
    noise_c = np.random.default_rng(0).normal(25.0, 0.3, len(temperature_c))
    assert fit_heat([learn(*electrical, noise_c)[2]]) is None


def test_peaks_keep_their_numbers_as_they_drift_vanish_and_return():
    voltages = [(3.21, 3.29), (3.213, 3.288), (3.285,), (3.216, 3.283, 3.335)]
    windows = [[Peak(voltage_v, 1.0, 1.0) for voltage_v in window] for window in voltages]
    assert number_peaks(windows, FLAT_WIDTH_V) == [[1, 2], [1, 2], [2], [1, 2, 3]]
