"""The quadratically bounded observer (Mrugalska and Stetter, Sensors 19(3), 532, 2019).

The interval holds the true SOC z at every step, provided that z stays within 0..1 and

- the true current is within offset + (gain + charge_error) |I| of the reading I;
- the voltage reading is within (voltage_error_v + error_v(z)) (1 + load_per_v drop) of the model,
  where drop is the sum of the sizes of the model's three voltage drops;
- each RC branch is driven to within branch_error_v of the model's;
- no unseen current exceeds max_current_a, nor any branch its limit.

It is the intersection of three sets that each hold z: the last interval moved by the counted
charge, the observer's ellipsoid, and the SOCs that could have given the present voltage.
"""

import math

from agvbms._kernels.base.counter import Counter, counter_add, counter_set
from agvbms._kernels.base.estimate import Estimate
from agvbms._kernels.base.language import NAN, State, Vector, kernel, nested, vector
from agvbms._kernels.base.pack import Pack, Sensors
from agvbms._kernels.model.temperature import TemperatureCurve, temperature_factor

QB_SEGMENTS = 50  # even, so that a look-up needs no search
QB_KNOTS = 51
QB_BANDS = 10
QB_SEGMENTS_PER_BAND = 5
QB_ROUNDING = 2e-7  # what float32 can lose when an end of the interval moves
QB_NEGLIGIBLE_V = 1e-9
QB_STRAY = 0.01  # the observer is kept within this of the interval


class QbModel(State):
    """A two-RC model, its error bounds, and the observer designed for them."""

    ocv_v: Vector = vector(QB_KNOTS)
    series_ohm: float = 0.0
    fast_ohm: float = 0.0
    slow_ohm: float = 0.0
    fast_decay: float = 0.0  # over one step
    slow_decay: float = 0.0
    temperature: TemperatureCurve = nested(TemperatureCurve)
    error_v: Vector = vector(QB_BANDS)  # the model's worst error at rest, by tenth of SOC
    load_per_v: float = 0.0
    charge_error: float = 0.0  # a fraction of the counted charge: capacity error and losses
    branch_error_v: float = 0.0
    max_current_a: float = 0.0
    fast_limit_v: float = 0.0
    slow_limit_v: float = 0.0
    soc_gain_per_v: float = 0.0
    fast_gain: float = 0.0
    slow_gain: float = 0.0
    alpha: float = 0.0  # how fast the ellipsoid contracts; 0 where none was designed
    beta: float = 0.0  # its half-width in SOC at level 1
    shape: Vector = vector(9)  # P, with branch errors in units of branch_error_v
    charge_weight: float = 0.0  # what each disturbance adds to the level
    voltage_weight_per_v: float = 0.0
    branch_weight: float = 0.0


class Qb(State):
    """The observer, and the interval as of the last review."""

    soc: Counter = nested(Counter)  # NaN until there is a hint or a voltage
    fast_v: float = 0.0  # the branches as the current alone drives them
    slow_v: float = 0.0
    fast_shift_v: float = 0.0  # what the observer's corrections add to them
    slow_shift_v: float = 0.0
    innovation_v: float = 0.0  # the last reading less the model
    load: float = 1.0  # the load factor of that reading
    unseen_v: float = 0.0  # bounds the polarisation left by current that was not measured
    factor: float = 1.0  # of temperature, on the resistances
    level: float = NAN  # bounds e'Pe; NaN after a step that the design does not cover
    load_sum: float = 0.0  # squared load factors, not yet in the level
    low: float = 0.0
    high: float = 1.0
    counted: float = 0.0  # SOC gained since the last review
    slack: float = 0.0  # how wrong that can be
    travel: float = 0.0  # the sum of its sizes


def qb_problem(model: QbModel) -> str:
    """What makes this section unusable, or nothing."""
    if any(model.ocv_v[k + 1] <= model.ocv_v[k] for k in range(QB_SEGMENTS)):
        return "ocv_v must rise strictly"
    if not 0.0 <= model.fast_decay <= model.slow_decay < 1.0:
        return "fast_decay and slow_decay must be in that order, from 0 to below 1"
    if not 0.0 <= model.alpha < 1.0:
        return "alpha must be from 0 to below 1"
    if min(model.temperature.factor) <= 0.0:
        return "temperature.factor must be positive"
    if min(model.error_v) < 0.0:
        return "error_v must not be negative"
    for name in ("branch_error_v", "max_current_a"):
        if getattr(model, name) <= 0.0:
            return name + " must be positive"
    for name in (
        "series_ohm",
        "fast_ohm",
        "slow_ohm",
        "load_per_v",
        "charge_error",
        "fast_limit_v",
        "slow_limit_v",
        "beta",
        "charge_weight",
        "branch_weight",
    ):
        if getattr(model, name) < 0.0:
            return name + " must not be negative"
    steepest_v = QB_SEGMENTS * max(model.ocv_v[k + 1] - model.ocv_v[k] for k in range(QB_SEGMENTS))
    if not 0.0 <= model.soc_gain_per_v * steepest_v < 2.0:
        return "soc_gain_per_v would make the observer unstable"
    if abs(model.fast_gain) + abs(model.slow_gain) >= 1.0:
        return "fast_gain and slow_gain would make the observer unstable"
    return ""


@kernel
def qb_segment(soc: float) -> int:
    """The segment of the OCV table that serves a SOC."""
    return int(min(QB_SEGMENTS - 1.0, max(0.0, soc * QB_SEGMENTS)))


@kernel
def qb_ocv(model: QbModel, soc: float) -> float:
    """The open-circuit voltage, extended in straight lines beyond 0..1."""
    knot = qb_segment(soc)
    share = soc * QB_SEGMENTS - knot
    return model.ocv_v[knot] + share * (model.ocv_v[knot + 1] - model.ocv_v[knot])


@kernel
def qb_soc_on_segment(model: QbModel, knot: int, ocv_v: float) -> float:
    """Where the line through one segment reaches a voltage."""
    share = (ocv_v - model.ocv_v[knot]) / (model.ocv_v[knot + 1] - model.ocv_v[knot])
    return (knot + share) / QB_SEGMENTS


@kernel
def qb_soc_at(model: QbModel, ocv_v: float) -> float:
    """The SOC that has an open-circuit voltage. It searches, so it serves only at a start."""
    knot = 0
    for k in range(1, QB_SEGMENTS):
        if ocv_v >= model.ocv_v[k]:
            knot = k
    return min(1.0, max(0.0, qb_soc_on_segment(model, knot, ocv_v)))


@kernel
def qb_corner_level(model: QbModel, soc_error: float, fast_v: float, slow_v: float) -> float:
    """The largest e'Pe over the corners of a box of errors."""
    shape = model.shape
    fast = fast_v / model.branch_error_v
    slow = slow_v / model.branch_error_v
    squares = shape[0] * soc_error * soc_error + shape[4] * fast * fast + shape[8] * slow * slow
    soc_fast = shape[1] * soc_error * fast
    soc_slow = shape[2] * soc_error * slow
    fast_slow = shape[5] * fast * slow
    cross = max(abs(soc_fast + soc_slow) + fast_slow, abs(soc_fast - soc_slow) - fast_slow)
    return max(0.0, squares + 2.0 * cross)


@kernel
def qb_load_factor(state: Qb, model: QbModel, current_a: float) -> float:
    """How many times its error at rest the model may be wrong by now."""
    drop_v = abs(model.series_ohm * state.factor * current_a) + abs(state.fast_v)
    drop_v += abs(state.slow_v) + state.unseen_v + 2.0 * model.branch_error_v
    return 1.0 + model.load_per_v * drop_v


@kernel
def qb_start(state: Qb, model: QbModel, soc0: float) -> None:
    """Start from a hint, or from NaN. The hint moves the estimate but never the interval."""
    counter_set(state.soc, soc0)
    state.unseen_v = model.fast_limit_v + model.slow_limit_v


@kernel
def qb_publish(state: Qb, estimate: Estimate) -> None:
    """Report the interval, and the estimate clamped to it."""
    estimate.soc_low = min(1.0, max(0.0, state.low + state.counted - state.slack))
    estimate.soc_high = min(1.0, max(0.0, state.high + state.counted + state.slack))
    if not math.isnan(state.soc.total):
        estimate.soc = min(estimate.soc_high, max(estimate.soc_low, state.soc.total))


@kernel
def qb_step(
    state: Qb,
    estimate: Estimate,
    pack: Pack,
    sensors: Sensors,
    model: QbModel,
    current_a: float,
    voltage_v: float,
) -> None:
    """Advance by one fixed step: x <- Ax + BI + K(V - model), where V is the previous reading."""
    soc_per_a = pack.step_s / (3600.0 * pack.capacity_ah)
    state.unseen_v *= model.slow_decay
    if math.isnan(current_a):
        known_a = 0.0
        error_a = model.max_current_a
        state.unseen_v = min(
            state.unseen_v + (1.0 - model.fast_decay) * (model.fast_limit_v + model.slow_limit_v),
            model.fast_limit_v + model.slow_limit_v + abs(state.fast_v) + abs(state.slow_v),
        )
    else:
        known_a = current_a
        error_a = sensors.current_offset_a
        error_a += (sensors.current_gain + model.charge_error) * abs(current_a)
    change = -known_a * soc_per_a
    slack = error_a * soc_per_a
    state.counted += change
    state.slack += slack
    state.travel += abs(change)

    drive_a = known_a * state.factor
    state.fast_v += (1.0 - model.fast_decay) * (model.fast_ohm * drive_a - state.fast_v)
    state.slow_v += (1.0 - model.slow_decay) * (model.slow_ohm * drive_a - state.slow_v)
    drop_v = model.series_ohm * drive_a + state.fast_v + state.slow_v
    if math.isnan(state.soc.total):
        if math.isnan(voltage_v):
            qb_publish(state, estimate)
            return
        counter_set(state.soc, qb_soc_at(model, voltage_v + drop_v) - change)

    correction_v = state.innovation_v
    counter_add(state.soc, change + model.soc_gain_per_v * correction_v)
    state.fast_shift_v = model.fast_decay * state.fast_shift_v + model.fast_gain * correction_v
    state.slow_shift_v = model.slow_decay * state.slow_shift_v + model.slow_gain * correction_v
    estimate.voltage_model_v = (
        qb_ocv(model, state.soc.total) - drop_v - state.fast_shift_v - state.slow_shift_v
    )
    state.innovation_v = 0.0 if math.isnan(voltage_v) else voltage_v - estimate.voltage_model_v

    # The level uses the load of the reading just applied; the new one waits for the next step.
    keep = 1.0 - model.alpha
    state.level = keep * state.level + model.charge_weight * slack * slack + model.branch_weight
    state.load_sum = keep * state.load_sum + state.load * state.load
    state.load = qb_load_factor(state, model, known_a)
    if math.isnan(current_a + voltage_v):
        state.level = NAN
    qb_publish(state, estimate)


@kernel
def qb_cut_to_voltage(
    state: Qb, sensors: Sensors, model: QbModel, current_a: float, voltage_v: float
) -> None:
    """Move each end of the interval inward to the first SOC that could give this voltage."""
    ocv_v = voltage_v + model.series_ohm * state.factor * current_a + state.fast_v + state.slow_v
    branches_v = state.unseen_v + 2.0 * model.branch_error_v
    for knot in range(qb_segment(state.low), QB_SEGMENTS):
        error_v = sensors.voltage_error_v + model.error_v[knot // QB_SEGMENTS_PER_BAND]
        least_v = ocv_v - error_v * state.load - branches_v
        if least_v <= model.ocv_v[knot]:
            break
        if least_v <= model.ocv_v[knot + 1]:
            state.low = max(state.low, qb_soc_on_segment(model, knot, least_v))
            break
        state.low = (knot + 1.0) / QB_SEGMENTS
    top = qb_segment(state.high)
    for down in range(top + 1):
        knot = top - down
        error_v = sensors.voltage_error_v + model.error_v[knot // QB_SEGMENTS_PER_BAND]
        most_v = ocv_v + error_v * state.load + branches_v
        if most_v >= model.ocv_v[knot + 1]:
            break
        if most_v >= model.ocv_v[knot]:
            state.high = min(state.high, qb_soc_on_segment(model, knot, most_v))
            break
        state.high = float(knot) / QB_SEGMENTS


@kernel
def qb_cut_to_ellipsoid(state: Qb, sensors: Sensors, model: QbModel, reach: float) -> None:
    """Charge the level for the worst voltage error of any SOC within `reach`, and apply it."""
    error_v = 0.0
    first = qb_segment(state.low - reach) // QB_SEGMENTS_PER_BAND
    last = qb_segment(state.high + reach) // QB_SEGMENTS_PER_BAND
    for band in range(first, last + 1):
        error_v = max(error_v, model.error_v[band])
    weighted = model.voltage_weight_per_v * (sensors.voltage_error_v + error_v)
    state.level += weighted * weighted * state.load_sum
    radius = model.beta * math.sqrt(state.level)
    state.low = max(state.low, state.soc.total - radius)
    state.high = min(state.high, state.soc.total + radius)


@kernel
def qb_review(
    state: Qb,
    estimate: Estimate,
    sensors: Sensors,
    model: QbModel,
    current_a: float,
    voltage_v: float,
) -> None:
    """Narrow the interval. Call it now and then, after `qb_step` and with the same readings."""
    state.low = max(0.0, estimate.soc_low - QB_ROUNDING)
    state.high = min(1.0, estimate.soc_high + QB_ROUNDING)
    if not math.isnan(state.level):
        qb_cut_to_ellipsoid(state, sensors, model, state.travel + state.slack)
    state.counted = 0.0
    state.slack = 0.0
    state.travel = 0.0
    state.load_sum = 0.0
    # Left to decay for ever these would turn subnormal, which some processors find very slow.
    state.unseen_v = max(state.unseen_v, QB_NEGLIGIBLE_V)
    if abs(state.fast_v) < QB_NEGLIGIBLE_V:
        state.fast_v = 0.0
    if abs(state.slow_v) < QB_NEGLIGIBLE_V:
        state.slow_v = 0.0
    if not math.isnan(current_a + voltage_v):
        qb_cut_to_voltage(state, sensors, model, current_a, voltage_v)
    if state.low > state.high:  # a bound was broken, so nothing learned can be trusted
        state.low = 0.0
        state.high = 1.0
        state.level = NAN

    if not math.isnan(state.soc.total):
        near = min(state.high + QB_STRAY, max(state.low - QB_STRAY, state.soc.total))
        if near != state.soc.total:
            counter_set(state.soc, near)
            state.level = NAN
        elif (
            math.isnan(state.level) and model.alpha > 0.0 and not math.isnan(current_a + voltage_v)
        ):
            branch_v = state.unseen_v + model.branch_error_v
            state.level = qb_corner_level(
                model,
                max(state.high - state.soc.total, state.soc.total - state.low),
                branch_v + abs(state.fast_shift_v),
                branch_v + abs(state.slow_shift_v),
            )
    qb_publish(state, estimate)


@kernel
def qb_follow_temperature(
    state: Qb, estimate: Estimate, model: QbModel, temperature_c: float
) -> None:
    """Rescale the resistances, unless the temperature is unknown."""
    if not math.isnan(temperature_c):
        state.factor = temperature_factor(model.temperature, temperature_c)
    estimate.resistance_ohm = state.factor * (model.series_ohm + model.fast_ohm + model.slow_ohm)


@kernel
def qb_skip(state: Qb, estimate: Estimate, pack: Pack, model: QbModel, seconds: float) -> None:
    """Pass over a time in which the pack may have carried any current up to its largest."""
    reach = model.max_current_a * seconds / (3600.0 * pack.capacity_ah)
    state.slack += reach if reach < 1.0 else 1.0
    state.fast_v = 0.0
    state.slow_v = 0.0
    state.fast_shift_v = 0.0
    state.slow_shift_v = 0.0
    state.innovation_v = 0.0
    state.unseen_v = model.fast_limit_v + model.slow_limit_v
    state.level = NAN
    qb_publish(state, estimate)
