"""The filter's measurement update, from a block's mean voltage or from the end of a charge."""

import math

from agvbms._kernels.base.estimate import Estimate
from agvbms._kernels.base.faults import FILTER_REPAIRED, VOLTAGE_BIAS
from agvbms._kernels.base.language import kernel
from agvbms._kernels.default.kalman import (
    CURRENT_OFFSET,
    INVERSE_CAPACITY,
    OCV_ERROR,
    OHMIC_SCALE,
    OVERPOTENTIAL_ERROR,
    POLARISATION,
    SOC,
    VOLTAGE_OFFSET,
    kalman_add_noise,
    kalman_observe,
    kalman_project,
    kalman_project_knots,
    kalman_update,
    kalman_variance,
)
from agvbms._kernels.default.measurement import (
    curve_sinks,
    may_have_surface_charge,
    measurement_errors_v,
    measurement_linearise,
    measurement_passing_variance,
    measurement_ripple_a,
    measurement_shift_v,
    relaxed_full_v,
    surface_depletion,
)
from agvbms._kernels.default.monitor import hypothesis_weigh
from agvbms._kernels.default.predict import predict_unread_charge
from agvbms._kernels.default.priors import priors_new_sensors
from agvbms._kernels.default.state import QUIET_LOAD, Default
from agvbms._kernels.default.tuning import (
    CURRENT_FAULT_RATE,
    DISPUTE_SIGMAS,
    EMPTY_DROP,
    EMPTY_SOC,
    EVIDENCE_CELL_V,
    EVIDENCE_PRIOR,
    FILTER_BLOCK_S,
    FULL_SIGMA,
    HUBER_THRESHOLD,
    INTERVAL_SIGMAS,
    KNEE_COUNT,
    KNEE_SIGMAS,
    KNEE_SOC,
    KNEE_SOC_SIGMA,
    MAX_EVIDENCE,
    MAX_TAPER_SOC,
    MEAN_CURVATURE,
    MISFIT_RATE,
    NOISE_CURVATURE,
    NOISE_OCV,
    RULED_OUT_SIGMAS,
    TAPER_FACTOR,
    VOLTAGE_FAULT_SPAN,
)
from agvbms._kernels.model.dynamics import quick_drop_v
from agvbms._kernels.model.learned import correction_place, learned_ocv, learned_soc
from agvbms._kernels.model.tables import OCV_KNOTS, Model, model_ocv, model_span_v
from agvbms._kernels.profile.parameters import Parameters


@kernel
def update_monitor(
    state: Default, profile: Parameters, innovation_v: float, variance: float, filter_weight: float
) -> None:
    """Show a reading to the fault hypotheses, as weak evidence wherever the model is poor."""
    kalman = state.kalman
    monitor = state.monitor
    jacobian = kalman.jacobian
    pack = profile.pack
    square = innovation_v * innovation_v
    poor = measurement_passing_variance(state) / (EVIDENCE_CELL_V * pack.cells_series) ** 2
    weight = 1.0 / (
        variance
        * (1.0 + poor * poor + monitor.misfit + EVIDENCE_PRIOR * profile.prior.capacity_sigma)
        + square / MAX_EVIDENCE
    )
    monitor.misfit += MISFIT_RATE * (min(square / variance, 25.0) - monitor.misfit)

    size_a = CURRENT_FAULT_RATE * pack.capacity_ah
    onset_v = jacobian[CURRENT_OFFSET] * size_a
    if hypothesis_weigh(monitor.current_step, kalman, onset_v, innovation_v, weight, filter_weight):
        monitor.current_step.error[CURRENT_OFFSET] += size_a
    onset_v = VOLTAGE_FAULT_SPAN * model_span_v(profile.model)
    if hypothesis_weigh(monitor.voltage_step, kalman, onset_v, innovation_v, weight, filter_weight):
        monitor.voltage_step.error[VOLTAGE_OFFSET] += onset_v
    # With half of the pack gone, its inverse capacity and ohmic drop double. The slow drop lags.
    onset_v = jacobian[OHMIC_SCALE] * kalman.mean[OHMIC_SCALE]
    if hypothesis_weigh(monitor.lost_string, kalman, onset_v, innovation_v, weight, filter_weight):
        monitor.lost_string.error[INVERSE_CAPACITY] += kalman.mean[INVERSE_CAPACITY]
        monitor.lost_string.error[OHMIC_SCALE] += kalman.mean[OHMIC_SCALE]


@kernel
def update_rivals(
    state: Default, model: Model, surface: float, residual_v: float, sigma_v: float, seconds: float
) -> None:
    """Open the interval towards a voltage that disputes SOC, and close what the voltage rules out.

    `residual_v` is the voltage less the model's, with no error state to explain it.
    """
    disputed = abs(residual_v) > DISPUTE_SIGMAS * sigma_v
    state.disputed_s = state.disputed_s + seconds if disputed else 0.0
    if state.disputed_s > 1.5 * FILTER_BLOCK_S:
        if residual_v > 0.0:
            state.rival_above = 1.0
        else:
            state.rival_below = 1.0
    if state.rival_below + state.rival_above == 0.0:
        return
    learned = state.learned
    rested_v = learned_ocv(learned, model, surface) + residual_v
    lowest = learned_soc(learned, model, rested_v - RULED_OUT_SIGMAS * sigma_v)
    highest = learned_soc(learned, model, rested_v + RULED_OUT_SIGMAS * sigma_v)
    if not may_have_surface_charge(state, model):
        state.rival_below = max(min(state.rival_below, surface - lowest), 0.0)
    state.rival_above = max(min(state.rival_above, highest - surface), 0.0)


@kernel
def filter_pin(state: Default, estimate: Estimate, soc: float, sigma: float) -> None:
    """Take in an anchor: a reading of SOC itself."""
    kalman = state.kalman
    wanted = sigma * sigma
    innovation = soc - state.counter.total - kalman.mean[SOC]
    variance = kalman_variance(kalman, SOC)
    # A count that is further off than it could be was wrong for a reason outside the filter.
    kalman_add_noise(kalman, SOC, max((innovation / INTERVAL_SIGMAS) ** 2 - variance - wanted, 0.0))
    variance = kalman_variance(kalman, SOC)
    if variance > 1.001 * wanted:  # the same news again must not narrow the interval further
        noise = variance * wanted / (variance - wanted)
        if not kalman_observe(kalman, SOC, innovation, noise):
            estimate.faults |= FILTER_REPAIRED
    state.rival_below = min(state.rival_below, sigma)
    state.rival_above = min(state.rival_above, sigma)
    state.scale_sigma = min(state.scale_sigma, sigma)
    state.disputed_s = 0.0


@kernel
def filter_anchor_empty(
    state: Default, model: Model, estimate: Estimate, drop_v: float, depletion: float
) -> None:
    """Take a voltage that is too low for any load to explain for a reading of SOC.

    The update alone would miss it: a line through the plateau says nothing of the knee.
    """
    kalman = state.kalman
    voltage_v = state.sums.voltage_v - kalman.mean[VOLTAGE_OFFSET]
    above_v = voltage_v + EMPTY_DROP * drop_v - model.ocv_v[0]
    empty_v = model_ocv(model, EMPTY_SOC) - model.ocv_v[0]
    if above_v < empty_v:
        left = EMPTY_SOC * max(above_v, 0.0) / empty_v + depletion
        filter_pin(state, estimate, left, 0.01 + left)
    elif state.counter.total > KNEE_COUNT * KNEE_SOC + depletion:
        doubt = kalman_variance(kalman, OHMIC_SCALE) / state.learned.ohmic_scale**2
        sigma_v = math.sqrt(doubt * drop_v * drop_v + measurement_passing_variance(state))
        if voltage_v + drop_v + KNEE_SIGMAS * sigma_v < model_ocv(model, KNEE_SOC):
            scale_sigma = min(state.scale_sigma, KNEE_SOC)  # a make's knee may lie far higher
            filter_pin(state, estimate, KNEE_SOC + depletion, KNEE_SOC_SIGMA)
            state.scale_sigma = scale_sigma


@kernel
def filter_update(state: Default, profile: Parameters, estimate: Estimate, seconds: float) -> float:
    """Take in a block's mean voltage. Gives how far it is from the model, beyond all doubt."""
    kalman = state.kalman
    model = profile.model
    sums = state.sums
    jacobian = kalman.jacobian
    depletion = surface_depletion(state, profile, sums.loads.lag3_a)
    surface = sums.soc - depletion
    model_v = learned_ocv(state.learned, model, surface)
    model_v += measurement_shift_v(state, profile, surface)
    curvature_v = measurement_linearise(state, profile, surface, depletion)
    ripple_v = measurement_ripple_a(state, model) * jacobian[CURRENT_OFFSET]
    resting_full = state.quiet_s > 0.0 and sums.soc > 0.98 and curve_sinks(profile)
    if resting_full and sums.voltage_v > relaxed_full_v(state, profile):
        if sums.voltage_v > model.rested_full_v:
            filter_pin(state, estimate, 1.0, 2.0 * FULL_SIGMA)
        state.steady_v = sums.voltage_v  # this is what the charger left, and says no more of SOC
        return 0.0

    residual_v = sums.voltage_v - model_v
    innovation_v = residual_v - measurement_errors_v(state) - MEAN_CURVATURE * curvature_v
    noise = (NOISE_OCV * jacobian[OCV_ERROR]) ** 2 + ripple_v * ripple_v
    noise += jacobian[OVERPOTENTIAL_ERROR] ** 2
    noise += (NOISE_CURVATURE * curvature_v) ** 2 + profile.sensors.voltage_step_v**2 / 12.0
    noise *= max(1.0, 0.3 * FILTER_BLOCK_S / seconds)
    projected = kalman_project(kalman)
    projected += kalman_project_knots(kalman, correction_place(surface))
    variance = max(projected, 0.0) + noise
    sigma_v = math.sqrt(variance + measurement_passing_variance(state))
    polarisation_v = kalman.mean[POLARISATION]
    standing_v = profile.sensors.voltage_error_v + 2.0 * model.standing_error_v
    residual_v -= polarisation_v + min(max(kalman.mean[VOLTAGE_OFFSET], -standing_v), standing_v)
    update_rivals(state, model, surface, residual_v, sigma_v, seconds)

    huber = max(variance, abs(innovation_v) * math.sqrt(variance) / HUBER_THRESHOLD)
    if state.unread_s == 0.0:
        update_monitor(state, profile, innovation_v, variance, 1.0 / huber)
    if not kalman_update(kalman, innovation_v, huber):
        estimate.faults |= FILTER_REPAIRED

    if sums.current_a > -QUIET_LOAD * model.working_a:
        drop_v = max(learned_ocv(state.learned, model, surface) - model_v, 0.0)
        filter_anchor_empty(state, model, estimate, drop_v, max(depletion, 0.0))

    # The next block's steps predict their voltage from this, a block's counting further on.
    explained_v = innovation_v * (huber - max(projected, 0.0)) / huber
    ahead_v = 2.0 * jacobian[SOC] * (state.counter.total - sums.soc)
    state.steady_v = (
        sums.voltage_v - explained_v + ahead_v + quick_drop_v(state.circuit, sums.loads)
    )
    beyond_v = max(abs(innovation_v) - 3.0 * math.sqrt(variance), 0.0)
    return beyond_v if innovation_v > 0.0 else -beyond_v


@kernel
def filter_anchor(
    state: Default, profile: Parameters, estimate: Estimate, highest_v: float
) -> bool:
    """Take the end of a charge for a reading of SOC, and say whether this block is one.

    `highest_v` is the highest cell's voltage times the series count.
    """
    kalman = state.kalman
    model = profile.model
    circuit = state.circuit
    sums = state.sums
    blamed = estimate.faults & VOLTAGE_BIAS != 0 and kalman.mean[VOLTAGE_OFFSET] < 0.0
    if blamed and highest_v >= model.charged_v and state.charging_s > 0.0:
        priors_new_sensors(state, profile)  # one that read low could never show the charger's limit
    # A positive bias is not taken off, so that a charge can overrule one that was never there.
    highest_v -= min(kalman.mean[VOLTAGE_OFFSET], 0.0)
    if highest_v < model.charged_v or state.charging_s < 3.0 * FILTER_BLOCK_S:
        return False
    # The current that still flows tells how much charge is to come.
    top_v = model.ocv_v[OCV_KNOTS - 1]
    ohm = circuit.ohmic_ohm + circuit.transfer_ohm + circuit.branch2_ohm + circuit.branch3_ohm
    surplus_v = max(highest_v - max(top_v, 1.006 * model.charged_v), 0.0)
    room = max(TAPER_FACTOR * ohm * max(-sums.current_a, 0.0) - surplus_v, 0.0)
    if not curve_sinks(profile):
        room += max(top_v - highest_v, 0.0)  # a charger that is set low leaves the pack short
    room *= 0.05 / (top_v - model_ocv(model, 0.95))
    if model.charge_efficiency < 1.0:  # its voltage is the gas's, so only the current tells
        rate = math.sqrt(sums.square_a2) / model.charged_a
        room = rate * (0.015 + 0.5 * (1.0 - model.charge_efficiency))
        if rate > 3.0:
            return False
    elif room > MAX_TAPER_SOC:
        return False
    if state.counter.total > 1.0 and curve_sinks(profile):
        # On a flat curve, a fast charge anchors early. What still goes in is no sensor's fault.
        predict_unread_charge(state, -0.3 * sums.current_a * FILTER_BLOCK_S * state.soc_per_as)
    filter_pin(state, estimate, 1.0 - room, FULL_SIGMA + 0.6 * room)
    return True
