"""Saves what the default estimator has learned, and takes it up again."""

import math

from agvbms._kernels.base.counter import counter_set
from agvbms._kernels.base.estimate import Estimate
from agvbms._kernels.base.faults import WRONG_PACK
from agvbms._kernels.base.language import NAN, Vector, kernel
from agvbms._kernels.base.memory import (
    SAVED_BIAS_V,
    SAVED_CAPACITY_AGE_S,
    SAVED_COVARIANCE,
    SAVED_EARLY_SOC,
    SAVED_FLOATS,
    SAVED_HYSTERESIS_HIGH,
    SAVED_HYSTERESIS_LOW,
    SAVED_INVERSE_CAPACITY,
    SAVED_LAG3_A,
    SAVED_LAG4_A,
    SAVED_MEAN,
    SAVED_OFFSET_A,
    SAVED_OFFSET_CAPACITY_CORRELATION,
    SAVED_RESISTANCE_SCALE,
    SAVED_RIVAL_ABOVE,
    SAVED_RIVAL_BELOW,
    SAVED_SCALE_SIGMA,
    SAVED_SOC,
    SAVED_SOC_SHIFT,
    SAVED_SOC_SIGMA,
    SAVED_SWEEPS,
    SAVED_UNSAVED_SOC,
)
from agvbms._kernels.default.kalman import (
    COVARIANCES,
    CURRENT_OFFSET,
    DIFFUSION_SCALE,
    INVERSE_CAPACITY,
    OHMIC_SCALE,
    SOC,
    STATES,
    VOLTAGE_OFFSET,
    KalmanState,
    kalman_add_noise,
    kalman_reset,
    kalman_variance,
    packed,
)
from agvbms._kernels.default.output import default_report, default_show
from agvbms._kernels.default.priors import priors_new_pack, priors_new_sensors, priors_publish
from agvbms._kernels.default.restart import restart_after_gap, restart_place
from agvbms._kernels.default.search import search_best_soc
from agvbms._kernels.default.state import SEARCHING, SHORT_GAP, TRACKING, Default
from agvbms._kernels.default.tuning import HINT_SIGMA, OTHER_PACK_SOC, UNKNOWN_GAP_S
from agvbms._kernels.profile.parameters import Parameters


@kernel
def default_save(state: Default, estimate: Estimate, memory: Vector) -> None:
    """Write all but the reported SOC."""
    kalman = state.kalman
    save_marginal(kalman, CURRENT_OFFSET, memory, SAVED_OFFSET_A)
    save_marginal(kalman, INVERSE_CAPACITY, memory, SAVED_INVERSE_CAPACITY)
    save_marginal(kalman, OHMIC_SCALE, memory, SAVED_RESISTANCE_SCALE)
    save_marginal(kalman, VOLTAGE_OFFSET, memory, SAVED_BIAS_V)
    sigmas = memory[SAVED_OFFSET_A + 1] * memory[SAVED_INVERSE_CAPACITY + 1]
    covariance = kalman.covariance[packed(CURRENT_OFFSET, INVERSE_CAPACITY)]
    memory[SAVED_OFFSET_CAPACITY_CORRELATION] = covariance / max(sigmas, 1e-18)
    memory[SAVED_SWEEPS] = state.sweeps
    memory[SAVED_CAPACITY_AGE_S] = estimate.capacity_age_s
    parted = state.phase == SEARCHING and search_best_soc(state) != state.counter.total
    memory[SAVED_SOC_SHIFT] = NAN if parted else estimate.soc - state.counter.total
    memory[SAVED_RIVAL_BELOW] = state.rival_below
    memory[SAVED_RIVAL_ABOVE] = state.rival_above
    memory[SAVED_SCALE_SIGMA] = state.scale_sigma
    memory[SAVED_LAG3_A] = state.loads.lag3_a
    memory[SAVED_LAG4_A] = state.history.lag4_a
    memory[SAVED_HYSTERESIS_LOW] = state.history.hysteresis_low
    memory[SAVED_HYSTERESIS_HIGH] = state.history.hysteresis_high
    for index in range(STATES):
        memory[SAVED_MEAN + index] = kalman.mean[index]
    for entry in range(COVARIANCES):
        memory[SAVED_COVARIANCE + entry] = kalman.covariance[entry]
    emptier = (
        state.search.grounds >= SHORT_GAP
        and estimate.soc_high < state.counter.total - OTHER_PACK_SOC
    )
    if estimate.faults & WRONG_PACK != 0 or (parted and emptier):
        memory[SAVED_INVERSE_CAPACITY] = NAN


@kernel
def save_marginal(kalman: KalmanState, index: int, memory: Vector, place: int) -> None:
    """One state's mean and sigma."""
    memory[place] = kalman.mean[index]
    memory[place + 1] = math.sqrt(max(kalman_variance(kalman, index), 0.0))


@kernel
def saved_whole(memory: Vector, first: int, end: int) -> bool:
    """Whether these floats are all known. A NaN taken in would outlive every restart."""
    total = 0.0
    for place in range(first, end):
        total += abs(memory[place])
    return total < 1e30


@kernel
def restore_marginal(kalman: KalmanState, index: int, memory: Vector, place: int) -> None:
    """One state, from a record that does not hold the whole filter."""
    if saved_whole(memory, place, place + 2):
        kalman_reset(kalman, index, memory[place], memory[place + 1] ** 2)


@kernel
def restore_filter(state: Default, memory: Vector) -> bool:
    """Take up the whole filter if it is there, or else what there is of it. Says which."""
    kalman = state.kalman
    if not (
        saved_whole(memory, SAVED_RIVAL_BELOW, SAVED_EARLY_SOC)
        and saved_whole(memory, SAVED_MEAN, SAVED_FLOATS)
    ):
        restore_marginal(kalman, CURRENT_OFFSET, memory, SAVED_OFFSET_A)
        restore_marginal(kalman, INVERSE_CAPACITY, memory, SAVED_INVERSE_CAPACITY)
        restore_marginal(kalman, OHMIC_SCALE, memory, SAVED_RESISTANCE_SCALE)
        restore_marginal(kalman, DIFFUSION_SCALE, memory, SAVED_RESISTANCE_SCALE)
        restore_marginal(kalman, VOLTAGE_OFFSET, memory, SAVED_BIAS_V)
        return False
    for index in range(STATES):
        kalman.mean[index] = memory[SAVED_MEAN + index]
    for entry in range(COVARIANCES):
        kalman.covariance[entry] = memory[SAVED_COVARIANCE + entry]
    state.rival_below = memory[SAVED_RIVAL_BELOW]
    state.rival_above = memory[SAVED_RIVAL_ABOVE]
    state.scale_sigma = memory[SAVED_SCALE_SIGMA]
    state.loads.lag3_a = memory[SAVED_LAG3_A]
    state.history.lag4_a = memory[SAVED_LAG4_A]
    state.history.hysteresis_low = memory[SAVED_HYSTERESIS_LOW]
    state.history.hysteresis_high = memory[SAVED_HYSTERESIS_HIGH]
    return True


@kernel
def default_restore(
    state: Default,
    estimate: Estimate,
    profile: Parameters,
    memory: Vector,
    off_s: float,
    same_profile: bool,
    same_sensors: bool,
) -> None:
    """Take up a save in a state that has just started. The time off is a gap like any other."""
    whole = restore_filter(state, memory)
    same_pack = saved_whole(memory, SAVED_INVERSE_CAPACITY, SAVED_INVERSE_CAPACITY + 1)
    same_pack = same_pack and same_profile and same_sensors
    if not same_sensors:
        priors_new_sensors(state, profile)
    if same_pack and memory[SAVED_SWEEPS] >= 0.0:
        state.sweeps = memory[SAVED_SWEEPS]
        gap_s = UNKNOWN_GAP_S if math.isnan(off_s) else off_s
        estimate.capacity_age_s = memory[SAVED_CAPACITY_AGE_S] + gap_s
    else:
        priors_new_pack(state, profile)
    priors_publish(state)
    soc = memory[SAVED_SOC]
    if whole and same_pack and abs(memory[SAVED_SOC_SHIFT]) < 1.0:
        counter_set(state.counter, soc - memory[SAVED_SOC_SHIFT])
    else:
        variance = memory[SAVED_SOC_SIGMA] ** 2 + (0.0 if same_profile else HINT_SIGMA**2)
        restart_place(state, soc, variance)
    kalman_add_noise(state.kalman, SOC, memory[SAVED_UNSAVED_SOC] ** 2 / 3.0)
    state.phase = TRACKING
    restart_after_gap(state, profile, off_s)
    default_report(state, estimate, profile)
    default_show(state, estimate)
