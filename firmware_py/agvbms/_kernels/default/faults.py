"""Acts on what the fault monitor has found, and names the faults."""

import math

from agvbms._kernels.base.estimate import Estimate
from agvbms._kernels.base.faults import (
    CURRENT_BIAS,
    SENSOR_UNKNOWN,
    UNMEASURED_CHARGE,
    VOLTAGE_BIAS,
    WRONG_PACK,
)
from agvbms._kernels.base.language import kernel
from agvbms._kernels.default.kalman import (
    CURRENT_OFFSET,
    DIFFUSION_SCALE,
    INVERSE_CAPACITY,
    SOC,
    VOLTAGE_OFFSET,
    kalman_add_noise,
    kalman_reset,
    kalman_variance,
)
from agvbms._kernels.default.monitor import (
    MIN_FAULT_BLOCKS,
    FaultHypothesis,
    hypothesis_admit,
    hypothesis_size,
    log_likelihood_ratio,
    monitor_clear,
)
from agvbms._kernels.default.priors import prior_offset_variance, priors_new_pack
from agvbms._kernels.default.restart import restart_hold, restart_search
from agvbms._kernels.default.state import DOUBTED_COUNT, HOLDING, NO_COUNT, SHORT_GAP, Default
from agvbms._kernels.default.tuning import (
    ALARM,
    ALARM_S,
    FILTER_BLOCK_S,
    FULL_ODDS,
    OTHER_PACK_SOC,
    RIVAL_CHANCE,
    SENSOR_STEP_CELL_V,
    STRING_CHANCE,
    SUSPICION,
    VOLTAGE_FAULT_SPAN,
)
from agvbms._kernels.model.tables import model_span_v
from agvbms._kernels.profile.parameters import Parameters

CURRENT_FAULTS = CURRENT_BIAS | UNMEASURED_CHARGE
PARKED_S = 120.0
CLEAR_LEAD = 0.8  # a hypothesis leads clearly where its rival has no more than this of its support


@kernel
def with_fault(faults: int, fault: int, raised: bool, cleared: bool) -> int:
    """Set a fault's bit if `raised`, clear it if `cleared`, and otherwise keep it."""
    if raised:
        return faults | fault
    return faults & ~fault if cleared else faults


@kernel
def suspected_shift(hypothesis: FaultHypothesis) -> float:
    """How far off SOC may be through a fault that is likely, but not yet sure."""
    weight = min(max(log_likelihood_ratio(hypothesis) / SUSPICION - 1.0, 0.0), 1.5)
    return weight * hypothesis.error[SOC] * hypothesis_size(hypothesis)


@kernel
def faults_answer_alarm(state: Default, profile: Parameters) -> None:
    """Once a fault is sure, let the filter estimate it, each kind by its chance."""
    monitor = state.monitor
    by_current = log_likelihood_ratio(monitor.current_step)
    by_voltage = log_likelihood_ratio(monitor.voltage_step)
    by_string = CLEAR_LEAD * log_likelihood_ratio(monitor.lost_string)  # the rarest must lead
    if not 0.0 < hypothesis_size(monitor.lost_string) < 2.5:
        by_string = 0.0
    best = max(max(by_current, by_voltage), by_string)
    blocks = monitor.current_step.blocks if best == by_current else monitor.voltage_step.blocks
    if best == by_string:
        blocks = monitor.lost_string.blocks
    if best < ALARM or blocks < MIN_FAULT_BLOCKS:
        return
    if 0.5 * best < by_string < best:  # later changes of load will tell
        hypothesis_admit(monitor.lost_string, state.kalman, STRING_CHANCE)
    step_v = (
        VOLTAGE_FAULT_SPAN * model_span_v(profile.model) * hypothesis_size(monitor.voltage_step)
    )
    if best == by_voltage and step_v > 0.0 and state.quiet_s >= (blocks - 1) * FILTER_BLOCK_S:
        restart_hold(state, step_v)
        return
    rival = state.rival_above if step_v > 0.0 else state.rival_below
    doubted = state.search.grounds >= SHORT_GAP and state.search.count_chance < 1.0 - RIVAL_CHANCE
    if doubted and rival > OTHER_PACK_SOC:  # the last search's loser was right after all
        priors_new_pack(state, profile)
        restart_search(state, NO_COUNT, FULL_ODDS)
        state.search.unseen_v = 0.5 * abs(step_v)
        return
    if best == by_voltage and abs(step_v) < SENSOR_STEP_CELL_V * profile.pack.cells_series:
        restart_search(state, DOUBTED_COUNT, FULL_ODDS)
        return
    if best == by_string:
        hypothesis_admit(monitor.lost_string, state.kalman, 1.0)
        # A loose joint raises the resistance too, and leaves the capacity as it was.
        kalman_add_noise(state.kalman, INVERSE_CAPACITY, 0.1)
        kalman_add_noise(state.kalman, DIFFUSION_SCALE, state.learned.diffusion_scale**2)
    else:
        lead = by_current - by_voltage
        chance = 0.5 + 0.5 * lead / math.sqrt(1.0 + lead * lead)  # that it is the current
        hypothesis_admit(monitor.current_step, state.kalman, chance)
        hypothesis_admit(monitor.voltage_step, state.kalman, 1.0 - chance)
        monitor.alarm_s = ALARM_S
    monitor_clear(monitor)


@kernel
def faults_name(state: Default, estimate: Estimate, profile: Parameters, seconds: float) -> None:
    """A sensor is named while its estimated error is surely beyond its declared tolerance."""
    kalman = state.kalman
    monitor = state.monitor
    sensors = profile.sensors
    faults = estimate.faults
    monitor.alarm_s = max(monitor.alarm_s - seconds, 0.0)

    offset = abs(estimate.current_offset_a) / sensors.current_offset_a  # as last reported
    if faults & UNMEASURED_CHARGE != 0 and state.quiet_s == 0.0 and offset > 1.5:
        # It has left the charger, which the offset stood for.
        kalman_reset(kalman, CURRENT_OFFSET, 0.0, prior_offset_variance(sensors))
        offset = 0.0
    sure = abs(estimate.current_offset_a) > 2.0 * estimate.current_offset_sigma_a
    biased = offset > 1.5 if faults & CURRENT_FAULTS != 0 else offset > 2.0 and sure
    faults &= ~CURRENT_FAULTS
    parked = state.quiet_s >= PARKED_S
    if parked and (state.phase == HOLDING or (biased and kalman.mean[CURRENT_OFFSET] > 0.0)):
        faults |= UNMEASURED_CHARGE  # a sensor that reads nothing of a charge is bypassed
    elif biased:
        faults |= CURRENT_BIAS
    bias_v = kalman.mean[VOLTAGE_OFFSET]
    bias = abs(bias_v) / (sensors.voltage_error_v + 0.5 * profile.model.standing_error_v)
    sure = bias_v * bias_v > 6.0 * kalman_variance(kalman, VOLTAGE_OFFSET)
    faults = with_fault(faults, VOLTAGE_BIAS, bias > 8.0 and sure, bias < 5.0)
    unknown = monitor.alarm_s > 0.0 and faults & (CURRENT_FAULTS | VOLTAGE_BIAS) == 0
    faults = with_fault(faults, SENSOR_UNKNOWN, unknown, True)

    # How far the pack is from its profile, where 1 is further than ageing and the prior allow.
    scale = 0.5 * (state.learned.ohmic_scale + state.learned.diffusion_scale)
    inverse = kalman.mean[INVERSE_CAPACITY]
    guessed = 30.0 * (profile.prior.resistance_sigma + profile.prior.capacity_sigma)
    foreign = max(scale / 4.0, 0.35 / scale) / (1.0 + guessed)
    foreign = max(foreign, max(inverse / 2.2, 0.7 / inverse))
    wrong = foreign > 1.0 or state.overdrawn > 0.15
    estimate.faults = with_fault(
        faults, WRONG_PACK, wrong, foreign < 0.9 and state.overdrawn == 0.0
    )
