"""The default estimator: counts charge at every step, and corrects the count once a block."""

import math

from agvbms._kernels.base.counter import counter_add, counter_set
from agvbms._kernels.base.estimate import Estimate
from agvbms._kernels.base.faults import FILTER_REPAIRED, WRONG_PACK
from agvbms._kernels.base.language import NAN, kernel
from agvbms._kernels.base.pack import Pack, Sensors
from agvbms._kernels.default.faults import (
    ALARM_LASTS_S,
    LEAST_GAIN,
    LEAST_RESISTANCE,
    MOST_GAIN,
    MOST_RESISTANCE,
    faults_answer_alarm,
    faults_name,
)
from agvbms._kernels.default.filter import (
    DAY_S,
    UNKNOWN_LOAD,
    filter_charged,
    filter_correct,
    filter_predict,
)
from agvbms._kernels.default.kalman import (
    BIAS,
    GAIN,
    OFFSET,
    RESISTANCE,
    SOC,
    belief_reset,
    belief_variance,
    belief_widen,
)
from agvbms._kernels.default.output import default_report, default_show, default_weigh
from agvbms._kernels.default.priors import (
    weighed_mean,
    weighed_variance,
)
from agvbms._kernels.default.startup import origin_follow, origin_forget
from agvbms._kernels.default.state import (
    BLIND,
    CORRECTION_S,
    LOST_AFTER_S,
    QUIET_LOAD,
    TRACKING,
    Default,
)
from agvbms._kernels.default.tuning import (
    BIAS_ERROR,
    GAIN_ERROR,
    HINT_ERROR,
    HINT_ODDS,
    OFFSET_ERROR,
    RESISTANCE_ERROR,
    UNTOUCHED_ODDS,
)
from agvbms._kernels.model.dynamics import (
    history_follow,
    history_rest,
    loads_add,
    loads_fill,
    loads_scale,
    quick_drop_v,
)
from agvbms._kernels.model.tables import Model, saturate

LOWEST_SOC = -0.05  # the count may overshoot a little, which is how the gain is learned
HIGHEST_SOC = 1.03
LONGEST_UNCOUNTED_S = 600.0  # an unread load is taken to stay alike for this long
CAPACITY_TEST_SOC = 0.3  # a swing that says something of the capacity
SHORT_GAP_SOC = 0.02  # a gap in which no more than this may have moved needs no fresh start
SELF_DISCHARGE_PER_DAY = 0.003
UNKNOWN_GAP_S = 259200.0


@kernel
def default_new_pack(state: Default, model: Model) -> None:
    """Forget what was learned of the pack, but not of the sensors."""
    belief_reset(state.belief, GAIN, 1.0, GAIN_ERROR**2)
    belief_reset(state.belief, RESISTANCE, 1.0, max(RESISTANCE_ERROR, model.load_error) ** 2)
    state.sweeps = 0.0
    state.overdrawn = 0.0


@kernel
def default_start(state: Default, pack: Pack, sensors: Sensors, model: Model, soc0: float) -> None:
    """Prepare a fresh state. `soc0` is a hint that may be wrong, or NaN."""
    belief = state.belief
    state.share1 = 1.0 - math.exp(-pack.step_s / model.time_constants_s[0])
    state.share2 = 1.0 - math.exp(-pack.step_s / model.time_constants_s[1])
    state.share3 = 1.0 - math.exp(-pack.step_s / model.time_constants_s[2])
    state.soc_per_a = pack.step_s / (3600.0 * pack.capacity_ah)
    state.history.temperature_c = model.usual_temperature_c
    belief_reset(belief, OFFSET, 0.0, (OFFSET_ERROR * sensors.current_offset_a) ** 2)
    default_new_pack(state, model)
    bias_v = BIAS_ERROR * sensors.voltage_error_v + model.standing_error_v
    belief_reset(belief, BIAS, 0.0, bias_v * bias_v)
    origin_forget(state, soc0, HINT_ERROR**2, HINT_ODDS)
    if math.isnan(soc0):
        state.soc_shift = NAN


@kernel
def default_age_capacity(state: Default, estimate: Estimate) -> None:
    """Mark the capacity as fresh after each deep swing that the voltage has followed."""
    state.lowest_soc = min(state.lowest_soc, state.counter.total)
    state.highest_soc = max(state.highest_soc, state.counter.total)
    tested = belief_variance(state.belief, GAIN) < 0.25 * GAIN_ERROR**2
    if tested and state.highest_soc - state.lowest_soc >= CAPACITY_TEST_SOC:
        state.lowest_soc = state.counter.total
        state.highest_soc = state.counter.total
        estimate.capacity_age_s = 0.0


@kernel
def default_find_again(state: Default, model: Model) -> None:
    """The voltage has jumped further than a sensor errs: take it for another pack's."""
    if state.origin.watched_s < LOST_AFTER_S + 0.75 * CORRECTION_S and state.counter.total > 0.25:
        state.watch.alarm_s = ALARM_LASTS_S  # no gap explains it, nor the fall at the end
    origin_forget(state, state.counter.total, HINT_ERROR**2, 1.0)
    default_new_pack(state, model)


@kernel
def default_end_block(
    state: Default, estimate: Estimate, pack: Pack, sensors: Sensors, model: Model
) -> None:
    """The slow work: turn the block's sums into means, filter, and report."""
    belief = state.belief
    sums = state.sums
    seconds = sums.steps * pack.step_s
    sums.current_a /= sums.steps
    sums.square /= sums.steps
    state.sweeps += abs(sums.current_a) * sums.steps * state.soc_per_a
    estimate.capacity_age_s += seconds
    history_follow(state.history, pack, model, sums.current_a, seconds)
    quiet = abs(sums.current_a + belief.mean[OFFSET]) < QUIET_LOAD * model.working_a
    state.quiet_s = state.quiet_s + seconds if quiet else 0.0
    filter_predict(state, pack, sensors, model, seconds)

    if sums.readings > 0:
        share = 1.0 / sums.readings
        loads_scale(sums.loads, share)
        sums.voltage_v *= share
        sums.soc *= share
        if state.origin.phase != TRACKING:
            origin_follow(state, pack, model, seconds)
        if state.origin.phase == TRACKING:
            sound = filter_correct(state, pack, model, seconds)
            if not (filter_charged(state, model, seconds) and sound):
                estimate.faults |= FILTER_REPAIRED
            default_age_capacity(state, estimate)
            faults_answer_alarm(state)
            if state.origin.watched_s > LOST_AFTER_S:
                default_find_again(state, model)
        else:
            state.steady_v = sums.voltage_v + state.quick_scale * quick_drop_v(
                state.circuit, sums.loads
            )
        faults_name(state, estimate, sensors, model, seconds)

    counter_add(state.counter, belief.mean[SOC])
    belief.mean[SOC] = 0.0
    if state.counter.total < 0.0:
        state.overdrawn += max(sums.current_a, 0.0) * sums.steps * state.soc_per_a
    elif state.counter.total > 0.1:
        state.overdrawn = 0.0
    highest = HIGHEST_SOC if model.charge_efficiency == 1.0 else 1.0  # the rest goes into gas
    if not LOWEST_SOC < state.counter.total < highest:
        counter_set(state.counter, min(max(state.counter.total, LOWEST_SOC), highest))
    belief.mean[GAIN] = min(max(belief.mean[GAIN], LEAST_GAIN), MOST_GAIN)
    belief.mean[RESISTANCE] = min(max(belief.mean[RESISTANCE], LEAST_RESISTANCE), MOST_RESISTANCE)
    default_report(state, estimate, pack, sensors, model)
    default_clear_sums(state)


@kernel
def default_clear_sums(state: Default) -> None:
    """Begin a block."""
    sums = state.sums
    loads_fill(sums.loads, 0.0)
    sums.steps = 0
    sums.readings = 0
    sums.current_a = 0.0
    sums.square = 0.0
    sums.voltage_v = 0.0
    sums.soc = 0.0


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
    """Advance by one fixed step. Any reading may be NaN."""
    loads = state.loads
    sums = state.sums
    if math.isnan(current_a):
        true_a = loads.lag3_a * (1.0 - 0.1 * state.share3)  # the recent load, slowly forgotten
        state.uncounted_s = min(state.uncounted_s + pack.step_s, LONGEST_UNCOUNTED_S)
    else:
        true_a = current_a - state.belief.mean[OFFSET]
        state.uncounted_s = 0.0
    kept = model.charge_efficiency if true_a < 0.0 else 1.0
    counter_add(state.counter, -true_a * kept * state.soc_per_a * state.belief.mean[GAIN])
    loads.current_a = true_a
    loads.transfer_a = saturate(true_a, model.transfer_knee_a)
    loads.lag1_a += state.share1 * (true_a - loads.lag1_a)
    loads.lag2_a += state.share2 * (true_a - loads.lag2_a)
    loads.lag3_a += state.share3 * (true_a - loads.lag3_a)
    drop_v = state.quick_scale * quick_drop_v(state.circuit, loads)
    estimate.voltage_model_v = state.steady_v - drop_v

    sums.steps += 1
    sums.current_a += true_a
    sums.square += true_a * true_a
    if not math.isnan(temperature_c):
        state.history.temperature_c = temperature_c
    # A voltage beside one lost current would mislead; without any current it is all there is.
    if not math.isnan(voltage_v) and not 0.0 < state.uncounted_s < CORRECTION_S:
        sums.readings += 1
        sums.voltage_v += voltage_v
        sums.soc += state.counter.total
        loads_add(sums.loads, loads)
    first = sums.readings > 0 and state.origin.phase == BLIND
    if first or (sums.steps + 0.5) * pack.step_s > CORRECTION_S:
        default_end_block(state, estimate, pack, sensors, model)
    default_show(state, estimate)


@kernel
def default_skip(
    state: Default, estimate: Estimate, pack: Pack, sensors: Sensors, model: Model, seconds: float
) -> None:
    """Pass over a time without readings, counting no charge; NaN if its length is unknown."""
    gap_s = UNKNOWN_GAP_S if math.isnan(seconds) else seconds
    if state.sums.steps > 0:
        default_end_block(state, estimate, pack, sensors, model)
    history_rest(state.history, state.loads, model, gap_s)
    state.charged_s = 0.0
    state.quiet_s = 0.0
    estimate.capacity_age_s += gap_s
    may_have_moved = UNKNOWN_LOAD * model.working_a * gap_s / (3600.0 * pack.capacity_ah)
    if may_have_moved <= SHORT_GAP_SOC:
        belief_widen(state.belief, SOC, may_have_moved * may_have_moved)
        if state.origin.phase == TRACKING:
            state.origin.watched_s = LOST_AFTER_S
    elif not math.isnan(state.soc_shift):
        default_weigh(state, sensors)
        soc = min(max(state.counter.total + weighed_mean(state.belief, SOC), 0.0), 1.0)
        leaked = min(SELF_DISCHARGE_PER_DAY * gap_s / DAY_S, 0.3)
        variance = min(weighed_variance(state.belief, SOC) + leaked * leaked, 0.1)
        origin_forget(state, soc, variance, UNTOUCHED_ODDS)
        if estimate.faults & WRONG_PACK != 0:
            default_new_pack(state, model)  # the right one may be back
        state.steady_v = NAN
        state.lowest_soc = 1.0
        state.highest_soc = 0.0
    default_report(state, estimate, pack, sensors, model)
    default_show(state, estimate)
