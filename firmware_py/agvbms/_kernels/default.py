"""The default estimator: counts charge at every step and corrects it once a block."""

import math

from agvbms._kernels.counter import Counter, counter_add, counter_set
from agvbms._kernels.default_belief import (
    BIAS,
    CURVE,
    GAIN,
    LOAD,
    OFFSET,
    POLARISATION3,
    POLARISATION4,
    RESISTANCE,
    SOC,
    START,
    Belief,
    belief_count,
    belief_fade,
    belief_observe,
    belief_project,
    belief_reset,
    belief_update,
    belief_variance,
    belief_widen,
    packed,
)
from agvbms._kernels.default_history import (
    History,
    Loads,
    history_follow,
    history_read,
    history_rest,
    loads_add,
    loads_fill,
    loads_scale,
    quick_drop_v,
    rest_shift_v,
    slow_drop_v,
)
from agvbms._kernels.default_hunches import (
    Verdict,
    verdict_begin,
    verdict_move,
    verdict_offer,
    verdict_settle,
)
from agvbms._kernels.estimate import Estimate
from agvbms._kernels.faults import FILTER_REPAIRED
from agvbms._kernels.language import NAN, State, kernel, nested
from agvbms._kernels.model import (
    Circuit,
    Model,
    circuit_resistance_ohm,
    model_beyond_c,
    model_ocv,
    saturate,
    settled_share,
)
from agvbms._kernels.pack import Pack, Sensors

CORRECTION_S = 10.0
SETTLE_S = 100.0
SEARCH_POINTS = 40
QUIET_LOAD = 0.07
NEAR_FULL = 0.93
UNIFORM_VARIANCE = 0.159

T_PAST_SHARE = 0.8
T_PAST3 = 0.3
T_PAST4 = 0.5
T_PAST_FLOOR = 0.05
T_START_INFLATE = 9.0
T_OFFSET = 0.8
T_GAIN = 0.035
T_RES = 0.1
T_BIAS = 0.7
T_CURVE = 1.0
T_CURVE_SOC = 0.15
T_CURVE_S = 20000.0
T_LOAD_Q = 1.0
T_LOAD_SLOW = 1.5
T_LOAD_SOC = 0.1
T_LOAD_S = 3000.0
T_NOISE = 0.3
T_NOISE_LOAD = 0.05
T_SLOPE_SPAN = 1.5
T_SLOPE_MIN = 0.01
T_BEND = 2.0
T_GATE = 2.5
T_COUNT = 0.003
T_OFFSET_DAY = 0.05
T_GAIN_SWEEP = 0.004
T_RES_SWEEP = 0.03
T_FULL_ODDS = 1.0
T_FULL_SIGMA = 0.002
T_HINT_ODDS = 2.0
T_HINT_SIGMA = 0.02
T_OFFSET_ODDS = 2.0
T_OFFSET_GOOD = 0.05
T_GAIN_ODDS = 2.0
T_GAIN_GOOD = 0.003
T_QUIET_ODDS = 1.0
T_WIDTH = 2.8
T_FLOOR = 0.002
T_BEYOND_V = 0.0005
T_BEYOND_LOAD = 0.01
T_HYST = 1.0


class Default(State):
    """All that the default estimator remembers."""

    counter: Counter = nested(Counter)
    belief: Belief = nested(Belief)
    verdict: Verdict = nested(Verdict)
    circuit: Circuit = nested(Circuit)
    history: History = nested(History)
    loads: Loads = nested(Loads)
    sums: Loads = nested(Loads)
    share1: float = 0.0
    share2: float = 0.0
    share3: float = 0.0
    steps: int = 0
    readings: int = 0
    missing: int = 0
    sum_v: float = 0.0
    sum_soc: float = 0.0
    sum_a: float = 0.0
    sum_square: float = 0.0
    soc_per_a: float = 0.0
    base_v: float = 0.0
    quick_scale: float = 1.0
    soc_shift: float = 0.0
    half_width: float = 1.0
    resistance_scale: float = 1.0
    hint: float = NAN
    hint_variance: float = 0.0
    searching_s: float = 0.0
    search_a: float = 0.0
    located: bool = False
    tracking: bool = False
    charged_s: float = 0.0
    quiet_s: float = 0.0
    quiet_a: float = 0.0
    idle_a: float = NAN


@kernel
def default_start(state: Default, pack: Pack, sensors: Sensors, model: Model, soc0: float) -> None:
    belief = state.belief
    state.share1 = 1.0 - math.exp(-pack.step_s / model.time_constants_s[0])
    state.share2 = 1.0 - math.exp(-pack.step_s / model.time_constants_s[1])
    state.share3 = 1.0 - math.exp(-pack.step_s / model.time_constants_s[2])
    state.soc_per_a = pack.step_s / (3600.0 * pack.capacity_ah)
    state.history.temperature_c = model.usual_temperature_c
    state.hint = soc0
    state.hint_variance = T_HINT_SIGMA**2
    counter_set(state.counter, 0.5 if math.isnan(soc0) else soc0)
    belief_reset(belief, SOC, 0.0, UNIFORM_VARIANCE)
    belief_reset(belief, OFFSET, 0.0, (T_OFFSET * sensors.current_offset_a) ** 2)
    belief_reset(belief, GAIN, 1.0, T_GAIN**2)
    belief_reset(belief, RESISTANCE, 1.0, T_RES**2)
    belief_reset(belief, BIAS, 0.0, (T_BIAS * sensors.voltage_error_v) ** 2)


@kernel
def curve_error_v(state: Default, pack: Pack, model: Model, soc: float) -> float:
    history = state.history
    circuit = state.circuit
    error_v = T_CURVE * circuit.error_v
    unsure_v = T_HYST * 0.5 * (history.hysteresis_high - history.hysteresis_low) * circuit.hysteresis_v
    beyond_v = T_BEYOND_V * pack.cells_series * model_beyond_c(model, history.temperature_c)
    charge_v = model.charge_error_v * min(max(-history.lag4_a / (0.02 * model.working_a), 0.0), 1.0)
    return math.sqrt(error_v**2 + unsure_v**2 + beyond_v**2 + charge_v**2)


@kernel
def default_search(state: Default, pack: Pack, model: Model, voltage_v: float, doubt_a: float) -> float:
    circuit = state.circuit
    history = state.history
    total = 0.0
    first = 0.0
    second = 0.0
    for point in range(SEARCH_POINTS + 1):
        soc = point / SEARCH_POINTS
        surface = history_read(circuit, history, pack, model, soc, state.sums.lag3_a)
        quick_v = state.resistance_scale * quick_drop_v(circuit, state.sums)
        slow_v = slow_drop_v(circuit, model, state.sums, history)
        miss_v = voltage_v - (model_ocv(model, surface) + rest_shift_v(circuit, history) - quick_v - slow_v)
        cell_v = 0.5 * (model_ocv(model, surface + 0.5 / SEARCH_POINTS) - model_ocv(model, surface - 0.5 / SEARCH_POINTS))
        past_v = circuit.branch3_ohm * doubt_a + (circuit.slow3_ohm + circuit.slow4_ohm) * saturate(doubt_a, model.slow_knee_a)
        variance = curve_error_v(state, pack, model, soc) ** 2 + (0.15 * quick_v) ** 2 + past_v**2 + cell_v**2
        tail = 1.0 / (1.0 + miss_v * miss_v / (8.0 * variance))
        weight = (tail * tail) ** 2 / math.sqrt(variance) + 1e-30
        total += weight
        first += weight * soc
        second += weight * soc * soc
    mean = first / total
    counter_set(state.counter, mean)
    return max(second / total - mean * mean, 0.0) + (0.5 / SEARCH_POINTS) ** 2


@kernel
def default_locate(state: Default, pack: Pack, model: Model, voltage_v: float, mean_a: float, rms_a: float, seconds: float) -> None:
    belief = state.belief
    history = state.history
    first = state.searching_s == 0.0
    state.searching_s += seconds
    state.search_a += (mean_a - state.search_a) * seconds / state.searching_s
    variance = default_search(state, pack, model, voltage_v, 0.3 * model.working_a if first else T_PAST4 * abs(state.search_a) + T_PAST_FLOOR * model.working_a)
    state.located = True
    belief_reset(belief, SOC, 0.0, variance)
    full = first and state.counter.total > NEAR_FULL and mean_a > -QUIET_LOAD * model.working_a
    if first and not full:
        return
    quiet = state.searching_s < 2.0 * CORRECTION_S and rms_a < QUIET_LOAD * model.working_a
    if not (full or quiet or state.searching_s >= SETTLE_S):
        return
    past_a = 0.0
    doubt_a = T_PAST_FLOOR * model.working_a
    if full:
        history.hysteresis_low = 1.0
        doubt_a *= 0.2
    elif not quiet:
        most_a = (1.0 - state.counter.total) * 3600.0 * pack.capacity_ah / model.time_constants_s[3]
        past_a = T_PAST_SHARE * state.search_a
        unseen = math.exp(-state.searching_s / model.time_constants_s[2])
        state.loads.lag3_a += unseen * past_a
        state.sums.lag3_a += unseen * past_a
        history.lag4_a = min(past_a, most_a)
        if past_a > 0.0:
            history.hysteresis_high = -0.5
        doubt_a += T_PAST4 * abs(state.search_a)
        variance = default_search(state, pack, model, voltage_v, doubt_a)
    circuit = state.circuit
    history_read(circuit, history, pack, model, state.counter.total, state.sums.lag3_a)
    knee_a = model.slow_knee_a
    swing_a = 0.5 * (saturate(past_a + doubt_a, knee_a) - saturate(past_a - doubt_a, knee_a))
    belief_reset(belief, POLARISATION3, 0.0, (T_PAST3 * (circuit.branch3_ohm * doubt_a + circuit.slow3_ohm * swing_a)) ** 2 + 1e-12)
    belief_reset(belief, POLARISATION4, 0.0, (circuit.slow4_ohm * swing_a + 0.3 * circuit.branch3_ohm * doubt_a) ** 2 + 1e-12)
    belief_reset(belief, CURVE, 0.0, 1.0)
    belief_reset(belief, LOAD, 0.0, 1.0)
    variance = min(T_START_INFLATE * variance, 0.1)
    counted = state.search_a * state.searching_s / (3600.0 * pack.capacity_ah)
    belief_reset(belief, SOC, 0.0, variance)
    belief_reset(belief, START, state.counter.total + counted, variance + 1e-6)
    belief.covariance[packed(SOC, START)] = variance
    state.tracking = True


@kernel
def default_predict(state: Default, pack: Pack, sensors: Sensors, model: Model, mean_a: float, rms_a: float, seconds: float) -> None:
    belief = state.belief
    per_a = seconds / (3600.0 * pack.capacity_ah)
    moved = abs(mean_a) * per_a
    belief_count(belief, belief.mean[GAIN] * per_a, -mean_a * per_a)
    count_variance = T_COUNT**2 * rms_a * per_a
    if mean_a < 0.0:
        count_variance += (1.0 - model.charge_efficiency) ** 2 * moved * 0.25
    belief_widen(belief, SOC, count_variance)
    if belief_variance(belief, OFFSET) < (T_OFFSET * sensors.current_offset_a) ** 2:
        belief_widen(belief, OFFSET, (T_OFFSET_DAY * sensors.current_offset_a) ** 2 * seconds / 86400.0)
    if belief_variance(belief, GAIN) < T_GAIN**2:
        belief_widen(belief, GAIN, T_GAIN_SWEEP**2 * moved)
    belief_widen(belief, RESISTANCE, T_RES_SWEEP**2 * moved)
    if belief_variance(belief, POLARISATION3) > 1e-14:
        belief_fade(belief, POLARISATION3, 1.0 - settled_share(seconds / model.time_constants_s[2]))
    if belief_variance(belief, POLARISATION4) > 1e-14:
        belief_fade(belief, POLARISATION4, 1.0 - settled_share(seconds / model.time_constants_s[3]))
    kept = 1.0 - settled_share(moved / T_CURVE_SOC + seconds / T_CURVE_S)
    belief_fade(belief, CURVE, kept)
    belief_widen(belief, CURVE, 1.0 - kept * kept)
    kept = 1.0 - settled_share(moved / T_LOAD_SOC + seconds / T_LOAD_S)
    belief_fade(belief, LOAD, kept)
    belief_widen(belief, LOAD, 1.0 - kept * kept)


@kernel
def default_correct(state: Default, estimate: Estimate, pack: Pack, model: Model, soc: float, voltage_v: float, rms_a: float, seconds: float) -> None:
    belief = state.belief
    circuit = state.circuit
    history = state.history
    mean = belief.mean
    slopes = belief.slopes
    surface = history_read(circuit, history, pack, model, soc, state.sums.lag3_a)
    span = T_SLOPE_SPAN * math.sqrt(belief_variance(belief, SOC)) + T_SLOPE_MIN
    high = min(surface + span, max(1.0, surface + 0.002))
    low = max(surface - span, min(0.0, surface - 0.002))
    ocv_v = model_ocv(model, surface)
    high_v = model_ocv(model, high)
    low_v = model_ocv(model, low)
    slope_v = (high_v - low_v) / (high - low)
    bend_v = low_v + slope_v * (surface - low) - ocv_v
    quick_v = quick_drop_v(circuit, state.sums)
    slow_v = slow_drop_v(circuit, model, state.sums, history)
    load_error = model.load_error + T_BEYOND_LOAD * abs(model_beyond_c(model, history.temperature_c))
    steady_ohm = circuit.ohmic_ohm + circuit.transfer_ohm + circuit.branch1_ohm + circuit.branch2_ohm
    error_v = curve_error_v(state, pack, model, soc)
    slopes[SOC] = slope_v
    slopes[START] = 0.0
    slopes[OFFSET] = steady_ohm
    slopes[GAIN] = 0.0
    slopes[RESISTANCE] = -quick_v
    slopes[POLARISATION3] = 1.0
    slopes[POLARISATION4] = 1.0
    slopes[CURVE] = error_v
    slopes[LOAD] = -load_error * (T_LOAD_Q * quick_v + T_LOAD_SLOW * (slow_v + circuit.branch3_ohm * state.sums.lag3_a))
    slopes[BIAS] = 1.0
    steady_v = ocv_v + rest_shift_v(circuit, history) - slow_v
    model_v = steady_v - mean[RESISTANCE] * quick_v
    for unknown in range(POLARISATION3, BIAS + 1):
        model_v += slopes[unknown] * mean[unknown]
    surprise_v = voltage_v - model_v
    noise = (T_NOISE * error_v) ** 2 + (T_NOISE_LOAD * steady_ohm * rms_a) ** 2 + (T_BEND * bend_v) ** 2
    variance = max(belief_project(belief), 0.0) + noise * max(1.0, 0.3 * CORRECTION_S / seconds)
    variance = max(variance, abs(surprise_v) * math.sqrt(variance) / T_GATE)
    if not belief_update(belief, surprise_v, variance):
        estimate.faults |= FILTER_REPAIRED
    state.quick_scale = mean[RESISTANCE] + load_error * T_LOAD_Q * mean[LOAD]
    model_v = steady_v - mean[RESISTANCE] * quick_v + slope_v * (mean[SOC] + state.counter.total - soc)
    for unknown in range(POLARISATION3, BIAS + 1):
        model_v += slopes[unknown] * mean[unknown]
    state.base_v = model_v + state.quick_scale * quick_v


@kernel
def default_weigh_start(state: Default) -> None:
    verdict = state.verdict
    verdict_begin(verdict, state.belief)
    if verdict.mean[START] > 1.0:
        verdict_move(verdict, START, 1.0 - verdict.mean[START], verdict.covariance[packed(START, START)])
    start = verdict.mean[START]
    verdict_offer(verdict, START, T_FULL_ODDS, 1.0, T_FULL_SIGMA**2, start, UNIFORM_VARIANCE)
    if not math.isnan(state.hint):
        verdict_offer(verdict, START, T_HINT_ODDS, state.hint, state.hint_variance, start, UNIFORM_VARIANCE)
    verdict_settle(verdict, START)


@kernel
def default_report(state: Default, estimate: Estimate, pack: Pack, sensors: Sensors, model: Model) -> None:
    verdict = state.verdict
    if state.tracking:
        default_weigh_start(state)
    else:
        verdict_begin(verdict, state.belief)
    prior = (T_OFFSET * sensors.current_offset_a) ** 2
    good = (T_OFFSET_GOOD * sensors.current_offset_a) ** 2
    verdict_offer(verdict, OFFSET, T_OFFSET_ODDS, 0.0, good, 0.0, prior)
    if not math.isnan(state.idle_a):
        odds = T_QUIET_ODDS * math.exp(-0.5 * state.idle_a**2 / prior)
        verdict_offer(verdict, OFFSET, odds, state.idle_a, good, 0.0, prior)
    verdict_settle(verdict, OFFSET)
    verdict_offer(verdict, GAIN, T_GAIN_ODDS, 1.0, T_GAIN_GOOD**2, 1.0, T_GAIN**2)
    verdict_settle(verdict, GAIN)
    state.soc_shift = verdict.mean[SOC]
    state.half_width = T_WIDTH * math.sqrt(max(verdict.covariance[0], 0.0) + T_FLOOR**2 + model.soc_error**2)
    state.resistance_scale = state.belief.mean[RESISTANCE]
    estimate.capacity_ah = pack.capacity_ah / verdict.mean[GAIN]
    estimate.current_offset_a = verdict.mean[OFFSET]
    estimate.resistance_ohm = state.resistance_scale * circuit_resistance_ohm(state.circuit, model, model.working_a)


@kernel
def default_end_block(state: Default, estimate: Estimate, pack: Pack, sensors: Sensors, model: Model) -> None:
    belief = state.belief
    seconds = state.steps * pack.step_s
    mean_a = state.sum_a / state.steps
    mean_square = state.sum_square / state.steps
    rms_a = math.sqrt(mean_square)
    history_follow(state.history, pack, model, mean_a, mean_square, seconds)
    read_a = mean_a + belief.mean[OFFSET]
    if abs(read_a - state.quiet_a) < 0.005 * model.working_a and rms_a < QUIET_LOAD * model.working_a:
        state.quiet_s += seconds
        state.quiet_a += (read_a - state.quiet_a) * seconds / min(state.quiet_s, 600.0)
        if state.quiet_s > 120.0:
            state.idle_a = state.quiet_a
    else:
        state.quiet_s = 0.0
        state.quiet_a = read_a
    if state.tracking:
        default_predict(state, pack, sensors, model, mean_a, rms_a, seconds)
    if state.readings > 0:
        share = 1.0 / state.readings
        loads_scale(state.sums, share)
        voltage_v = state.sum_v * share
        soc = state.sum_soc * share
        if not state.tracking:
            default_locate(state, pack, model, voltage_v, mean_a, rms_a, seconds)
            soc = state.counter.total
        if state.tracking:
            default_correct(state, estimate, pack, model, soc, voltage_v, rms_a, seconds)
    counter_add(state.counter, belief.mean[SOC])
    belief.mean[SOC] = 0.0
    if not -0.05 < state.counter.total < 1.03:
        counter_set(state.counter, min(max(state.counter.total, -0.05), 1.03))
    belief.mean[GAIN] = min(max(belief.mean[GAIN], 0.6), 2.5)
    belief.mean[RESISTANCE] = min(max(belief.mean[RESISTANCE], 0.3), 5.0)
    default_report(state, estimate, pack, sensors, model)
    loads_fill(state.sums, 0.0)
    state.steps = 0
    state.readings = 0
    state.sum_v = 0.0
    state.sum_soc = 0.0
    state.sum_a = 0.0
    state.sum_square = 0.0


@kernel
def default_step(
    state: Default,
    estimate: Estimate,
    pack: Pack,
    sensors: Sensors,
    model: Model,
    current_a: float,
    voltage_v: float,
    temperature_c: float,
) -> None:
    """Advance by one fixed step."""
    loads = state.loads
    true_a = 0.0 if math.isnan(current_a) else current_a - state.belief.mean[OFFSET]
    counter_add(state.counter, -true_a * state.soc_per_a * state.belief.mean[GAIN] * (model.charge_efficiency if true_a < 0.0 else 1.0))
    loads.current_a = true_a
    loads.transfer_a = saturate(true_a, model.transfer_knee_a)
    loads.lag1_a += state.share1 * (true_a - loads.lag1_a)
    loads.lag2_a += state.share2 * (true_a - loads.lag2_a)
    loads.lag3_a += state.share3 * (true_a - loads.lag3_a)
    estimate.voltage_model_v = state.base_v - state.quick_scale * quick_drop_v(state.circuit, loads)
    state.steps += 1
    state.sum_a += true_a
    state.sum_square += true_a * true_a
    if not math.isnan(temperature_c):
        state.history.temperature_c = temperature_c
    if not math.isnan(voltage_v + current_a):
        state.readings += 1
        state.sum_v += voltage_v
        state.sum_soc += state.counter.total
        loads_add(state.sums, loads)
    if state.steps * pack.step_s >= CORRECTION_S or (state.readings > 0 and not state.located):
        default_end_block(state, estimate, pack, sensors, model)
    soc = min(max(state.counter.total + state.soc_shift, 0.0), 1.0)
    estimate.soc = soc
    estimate.soc_low = max(soc - state.half_width, 0.0)
    estimate.soc_high = min(soc + state.half_width, 1.0)


@kernel
def default_skip(
    state: Default, estimate: Estimate, pack: Pack, sensors: Sensors, model: Model, seconds: float
) -> None:
    """Pass over a time without readings."""
    history_rest(state.history, state.loads, model, 1e6 if math.isnan(seconds) else seconds)
    state.tracking = False
    state.located = False
    state.searching_s = 0.0
    estimate.soc_low = 0.0
