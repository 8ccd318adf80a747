"""The optimum, against a plain dynamic programme on a grid and against cases done by hand."""

from dataclasses import replace

import numpy as np
import pytest
from tests.support.grid_optimum import bus_current_a, grid_fuel_mj

from agvbms_host._hybrid.examples import example_trace
from agvbms_host._hybrid.optimum import optimum_fuel_mj
from agvbms_host._hybrid.trace import demand_of
from agvbms_host._hybrid.vehicle import read_vehicle

BUS = read_vehicle("bus")


@pytest.mark.parametrize(
    ("final_soc", "check_mj"), [(0.5398, 57.4), (0.4932, 37.2), (0.5247, 50.7)]
)
def test_a_coarse_grid_gives_the_check_values_and_lies_just_above(udds, final_soc, check_mj):
    coarse_mj = grid_fuel_mj(udds.power_kw, 0.6, final_soc, np.arange(0.45, 0.65, 0.0005))
    print(coarse_mj)
    assert coarse_mj == pytest.approx(check_mj, abs=0.25)
    assert coarse_mj - 0.5 < optimum_fuel_mj(BUS, udds.power_kw, 0.6, final_soc) < coarse_mj


@pytest.mark.soak
def test_a_finer_grid_closes_on_ours(udds):
    fine_mj = grid_fuel_mj(udds.power_kw, 0.6, 0.5398, np.arange(0.5, 0.62, 0.00002))
    print(fine_mj)
    assert optimum_fuel_mj(BUS, udds.power_kw, 0.6, 0.5398) == pytest.approx(fine_mj, abs=0.03)


def test_a_fine_grid_agrees_where_the_floor_and_the_ceiling_bind():
    small = replace(BUS, capacity_ah=1.5)
    demand_kw = demand_of(example_trace("hills"), BUS).power_kw[:700]
    ours_mj = optimum_fuel_mj(small, demand_kw, 0.5, 0.5)
    fine_mj = grid_fuel_mj(demand_kw, 0.5, 0.5, np.linspace(0.1, 0.9, 801), 1.5, bounded=True)
    assert ours_mj == pytest.approx(fine_mj, rel=0.003)
    assert ours_mj <= fine_mj
    assert ours_mj > 1.01 * optimum_fuel_mj(small, demand_kw, 0.5, 0.5, np.full(700, 9.0))


def test_a_steady_demand_near_the_best_power_is_the_engines_alone():
    final_soc = 0.6 - 100 * float(bus_current_a(np.zeros(1))[0]) * BUS.soc_per_a
    expected_mj = 100 * (15.0 + 2.6 * 80.0 + 0.003 * 80.0**2) / 1000.0
    assert optimum_fuel_mj(BUS, np.full(100, 80.0), 0.6, final_soc) == pytest.approx(expected_mj)


def test_what_the_pack_can_carry_alone_needs_no_fuel():
    assert optimum_fuel_mj(BUS, np.full(100, 20.0), 0.6, 0.5) == 0.0
