"""The controller's kernels, on estimates that the tests make up."""

import math
from array import array

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from agvbms._hybrid.control import Control, control_decide, control_start
from agvbms._hybrid.powertrain import cost_kw, cost_slope, motor_kw_at, pack_current_a
from agvbms._hybrid.rules import BOTH, CHARGING, ELECTRIC, ENGINE, REGENERATION, RULES, rules_weigh
from agvbms._hybrid.split import LEARNING_RATE, Split, split_learn, split_share
from agvbms._kernels.base.estimate import Estimate
from agvbms_host._hybrid.vehicle import read_vehicle

SETTINGS = {name: read_vehicle(name).settings for name in ("bus", "forklift")}
BUS = SETTINGS["bus"]
NAN = math.nan


def started(settings=BUS, learns=False):
    control = Control()
    control_start(control, settings, 1.0, learns)
    return control


def estimate(soc, half_width=0.01, discharge_a=NAN, charge_a=NAN):
    made = Estimate()
    made.soc, made.soc_low, made.soc_high = soc, soc - half_width, soc + half_width
    made.discharge_limit_a, made.charge_limit_a = discharge_a, charge_a
    return made


def settled(known, demand_kw, settings=BUS):
    control = started(settings)
    for _ in range(40):
        control_decide(control, settings, known, demand_kw, 10.0)
    return control.decision


def test_the_share_and_both_its_gradients_have_the_check_values():
    split, weights = Split(), array("f", [0.25, 0.75] + [0.0] * (RULES - 2))
    split.centres[:2], split.widths[:2] = array("f", [0.2, 0.8]), array("f", [1.0, 0.5])
    assert split_share(split, weights) == pytest.approx(0.56)
    split_learn(split, weights, 1.0)
    assert np.subtract([0.2, 0.8], split.centres[:2]) / LEARNING_RATE == pytest.approx(
        [0.4, 0.6], abs=1e-5
    )
    assert np.subtract([1.0, 0.5], split.widths[:2]) / LEARNING_RATE == pytest.approx(
        [-0.144, 0.288], abs=1e-5
    )


@given(st.floats(-1, 2), st.floats(-500, 500), st.floats(0, 100))
def test_the_rules_weights_sum_to_one(soc, demand_kw, speed_m_s):
    weights = array("f", [9.0] * RULES)
    rules_weigh(BUS.rules, weights, soc, demand_kw, speed_m_s)
    assert sum(weights) == pytest.approx(1.0, abs=1e-6)
    assert min(weights) >= 0.0


@pytest.mark.parametrize("motor_kw", [-80.0, -2.0, 5.0, 100.0])
def test_current_and_slope_agree_with_the_powertrain(motor_kw):
    train = BUS.powertrain
    assert motor_kw_at(train, pack_current_a(train, motor_kw)) == pytest.approx(motor_kw)
    rise = cost_kw(train, 3.0, 50.001, motor_kw - 0.001) - cost_kw(train, 3.0, 50.0, motor_kw)
    assert cost_slope(train, 3.0, 50.0, motor_kw) == pytest.approx(1000.0 * rise, abs=1e-3)


@pytest.mark.parametrize(
    ("soc", "demand_kw", "mode"),
    [
        (0.8, 15.0, ELECTRIC),
        (0.5, 75.0, ENGINE),
        (0.5, 200.0, BOTH),
        (0.25, 30.0, CHARGING),
        (0.5, -40.0, REGENERATION),
    ],
)
def test_each_mode_is_chosen_where_it_belongs(soc, demand_kw, mode):
    assert settled(estimate(soc), demand_kw).mode == mode


maybe = st.just(NAN)
steps = st.tuples(
    st.floats(0, 1) | maybe,
    st.sampled_from([0.0, 0.02, 0.3]),
    st.floats(0, 1000) | maybe,
    st.floats(0, 1000) | maybe,
    st.floats(-2, 2) | st.sampled_from([0.0, NAN, math.inf]),
    st.floats(),
)


@pytest.mark.parametrize("name", SETTINGS)
@given(drive=st.lists(steps, min_size=1, max_size=30))
def test_no_decision_breaks_a_limit_or_the_balance_of_power(name, drive):
    settings = SETTINGS[name]
    train, control = settings.powertrain, started(settings, learns=True)
    for soc, half_width, discharge_a, charge_a, load, speed_m_s in drive:
        known = estimate(soc, half_width, discharge_a, charge_a)
        demand_kw = load * settings.rules.high_demand_kw
        control_decide(control, settings, known, demand_kw, speed_m_s)
        made = control.decision
        served_kw = made.engine_kw + made.motor_kw - made.brake_kw + made.unmet_kw
        assert served_kw == pytest.approx(demand_kw if math.isfinite(load) else 0.0, abs=1e-6)
        assert made.engine_kw == 0.0 or train.engine_min_kw <= made.engine_kw <= train.engine_max_kw
        assert abs(made.motor_kw) <= train.motor_max_kw
        most_a = np.fmin(discharge_a, train.max_discharge_a) * (known.soc_low > 0.1)
        least_a = -np.fmin(charge_a, train.max_charge_a) * (known.soc_high < 0.9)
        # Nothing but the pack can feed the auxiliaries of a vehicle at rest.
        assert least_a - 1e-6 <= made.pack_current_a <= max(most_a, pack_current_a(train, 0)) + 1e-6


def test_the_engine_covers_what_the_gauge_forbids_the_pack():
    made = settled(estimate(0.8, discharge_a=20.0), 15.0)
    assert (made.unmet_kw, made.engine_kw > 0.0) == (0.0, True)
    assert made.pack_current_a <= 20.0 + 1e-9


def test_at_the_floor_the_pack_gives_nothing_even_if_demand_goes_unmet():
    made = settled(estimate(0.13, half_width=0.03), 200.0)
    assert (made.engine_kw, made.pack_current_a) == (150.0, pytest.approx(0.0, abs=1e-9))
    assert made.unmet_kw > 50.0


def test_auxiliaries_are_shed_only_where_nothing_else_keeps_the_floor():
    control, shed = started(), []
    for soc in (0.125, 0.119, 0.125, 0.131):
        control_decide(control, BUS, estimate(soc), 0.0, 0.0)
        shed.append(control.decision.shed_auxiliaries)
    assert shed == [False, True, True, False]
    assert not settled(estimate(0.11), 20.0).shed_auxiliaries
    assert not settled(estimate(0.11), -20.0).shed_auxiliaries
    assert not settled(Estimate(), 0.0).shed_auxiliaries
    assert not settled(estimate(0.11), 0.0, SETTINGS["forklift"]).shed_auxiliaries


def test_a_full_pack_leaves_braking_to_the_brakes():
    made = settled(estimate(0.9), -60.0)
    assert made.pack_current_a == pytest.approx(0.0, abs=1e-9)
    assert made.brake_kw > 55.0


@pytest.mark.parametrize(
    ("soc", "demand_kw", "engine_kw"), [(0.6, 40.0, 0.0), (0.6, 80.0, 80.0), (0.4, 40.0, 70.0)]
)
def test_a_wide_interval_brings_the_safe_rule_on_its_low_end(soc, demand_kw, engine_kw):
    made = settled(estimate(soc, half_width=0.15), demand_kw)
    assert (made.safe_rule, made.engine_kw) == (True, engine_kw)


def test_without_a_soc_the_engine_carries_the_vehicle():
    made = settled(Estimate(), 40.0)
    assert (made.safe_rule, made.unmet_kw) == (True, 0.0)
    assert made.pack_current_a == pytest.approx(0.0, abs=1e-9)


def test_the_safe_rule_lets_go_only_well_inside_its_threshold():
    control, held = started(), []
    for width in (0.19, 0.21, 0.19, 0.17, 0.15):
        control_decide(control, BUS, estimate(0.6, width / 2), 40.0, 10.0)
        held.append(control.decision.safe_rule)
    assert held == [False, True, True, True, False]


def changes_s(settings, demands_kw, known):
    control, modes = started(settings), []
    for demand_kw in demands_kw:
        control_decide(control, settings, known, float(demand_kw), 3.0)
        modes.append(control.chosen)
    running = np.array(modes) != ELECTRIC
    return np.flatnonzero(np.diff(modes)), np.flatnonzero(np.diff(running))


@pytest.mark.parametrize(("name", "highest_kw"), [("bus", 95.0), ("forklift", 25.0)])
@pytest.mark.parametrize("half_width", [0.01, 0.15])
def test_a_wild_demand_cannot_cut_a_dwell_short(name, highest_kw, half_width):
    settings = SETTINGS[name]
    wild = np.repeat(np.random.default_rng(0).uniform(0.01, 1.0, 900) ** 3, 2) * highest_kw
    of_mode, of_engine = changes_s(settings, wild, estimate(0.56, half_width))
    assert len(of_engine) > 20
    assert np.diff(of_mode).min() >= settings.policy.mode_dwell_s
    assert np.diff(of_engine).min() >= settings.policy.engine_dwell_s


def test_noise_about_any_threshold_changes_mode_seldom():
    noise = np.random.default_rng(0).normal(0.0, 3.0, 600)
    for level_kw in range(15, 120, 5):
        assert len(changes_s(BUS, level_kw + noise, estimate(0.55))[0]) <= 10


def test_learning_lowers_the_cost_and_leaves_the_settings_alone():
    control, powers_kw = started(learns=True), []
    for _ in range(400):
        control_decide(control, BUS, estimate(0.5), 190.0, 10.0)
        powers_kw.append(control.decision.engine_kw)
    first, last = (cost_kw(BUS.powertrain, 3.02, kw, 190.0 - kw) for kw in powers_kw[::399])
    assert last < first - 5.0
    assert set(BUS.sharing.centres) == {0.5}
