"""One block of the default estimator's Kalman filter: let time pass, then read the voltage."""

import math

from agvbms._kernels.base.language import kernel
from agvbms._kernels.base.pack import Pack, Sensors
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
    belief_count,
    belief_fade,
    belief_observe,
    belief_project,
    belief_update,
    belief_variance,
    belief_widen,
)
from agvbms._kernels.default.monitor import suspect_weigh
from agvbms._kernels.default.state import CORRECTION_S, LOST_AFTER_S, Default
from agvbms._kernels.default.tuning import (
    BEND_SHARE,
    BEYOND_LOAD,
    CELL_STEP_V,
    CHARGE_ERROR,
    COUNT_ERROR,
    CURRENT_STEP,
    CURVE_MEMORY_S,
    CURVE_MEMORY_SOC,
    GAIN_ERROR,
    GAIN_PER_SWEEP,
    GATE,
    LEAST_SPAN,
    LOAD_MEMORY_S,
    LOAD_MEMORY_SOC,
    LOSS_ERROR,
    MISFIT,
    MISFIT_SHARE,
    NOISE_BEND,
    NOISE_CURVE,
    NOISE_LOAD,
    OFFSET_ERROR,
    OFFSET_PER_DAY,
    QUICK_ERROR,
    RESISTANCE_PER_SWEEP,
    SLOPE_SPAN,
    SLOW_ERROR,
    WATCH_AGEING,
    WATCH_CAP,
    WATCH_CELL_V,
    WATCH_COLD_C,
    WATCH_FLOOR_V,
    WATCH_GASSING,
    WATCH_LOW_SOC,
    WATCH_PER_C,
    WATCH_SOC,
)
from agvbms._kernels.model.dynamics import (
    curve_error_v,
    history_read,
    quick_drop_v,
    rest_shift_v,
    slow_drop_v,
)
from agvbms._kernels.model.tables import (
    OCV_KNOTS,
    Model,
    model_beyond_c,
    model_cold,
    model_ocv,
    settled_share,
)

UNKNOWN_LOAD = 0.5  # in working currents: what may flow while the current is not read
LOST_CELL_V = 0.17
SWAP_CELL_V = 0.02
CHARGED_FOR_S = 60.0
DAY_S = 86400.0
FADED_V2 = 1e-14  # a variance too small to be worth fading further


@kernel
def filter_fade(state: Default, unknown: int, kept: float) -> None:
    """Scale an unknown, and what each suspected fault has done to it."""
    belief_fade(state.belief, unknown, kept)
    state.watch.current_step.error[unknown] *= kept
    state.watch.voltage_step.error[unknown] *= kept


@kernel
def filter_predict(
    state: Default, pack: Pack, sensors: Sensors, model: Model, seconds: float
) -> None:
    """Widen the belief by what a block of counting may have got wrong."""
    belief = state.belief
    watch = state.watch
    per_a = seconds / (3600.0 * pack.capacity_ah)
    drawn = state.sums.current_a * per_a
    moved = abs(drawn)
    by_offset = belief.mean[GAIN] * per_a
    belief_count(belief, by_offset, -drawn)
    error = watch.current_step.error
    error[SOC] += by_offset * error[OFFSET] - drawn * error[GAIN]
    error = watch.voltage_step.error
    error[SOC] += by_offset * error[OFFSET] - drawn * error[GAIN]

    variance = COUNT_ERROR**2 * math.sqrt(state.sums.square) * per_a
    if drawn < 0.0:
        variance += (LOSS_ERROR * (1.0 - model.charge_efficiency)) ** 2 * moved
    # An unread load is the same from block to block, so its deviation grows with time itself.
    variance += 2.0 * (UNKNOWN_LOAD * model.working_a * per_a) ** 2 * state.uncounted_s / seconds
    if belief_variance(belief, SOC) < 1.0:
        belief_widen(belief, SOC, variance)
    if belief_variance(belief, OFFSET) < (OFFSET_ERROR * sensors.current_offset_a) ** 2:
        wander_a = OFFSET_PER_DAY * sensors.current_offset_a
        belief_widen(belief, OFFSET, wander_a * wander_a * seconds / DAY_S)
    if belief_variance(belief, GAIN) < GAIN_ERROR**2:
        belief_widen(belief, GAIN, GAIN_PER_SWEEP**2 * moved)
    if belief_variance(belief, RESISTANCE) < 1.0:
        belief_widen(belief, RESISTANCE, RESISTANCE_PER_SWEEP**2 * moved)

    if belief_variance(belief, POLARISATION) > FADED_V2:
        filter_fade(state, POLARISATION, 1.0 - settled_share(seconds / model.time_constants_s[3]))
    kept = 1.0 - settled_share(moved / CURVE_MEMORY_SOC + seconds / CURVE_MEMORY_S)
    filter_fade(state, CURVE, kept)
    belief_widen(belief, CURVE, 1.0 - kept * kept)
    kept = 1.0 - settled_share(moved / LOAD_MEMORY_SOC + seconds / LOAD_MEMORY_S)
    filter_fade(state, LOAD, kept)
    belief_widen(belief, LOAD, 1.0 - kept * kept)


@kernel
def filter_offsets_v(state: Default) -> float:
    """What the filter's voltage errors add to the model, at the present slopes."""
    total_v = 0.0
    for unknown in range(POLARISATION, BIAS + 1):
        total_v += state.belief.slopes[unknown] * state.belief.mean[unknown]
    return total_v


@kernel
def filter_watch(
    state: Default, pack: Pack, model: Model, surprise_v: float, variance: float, gated: float
) -> None:
    """Show a reading to the suspects, as weak evidence wherever the model is poor."""
    belief = state.belief
    watch = state.watch
    slopes = belief.slopes
    square = surprise_v * surprise_v
    unsure = slopes[CURVE] ** 2 + slopes[LOAD] ** 2 + (WATCH_SOC * slopes[SOC]) ** 2
    unsure += (WATCH_AGEING * (belief.mean[RESISTANCE] - 1.0) * slopes[RESISTANCE]) ** 2
    unsure /= (WATCH_CELL_V * pack.cells_series) ** 2
    unsure += (WATCH_LOW_SOC / max(state.counter.total, 0.01)) ** 4
    unsure += WATCH_PER_C * max(WATCH_COLD_C - state.history.temperature_c, 0.0)
    unsure += WATCH_GASSING * (1.0 - model.charge_efficiency)
    variance += (WATCH_FLOOR_V * pack.cells_series) ** 2
    discount = 1.0 + unsure * unsure + MISFIT * watch.misfit
    weight = 1.0 / (variance * discount + square / WATCH_CAP)
    watch.misfit += MISFIT_SHARE * (min(square / variance, 25.0) - watch.misfit)
    step_a = CURRENT_STEP * pack.capacity_ah
    step_v = CELL_STEP_V * pack.cells_series
    suspect_weigh(watch.current_step, belief, OFFSET, step_a, surprise_v, weight, 1.0 / gated)
    suspect_weigh(watch.voltage_step, belief, BIAS, step_v, surprise_v, weight, 1.0 / gated)


@kernel
def filter_relaxing(state: Default, pack: Pack, model: Model) -> bool:
    """Whether a full pack is resting whose voltage sinks far without any loss, as LFP's does."""
    sinks = model.ocv_v[OCV_KNOTS - 1] > model.rested_full_v + 0.05 * pack.cells_series
    return sinks and state.quiet_s > 0.0 and state.counter.total > 0.98


@kernel
def filter_correct(state: Default, pack: Pack, model: Model, seconds: float) -> bool:
    """Take in a block's mean voltage. False if the covariance had to be repaired."""
    belief = state.belief
    circuit = state.circuit
    history = state.history
    sums = state.sums
    slopes = belief.slopes
    surface = history_read(circuit, history, pack, model, sums.soc, sums.loads.lag3_a)

    # The slope across the interval, since at a point a flat curve's ripples would pass for fact.
    span = SLOPE_SPAN * math.sqrt(belief_variance(belief, SOC)) + LEAST_SPAN
    high = min(surface + span, max(1.0, surface + 0.002))
    low = max(surface - span, min(0.0, surface - 0.002))
    ocv_v = model_ocv(model, surface)
    low_v = model_ocv(model, low)
    slope_v = (model_ocv(model, high) - low_v) / (high - low)
    bend_v = low_v + slope_v * (surface - low) - ocv_v
    ocv_v += BEND_SHARE * bend_v  # the mean over the interval, and not its middle

    quick_v = quick_drop_v(circuit, sums.loads)
    slow_v = slow_drop_v(circuit, model, sums.loads, history)
    quick_ohm = circuit.ohmic_ohm + circuit.transfer_ohm + circuit.branch1_ohm + circuit.branch2_ohm
    error_v = curve_error_v(circuit, history, pack, model, CHARGE_ERROR)
    load_error = model.load_error + BEYOND_LOAD * abs(model_beyond_c(model, history.temperature_c))
    lasting_v = slow_v + circuit.branch3_ohm * sums.loads.lag3_a
    load_v = load_error * (QUICK_ERROR * quick_v + SLOW_ERROR * lasting_v)
    ripple_v = NOISE_LOAD * quick_ohm * math.sqrt(sums.square)
    if model.charge_efficiency < 1.0 and sums.loads.lag3_a < 0.0:
        # A pack that gasses takes its charge at any voltage above its rested one.
        error_v += max(sums.voltage_v - model.rested_full_v, 0.0)
    if state.uncounted_s >= seconds:
        ripple_v = UNKNOWN_LOAD * model.working_a * (quick_ohm + circuit.branch3_ohm)
        error_v += ripple_v
    slopes[SOC] = slope_v
    slopes[START] = 0.0
    slopes[OFFSET] = quick_ohm
    slopes[GAIN] = 0.0
    slopes[RESISTANCE] = -quick_v
    slopes[POLARISATION] = 1.0
    slopes[CURVE] = error_v
    slopes[LOAD] = -load_v
    slopes[BIAS] = 1.0

    steady_v = ocv_v + rest_shift_v(circuit, history) - slow_v
    forecast_v = steady_v - belief.mean[RESISTANCE] * quick_v + filter_offsets_v(state)
    surprise_v = sums.voltage_v - forecast_v
    noise = (NOISE_CURVE * error_v) ** 2 + ripple_v * ripple_v + (NOISE_BEND * bend_v) ** 2
    noise *= max(1.0, 0.3 * CORRECTION_S / seconds)
    variance = max(belief_project(belief), 0.0) + noise
    gated = max(variance, abs(surprise_v) * math.sqrt(variance) / GATE)

    # Straight after a gap, in which packs are swapped, a smaller jump is enough.
    jump_v = SWAP_CELL_V if state.origin.watched_s >= LOST_AFTER_S else LOST_CELL_V
    far_off = abs(surprise_v) > jump_v * pack.cells_series + 3.0 * math.sqrt(variance)
    state.origin.watched_s = state.origin.watched_s + seconds if far_off else 0.0
    relaxing = surprise_v < 0.0 and filter_relaxing(state, pack, model)
    if relaxing or state.charged_s >= CHARGED_FOR_S:
        gated = 1e9  # this voltage is the charger's doing, and says no more of SOC
    elif state.uncounted_s == 0.0:
        filter_watch(state, pack, model, surprise_v, variance, gated)
    sound = belief_update(belief, surprise_v, gated)

    # What each step of the next block forecasts its voltage from.
    load_scale = load_error * QUICK_ERROR * belief.mean[LOAD]
    state.quick_scale = belief.mean[RESISTANCE] + load_scale
    moved = state.counter.total + belief.mean[SOC] - sums.soc
    state.steady_v = (
        steady_v + 2.0 * slope_v * moved + filter_offsets_v(state) + load_scale * quick_v
    )
    return sound


@kernel
def filter_charged(state: Default, model: Model, seconds: float) -> bool:
    """Notice a charger that is done, and take the pack as full. False as for `filter_correct`."""
    sums = state.sums
    bias_v = state.belief.mean[BIAS]
    if sums.current_a < 0.0:
        bias_v = min(bias_v, 0.0)  # so that a charge can overrule a bias that was never there
    high = sums.voltage_v - bias_v >= model.charged_v
    tapered = sums.square <= model.charged_a * model.charged_a
    state.charged_s = state.charged_s + seconds if high and tapered else 0.0
    if state.charged_s < CHARGED_FOR_S or state.uncounted_s > 0.0:
        return True
    state.charged_s = CHARGED_FOR_S
    state.watch.disputed = 0.0
    # A current that still flows means room that is left, and more so in the cold or with gas.
    room = 0.015 + 0.5 * (1.0 - model.charge_efficiency)
    room *= max(-sums.current_a, 0.0) / model.charged_a
    room *= max(model_cold(model, state.history.temperature_c), 1.0)
    wanted = (0.004 + 0.6 * room) ** 2
    variance = belief_variance(state.belief, SOC)
    if variance < 1.001 * wanted:
        return True  # the same news again must not narrow the interval further
    noise = variance * wanted / (variance - wanted)
    return belief_observe(state.belief, SOC, 1.0 - room - state.counter.total, noise)
