"""The default estimator: counts charge at every step, and corrects the count once a block."""

import math

from agvbms._kernels.base.counter import counter_add, counter_set
from agvbms._kernels.base.estimate import Estimate
from agvbms._kernels.base.faults import WRONG_PACK
from agvbms._kernels.base.language import NAN, kernel
from agvbms._kernels.default.faults import faults_answer_alarm, faults_name
from agvbms._kernels.default.kalman import (
    CURRENT_OFFSET,
    INVERSE_CAPACITY,
    SOC,
    kalman_propagate_soc,
    kalman_variance,
)
from agvbms._kernels.default.output import default_report, default_show
from agvbms._kernels.default.predict import filter_predict
from agvbms._kernels.default.priors import (
    prior_capacity_variance,
    priors_new_pack,
    priors_new_sensors,
    priors_publish,
)
from agvbms._kernels.default.restart import (
    restart_after_gap,
    restart_follow_hold,
    restart_follow_search,
    restart_place,
    restart_review,
    restart_search,
    restart_settle,
)
from agvbms._kernels.default.state import (
    DAY_S,
    DOUBTED_COUNT,
    HOLDING,
    NO_COUNT,
    QUIET_LOAD,
    SEARCHING,
    TRACKING,
    Default,
    Sums,
)
from agvbms._kernels.default.tuning import (
    FILTER_BLOCK_S,
    FULL_ODDS,
    HINT_SIGMA,
    UNKNOWN_GAP_S,
    UNREAD_LOAD,
)
from agvbms._kernels.default.update import filter_anchor, filter_update
from agvbms._kernels.model.cells import Cells, cells_limiting_offset_v
from agvbms._kernels.model.dynamics import (
    history_follow,
    loads_add,
    loads_fill,
    loads_scale,
    quick_drop_v,
)
from agvbms._kernels.model.prior import Prior
from agvbms._kernels.model.tables import saturate
from agvbms._kernels.profile.parameters import Parameters

LOWEST_SOC = -0.05  # the count may overshoot a little, which is how the capacity is learned
HIGHEST_SOC = 1.03
CAPACITY_TEST_SOC = 0.25  # a swing that says something of the capacity


@kernel
def default_start(state: Default, profile: Parameters, soc0: float) -> None:
    """Prepare a fresh state. `soc0` is a hint that may be wrong, or NaN."""
    pack = profile.pack
    times_s = profile.model.time_constants_s
    state.fraction1 = 1.0 - math.exp(-pack.step_s / times_s[0])
    state.fraction2 = 1.0 - math.exp(-pack.step_s / times_s[1])
    state.fraction3 = 1.0 - math.exp(-pack.step_s / times_s[2])
    state.soc_per_as = 1.0 / (3600.0 * pack.capacity_ah)
    state.history.temperature_c = profile.model.usual_temperature_c
    priors_new_sensors(state, profile)
    priors_new_pack(state, profile)
    hinted = not math.isnan(soc0)
    restart_place(state, soc0 if hinted else 0.5, HINT_SIGMA**2)
    state.phase = TRACKING
    restart_search(state, DOUBTED_COUNT if hinted else NO_COUNT, FULL_ODDS)
    if hinted:
        state.soc_shift = 0.0


@kernel
def default_age_capacity(state: Default, estimate: Estimate, prior: Prior) -> None:
    """Mark the capacity as fresh after each deep swing that the voltage has followed."""
    if state.sweeps == 0.0:  # the pack is new
        estimate.capacity_age_s = NAN
    if math.isnan(state.tested_soc):
        state.tested_soc = state.counter.total
    known = kalman_variance(state.kalman, INVERSE_CAPACITY) < 0.25 * prior_capacity_variance(prior)
    if known and abs(state.counter.total - state.tested_soc) >= CAPACITY_TEST_SOC:
        state.tested_soc = state.counter.total
        estimate.capacity_age_s = 0.0


@kernel
def default_read_voltage(
    state: Default, estimate: Estimate, profile: Parameters, cells: Cells, seconds: float
) -> None:
    """Use a block's mean voltage, as the phase has it."""
    sums = state.sums
    per_reading = 1.0 / sums.readings
    loads_scale(sums.loads, per_reading)
    sums.soc *= per_reading
    pack_v = sums.voltage_v * per_reading
    known = state.counter.total + (0.0 if math.isnan(state.soc_shift) else state.soc_shift)
    offset_v = cells_limiting_offset_v(cells, known)
    sums.voltage_v = pack_v + offset_v
    if state.phase == SEARCHING:
        restart_follow_search(state, profile, seconds)
    elif state.phase == HOLDING:
        restart_follow_hold(state, profile.model)
        state.steady_v = sums.voltage_v
    elif filter_anchor(state, profile, estimate, pack_v + cells.high_offset_v):
        state.steady_v = sums.voltage_v + quick_drop_v(state.circuit, sums.loads)
    else:
        excess_v = filter_update(state, profile, estimate, seconds)
        faults_answer_alarm(state, profile)
        restart_review(state, profile, excess_v)
    state.steady_v -= offset_v
    priors_publish(state)
    if state.phase == TRACKING:
        default_age_capacity(state, estimate, profile.prior)
    faults_name(state, estimate, profile, seconds)


@kernel
def default_end_block(
    state: Default, estimate: Estimate, profile: Parameters, cells: Cells
) -> None:
    """The slow work: turn the block's sums into means, filter, and report."""
    kalman = state.kalman
    model = profile.model
    sums = state.sums
    seconds = sums.steps * profile.pack.step_s
    drawn = sums.current_a * profile.pack.step_s * state.soc_per_as
    sums.current_a /= sums.steps
    sums.square_a2 /= sums.steps
    sums.unread_a /= sums.steps
    state.sweeps += abs(drawn)
    estimate.capacity_age_s += seconds
    history_follow(state.history, profile.pack, model, sums.current_a, seconds)
    read_a = sums.current_a + kalman.mean[CURRENT_OFFSET]
    state.quiet_s = state.quiet_s + seconds if abs(read_a) < QUIET_LOAD * model.working_a else 0.0
    # Once begun, a charge may taper to less than the sensor can tell from nothing.
    begun_a = 1.001 * profile.sensors.current_offset_a  # so that no rounding decides a tie
    begun = state.charging_s > 2.0 * FILTER_BLOCK_S or model.charge_efficiency < 1.0
    tapering = sums.readings > 0 and sums.voltage_v > 0.99 * model.charged_v * sums.readings
    charging = read_a < -begun_a or (begun and tapering and read_a < begun_a)
    state.charging_s = min(state.charging_s + seconds, DAY_S) if charging else 0.0
    filter_predict(state, profile, seconds)
    if sums.readings > 0:
        default_read_voltage(state, estimate, profile, cells, seconds)
    elif state.phase == SEARCHING and not math.isnan(state.search.soc):
        restart_settle(state, profile)  # the voltage is lost, so count on from the best guess

    # F must see a correction as it sees counted charge, or each would pass for news of capacity.
    if kalman.mean[SOC] != 0.0:
        kalman_propagate_soc(kalman, 0.0, kalman.mean[SOC] / kalman.mean[INVERSE_CAPACITY])
    counter_add(state.counter, kalman.mean[SOC])
    kalman.mean[SOC] = 0.0
    if state.counter.total < 0.0:
        state.overdrawn += max(drawn, 0.0)
    elif state.counter.total > 0.1:
        state.overdrawn = 0.0
    highest = HIGHEST_SOC if model.charge_efficiency == 1.0 else 1.0  # the rest goes into gas
    if not LOWEST_SOC < state.counter.total < highest:
        counter_set(state.counter, min(max(state.counter.total, LOWEST_SOC), highest))
    default_report(state, estimate, profile)
    default_clear_sums(sums)


@kernel
def default_clear_sums(sums: Sums) -> None:
    """Begin a block."""
    loads_fill(sums.loads, 0.0)
    sums.steps = 0
    sums.readings = 0
    sums.current_a = 0.0
    sums.square_a2 = 0.0
    sums.unread_a = 0.0
    sums.voltage_v = 0.0
    sums.soc = 0.0


@kernel
def default_step(
    state: Default,
    estimate: Estimate,
    profile: Parameters,
    cells: Cells,
    current_a: float,
    voltage_v: float,
    temperature_c: float,
) -> None:
    """Advance by one fixed step. Any reading may be NaN."""
    model = profile.model
    loads = state.loads
    sums = state.sums
    step_s = profile.pack.step_s
    true_a = current_a - state.kalman.mean[CURRENT_OFFSET]
    if math.isnan(current_a):
        true_a = loads.lag3_a * (1.0 - 0.1 * state.fraction3)  # the recent load, slowly forgotten
        sums.unread_a += UNREAD_LOAD * model.working_a
        state.unread_s = min(state.unread_s + step_s, DAY_S)
    else:
        state.unread_s = 0.0
        if current_a == 0.0:
            sums.unread_a += 0.5 * profile.sensors.current_dead_band_a
    kept = model.charge_efficiency if true_a < 0.0 else 1.0
    per_a = step_s * state.soc_per_as * state.kalman.mean[INVERSE_CAPACITY]
    counter_add(state.counter, -true_a * kept * per_a)
    loads.current_a = true_a
    loads.transfer_a = saturate(true_a, model.transfer_knee_a)
    loads.lag1_a += state.fraction1 * (true_a - loads.lag1_a)
    loads.lag2_a += state.fraction2 * (true_a - loads.lag2_a)
    loads.lag3_a += state.fraction3 * (true_a - loads.lag3_a)
    estimate.voltage_model_v = state.steady_v - quick_drop_v(state.circuit, loads)

    sums.steps += 1
    sums.current_a += true_a
    sums.square_a2 += true_a * true_a
    if not math.isnan(temperature_c):
        state.history.temperature_c = temperature_c
    # A voltage beside one lost current would mislead; without any current it is all there is.
    if not (math.isnan(voltage_v) or 0.0 < state.unread_s < FILTER_BLOCK_S):
        sums.readings += 1
        sums.voltage_v += voltage_v
        sums.soc += state.counter.total
        loads_add(sums.loads, loads)
    length_s = FILTER_BLOCK_S
    if state.phase == SEARCHING and sums.readings > 0:
        length_s = min(
            state.search.watched_s, FILTER_BLOCK_S
        )  # short at first, so SOC is soon known
    if (sums.steps + 0.5) * step_s > length_s:
        default_end_block(state, estimate, profile, cells)
    default_show(state, estimate)


@kernel
def default_skip(
    state: Default, estimate: Estimate, profile: Parameters, cells: Cells, seconds: float
) -> None:
    """Pass over a time without readings, counting no charge; NaN if its length is unknown."""
    if state.sums.steps > 0:
        default_end_block(state, estimate, profile, cells)
    estimate.capacity_age_s += UNKNOWN_GAP_S if math.isnan(seconds) else seconds
    if state.phase == SEARCHING and not (seconds <= FILTER_BLOCK_S or math.isnan(state.search.soc)):
        restart_settle(state, profile)  # with what little was seen
    restart_after_gap(state, profile, seconds)
    if estimate.faults & WRONG_PACK != 0 and state.phase == SEARCHING:
        priors_new_pack(state, profile)  # the right one may be back
    default_report(state, estimate, profile)
    default_show(state, estimate)
