"""Learning what missions cost."""

import json
from dataclasses import replace
from math import nan
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from tests.host.fleet.dispatch.flights import score_flights
from tests.host.fleet.dispatch.scenes import finish, job, trained

from agvbms_host._errors import InputError
from agvbms_host._fleet.dispatch.curve import MIR100_DROP
from agvbms_host._fleet.dispatch.energy import EnergyModel
from agvbms_host._fleet.dispatch.inputs import Mission, Reading
from agvbms_host._fleet.dispatch.type_model import PRIOR_WEIGHTS
from agvbms_host._fleet.server.store.energy import from_json, to_json

STORED = Path(__file__).with_name("energy_version_1.json")
HALF = Reading("a", 0.0, 0.5)


def varied(random):
    distance_m = random.uniform(100, 1500)
    return Mission(
        "m",
        duration_s=distance_m * random.uniform(0.8, 2),
        distance_m=distance_m,
        payload_kg=random.uniform(0, 300),
        stops=int(random.integers(2, 20)),
    )


def true_drop(mission):
    laden = 1e-5 + 1.2e-7 * mission.payload_kg
    return 2e-5 * mission.duration_s + laden * mission.distance_m + 3e-4 * mission.stops


def test_the_published_example_is_the_first_guess():
    mission = Mission("m", duration_s=600, distance_m=140, payload_kg=100, stops=4)
    prediction = EnergyModel().predict("new", HALF, mission)
    assert (prediction.drop, prediction.drop_high) == pytest.approx((0.0122, 0.0244))
    assert prediction.basis == "guess"


def test_it_learns_the_weights_despite_detours():
    random, energy = np.random.default_rng(0), EnergyModel()
    for number in range(300):
        mission = varied(random)
        detour = 1.43 if number % 8 == 7 else 1.0
        finish(energy, "a", mission, true_drop(mission) * detour * random.normal(1, 0.02))
    newcomer = replace(HALF, vehicle_id="b")
    for mission in (varied(random) for _ in range(50)):
        prediction = energy.predict("default", newcomer, mission)
        assert prediction.drop == pytest.approx(true_drop(mission), rel=0.03)
        assert prediction.drop_high > 1.3 * true_drop(mission)


def test_a_new_mix_of_inputs_is_a_guess_until_it_has_been_seen():
    energy, lifting = trained(), job("m", lift_m=5.0)
    assert energy.predict("default", HALF, job("ten times as long", 10)).basis == "model"
    assert energy.predict("default", HALF, lifting).basis == "guess"
    finish(energy, "a", lifting, 0.03)
    prediction = energy.predict("default", HALF, lifting)
    assert (prediction.basis, prediction.drop) == ("model", pytest.approx(0.03, rel=0.05))


def test_each_vehicle_is_corrected_and_types_stay_apart():
    energy = EnergyModel()
    for _ in range(60):
        finish(energy, "brisk", job("m"), 0.010)
        finish(energy, "dragging", job("m"), 0.013)
        finish(energy, "truck", job("m"), 0.05, vehicle_type="heavy")
    for name, kind, drop in (
        ("brisk", "default", 0.010),
        ("dragging", "default", 0.013),
        ("new", "default", 0.0115),
        ("new", "heavy", 0.05),
    ):
        prediction = energy.predict(kind, replace(HALF, vehicle_id=name), job("m"))
        assert prediction.drop == pytest.approx(drop, rel=0.03)
    energy.forget("dragging")
    forgotten = energy.predict("default", replace(HALF, vehicle_id="dragging"), job("m"))
    assert forgotten.drop == pytest.approx(0.0115, rel=0.03)


def test_a_worn_pack_is_expected_to_drop_further_from_its_first_mission():
    assert trained().predict("default", replace(HALF, soh=0.5), job("m")).drop == pytest.approx(
        0.02
    )


@pytest.mark.parametrize("digits", [2, 3, 6])
def test_a_bare_percentage_is_enough_and_the_bound_holds(digits):
    random, energy = np.random.default_rng(1), EnergyModel()
    soc, held, ratios = 0.9, [], []
    for number in range(700):
        mission = varied(random)
        soc = 0.9 if soc < 0.3 else soc
        drop = true_drop(mission) * random.lognormal(0, 0.08)
        start, end = Reading("a", 0, round(soc, digits)), Reading("a", 9, round(soc - drop, digits))
        prediction = energy.predict("default", start, mission)
        if number >= 100:
            held.append(drop <= prediction.drop_high)
            ratios.append(prediction.drop / drop)
        energy.learn("default", mission, start, end)
        soc -= drop
    assert np.mean(held) >= 0.93
    assert np.mean(ratios) == pytest.approx(1, abs=0.03)


@pytest.mark.parametrize(("vehicle_type", "missions"), [("mir100", 5), ("unheard of", 300)])
def test_a_route_without_figures_follows_the_soc_curve(vehicle_type, missions):
    energy, mission = EnergyModel(), Mission("m", route="calibration")
    for soc in np.random.default_rng(2).uniform(0.2, 0.9, missions):
        finish(energy, "a", mission, MIR100_DROP.at(soc), soc=soc, vehicle_type=vehicle_type)
    for soc in (0.3, 0.5, 0.7, 0.85):
        prediction = energy.predict(vehicle_type, HALF, mission, soc)
        assert prediction.drop == pytest.approx(MIR100_DROP.at(soc), rel=0.05)
        assert (prediction.basis, prediction.duration_s) == ("route", 60)
    below, further = (energy.predict(vehicle_type, HALF, mission, soc) for soc in (0.1, 0.05))
    assert below == further  # outside the curve


def test_an_unknown_route_is_guessed_to_be_the_dearest():
    energy = EnergyModel()
    for route, drop in (("near", 0.01), ("far", 0.08)):
        finish(energy, "a", Mission("m", route=route), drop)
    prediction = energy.predict("default", HALF, Mission("m", route="new"))
    assert (prediction.drop, prediction.drop_high) == pytest.approx((0.08, 0.16))
    assert prediction.basis == "guess"


def test_counted_charge_is_preferred_unless_the_totals_were_lost():
    start = Reading("a", 0, 0.8, capacity_ah=50, discharged_ah=100, charged_ah=90)
    corrected = replace(start, time_s=9, soc=0.7, discharged_ah=101.1, charged_ah=90.1)
    assert EnergyModel().learn("t", job("m"), start, corrected).drop == pytest.approx(0.02)
    restarted = replace(corrected, discharged_ah=0.3, charged_ah=0)
    assert EnergyModel().learn("t", job("m"), start, restarted).drop == pytest.approx(0.1)


def test_missions_that_charged_or_were_not_seen_teach_nothing():
    energy = trained()
    before = to_json(energy)
    start = Reading("a", 0, 0.5, capacity_ah=50, discharged_ah=0, charged_ah=0)
    for end, charged in (
        (Reading("a", 9, 0.45), True),
        (Reading("a", 9, 0.6), False),
        (Reading("a", 9, nan), False),
        (Reading("a", 9, 0.49, discharged_ah=3, charged_ah=2.5), False),
    ):
        assert energy.learn("default", job("m"), start, end, charged) is None
    assert to_json(energy) == before


def test_a_copy_is_not_changed_by_later_learning():
    energy = trained("a")
    twin, before = energy.copy(), json.dumps(to_json(energy))
    for _ in range(30):
        finish(energy, "a", job("m", route="r"), 0.05)
    assert json.dumps(to_json(twin)) == before


def test_the_grid_agrees_with_single_predictions():
    energy = trained("a")
    finish(energy, "a", job("m"), 0.02)
    missions = [job("x", 3), Mission("y", route="r")]
    vehicles = [("default", HALF, 0.4), ("mir100", replace(HALF, vehicle_id="b", soh=0.8), 0.7)]
    grid = energy.predict_grid(missions, vehicles)
    for row, column in np.ndindex(2, 2):
        kind, reading, soc = vehicles[column]
        one = energy.predict(kind, reading, missions[row], soc)
        assert [part[row, column] for part in grid] == [one.drop, one.drop_high, one.duration_s]


SHARES = st.sampled_from([0.0, 0.2, 0.5, 0.51, 0.777, 1.0, nan])
MISSIONS = st.builds(
    Mission,
    st.just("m"),
    duration_s=st.sampled_from([nan, 0.0, 1.0, 600.0, 1e7]),
    distance_m=st.sampled_from([0.0, 100.0, 1e6, nan]),
    payload_kg=st.sampled_from([0.0, 1e5]),
    route=st.sampled_from(["", "r"]),
)


@given(st.lists(st.tuples(MISSIONS, SHARES, SHARES, SHARES), max_size=8))
def test_any_history_gives_finite_predictions_and_survives_storage(history):
    energy = EnergyModel()
    for mission, start_soc, end_soc, soh in history * 8:
        energy.learn("t", mission, Reading("a", 0, start_soc, soh=soh), Reading("a", 9, end_soc))
    restored = from_json(json.loads(json.dumps(to_json(energy), allow_nan=False)))
    assert to_json(restored) == to_json(energy)
    for mission, *_ in history:
        prediction = energy.predict("t", HALF, mission)
        assert 0 <= prediction.drop <= prediction.drop_high < np.inf
        assert restored.predict("t", HALF, mission) == prediction


def test_version_1_opens():
    energy = from_json(json.loads(STORED.read_text()))
    assert energy.predict("default", HALF, job("m", 2)).drop == pytest.approx(0.02)
    assert energy.predict("mir100", HALF, Mission("m", route="dock")).basis == "route"


def test_a_newer_or_damaged_document_is_refused():
    with pytest.raises(InputError, match="format_version 2"):
        from_json({"format_version": 2})
    curve = {"lowest_soc": 0.5, "highest_soc": 0.5, "coefficients": [1.0]}
    for damage in ({"weights": [1e-4] * 4}, {"margin": nan}, {"routes": [[]]}, {"shape": curve}):
        document = to_json(trained())
        document["types"]["default"] |= damage
        with pytest.raises(InputError, match="damaged"):
            from_json(document)


def test_a_mission_that_stands_still_is_not_free_because_all_others_drove():
    """Where time and distance went together, the fit may put the whole cost on distance."""
    energy, random = EnergyModel(), np.random.default_rng(0)
    for distance_m in random.uniform(400, 600, 30):
        mission = Mission("drive", distance_m * random.uniform(0.9, 1.1), distance_m)
        finish(energy, "a", mission, 1e-4 * distance_m)
    standing = energy.predict("default", HALF, Mission("stand", 500.0, 5.0))
    assert standing.basis == "guess"
    assert standing.drop_high == pytest.approx(0.05, rel=0.05)


@pytest.mark.parametrize(
    "slip",
    [{"distance_m": 8e5}, {"payload_kg": 1e5}, {"duration_s": 18e3, "distance_m": 16e3}],
    ids=["millimetres", "grams", "twenty times too long"],
)
def test_one_mistyped_plan_does_not_spoil_the_model(slip):
    energy, random = EnergyModel(), np.random.default_rng(0)
    for _ in range(30):
        mission = varied(random)
        finish(energy, "a", mission, 3e-5 * mission.distance_m * (1 + mission.payload_kg / 200))
    usual = Mission("usual", 900.0, 800.0, 100.0, 6)
    before = energy.predict("default", HALF, usual)
    finish(energy, "a", replace(usual, **slip), before.drop)
    assert energy.predict("default", HALF, usual).drop == pytest.approx(before.drop, rel=0.02)


def test_one_mission_stuck_overnight_does_not_bench_its_vehicle_or_the_fleet():
    """Only another mission lowers the bound again, so the vehicle must be able to afford one."""
    energy = trained("a")
    finish(energy, "a", job("stuck"), 0.4)
    for name in "ab":
        assert 0.1 < energy.predict("default", Reading(name, 0, 0.5), job("m", 5)).drop_high < 0.2


def test_measured_flights(measured_data):
    score = score_flights(measured_data)
    assert score.rmse_ah < 0.7 * score.constant_rmse_ah
    assert score.held >= 0.92
    assert score_flights(measured_data, knows_duration=False).held >= 0.92
    travelling = score_flights(measured_data, knows_duration=False, least_distance_m=100)
    assert travelling.rmse_ah < 0.9 * travelling.constant_rmse_ah


@pytest.mark.parametrize("lessons", [0, 1, 30])
@pytest.mark.parametrize("route", ["", "r"])
@pytest.mark.parametrize(
    "vast", [{"distance_m": 9e5}, {"duration_s": 4e5}, {"distance_m": 9e5, "duration_s": 60.0}]
)
def test_no_history_makes_a_vast_mission_affordable(lessons, route, vast):
    energy, small = EnergyModel(), Mission("m", distance_m=240, route=route)
    for _ in range(lessons):
        finish(energy, "a", small, 0.01)
    assert energy.predict("default", HALF, small).drop_high < 0.025
    assert energy.predict("default", HALF, Mission("m", route=route, **vast)).drop_high > 1


def test_a_payload_weighs_less_on_a_larger_pack():
    energy, haul = EnergyModel(), Mission("m", distance_m=1000, payload_kg=1000)
    assert energy.expect("forklift", 20_000)
    assert not energy.expect("forklift", 40_000)
    energy = from_json(json.loads(json.dumps(to_json(energy), allow_nan=False)))
    assert energy.predict("forklift", HALF, haul).drop == pytest.approx(0.042, abs=0.001)
    assert energy.predict("unknown", HALF, haul).drop == pytest.approx(0.238)


def early_bounds(scatter, fleets=120):
    """For each fleet and each of its first 30 missions, the bound over the true drop."""
    random, ratios = np.random.default_rng(3), []
    for _ in range(fleets):
        energy, weights = EnergyModel(), random.lognormal(0, 0.3) * random.lognormal(0, 0.5, 4)
        for _ in range(30):
            plan = varied(random)
            inputs = plan.duration_s, plan.distance_m, plan.distance_m * plan.payload_kg, plan.stops
            drop = float(weights * PRIOR_WEIGHTS[:4] @ inputs) * random.lognormal(0, scatter)
            ratios.append(energy.predict("default", HALF, plan).drop_high / drop)
            finish(energy, "a", plan, drop)
    return np.reshape(ratios, (fleets, -1))


@pytest.mark.parametrize(("scatter", "widest"), [(0.05, 1.25), (0.2, 1.6)])
def test_evidence_narrows_the_first_bounds_and_they_hold(scatter, widest):
    ratios = early_bounds(scatter)
    assert np.mean(ratios[:, :10] >= 1) >= 0.93
    assert np.mean(ratios[:, 10:] >= 1) >= 0.93
    assert np.median(ratios[:, 10:20]) < widest < np.median(ratios[:, 0])
