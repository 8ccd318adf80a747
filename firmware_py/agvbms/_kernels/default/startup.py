"""Finds the state of charge from nothing, at the start and after a gap."""

import math

from agvbms._kernels.base.counter import counter_set
from agvbms._kernels.base.language import kernel
from agvbms._kernels.base.pack import Pack
from agvbms._kernels.default.kalman import (
    BIAS,
    CURVE,
    GAIN,
    LOAD,
    OFFSET,
    POLARISATION,
    RESISTANCE,
    SOC,
    START,
    belief_reset,
    belief_variance,
    packed,
)
from agvbms._kernels.default.monitor import suspect_clear
from agvbms._kernels.default.priors import (
    hunch_move,
    hunch_offer,
    hunches_begin,
    hunches_settle,
    weighed_mean,
    weighed_variance,
)
from agvbms._kernels.default.state import BLIND, QUIET_LOAD, SEARCHING, TRACKING, Default
from agvbms._kernels.default.tuning import (
    CHARGE_ERROR,
    FIRST_DOUBT,
    FULL_ERROR,
    FULL_ODDS,
    LEAST_DOUBT,
    PAST_ERROR,
    PAST_SHARE,
    SEARCH_FULL_ODDS,
    START_WIDENING,
)
from agvbms._kernels.model.dynamics import (
    curve_error_v,
    history_read,
    quick_drop_v,
    rest_shift_v,
    slow_drop_v,
)
from agvbms._kernels.model.tables import OCV_KNOTS, Model, model_ocv, saturate

WATCH_S = 100.0  # how long a load is watched before the filter starts
NEAR_FULL = 0.93
UNIFORM_VARIANCE = 0.159  # the Gaussian whose peak is as high as a uniform density on 0..1
RESTED_FULL_CELL_V = 0.005
SEARCH_LOAD_ERROR = 0.15
UNWATCHED_ERROR = 0.06  # of SOC, while the load before the start is still left out
LEAST_SEARCH_ERROR = 0.0125


@kernel
def origin_place(state: Default, soc: float, variance: float, drawn: float) -> None:
    """Set SOC afresh, `drawn` after the start."""
    belief = state.belief
    counter_set(state.counter, soc)
    belief_reset(belief, SOC, 0.0, variance)
    belief_reset(belief, START, soc + drawn, variance * 1.001)
    belief.covariance[packed(SOC, START)] = variance


@kernel
def origin_forget(state: Default, hint: float, hint_variance: float, hint_odds: float) -> None:
    """Begin again with the SOC unknown but for a hint, which may be NaN. Learning is kept."""
    belief = state.belief
    origin = state.origin
    if origin.phase == TRACKING:
        # What the old start says of offset and gain would be lost with it.
        origin_weigh(state)
        tie = belief.spread[packed(OFFSET, GAIN)]
        belief_reset(belief, OFFSET, weighed_mean(belief, OFFSET), weighed_variance(belief, OFFSET))
        belief_reset(belief, GAIN, weighed_mean(belief, GAIN), weighed_variance(belief, GAIN))
        belief.covariance[packed(OFFSET, GAIN)] = tie
    belief_reset(belief, RESISTANCE, belief.mean[RESISTANCE], belief_variance(belief, RESISTANCE))
    # A voltage that stepped may have been the pack's and not the sensor's: leave that open.
    bias_v = 0.5 * belief.mean[BIAS]
    belief_reset(belief, BIAS, bias_v, belief_variance(belief, BIAS) + bias_v * bias_v)
    for unknown in range(POLARISATION, BIAS):
        belief_reset(belief, unknown, 0.0, 0.0)
    origin.phase = BLIND
    origin.hint = hint
    origin.hint_variance = hint_variance
    origin.hint_odds = hint_odds
    origin.watched_s = 0.0
    origin.mean_a = 0.0
    origin_place(state, 0.5 if math.isnan(hint) else hint, UNIFORM_VARIANCE, 0.0)
    suspect_clear(state.watch.current_step)
    suspect_clear(state.watch.voltage_step)


@kernel
def origin_weigh(state: Default) -> None:
    """Begin the hunches with those about the start: that it was full, or as hinted."""
    belief = state.belief
    origin = state.origin
    hunches_begin(belief)
    if weighed_mean(belief, START) > 1.0:
        hunch_move(belief, START, 1.0 - weighed_mean(belief, START), 1.0)
    start = weighed_mean(belief, START)
    if origin.phase != BLIND:
        hunch_offer(belief, START, FULL_ODDS, 1.0, FULL_ERROR**2, start, UNIFORM_VARIANCE)
    if not math.isnan(origin.hint):
        odds = origin.hint_odds
        hunch_offer(belief, START, odds, origin.hint, origin.hint_variance, start, UNIFORM_VARIANCE)
    hunches_settle(belief, START)


@kernel
def origin_search(state: Default, pack: Pack, model: Model, doubt_a: float, drawn: float) -> None:
    """Place SOC by how well each knot of the OCV curve explains this block's voltage."""
    circuit = state.circuit
    history = state.history
    loads = state.sums.loads
    knots = model.ocv_soc
    voltage_v = state.sums.voltage_v - state.belief.mean[BIAS]
    total = 0.0
    first = 0.0
    second = 0.0
    for knot in range(OCV_KNOTS):
        soc = knots[knot]
        lower = max(knot - 1, 0)
        upper = min(knot + 1, OCV_KNOTS - 1)
        prior = 0.5 * (knots[upper] - knots[lower])
        surface = history_read(circuit, history, pack, model, soc, loads.lag3_a)
        quick_v = state.resistance_scale * quick_drop_v(circuit, loads)
        rested_v = model_ocv(model, surface) + rest_shift_v(circuit, history)
        miss_v = voltage_v - rested_v + quick_v + slow_drop_v(circuit, model, loads, history)
        slow_ohm = circuit.slow3_ohm + circuit.slow4_ohm
        variance = (
            curve_error_v(circuit, history, pack, model, CHARGE_ERROR) ** 2
            + (SEARCH_LOAD_ERROR * quick_v) ** 2
            + (circuit.branch3_ohm * doubt_a + slow_ohm * saturate(doubt_a, model.slow_knee_a)) ** 2
            + (0.15 * (model.ocv_v[upper] - model.ocv_v[lower])) ** 2
            + belief_variance(state.belief, BIAS)
        )
        if knot == OCV_KNOTS - 1:
            # No voltage is too high for a full pack, and the chemistry sets the lowest.
            miss_v = min(max(miss_v, voltage_v + quick_v - model.rested_full_v), 0.0)
            if voltage_v >= model.rested_full_v:
                variance = min(variance, (RESTED_FULL_CELL_V * pack.cells_series) ** 2)
            if state.origin.phase == BLIND:
                prior += SEARCH_FULL_ODDS
        elif knot == 0:
            miss_v = max(miss_v, 0.0)
        likelihood = 1.0 / (1.0 + miss_v * miss_v / (16.0 * variance))  # Student's t
        likelihood *= likelihood
        likelihood *= likelihood
        weight = prior * likelihood * likelihood / math.sqrt(variance) + 1e-30
        total += weight
        first += weight * soc
        second += weight * soc * soc
    soc = first / total
    variance = max(second / total - soc * soc, 0.0) + LEAST_SEARCH_ERROR**2
    origin_place(state, soc, min(START_WIDENING * variance, 0.1), drawn)
    history_read(circuit, history, pack, model, soc, loads.lag3_a)


@kernel
def origin_hedge(state: Default, drawn: float) -> None:
    """Widen a search's result that is only for the time being."""
    variance = belief_variance(state.belief, SOC) + UNWATCHED_ERROR**2
    origin_place(state, state.counter.total, variance, drawn)


@kernel
def origin_release(state: Default, model: Model, past_a: float, doubt_a: float) -> None:
    """Hand over to the filter, unsure by `doubt_a` of a load of `past_a` before the start."""
    belief = state.belief
    circuit = state.circuit
    knee_a = model.slow_knee_a
    swing_a = 0.5 * (saturate(past_a + doubt_a, knee_a) - saturate(past_a - doubt_a, knee_a))
    error_v = circuit.slow4_ohm * swing_a + 0.3 * circuit.branch3_ohm * doubt_a
    belief_reset(belief, POLARISATION, 0.0, error_v * error_v)
    belief_reset(belief, CURVE, 0.0, 1.0)
    belief_reset(belief, LOAD, 0.0, 1.0)
    state.sums.soc = state.counter.total
    state.origin.phase = TRACKING
    state.origin.watched_s = 0.0


@kernel
def origin_follow(state: Default, pack: Pack, model: Model, seconds: float) -> None:
    """Use a block's readings to find SOC, and start the filter once the past can be guessed."""
    origin = state.origin
    history = state.history
    quiet_a = QUIET_LOAD * model.working_a
    origin.watched_s += seconds
    origin.mean_a += (state.sums.current_a - origin.mean_a) * seconds / origin.watched_s
    drawn = state.belief.mean[START] - state.counter.total
    doubt_a = LEAST_DOUBT * model.working_a

    if origin.phase == BLIND:
        origin_search(state, pack, model, FIRST_DOUBT * model.working_a, drawn)
        origin.phase = SEARCHING
        if state.counter.total > NEAR_FULL and state.sums.current_a > -quiet_a:
            # So little has been drawn that there can be no past to speak of.
            history.hysteresis_low = 1.0
            history.hysteresis_high = 1.0
            origin_release(state, model, 0.0, 0.2 * doubt_a)
        else:
            origin_hedge(state, drawn)
        return

    past_a = 0.0
    quiet = origin.watched_s < 2.0 * seconds and state.sums.square < quiet_a * quiet_a
    watched = origin.watched_s >= WATCH_S
    if not quiet:
        # A charge is steady, but there is no telling how long it has run.
        doubt_a += max(PAST_ERROR * origin.mean_a, -origin.mean_a)
    if watched and not quiet:
        past_a = PAST_SHARE * origin.mean_a
        missed_a = past_a * math.exp(-origin.watched_s / model.time_constants_s[2])
        state.loads.lag3_a += missed_a
        state.sums.loads.lag3_a += missed_a
        room_as = max(1.0 - state.counter.total, 0.0) * 3600.0 * pack.capacity_ah
        history.lag4_a = min(past_a, room_as / model.time_constants_s[3])
        if past_a > quiet_a:
            history.hysteresis_low = -1.0
            history.hysteresis_high = min(history.hysteresis_high, -0.5)
    origin_search(state, pack, model, doubt_a, drawn)
    if quiet or watched:
        origin_release(state, model, past_a, doubt_a)
    else:
        origin_hedge(state, drawn)
