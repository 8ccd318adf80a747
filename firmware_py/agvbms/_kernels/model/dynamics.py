"""What the recent current has left in the pack, and the voltage that follows from it."""

import math

from agvbms._kernels.base.language import State, kernel
from agvbms._kernels.base.pack import Pack
from agvbms._kernels.model.tables import (
    Circuit,
    Model,
    model_beyond_c,
    model_cold,
    model_depletion,
    model_read,
    saturate,
    settled_share,
)

# What the model's errors grow by, for each degree outside its tables.
BEYOND_CELL_V = 0.0005
BEYOND_LOAD_ERROR = 0.01


class Loads(State):
    """The current, and its lags through the three quicker time constants."""

    current_a: float = 0.0
    transfer_a: float = 0.0  # the current, saturated
    lag1_a: float = 0.0
    lag2_a: float = 0.0
    lag3_a: float = 0.0


class History(State):
    """What changes too slowly to be followed at every step."""

    lag4_a: float = 0.0
    hysteresis_low: float = -1.0  # -1 after a discharge, 1 after a charge; at first unknown
    hysteresis_high: float = 1.0
    temperature_c: float = 0.0


@kernel
def loads_fill(loads: Loads, current_a: float) -> None:
    """Set every field to `current_a`."""
    loads.current_a = current_a
    loads.transfer_a = current_a
    loads.lag1_a = current_a
    loads.lag2_a = current_a
    loads.lag3_a = current_a


@kernel
def loads_add(total: Loads, loads: Loads) -> None:
    """Add each field of `loads` to `total`."""
    total.current_a += loads.current_a
    total.transfer_a += loads.transfer_a
    total.lag1_a += loads.lag1_a
    total.lag2_a += loads.lag2_a
    total.lag3_a += loads.lag3_a


@kernel
def loads_scale(loads: Loads, factor: float) -> None:
    """Multiply each field by `factor`."""
    loads.current_a *= factor
    loads.transfer_a *= factor
    loads.lag1_a *= factor
    loads.lag2_a *= factor
    loads.lag3_a *= factor


@kernel
def ohmic_drop_v(circuit: Circuit, loads: Loads) -> float:
    """The part of the voltage drop that answers within seconds."""
    return (
        circuit.ohmic_ohm * loads.current_a
        + circuit.transfer_ohm * loads.transfer_a
        + circuit.branch1_ohm * loads.lag1_a
    )


@kernel
def quick_drop_v(circuit: Circuit, loads: Loads) -> float:
    """The part that answers within minutes, the above included."""
    lagged_v = circuit.branch2_ohm * loads.lag2_a + circuit.branch3_ohm * loads.lag3_a
    return ohmic_drop_v(circuit, loads) + lagged_v


@kernel
def slow_drop_v(circuit: Circuit, model: Model, loads: Loads, history: History) -> float:
    """The part that levels off at a light load and takes long to relax."""
    third_v = circuit.slow3_ohm * saturate(loads.lag3_a, model.slow_knee_a)
    return third_v + circuit.slow4_ohm * saturate(history.lag4_a, model.slow_knee_a)


@kernel
def rest_shift_v(circuit: Circuit, history: History) -> float:
    """What temperature and hysteresis add to the open-circuit voltage."""
    hysteresis = 0.5 * (history.hysteresis_low + history.hysteresis_high)
    return circuit.shift_v + circuit.hysteresis_v * hysteresis


@kernel
def curve_error_v(
    circuit: Circuit, history: History, pack: Pack, model: Model, scale: float, charge_error: float
) -> float:
    """The error to expect here: `scale` times the table's, and a fraction of a charge's drop."""
    unsure = 0.5 * (history.hysteresis_high - history.hysteresis_low)
    charge_v = 0.0
    if history.lag4_a < 0.0:
        charging = min(-history.lag4_a / (0.02 * model.working_a), 1.0)
        ohm = circuit.ohmic_ohm + circuit.transfer_ohm + circuit.branch2_ohm + circuit.branch3_ohm
        charge_v = charging * model.charge_error_v - charge_error * ohm * history.lag4_a
    beyond_c = model_beyond_c(model, history.temperature_c)
    return math.sqrt(
        (scale * circuit.error_v) ** 2
        + (unsure * circuit.hysteresis_v) ** 2
        + charge_v * charge_v
        + (BEYOND_CELL_V * pack.cells_series * beyond_c) ** 2
    )


@kernel
def model_load_error(model: Model, temperature_c: float) -> float:
    """The fraction by which the voltage drop is expected to be wrong."""
    return model.load_error + BEYOND_LOAD_ERROR * abs(model_beyond_c(model, temperature_c))


@kernel
def history_read(
    circuit: Circuit, history: History, pack: Pack, model: Model, soc: float, lag3_a: float
) -> float:
    """Read the tables at the electrodes' surface, and give the SOC there."""
    cold = model_cold(model, history.temperature_c)
    surface = soc - model_depletion(model, pack.capacity_ah, cold, lag3_a)
    model_read(circuit, model, surface, history.temperature_c)
    return surface


@kernel
def history_follow(
    history: History, pack: Pack, model: Model, mean_a: float, seconds: float
) -> None:
    """Advance by a block with this mean current."""
    history.lag4_a += (mean_a - history.lag4_a) * settled_share(seconds / model.time_constants_s[3])
    turn = -model.hysteresis_rate * mean_a * seconds / (3600.0 * pack.capacity_ah)
    history.hysteresis_low = min(max(history.hysteresis_low + turn, -1.0), 1.0)
    history.hysteresis_high = min(max(history.hysteresis_high + turn, -1.0), 1.0)


@kernel
def history_rest(history: History, loads: Loads, model: Model, seconds: float) -> None:
    """Advance by a time without current."""
    times_s = model.time_constants_s
    loads.lag1_a *= math.exp(-seconds / times_s[0])
    loads.lag2_a *= math.exp(-seconds / times_s[1])
    loads.lag3_a *= math.exp(-seconds / times_s[2])
    history.lag4_a *= math.exp(-seconds / times_s[3])
