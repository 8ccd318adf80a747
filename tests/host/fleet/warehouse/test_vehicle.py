"""The simulated battery, and the real gauge on top of it."""

import numpy as np
import pytest

from agvbms_host._fleet.warehouse import work
from agvbms_host._fleet.warehouse.vehicle import (
    CHARGER_A,
    MAX_V,
    RATED_AH,
    SimulatedVehicle,
    Traits,
    make_battery,
)
from agvbms_host._simulation.powered import ON_CHARGER


def delivered_ah(power_w, **pack):
    return make_battery(1.0, **pack).draw(np.full(100_000, power_w))[0].sum() / 3600


def test_capacity_is_as_rated_and_falls_with_age_load_and_cold():
    assert delivered_ah(50.0) == pytest.approx(RATED_AH, rel=0.02)
    assert delivered_ah(50.0, soh=0.7) == pytest.approx(0.7 * RATED_AH, rel=0.02)
    assert delivered_ah(900.0, ambient_c=0) < delivered_ah(900.0) < 0.97 * RATED_AH


def test_the_charger_holds_its_current_and_then_its_voltage():
    pack = make_battery(0.2)
    current_a, voltage_v, _ = pack.draw(np.full(9000, ON_CHARGER))
    assert current_a[:1200] == pytest.approx(-CHARGER_A)
    assert voltage_v.max() <= MAX_V + 1e-3
    assert -current_a.sum() / 3600 == pytest.approx((pack.soc - 0.2) * RATED_AH)
    assert pack.soc == pytest.approx(1.0, abs=0.015)


def test_the_compiled_pack_is_the_benchs_own():
    compiled, plain = make_battery(0.9, 0.8, 5.0), make_battery(0.9, 0.8, 5.0)
    readings = compiled.draw(np.repeat([900.0, -100.0, 0.0, ON_CHARGER], 300))
    stepped = [(plain.advance(current_a, 1.0), plain.temperature_c) for current_a in readings[0]]
    assert pytest.approx(np.array(stepped), abs=1e-3) == readings[1:].T


def test_the_gauge_learns_a_worn_pack_through_a_biased_sensor():
    random = np.random.default_rng(0)
    vehicle = SimulatedVehicle("a", Traits(soh=0.7, current_offset_a=0.3), 0.8, random)
    vehicle.warm_up(random, 0.6)
    reading = vehicle.reading()
    assert reading.soh == pytest.approx(0.7, abs=0.04)
    assert reading.soc_low < vehicle.battery.soc < reading.soc + 0.02


def test_a_pack_at_cut_off_strands_its_vehicle_until_it_is_charged():
    vehicle = SimulatedVehicle("a", Traits(), 0.1, np.random.default_rng(0))
    vehicle.drive(work.docking_power(7200))
    vehicle.advance(7200)
    assert (vehicle.is_stranded, vehicle.strandings, vehicle.time_s) == (True, 1, 7200)
    vehicle.on_charger = True
    vehicle.advance(7300)
    assert not vehicle.is_stranded


def test_the_mean_mission_is_as_long_as_the_load_assumes():
    random = np.random.default_rng(0)
    durations_s = [work.draw_job(random, "", 0).mission.duration_s for _ in range(10_000)]
    assert np.mean(durations_s) == pytest.approx(work.MEAN_MISSION_S, rel=0.02)


@pytest.mark.soak
def test_the_stored_profile_is_what_the_logs_give():
    import json

    from fixtures.warehouse_pack import fit_simulated_pack

    from agvbms_host._fleet.warehouse.vehicle import PROFILE_PATH

    stored = json.loads(PROFILE_PATH.read_text())["model"]["ocv_v"]
    assert stored == pytest.approx(list(fit_simulated_pack()["model"]["ocv_v"]), abs=0.02)
