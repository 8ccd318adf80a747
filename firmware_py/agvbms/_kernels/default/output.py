"""Turns the default estimator's belief into what the gauge reports."""

import math

from agvbms._kernels.base.estimate import Estimate
from agvbms._kernels.base.faults import WRONG_PACK
from agvbms._kernels.base.language import NAN, kernel
from agvbms._kernels.base.pack import Pack, Sensors
from agvbms._kernels.default.faults import (
    LEAST_GAIN,
    MOST_GAIN,
    suspected_shift,
)
from agvbms._kernels.default.kalman import (
    GAIN,
    OFFSET,
    RESISTANCE,
    SOC,
    belief_variance,
)
from agvbms._kernels.default.priors import (
    hunch_offer,
    hunches_settle,
    weighed_mean,
    weighed_variance,
)
from agvbms._kernels.default.startup import origin_weigh
from agvbms._kernels.default.state import BLIND, Default
from agvbms._kernels.default.tuning import (
    AGEING_ERROR,
    DEPTH_ERROR,
    DEVIATIONS,
    FAIR_GAIN_ODDS,
    GAIN_ERROR,
    GOOD_GAIN_ERROR,
    GOOD_GAIN_ODDS,
    GOOD_OFFSET_ERROR,
    GOOD_OFFSET_ODDS,
    LEAST_ERROR,
    OFFSET_ERROR,
)
from agvbms._kernels.model.tables import Model, circuit_resistance_ohm

MOST_AGEING = 0.15
SETTLED_SWEEPS = 50.0  # a pack that has worked this much has a capacity of its own


@kernel
def default_weigh(state: Default, sensors: Sensors) -> None:
    """Weigh every hunch."""
    belief = state.belief
    origin_weigh(state)
    wide = (OFFSET_ERROR * sensors.current_offset_a) ** 2
    if state.watch.alarm_s == 0.0 and belief_variance(belief, OFFSET) < 1.01 * wide:
        narrow = (GOOD_OFFSET_ERROR * sensors.current_offset_a) ** 2
        hunch_offer(belief, OFFSET, GOOD_OFFSET_ODDS, 0.0, narrow, 0.0, wide)
        hunches_settle(belief, OFFSET)
    if state.sweeps < SETTLED_SWEEPS:
        fresh = 1.0 - state.sweeps / SETTLED_SWEEPS
        wide = GAIN_ERROR**2
        hunch_offer(belief, GAIN, fresh * FAIR_GAIN_ODDS, 1.0, sensors.current_gain**2, 1.0, wide)
        hunch_offer(belief, GAIN, fresh * GOOD_GAIN_ODDS, 1.0, GOOD_GAIN_ERROR**2, 1.0, wide)
        hunches_settle(belief, GAIN)


@kernel
def default_allow_for(state: Default, shift: float) -> None:
    """Stretch the interval on the side where a fault may have left the truth."""
    if shift > 0.0:
        state.above += shift
    else:
        state.below -= shift


@kernel
def default_report(
    state: Default, estimate: Estimate, pack: Pack, sensors: Sensors, model: Model
) -> None:
    """Set the interval and what has been learned."""
    belief = state.belief
    watch = state.watch
    default_weigh(state, sensors)
    known = state.origin.phase != BLIND or not math.isnan(state.origin.hint)
    state.soc_shift = weighed_mean(belief, SOC) if known else NAN
    variance = weighed_variance(belief, SOC) + LEAST_ERROR**2 + model.soc_error * model.soc_error
    # Near empty, voltage tells how much is left, and SOC is how much has gone: a pack's capacity
    # differs from one discharge to the next, so the two cannot be matched more closely than this.
    # That holds all the more for a pack whose resistance shows that it has aged since the fit.
    aged = min(abs(belief.mean[RESISTANCE] - 1.0), MOST_AGEING)
    aged += 1.0 - model.charge_efficiency  # and for one that gasses, whose capacity is less steady
    depth_error = (DEPTH_ERROR + AGEING_ERROR * aged) * (1.0 - state.counter.total)
    variance = max(variance, depth_error * depth_error)
    half_width = DEVIATIONS * math.sqrt(variance)
    if estimate.faults & WRONG_PACK != 0:
        half_width = 1.0
    state.below = half_width
    state.above = half_width
    default_allow_for(state, suspected_shift(watch.current_step))
    default_allow_for(state, suspected_shift(watch.voltage_step))
    default_allow_for(state, watch.disputed)

    gain = min(max(weighed_mean(belief, GAIN), LEAST_GAIN), MOST_GAIN)
    estimate.soh = 1.0 / gain
    estimate.capacity_ah = pack.capacity_ah * estimate.soh
    # Capacity and the sensor's gain show only as a ratio, so the tolerance can never be learned.
    tolerance = sensors.current_gain * sensors.current_gain / 3.0
    variance = weighed_variance(belief, GAIN) * estimate.soh * estimate.soh + tolerance
    estimate.capacity_sigma_ah = estimate.capacity_ah * math.sqrt(variance)
    estimate.current_offset_a = weighed_mean(belief, OFFSET)
    estimate.current_offset_sigma_a = math.sqrt(weighed_variance(belief, OFFSET))
    state.resistance_scale = belief.mean[RESISTANCE]
    if state.origin.phase != BLIND:
        profile_ohm = circuit_resistance_ohm(state.circuit, model, model.working_a)
        estimate.resistance_ohm = profile_ohm * state.resistance_scale
        variance = belief_variance(belief, RESISTANCE) + tolerance
        estimate.resistance_sigma_ohm = profile_ohm * math.sqrt(variance)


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
