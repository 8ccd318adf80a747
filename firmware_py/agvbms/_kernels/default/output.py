"""Turns the filter's state into what the gauge reports."""

import math

from agvbms._kernels.base.estimate import Estimate
from agvbms._kernels.base.faults import WRONG_PACK
from agvbms._kernels.base.language import NAN, kernel
from agvbms._kernels.default.faults import suspected_shift
from agvbms._kernels.default.kalman import (
    CURRENT_OFFSET,
    INVERSE_CAPACITY,
    OHMIC_SCALE,
    SOC,
    kalman_variance,
)
from agvbms._kernels.default.mixture import mixture_begin, mixture_narrow, mixture_variance
from agvbms._kernels.default.priors import (
    MAX_INVERSE_CAPACITY,
    MIN_INVERSE_CAPACITY,
    prior_capacity_variance,
    prior_offset_variance,
)
from agvbms._kernels.default.search import search_best_soc, search_reach
from agvbms._kernels.default.state import SEARCHING, Default
from agvbms._kernels.default.tuning import (
    DEPTH_SIGMA,
    FULL_SIGMA,
    GOOD_CAPACITY_ODDS,
    GOOD_OFFSET_ODDS,
    GOOD_OFFSET_SIGMA,
    INTERVAL_SIGMAS,
    MIN_SOC_SIGMA,
    NEW_PACK_SWEEPS,
)
from agvbms._kernels.model.tables import Model, circuit_resistance_ohm
from agvbms._kernels.profile.parameters import Parameters


@kernel
def output_mix(state: Default, profile: Parameters) -> None:
    """Weigh the narrow priors of the current offset and of the capacity."""
    mixture = state.mixture
    sensors = profile.sensors
    mixture_begin(mixture, state.kalman)
    if state.monitor.alarm_s == 0.0:
        wide = prior_offset_variance(sensors)
        narrow = (
            GOOD_OFFSET_SIGMA * sensors.current_offset_a
        ) ** 2 + sensors.current_step_a**2 / 48.0
        mixture_narrow(mixture, CURRENT_OFFSET, 0.0, wide, narrow, GOOD_OFFSET_ODDS)
    if state.sweeps < NEW_PACK_SWEEPS:
        new = 1.0 - state.sweeps / NEW_PACK_SWEEPS
        wide = prior_capacity_variance(profile.prior)
        narrow = profile.prior.capacity_sigma**2 + FULL_SIGMA**2
        mixture_narrow(mixture, INVERSE_CAPACITY, 1.0, wide, narrow, new * GOOD_CAPACITY_ODDS)


@kernel
def output_allow_for(state: Default, shift: float) -> None:
    """Stretch the interval on the side where a fault may have left the truth."""
    if shift > 0.0:
        state.above += shift
    else:
        state.below -= shift


@kernel
def output_interval(state: Default, estimate: Estimate, model: Model) -> None:
    """Set how far the reported SOC is from the count, and the interval's ends from it."""
    counted = state.counter.total
    shift = state.mixture.mean[SOC]
    variance = mixture_variance(state.mixture, SOC)
    rival_below = state.rival_below + shift
    rival_above = state.rival_above - shift
    if state.phase == SEARCHING:
        soc = search_best_soc(state)
        if soc != counted:
            shift = soc - counted
            variance = state.search.variance
        rival_below = search_reach(state, counted + shift, -1.0)
        rival_above = search_reach(state, counted + shift, 1.0)
    state.soc_shift = shift
    variance += MIN_SOC_SIGMA**2 + model.soc_error * model.soc_error
    # A pack that gasses keeps its capacity less steadily still.
    depth_sigma = DEPTH_SIGMA + 0.08 * (1.0 - model.charge_efficiency)
    half_width = INTERVAL_SIGMAS * math.sqrt(variance + (depth_sigma * (1.0 - counted)) ** 2)
    if estimate.faults & WRONG_PACK != 0:
        half_width = 1.0
    state.below = max(half_width, rival_below)
    state.above = max(half_width, rival_above)
    output_allow_for(state, suspected_shift(state.monitor.current_step))
    output_allow_for(state, suspected_shift(state.monitor.voltage_step))
    output_allow_for(state, suspected_shift(state.monitor.lost_string))


@kernel
def default_report(state: Default, estimate: Estimate, profile: Parameters) -> None:
    """Set the interval and what has been learned."""
    mixture = state.mixture
    model = profile.model
    output_mix(state, profile)
    output_interval(state, estimate, model)
    inverse = min(max(mixture.mean[INVERSE_CAPACITY], MIN_INVERSE_CAPACITY), MAX_INVERSE_CAPACITY)
    estimate.soh = 1.0 / inverse
    estimate.capacity_ah = profile.pack.capacity_ah * estimate.soh
    # Capacity and the sensor's gain show only as a ratio, so the tolerance can never be learned.
    tolerance = profile.sensors.current_gain**2 / 3.0
    variance = mixture_variance(mixture, INVERSE_CAPACITY) / (inverse * inverse) + tolerance
    estimate.capacity_sigma_ah = estimate.capacity_ah * math.sqrt(variance)
    estimate.current_offset_a = mixture.mean[CURRENT_OFFSET]
    estimate.current_offset_sigma_a = math.sqrt(mixture_variance(mixture, CURRENT_OFFSET))
    if not math.isnan(state.steady_v):
        estimate.resistance_ohm = circuit_resistance_ohm(state.circuit, model, model.working_a)
        variance = kalman_variance(state.kalman, OHMIC_SCALE) / state.learned.ohmic_scale**2
        estimate.resistance_sigma_ohm = estimate.resistance_ohm * math.sqrt(variance + tolerance)


@kernel
def default_show(state: Default, estimate: Estimate) -> None:
    """Set SOC and its interval from the count."""
    soc = state.counter.total + state.soc_shift
    if math.isnan(soc):
        estimate.soc = NAN
        estimate.soc_low = 0.0
        estimate.soc_high = 1.0
        return
    soc = min(max(soc, 0.0), 1.0)
    estimate.soc = soc
    estimate.soc_low = max(soc - state.below, 0.0)
    estimate.soc_high = min(soc + state.above, 1.0)
