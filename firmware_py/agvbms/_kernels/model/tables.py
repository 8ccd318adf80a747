"""The pack's voltage model: an OCV curve, and tables over temperature and state of charge."""

import math

from agvbms._kernels.base.language import State, Vector, kernel, vector

OCV_KNOTS = 48
TABLE_KNOTS = 14
MOST_TEMPERATURES = 7
TABLE_SIZE = 98  # a row of TABLE_KNOTS for each temperature
ROOM_C = 25.0
MOST_DEPLETION = 0.3
PEAK_S = 10.0


class Model(State):
    """The "model" section of a profile. docs/reference/estimator.md gives the equation."""

    time_constants_s: Vector = vector(4)
    working_a: float = 0.0  # a solid load for this pack
    transfer_knee_a: float = 0.0
    slow_knee_a: float = 0.0
    hysteresis_rate: float = 0.0
    depletion_s: float = 0.0  # the electrodes' surface runs this far ahead of their bulk
    cold_rate: float = 0.0  # the share by which resistance rises for each degree colder
    charge_efficiency: float = 0.0
    charged_v: float = 0.0  # a charge has ended above this voltage ...
    charged_a: float = 0.0  # ... and below this current
    rested_full_v: float = 0.0  # a pack that rests above this is full
    load_error: float = 0.0  # of the voltage drop
    charge_error_v: float = 0.0  # on top of error_v, on the way up
    standing_error_v: float = 0.0  # alike everywhere; for a fit that saw no real load
    soc_error: float = 0.0  # of the SOC scale itself
    usual_temperature_c: float = 0.0  # stands in for a missing sensor
    ocv_soc: Vector = vector(OCV_KNOTS)
    ocv_v: Vector = vector(OCV_KNOTS)
    table_soc: Vector = vector(TABLE_KNOTS)
    temperature_count: int = 0
    table_temperature_c: Vector = vector(MOST_TEMPERATURES)
    ohmic_ohm: Vector = vector(TABLE_SIZE)
    transfer_ohm: Vector = vector(TABLE_SIZE)
    branch1_ohm: Vector = vector(TABLE_SIZE)
    branch2_ohm: Vector = vector(TABLE_SIZE)
    branch3_ohm: Vector = vector(TABLE_SIZE)
    slow3_ohm: Vector = vector(TABLE_SIZE)
    slow4_ohm: Vector = vector(TABLE_SIZE)
    hysteresis_v: Vector = vector(TABLE_SIZE)
    shift_v: Vector = vector(TABLE_SIZE)
    error_v: Vector = vector(TABLE_SIZE)


class Circuit(State):
    """The model's tables, read at one temperature and state of charge."""

    ohmic_ohm: float = 0.0
    transfer_ohm: float = 0.0
    branch1_ohm: float = 0.0
    branch2_ohm: float = 0.0
    branch3_ohm: float = 0.0
    slow3_ohm: float = 0.0
    slow4_ohm: float = 0.0
    hysteresis_v: float = 0.0
    shift_v: float = 0.0
    error_v: float = 0.0


@kernel
def saturate(current_a: float, knee_a: float) -> float:
    """The current itself while it is small, levelling off at `knee_a`."""
    return current_a * knee_a / (knee_a + abs(current_a))


@kernel
def knot_below(knots: Vector, count: int, value: float) -> int:
    """The segment that holds `value`; the first or last one for a value outside."""
    low = 0
    width = count - 1
    for _ in range(6):  # halves up to 64 segments
        half = width >> 1
        if half == 0:
            break
        if value >= knots[low + half]:
            low += half
        width -= half
    return low


@kernel
def knot_share(knots: Vector, knot: int, value: float) -> float:
    """How far `value` is along a segment: from 0 to 1 inside it."""
    return (value - knots[knot]) / (knots[knot + 1] - knots[knot])


@kernel
def table_read(table: Vector, entry: int, across: float, down: float) -> float:
    """Interpolate between `entry`, the next SOC and the next temperature."""
    cooler = table[entry] + across * (table[entry + 1] - table[entry])
    below = entry + TABLE_KNOTS
    warmer = table[below] + across * (table[below + 1] - table[below])
    return cooler + down * (warmer - cooler)


@kernel
def model_ocv(model: Model, soc: float) -> float:
    """The open-circuit voltage, extended in straight lines beyond the curve."""
    knot = knot_below(model.ocv_soc, OCV_KNOTS, soc)
    share = knot_share(model.ocv_soc, knot, soc)
    return model.ocv_v[knot] + share * (model.ocv_v[knot + 1] - model.ocv_v[knot])


@kernel
def model_span_v(model: Model) -> float:
    """The rise of the open-circuit voltage from 10 to 90 %."""
    return model_ocv(model, 0.9) - model_ocv(model, 0.1)


@kernel
def model_cold(model: Model, temperature_c: float) -> float:
    """About how many times slower the pack is than at room temperature."""
    return math.exp(model.cold_rate * (ROOM_C - temperature_c))


@kernel
def model_beyond_c(model: Model, temperature_c: float) -> float:
    """How much colder than the tables a temperature is; negative if warmer, 0 inside."""
    warmest_c = model.table_temperature_c[model.temperature_count - 1]
    return min(max(temperature_c, model.table_temperature_c[0]), warmest_c) - temperature_c


@kernel
def model_depletion(model: Model, capacity_ah: float, cold: float, lagged_a: float) -> float:
    """How far the surface's SOC, at which the tables are read, is below the bulk's."""
    depletion = model.depletion_s * cold * lagged_a / (3600.0 * capacity_ah)
    return min(max(depletion, -MOST_DEPLETION), MOST_DEPLETION)


@kernel
def model_read(circuit: Circuit, model: Model, soc: float, temperature_c: float) -> None:
    """Fill `circuit` from the tables. Beyond their temperatures, resistances follow `cold_rate`."""
    column = knot_below(model.table_soc, TABLE_KNOTS, soc)
    across = min(max(knot_share(model.table_soc, column, soc), 0.0), 1.0)
    row = knot_below(model.table_temperature_c, model.temperature_count, temperature_c)
    down = min(max(knot_share(model.table_temperature_c, row, temperature_c), 0.0), 1.0)
    entry = row * TABLE_KNOTS + column
    beyond_c = model_beyond_c(model, temperature_c)
    scale = 1.0 if beyond_c == 0.0 else math.exp(model.cold_rate * beyond_c)
    circuit.ohmic_ohm = scale * table_read(model.ohmic_ohm, entry, across, down)
    circuit.transfer_ohm = scale * table_read(model.transfer_ohm, entry, across, down)
    circuit.branch1_ohm = scale * table_read(model.branch1_ohm, entry, across, down)
    circuit.branch2_ohm = scale * table_read(model.branch2_ohm, entry, across, down)
    circuit.branch3_ohm = scale * table_read(model.branch3_ohm, entry, across, down)
    circuit.slow3_ohm = scale * table_read(model.slow3_ohm, entry, across, down)
    circuit.slow4_ohm = scale * table_read(model.slow4_ohm, entry, across, down)
    circuit.hysteresis_v = table_read(model.hysteresis_v, entry, across, down)
    circuit.shift_v = table_read(model.shift_v, entry, across, down)
    circuit.error_v = table_read(model.error_v, entry, across, down)


@kernel
def circuit_resistance_ohm(circuit: Circuit, model: Model, current_a: float) -> float:
    """The fall in voltage for each ampere, PEAK_S after a step from rest to `current_a`."""
    times_s = model.time_constants_s
    return (
        circuit.ohmic_ohm
        + circuit.transfer_ohm * model.transfer_knee_a / (model.transfer_knee_a + abs(current_a))
        + circuit.branch1_ohm * settled_share(PEAK_S / times_s[0])
        + circuit.branch2_ohm * settled_share(PEAK_S / times_s[1])
        + circuit.branch3_ohm * settled_share(PEAK_S / times_s[2])
    )


@kernel
def settled_share(time_constants: float) -> float:
    """1 - exp(-x) for x >= 0, within 0.01, and far closer for small x, without calling exp."""
    growth = time_constants * (
        1.0 + time_constants * (0.5 + time_constants * (0.16666667 + time_constants * 0.0625))
    )
    return growth / (1.0 + growth)


def model_problem(model: Model) -> str:
    """What makes this section unusable, or ""."""
    count = model.temperature_count
    if not 2 <= count <= MOST_TEMPERATURES:
        return "temperature_count must be from 2 to 7"
    for name, length in (
        ("ocv_soc", OCV_KNOTS),
        ("ocv_v", OCV_KNOTS),
        ("table_soc", TABLE_KNOTS),
        ("table_temperature_c", count),
        ("time_constants_s", 4),
    ):
        knots = getattr(model, name)
        if any(knots[k] >= knots[k + 1] for k in range(length - 1)):
            return name + " must rise from each entry to the next"
    for name in ("working_a", "transfer_knee_a", "slow_knee_a", "hysteresis_rate", "charged_v"):
        if getattr(model, name) <= 0.0:
            return name + " must be above 0"
    for name, lowest, highest in (
        ("charge_efficiency", 0.5, 1.0),
        ("cold_rate", 0.0, 0.1),
        ("load_error", 0.0, 1.0),
        ("soc_error", 0.0, 1.0),
        ("usual_temperature_c", -60.0, 110.0),
    ):
        if not lowest <= getattr(model, name) <= highest:
            return name + " must be from " + str(lowest) + " to " + str(highest)
    if model.table_temperature_c[0] < -60.0 or model.table_temperature_c[count - 1] > 110.0:
        return "table_temperature_c must be from -60 to 110"
    if model.time_constants_s[0] <= 0.0:
        return "time_constants_s must be above 0"
    if any(model.error_v[k] <= 0.0 for k in range(count * TABLE_KNOTS)):
        return "error_v must be above 0, in a row for each temperature"
    for name in ("ohmic", "transfer", "branch1", "branch2", "branch3", "slow3", "slow4"):
        if min(getattr(model, name + "_ohm")) < 0.0:
            return name + "_ohm must not be negative"
    return ""
