"""Sets a voltage against three hypotheses: the count holds, the pack is full, or neither."""

import math

from agvbms._kernels.base.language import kernel
from agvbms._kernels.default.kalman import (
    CURRENT_OFFSET,
    FIRST_KNOT,
    POLARISATION,
    SOC,
    VOLTAGE_OFFSET,
    kalman_project,
    kalman_variance,
)
from agvbms._kernels.default.measurement import (
    measurement_linearise,
    measurement_passing_variance,
    measurement_ripple_a,
    measurement_shift_v,
    relaxed_full_v,
    surface_depletion,
)
from agvbms._kernels.default.state import (
    DOUBTED_COUNT,
    LONG_GAP,
    NEAR_FULL_SOC,
    NO_COUNT,
    SHORT_GAP,
    Default,
)
from agvbms._kernels.default.tuning import (
    DOUBTED_ODDS,
    GAP_NOISE,
    PAST_LOAD_SIGMA,
    RIVAL_CHANCE,
    UNSWAPPED_ODDS,
    UNTOUCHED_ODDS,
)
from agvbms._kernels.model.dynamics import ohmic_drop_v
from agvbms._kernels.model.learned import correction_soc, learned_correction_v, learned_ocv
from agvbms._kernels.model.prior import CORRECTION_KNOTS
from agvbms._kernels.model.tables import OCV_KNOTS, Model, saturate
from agvbms._kernels.profile.parameters import Parameters

GRID_SIGMA = 0.015  # of SOC, for a grid on every other knot of the curve
TAIL = 7.0  # the degrees of freedom of Student's t, which `likelihood` is written out for


@kernel
def likelihood(miss_v: float, variance: float) -> float:
    """The density of a miss, up to a constant, with heavy tails."""
    density = 1.0 / (1.0 + miss_v * miss_v / (TAIL * variance))
    density *= density
    return density * density / math.sqrt(variance) + 1e-25


@kernel
def count_odds(grounds: int) -> float:
    """That the count still holds, before the voltage is heard."""
    if grounds >= SHORT_GAP:
        return UNTOUCHED_ODDS if grounds == LONG_GAP else UNSWAPPED_ODDS
    return 0.0 if grounds == NO_COUNT else DOUBTED_ODDS


@kernel
def search_full_soc(state: Default) -> float:
    """The SOC now, if the pack was full when the search began."""
    return 1.0 - max(state.search.mean_a, 0.0) * state.search.watched_s * state.soc_per_as


@kernel
def search_past_sigma_v(state: Default, model: Model) -> float:
    """How wrong the guess may be of what the load before the search has left in the pack."""
    circuit = state.circuit
    search = state.search
    # A charge is steady, but there is no telling how long it has run.
    sigma_a = PAST_LOAD_SIGMA * (model.working_a + abs(search.mean_a)) + max(-search.mean_a, 0.0)
    past_a = abs(state.history.lag4_a)
    knee_a = model.slow_knee_a
    swing_a = 0.5 * (saturate(past_a + sigma_a, knee_a) - saturate(past_a - sigma_a, knee_a))
    return circuit.slow4_ohm * swing_a + 0.5 * circuit.branch3_ohm * sigma_a + search.unseen_v


@kernel
def search_variance(
    state: Default, model: Model, shared: float, ripple_a: float, knot: int
) -> float:
    """Of the voltage at one of the correction's knots, whose tables have just been read."""
    kalman = state.kalman
    index = FIRST_KNOT + knot
    lasting = max(shared + 2.0 * kalman.p_ht[index] + kalman_variance(kalman, index), 0.0)
    past_v = search_past_sigma_v(state, model)
    ripple_v = ripple_a * kalman.jacobian[CURRENT_OFFSET]
    return lasting + measurement_passing_variance(state) + past_v * past_v + ripple_v * ripple_v


@kernel
def search_weigh(state: Default, profile: Parameters) -> None:
    """Fill the search's results from this block's voltage."""
    kalman = state.kalman
    search = state.search
    sums = state.sums
    model = profile.model
    learned = state.learned
    depletion = surface_depletion(state, profile, sums.loads.lag3_a)
    counted = min(max(sums.soc - depletion, 0.0), 1.0)
    voltage_v = sums.voltage_v - kalman.mean[VOLTAGE_OFFSET]

    # What the lasting states lend the voltage is taken as alike at every SOC, but for the knots.
    measurement_shift_v(state, profile, 0.5)
    for index in range(POLARISATION, FIRST_KNOT):
        kalman.jacobian[index] = 0.0
    shared = kalman_project(kalman)
    rested_v = voltage_v - measurement_shift_v(state, profile, 0.0)
    ripple_a = measurement_ripple_a(state, model)
    variance = search_variance(state, model, shared, ripple_a, 0)

    # The tables are read at every other knot of the correction, so that no step is slow.
    knot = 0
    upper_soc = 0.0
    rested_slope_v = 0.0
    variance_slope = 0.0
    count_variance = variance
    total = 0.0
    first = 0.0
    second = 0.0
    for point in range(1, OCV_KNOTS, 2):
        soc = model.ocv_soc[point]
        if soc >= upper_soc and knot < CORRECTION_KNOTS - 1:
            knot = min(knot + 2, CORRECTION_KNOTS - 1)
            width = correction_soc(knot) - upper_soc
            upper_soc += width
            upper_v = voltage_v - measurement_shift_v(state, profile, upper_soc)
            upper_variance = search_variance(state, model, shared, ripple_a, knot)
            rested_slope_v = (upper_v - rested_v) / width
            variance_slope = (upper_variance - variance) / width
            rested_v = upper_v
            variance = upper_variance
        miss_v = rested_v + rested_slope_v * (soc - upper_soc) - model.ocv_v[point]
        miss_v -= learned_correction_v(learned, soc)
        here = abs(variance + variance_slope * (soc - upper_soc))
        if soc <= counted:
            count_variance = here
        before = point - 1
        after = point + 1 if point < OCV_KNOTS - 1 else point
        here += (0.3 * (model.ocv_v[after] - model.ocv_v[before])) ** 2  # for the grid's spacing
        if point == 1 and miss_v < 0.0:
            miss_v = 0.0  # no voltage is too low for an empty pack
        weight = (model.ocv_soc[after] - model.ocv_soc[before]) * likelihood(miss_v, here)
        total += weight
        first += weight * soc
        second += weight * soc * soc
    search.soc = min(first / total + depletion, 1.0)
    search.variance = max(second / total - (first / total) ** 2, 0.0) + GRID_SIGMA**2

    # No voltage is too high for a full pack, and the chemistry sets the lowest.
    relaxed_v = relaxed_full_v(state, profile)
    least_v = relaxed_v if search.grounds == LONG_GAP else model.rested_full_v
    miss_v = rested_v - learned_ocv(learned, model, search_full_soc(state) - depletion)
    miss_v = min(max(miss_v, voltage_v + ohmic_drop_v(state.circuit, sums.loads) - least_v), 0.0)
    below_full = abs(variance - variance_slope * (1.0 - correction_soc(CORRECTION_KNOTS - 2)))
    full = search.full_odds * likelihood(miss_v, min(variance, below_full))

    rested_v = voltage_v - measurement_shift_v(state, profile, counted)
    curvature_v = measurement_linearise(state, profile, counted, depletion)
    count_variance += kalman.jacobian[SOC] ** 2 * kalman_variance(kalman, SOC) + curvature_v**2
    miss_v = rested_v - learned_ocv(learned, model, counted)
    if counted > NEAR_FULL_SOC:
        miss_v = min(max(miss_v, rested_v - relaxed_v), 0.0)
    count = (
        count_odds(search.grounds) * (1.0 + search.full_odds) * likelihood(miss_v, count_variance)
    )
    search.count_chance = count / (count + full + total)
    search.full_chance = full / (count + full + total)


@kernel
def search_best_soc(state: Default) -> float:
    """The SOC of the likeliest hypothesis; NaN while there is none."""
    search = state.search
    anywhere_chance = 1.0 - search.count_chance - search.full_chance
    if search.count_chance >= max(search.full_chance, anywhere_chance):
        return state.counter.total
    return search_full_soc(state) if search.full_chance > anywhere_chance else search.soc


@kernel
def search_reach(state: Default, soc: float, side: float) -> float:
    """How far from `soc` the likely hypotheses reach: upwards for a `side` of 1, down for -1."""
    search = state.search
    reach = 0.0
    if search.count_chance > RIVAL_CHANCE:
        rival = state.rival_above if side > 0.0 else state.rival_below
        reach = side * (state.counter.total - soc) + rival
    if search.full_chance > RIVAL_CHANCE:
        reach = max(reach, side * (search_full_soc(state) - soc))
    if 1.0 - search.count_chance - search.full_chance > RIVAL_CHANCE:
        reach = max(reach, side * (search.soc - soc) + 2.0 * math.sqrt(search.variance))
    return max(reach, 0.0)


@kernel
def search_losers_variance(state: Default, soc: float) -> float:
    """What the filter takes on of the hypotheses that lost to the one at `soc`.

    It takes a near one whole, and any that lost to a mere hint. A far one would widen the interval
    on both sides, so that is mostly left to `search_reach`.
    """
    search = state.search
    chance = 1.0 - search.count_chance - search.full_chance
    square = (search.soc - soc) ** 2 + search.variance
    near = square if search.grounds == DOUBTED_COUNT else min(square, (1.0 - NEAR_FULL_SOC) ** 2)
    far = chance * square + search.full_chance * (search_full_soc(state) - soc) ** 2
    return chance * near + GAP_NOISE * far
