"""The least fuel that serves a demand and ends at a given SOC, by dynamic programming.

The recursion runs forwards over the least fuel that leaves at least a given charge. That function
is convex once the engine may run for a part of a second, so it needs no grid of SOC: it is a
list of segments, each some charge for some fuel, in order of price. A step adds its own; the
floor takes up the cheapest, and the ceiling strikes out the dearest. No controller can do better,
but for the spacing of the power levels.
"""

import math
from typing import Any

import numpy as np

from agvbms._hybrid.powertrain import fuel_kw, motor_kw_at, pack_current_a
from agvbms._kernels.base.language import kernel
from agvbms._numba import compile_cached, to_record
from agvbms_host._arrays import Floats
from agvbms_host._hybrid.vehicle import Vehicle

POWER_LEVELS = 61

# Segments whose prices, in kJ of fuel for a kJ of charge, differ by under 0.2 % share a bin.
_PRICE_BINS = 4096
_MIN_PRICE = 0.1
_PRICE_BINS_PER_E = 500.0


def optimum_fuel_mj(
    vehicle: Vehicle,
    demand_kw: Floats,
    soc0: float,
    final_soc: float,
    rival_soc: Floats | None = None,
) -> float:
    """The floor and the ceiling give way to `final_soc`, and in each second to a rival run."""
    policy, per_a = vehicle.settings.policy, vehicle.soc_per_a
    visited = np.full(len(demand_kw), soc0) if rival_soc is None else rival_soc
    charge_as = (
        np.minimum(visited, min(policy.floor_soc, final_soc)) / per_a,
        np.maximum(visited, max(policy.ceiling_soc, final_soc)) / per_a,
        soc0 / per_a,
        final_soc / per_a,
    )
    space = np.zeros(_PRICE_BINS), np.zeros(_PRICE_BINS), np.zeros((2, POWER_LEVELS + 1))
    trains = to_record(vehicle.settings.powertrain)
    return float(_compiled_least_fuel_kj(trains, np.array(demand_kw), *charge_as, *space)) / 1000.0


@kernel
def _list_choices(train: Any, demand_kw: float, choices: Floats) -> int:
    """Fill two rows with the fuel and the charge of each engine power, from the least."""
    least_motor_kw = motor_kw_at(train, -train.max_charge_a)
    needed_kw = demand_kw - motor_kw_at(train, train.max_discharge_a)
    most_kw = max(min(demand_kw - least_motor_kw, train.engine_max_kw), train.engine_min_kw)
    least_kw = min(max(needed_kw, train.engine_min_kw), most_kw)
    may_run = demand_kw > 0.0 or train.engine_runs_at_rest
    spacing_kw = (most_kw - least_kw) / (POWER_LEVELS - 1)
    count = 0
    for level in range(-1 if needed_kw <= 1e-6 else 0, POWER_LEVELS if may_run else 0):
        engine_kw = 0.0 if level < 0 else least_kw + level * spacing_kw
        if 0 < level < POWER_LEVELS - 1 and abs(engine_kw - demand_kw) <= 0.5 * spacing_kw:
            engine_kw = demand_kw  # the cost has a corner where the motor idles
        choices[0, count] = fuel_kw(train, engine_kw)
        choices[1, count] = -pack_current_a(train, max(demand_kw - engine_kw, least_motor_kw))
        count += 1
    return count


@kernel
def _bin_segments(
    choices: Floats, count: int, pack_v: float, charge_as: Floats, fuel_kj: Floats
) -> float:
    """Bin the segments along the choices' lower convex hull, and give their total charge."""
    start, best_price = 0, math.inf
    for choice in range(1, count):
        gain_as = choices[1, choice] - choices[1, 0]
        if gain_as > 1e-9 and (choices[0, choice] - choices[0, 0]) / gain_as < best_price:
            start, best_price = choice, (choices[0, choice] - choices[0, 0]) / gain_as
    previous = 0
    for choice in range(start, count):
        gain_as = choices[1, choice] - choices[1, previous]
        if gain_as > 1e-9:
            cost_kj = choices[0, choice] - choices[0, previous]
            price = max(1000.0 * cost_kj / (gain_as * pack_v), _MIN_PRICE)
            price_bin = min(int(_PRICE_BINS_PER_E * math.log(price / _MIN_PRICE)), _PRICE_BINS - 1)
            charge_as[price_bin] += gain_as
            fuel_kj[price_bin] += cost_kj
            previous = choice
    return float(choices[1, previous] - choices[1, 0])


@kernel
def _take(wanted_as: float, cheapest: bool, charge_as: Floats, fuel_kj: Floats) -> float:
    """Remove this much charge from one end of the segments, and give its fuel."""
    taken_kj = 0.0
    for index in range(_PRICE_BINS):
        if wanted_as <= 0.0:
            break
        price_bin = index if cheapest else _PRICE_BINS - 1 - index
        if charge_as[price_bin] > 0.0:
            share = min(wanted_as / charge_as[price_bin], 1.0)
            wanted_as -= charge_as[price_bin]
            taken_kj += share * fuel_kj[price_bin]
            charge_as[price_bin] *= 1.0 - share
            fuel_kj[price_bin] *= 1.0 - share
    return taken_kj


def _least_fuel_kj(
    trains: Any,
    demand_kw: Floats,
    floors_as: Floats,
    ceilings_as: Floats,
    first_as: float,
    final_as: float,
    charge_as: Floats,
    fuel_kj: Floats,
    choices: Floats,
) -> float:
    train = trains[0]
    held_as, offered_as, burnt_kj = first_as, 0.0, 0.0  # `held_as` is without any open offer
    for step in range(len(demand_kw)):
        floor_as, ceiling_as = floors_as[step], ceilings_as[step]
        count = _list_choices(train, demand_kw[step], choices)
        burnt_kj += choices[0, 0]
        held_as = min(held_as + choices[1, 0], ceiling_as)
        offered_as += _bin_segments(choices, count, train.pack_v, charge_as, fuel_kj)
        short_as = min(floor_as - held_as, offered_as)
        if short_as > 0.0:
            burnt_kj += _take(short_as, True, charge_as, fuel_kj)
            held_as += short_as
            offered_as -= short_as
        if held_as + offered_as > ceiling_as:
            _take(held_as + offered_as - ceiling_as, False, charge_as, fuel_kj)
            offered_as = ceiling_as - held_as
    return burnt_kj + _take(final_as - held_as, True, charge_as, fuel_kj)


_compiled_least_fuel_kj = compile_cached(_least_fuel_kj)
