"""What an engine and a pack can give, and what it costs. Powers are where the two meet."""

import math

from agvbms._kernels.base.language import State, kernel


class Powertrain(State):
    """The two sources. The motor stands for the whole path from the pack."""

    engine_min_kw: float = 0.0  # while it runs
    engine_max_kw: float = 0.0
    engine_runs_at_rest: bool = False  # a generator does; an engine that drives the wheels does not
    idle_fuel_kw: float = 0.0
    fuel_per_kw: float = 0.0
    fuel_per_kw2: float = 0.0
    motor_max_kw: float = 0.0
    motor_efficiency: float = 0.0
    auxiliary_kw: float = 0.0  # drawn from the pack at all times
    pack_v: float = 0.0
    pack_ohm: float = 0.0
    max_discharge_a: float = 0.0
    max_charge_a: float = 0.0


@kernel
def clamp(value: float, lowest: float, highest: float) -> float:
    """The nearest value in a range; `highest` if the range is empty."""
    return min(max(value, lowest), highest)


@kernel
def fuel_kw(train: Powertrain, engine_kw: float) -> float:
    """The power of the fuel that the engine burns."""
    if engine_kw <= 0.0:
        return 0.0
    return train.idle_fuel_kw + engine_kw * (train.fuel_per_kw + train.fuel_per_kw2 * engine_kw)


@kernel
def best_engine_kw(train: Powertrain) -> float:
    """The power at which the engine is most efficient."""
    most_kw = train.engine_max_kw
    if train.fuel_per_kw2 * most_kw * most_kw <= train.idle_fuel_kw:
        return most_kw
    least_kw = max(train.engine_min_kw, 0.1 * most_kw)
    return max(math.sqrt(train.idle_fuel_kw / train.fuel_per_kw2), least_kw)


@kernel
def pack_current_a(train: Powertrain, motor_kw: float) -> float:
    """The current that the motor and the auxiliaries draw."""
    efficiency = train.motor_efficiency
    drawn_kw = motor_kw / efficiency if motor_kw > 0.0 else motor_kw * efficiency
    pack_w = 1000.0 * (train.auxiliary_kw + drawn_kw)
    root_v = math.sqrt(max(train.pack_v * train.pack_v - 4.0 * train.pack_ohm * pack_w, 0.0))
    return 2.0 * pack_w / (train.pack_v + root_v)  # the form that does not cancel in float32


@kernel
def motor_kw_at(train: Powertrain, current_a: float) -> float:
    """The motor's power at which the pack gives this current, within the motor's rating."""
    pack_kw = 0.001 * current_a * (train.pack_v - train.pack_ohm * current_a)
    drawn_kw = pack_kw - train.auxiliary_kw
    efficiency = train.motor_efficiency
    motor_kw = drawn_kw * efficiency if drawn_kw > 0.0 else drawn_kw / efficiency
    return clamp(motor_kw, -train.motor_max_kw, train.motor_max_kw)


@kernel
def cost_kw(train: Powertrain, price: float, engine_kw: float, motor_kw: float) -> float:
    """Fuel, plus the pack's chemical power at `price` kW of fuel for each kW."""
    chemical_kw = 0.001 * train.pack_v * pack_current_a(train, motor_kw)
    return fuel_kw(train, engine_kw) + price * chemical_kw


@kernel
def cost_slope(train: Powertrain, price: float, engine_kw: float, motor_kw: float) -> float:
    """How the cost changes for each kW that a running engine takes over from the motor."""
    efficiency = train.motor_efficiency
    drawn = 1.0 / efficiency if motor_kw > 0.0 else efficiency
    root_v = train.pack_v - 2.0 * train.pack_ohm * pack_current_a(train, motor_kw)
    by_engine = train.fuel_per_kw + 2.0 * train.fuel_per_kw2 * engine_kw
    return by_engine - price * drawn * train.pack_v / root_v


def powertrain_problem(train: Powertrain) -> str:
    """What makes this section unusable, or ""."""
    for name in ("engine_max_kw", "fuel_per_kw", "motor_max_kw", "pack_v", "max_charge_a"):
        if getattr(train, name) <= 0.0:
            return name + " must be above 0"
    for name in ("idle_fuel_kw", "fuel_per_kw2", "auxiliary_kw", "pack_ohm"):
        if getattr(train, name) < 0.0:
            return name + " must not be negative"
    if not 0.0 <= train.engine_min_kw <= train.engine_max_kw:
        return "engine_min_kw must be from 0 to engine_max_kw"
    if not 0.1 <= train.motor_efficiency <= 1.0:
        return "motor_efficiency must be from 0.1 to 1"
    if train.pack_ohm * train.max_discharge_a > 0.4 * train.pack_v:
        return "max_discharge_a would drop over 40 % of pack_v across pack_ohm"
    if motor_kw_at(train, train.max_discharge_a) <= 0.0:
        return "max_discharge_a does not even cover auxiliary_kw"
    return ""
