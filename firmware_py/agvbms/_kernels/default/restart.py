"""The estimator's phases, and every move between them.

| From      | When                                       | To        |
|-----------|--------------------------------------------|-----------|
|           | It starts                                  | SEARCHING |
| any       | A gap has ended, or it is restored         | SEARCHING |
| SEARCHING | The load has been watched, or SOC is plain | TRACKING  |
| TRACKING  | The voltage steps as no sensor's does      | SEARCHING |
| TRACKING  | It rises, though no current is read        | HOLDING   |
| HOLDING   | It falls again, or a current is read       | SEARCHING |
"""

import math

from agvbms._kernels.base.counter import counter_set
from agvbms._kernels.base.language import NAN, kernel
from agvbms._kernels.default.kalman import (
    INVERSE_CAPACITY,
    OCV_ERROR,
    OVERPOTENTIAL_ERROR,
    POLARISATION,
    SOC,
    kalman_add_noise,
    kalman_reset,
    kalman_variance,
)
from agvbms._kernels.default.measurement import may_have_surface_charge
from agvbms._kernels.default.monitor import monitor_clear
from agvbms._kernels.default.predict import predict_offset, predict_unread_charge
from agvbms._kernels.default.priors import prior_capacity_variance, priors_new_pack
from agvbms._kernels.default.search import (
    search_best_soc,
    search_losers_variance,
    search_past_sigma_v,
    search_reach,
    search_weigh,
)
from agvbms._kernels.default.state import (
    DAY_S,
    DOUBTED_COUNT,
    HOLDING,
    LONG_GAP,
    MAX_SOC_VARIANCE,
    NEAR_FULL_SOC,
    NO_COUNT,
    QUIET_LOAD,
    SEARCHING,
    SHORT_GAP,
    TRACKING,
    Default,
)
from agvbms._kernels.default.tuning import (
    ALARM_S,
    BRIEF_GAP_S,
    CHARGED_ODDS,
    FILTER_BLOCK_S,
    FULL_ODDS,
    FULL_SIGMA,
    INTERVAL_SIGMAS,
    LOADED_FULL_ODDS,
    OTHER_PACK_CELL_V,
    OTHER_PACK_SOC,
    PAST_LOAD_SIGMA,
    POWER_UP_S,
    RIVAL_CHANCE,
    SELF_DISCHARGE_PER_DAY,
    SHORTEST_CHARGE_S,
    SURFACE_CHARGE_SOC,
    SWAP_NOISE,
    UNKNOWN_GAP_S,
    UNREAD_LOAD,
    WATCH_S,
)
from agvbms._kernels.model.dynamics import history_rest, quick_drop_v
from agvbms._kernels.model.tables import Model, model_span_v
from agvbms._kernels.profile.parameters import Parameters


@kernel
def restart_search(state: Default, grounds: int, full_odds: float) -> None:
    """Doubt the count. What has been learned is kept."""
    search = state.search
    if state.phase != SEARCHING:
        search.watched_s = 0.0
        search.mean_a = 0.0
        search.unseen_v = 0.0
        search.grounds = grounds
    search.grounds = min(search.grounds, grounds)
    search.full_odds = full_odds
    search.count_chance = NAN if search.grounds == NO_COUNT else 1.0
    search.full_chance = 0.0
    search.soc = NAN
    state.phase = SEARCHING
    state.disputed_s = 0.0
    monitor_clear(state.monitor)


@kernel
def restart_place(state: Default, soc: float, variance: float) -> None:
    """Set SOC afresh."""
    counter_set(state.counter, soc)
    state.tested_soc = NAN
    kalman_reset(state.kalman, SOC, 0.0, min(variance, MAX_SOC_VARIANCE))
    state.rival_below = 0.0
    state.rival_above = 0.0


@kernel
def restart_after_gap(state: Default, profile: Parameters, seconds: float) -> None:
    """Pass over a time without readings; NaN if its length is unknown."""
    model = profile.model
    gap_s = UNKNOWN_GAP_S if math.isnan(seconds) else seconds
    if gap_s > FILTER_BLOCK_S:  # through a shorter one, the load has most likely gone on
        history_rest(state.history, state.loads, model, gap_s)
    predict_offset(state, profile.sensors, gap_s)
    state.quiet_s = 0.0
    state.charging_s = 0.0
    if gap_s <= BRIEF_GAP_S:
        unread_a = UNREAD_LOAD * model.working_a
        predict_unread_charge(state, unread_a * gap_s / (3600.0 * profile.pack.capacity_ah))
    else:
        leaked = min(SELF_DISCHARGE_PER_DAY * gap_s / DAY_S, 0.3)
        predict_unread_charge(state, leaked)
        state.steady_v = NAN
    if gap_s > SHORTEST_CHARGE_S:
        restart_search(state, LONG_GAP, CHARGED_ODDS)
    elif gap_s > FILTER_BLOCK_S:
        restart_search(state, SHORT_GAP, FULL_ODDS)


@kernel
def restart_doubt_pack(state: Default, profile: Parameters, moved: float) -> None:
    """SOC has moved in a gap. A fuller pack may well be the same one; an emptier one is not."""
    if moved < -OTHER_PACK_SOC and state.search.count_chance < RIVAL_CHANCE:
        priors_new_pack(state, profile)
    elif abs(moved) > OTHER_PACK_SOC:
        known = kalman_variance(state.kalman, INVERSE_CAPACITY)
        room = max(prior_capacity_variance(profile.prior) - known, 0.0)
        kalman_add_noise(state.kalman, INVERSE_CAPACITY, SWAP_NOISE * room)


@kernel
def restart_settle(state: Default, profile: Parameters) -> None:
    """End a search: hand the likeliest hypothesis to the filter, and keep its rivals in view."""
    kalman = state.kalman
    search = state.search
    history = state.history
    soc = search_best_soc(state)
    below = search_reach(state, soc, -1.0)
    above = search_reach(state, soc, 1.0)
    past_v = search_past_sigma_v(state, profile.model)
    risen = soc - state.counter.total
    if search.grounds >= SHORT_GAP:
        restart_doubt_pack(state, profile, risen)
    if soc == state.counter.total:
        kalman_add_noise(kalman, SOC, search_losers_variance(state, soc))
    elif soc == search.soc:
        restart_place(state, soc, search.variance)
        if search.count_chance < RIVAL_CHANCE:
            below = 0.0
            above = 0.0
    else:
        restart_place(state, soc, 0.25 * FULL_SIGMA**2 + search_losers_variance(state, soc))
        history.hysteresis_low = 1.0
        history.hysteresis_high = 1.0
        history.lag4_a = 0.0
        state.scale_sigma *= 1.0 - search.full_chance
        past_v *= 0.2  # so little was drawn that it has no past
    if may_have_surface_charge(state, profile.model):
        below = max(below, INTERVAL_SIGMAS * SURFACE_CHARGE_SOC)
        past_v += SURFACE_CHARGE_SOC * model_span_v(profile.model)
    if search.unseen_v > 0.0:  # of an unread charge, any part may be polarisation
        below = max(below, risen)
    state.rival_below = below
    state.rival_above = above
    kalman_reset(kalman, POLARISATION, 0.0, past_v * past_v)
    kalman_reset(kalman, OCV_ERROR, 0.0, 1.0)
    kalman_reset(kalman, OVERPOTENTIAL_ERROR, 0.0, 1.0)
    state.phase = TRACKING


@kernel
def restart_guess_past(state: Default, profile: Parameters) -> None:
    """With no count, a pack that is at work now is taken to have been at the same work before."""
    model = profile.model
    history = state.history
    search = state.search
    past_a = search.mean_a
    missed_a = past_a * math.exp(-search.watched_s / model.time_constants_s[2])
    state.loads.lag3_a += missed_a
    state.sums.loads.lag3_a += missed_a
    drawn_as = max(1.0 - search.soc, 0.0) * 3600.0 * profile.pack.capacity_ah
    history.lag4_a = min(past_a, drawn_as / model.time_constants_s[3])
    if past_a > QUIET_LOAD * model.working_a:
        history.hysteresis_low = -1.0
        history.hysteresis_high = min(history.hysteresis_high, -0.5)


@kernel
def restart_follow_search(state: Default, profile: Parameters, seconds: float) -> None:
    """Use a block in the search."""
    search = state.search
    sums = state.sums
    first = math.isnan(search.soc)
    search.watched_s += seconds
    search.mean_a += (sums.current_a - search.mean_a) * seconds / search.watched_s
    watched = search.watched_s >= WATCH_S
    rested = state.quiet_s >= search.watched_s - 0.01 and search.watched_s >= FILTER_BLOCK_S
    counted = search.grounds >= SHORT_GAP and search.count_chance > 0.5
    if watched and not (rested or first or counted):
        restart_guess_past(state, profile)
    search_weigh(state, profile)
    full = search.full_chance > 0.5 and sums.current_a > -QUIET_LOAD * profile.model.working_a
    state.steady_v = sums.voltage_v + quick_drop_v(state.circuit, sums.loads)
    if first and state.quiet_s == 0.0:
        search.full_odds *= LOADED_FULL_ODDS
    elif state.quiet_s >= POWER_UP_S and search.grounds < SHORT_GAP:
        # Under the load to come, a full pack's higher resistance may hide what this rest shows.
        search.full_odds = min(search.full_odds, search.full_chance / RIVAL_CHANCE)
    if watched or rested or (full and first and search.grounds < SHORT_GAP):
        restart_settle(state, profile)
    else:
        search.variance += (0.5 * PAST_LOAD_SIGMA) ** 2  # that load is still left out


@kernel
def restart_hold(state: Default, rise_v: float) -> None:
    """The voltage has risen by this much, though no current is read."""
    if state.counter.total < NEAR_FULL_SOC:
        state.phase = HOLDING
        state.held_v = state.sums.voltage_v - 0.5 * rise_v
        state.rival_above = 1.0
        state.history.hysteresis_high = 1.0
    monitor_clear(state.monitor)


@kernel
def restart_review(state: Default, profile: Parameters, excess_v: float) -> None:
    """Leave TRACKING if the voltage, `excess_v` beyond all doubt from the model, calls for it."""
    if state.disputed_s < 2.0 * FILTER_BLOCK_S:
        return
    if excess_v > 0.0 and 0.0 < state.disputed_s - FILTER_BLOCK_S <= state.quiet_s:
        restart_hold(state, excess_v)
    elif abs(excess_v) > OTHER_PACK_CELL_V * profile.pack.cells_series:
        if state.disputed_s < 2.5 * FILTER_BLOCK_S:
            return
        if state.counter.total > 0.25:  # no gap explains it, nor the fall at the end
            state.monitor.alarm_s = ALARM_S
        if state.counter.total > 0.25 or excess_v > 0.0:
            priors_new_pack(state, profile)
        restart_search(state, DOUBTED_COUNT, FULL_ODDS)


@kernel
def restart_follow_hold(state: Default, model: Model) -> None:
    """Such a charger may be filling the pack past the sensor, or be kept out by a switch."""
    state.held_v = max(state.held_v, state.sums.voltage_v * 0.997)
    if state.quiet_s == 0.0 or state.sums.voltage_v < state.held_v:
        filled = state.held_v > 0.99 * model.charged_v
        restart_search(state, DOUBTED_COUNT, FULL_ODDS if filled else 0.0)
        state.search.unseen_v = SURFACE_CHARGE_SOC * model_span_v(model)
