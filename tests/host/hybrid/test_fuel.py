"""Fuel and charge on traces that the controller was not trained on. `pytest -s` prints them."""

import copy
from functools import cache

import numpy as np
import pytest

from agvbms_host._hybrid.closed_loop import Scenario, drive
from agvbms_host._hybrid.comparison import compare, score
from agvbms_host._hybrid.examples import EXAMPLES, example_trace
from agvbms_host._hybrid.trace import Demand, Trace, demand_of
from agvbms_host._hybrid.vehicle import read_vehicle


def test_the_check_values_hold_on_udds(cli, udds_path):
    result = cli("hybrid", udds_path, "--json").json()
    assert result["distance_m"] == pytest.approx(11_990, abs=1)
    assert result["peak_demand_kw"] == pytest.approx(223.0, abs=0.05)
    rows = {row["name"]: row for row in result["controllers"]}
    for name, fuel_mj, final_soc in (
        ("rule", 57.96, 0.5398),
        ("paper", 37.87, 0.4932),
        ("paper-trained", 50.86, 0.5247),
    ):
        assert rows[name]["fuel_mj"] == pytest.approx(fuel_mj, abs=0.005)
        assert rows[name]["final_soc"] == pytest.approx(final_soc, abs=0.00005)
    ours = rows["fuzzy-trained"]
    assert 1.0 <= ours["fuel_mj"] / ours["optimum_fuel_mj"] <= 1.02
    assert ours["unmet_s"] == 0


@pytest.mark.parametrize("name", EXAMPLES)
def test_the_controller_is_within_two_percent_of_the_optimum(trained, name):
    vehicle, settings = trained(EXAMPLES[name].vehicle)
    demand = demand_of(example_trace(name), vehicle)
    scores = compare(vehicle, settings, demand, Scenario()).scores
    print(name, *(f"{100 * one.above_optimum:.1f} % ({one.engine_starts})" for one in scores))
    print(
        f"  against the rule {100 * (scores[-1].fuel_mj / scores[0].equalised_fuel_mj - 1):+.1f} %"
    )
    assert all(one.above_optimum > -1e-9 for one in scores)
    assert scores[-1].above_optimum < 0.02
    assert scores[-1].unmet_s == 0


def odd_demands(bus):
    """Drives of kinds that the examples lack, by name."""
    seconds, draw = np.arange(1500.0), np.random.default_rng(1)

    def at(speed_m_s):
        return demand_of(Trace("", seconds, speed_m_s), bus)

    def asking(power_kw):
        return Demand(power_kw, power_kw * np.nan)

    for speed_m_s in (4, 11, 17, 25):
        yield f"steady {speed_m_s} m/s", at(np.minimum(0.25 * seconds, speed_m_s))
    for top_m_s, period_s in ((6, 25), (11, 70), (19, 180)):
        yield f"waves to {top_m_s} m/s", at(top_m_s * np.sin(np.pi * seconds / period_s) ** 2)
    for top_m_s, cruise_s in ((7, 15), (10, 40), (13, 8)):
        up = np.arange(0.0, top_m_s, 0.9)
        stop_to_stop = np.concatenate([up, [top_m_s] * cruise_s, up[::-1], [0.0] * 12])
        yield f"stops from {top_m_s} m/s", at(np.resize(stop_to_stop, len(seconds)))
    for power_kw in (20.0, 50.0, 120.0, 165.0):
        yield f"steady {power_kw:g} kW", asking(np.full(len(seconds), power_kw))
    for held_s in (3, 10, 60):
        random_kw = np.repeat(draw.uniform(-80.0, 200.0, len(seconds) // held_s), held_s)
        yield f"random, held {held_s} s", asking(random_kw)


ODD_DEMANDS = dict(odd_demands(read_vehicle("bus")))
BRIEF_BURSTS = pytest.mark.xfail(reason="a known miss: hysteresis follows brief bursts too late")


@pytest.mark.parametrize(
    "name",
    [
        pytest.param(name, marks=BRIEF_BURSTS) if "to 6 m/s" in name else name
        for name in ODD_DEMANDS
    ],
)
def test_other_kinds_of_drive(trained, name):
    (bus, settings), demand = trained("bus"), ODD_DEMANDS[name]
    scored = score(bus, demand, 0.6, drive(name, bus, settings, demand, Scenario()), 0.6)
    print(f"{name}: {100 * scored.above_optimum:.1f} % of {scored.fuel_mj:.0f} MJ")
    assert scored.unmet_s == 0
    assert scored.above_optimum < 0.02


def test_what_a_dwell_costs(trained, udds):
    """The known misses: the optimum starts and stops the engine at will, and we may not."""
    bus, settings = trained("bus")
    udds_costs, flicker_kw = [], np.random.default_rng(1).uniform(-60.0, 160.0, 1500)
    for dwell_s in (3.0, 10.0, 30.0):
        slower = copy.deepcopy(settings)
        slower.policy.engine_dwell_s = dwell_s
        scores = [
            score(bus, demand, 0.6, drive("", bus, slower, demand, Scenario()), 0.6)
            for demand in (udds, Demand(flicker_kw, flicker_kw * np.nan))
        ]
        print(
            dwell_s, *(f"{100 * one.above_optimum:.1f} % ({one.engine_starts})" for one in scores)
        )
        assert not any(one.unmet_s for one in scores)
        udds_costs.append((scores[0].above_optimum, -scores[0].engine_starts))
    assert (np.diff(udds_costs, axis=0) > 0).all()


def test_from_a_high_soc_the_miss_is_the_dwells_and_the_hysteresis(trained):
    bus, settings = trained("bus")
    demand, eager = demand_of(example_trace("jam", 1), bus), copy.deepcopy(settings)
    eager.rules.worth_kw = eager.policy.mode_dwell_s = eager.policy.engine_dwell_s = 0.0
    usual, without = (
        score(bus, demand, 0.8, drive("", bus, one, demand, Scenario(0.8, seed=1)), 0.8)
        for one in (settings, eager)
    )
    for one in (usual, without):
        print(f"{100 * one.above_optimum:.1f} % of {one.fuel_mj:.0f} MJ ({one.engine_starts})")
    assert without.above_optimum < 0.005
    assert without.engine_starts > 1.5 * usual.engine_starts


def driven(trained, name, seed, soc0, duration_s=None):
    vehicle, settings = trained(EXAMPLES[name].vehicle)
    demand = demand_of(example_trace(name, seed), vehicle)
    demand = demand.lasting(duration_s) if duration_s else demand
    run = drive(name, vehicle, settings, demand, Scenario(soc0, seed=seed))
    return run, score(vehicle, demand, soc0, run, soc0)


def check_sustained(trained, name, duration_s):
    run, scored = driven(trained, name, 1, 0.6, duration_s)
    third, fourth = (part.mean() for part in np.array_split(run.soc, 4)[2:])
    print(
        f"{name}: SOC {run.soc.min():.2f} to {run.soc.max():.2f}, "
        f"{100 * scored.above_optimum:.1f} % above, "
        f"error {100 * scored.gauge.largest_soc_error:.2f}"
    )
    assert 0.3 < run.soc.min() < run.soc.max() < 0.85
    assert abs(fourth - third) < 0.03
    assert scored.above_optimum < 0.02
    assert (scored.unmet_s, scored.gauge.faults) == (0, {})
    assert (scored.gauge.current_bias_found_s, scored.gauge.voltage_bias_found_s) == (None, None)


@pytest.mark.parametrize("name", ["jam", "warehouse"])
def test_charge_is_sustained_over_a_shift(trained, name):
    check_sustained(trained, name, 8 * 3600)


@pytest.mark.soak
@pytest.mark.parametrize("name", EXAMPLES)
def test_charge_is_sustained_over_a_day(trained, name):
    check_sustained(trained, name, 24 * 3600)


@pytest.fixture(scope="module")
def other_drives(trained):
    return cache(
        lambda soc0: [
            driven(trained, name, seed, soc0)[1] for name in EXAMPLES for seed in range(1, 6)
        ]
    )


@pytest.mark.soak
@pytest.mark.parametrize("soc0", [0.35, *(pytest.param(z, marks=BRIEF_BURSTS) for z in (0.6, 0.8))])
def test_every_other_drive_is_within_two_per_cent(other_drives, soc0):
    assert max(one.above_optimum for one in other_drives(soc0)) <= 0.02


@pytest.mark.soak
@pytest.mark.parametrize(("soc0", "known_misses"), [(0.35, 0), (0.6, 1), (0.8, 11)])
def test_other_drives_miss_no_more_often_than_the_manual_says(other_drives, soc0, known_misses):
    scores = other_drives(soc0)
    above = np.array([one.above_optimum for one in scores])
    worst = scores[above.argmax()]
    print(
        f"from {soc0}: median {100 * np.median(above):.1f} %, {np.sum(above > 0.02)} of "
        f"{len(above)} over 2 %, "
        f"worst {100 * above.max():.1f} % of {worst.fuel_mj:.0f} MJ on {worst.name}"
    )
    assert np.sum(above > 0.02) <= known_misses
    assert above.max() < 0.04
    assert not any(one.unmet_s for one in scores)
