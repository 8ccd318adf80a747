"""The filter's time update: F and Q over one block."""

import math

from agvbms._kernels.base.language import kernel
from agvbms._kernels.base.pack import Sensors
from agvbms._kernels.default.kalman import (
    CURRENT_OFFSET,
    DIFFUSION_SCALE,
    FIRST_KNOT,
    INVERSE_CAPACITY,
    OCV_ERROR,
    OHMIC_SCALE,
    OVERPOTENTIAL_ERROR,
    POLARISATION,
    SOC,
    STATES,
    kalman_add_noise,
    kalman_decay,
    kalman_propagate_soc,
    kalman_variance,
    packed,
)
from agvbms._kernels.default.measurement import knot_slope_v
from agvbms._kernels.default.monitor import FaultHypothesis
from agvbms._kernels.default.priors import (
    prior_capacity_variance,
    prior_offset_variance,
    prior_scale_sigma,
)
from agvbms._kernels.default.state import DAY_S, MAX_SOC_VARIANCE, TRACKING, Default
from agvbms._kernels.default.tuning import (
    CAPACITY_NOISE,
    COUNT_NOISE,
    ERROR_MEMORY_SOC,
    OCV_NOISE_CELL_V,
    OFFSET_NOISE,
    OVERPOTENTIAL_MEMORY_S,
    RESISTANCE_NOISE,
    SCALE_NOISE,
)
from agvbms._kernels.model.prior import CORRECTION_KNOTS
from agvbms._kernels.model.tables import Model, settled_share
from agvbms._kernels.profile.parameters import Parameters


@kernel
def hypothesis_predict(
    hypothesis: FaultHypothesis, by_offset: float, by_capacity: float, ocv: float, drop: float
) -> None:
    """Apply F to what a fault has done to the filter."""
    error = hypothesis.error
    error[SOC] += by_offset * error[CURRENT_OFFSET] + by_capacity * error[INVERSE_CAPACITY]
    error[OCV_ERROR] *= ocv
    error[OVERPOTENTIAL_ERROR] *= drop


@kernel
def predict_unread_charge(state: Default, sigma: float) -> None:
    """Allow for charge that was not counted. It errs alike each time, so deviations add."""
    variance = kalman_variance(state.kalman, SOC)
    if sigma > 0.0 and variance < MAX_SOC_VARIANCE:
        wider = (math.sqrt(variance) + sigma) ** 2
        kalman_add_noise(state.kalman, SOC, min(wider, MAX_SOC_VARIANCE) - variance)


@kernel
def predict_offset(state: Default, sensors: Sensors, seconds: float) -> None:
    """Let the current offset wander, up to its prior."""
    room = prior_offset_variance(sensors) - kalman_variance(state.kalman, CURRENT_OFFSET)
    noise = (OFFSET_NOISE * sensors.current_offset_a) ** 2 * seconds / DAY_S
    kalman_add_noise(state.kalman, CURRENT_OFFSET, min(noise, max(room, 0.0)))


@kernel
def predict_ageing(state: Default, profile: Parameters, moved: float) -> None:
    """Let the pack change with the charge that it moves."""
    kalman = state.kalman
    if kalman_variance(kalman, INVERSE_CAPACITY) < prior_capacity_variance(profile.prior):
        kalman_add_noise(kalman, INVERSE_CAPACITY, CAPACITY_NOISE**2 * moved)
    for index in range(OHMIC_SCALE, DIFFUSION_SCALE + 1):
        kalman_add_noise(kalman, index, (RESISTANCE_NOISE * kalman.mean[index]) ** 2 * moved)
    noise = (OCV_NOISE_CELL_V * profile.pack.cells_series) ** 2 * moved
    for index in range(FIRST_KNOT, STATES):
        kalman_add_noise(kalman, index, noise)
    state.scale_sigma += SCALE_NOISE * moved * (prior_scale_sigma(profile) - state.scale_sigma)


@kernel
def predict_scale(state: Default, model: Model) -> None:
    """Keep SOC as uncertain as the curve's place, which only a full or an empty pack can fix.

    Sliding SOC and the curve together changes no voltage. Yet the same small errors come back in
    every cycle, and the filter would take them for ever more evidence against that.
    """
    kalman = state.kalman
    variance = state.scale_sigma * state.scale_sigma - kalman_variance(kalman, SOC)
    if variance < 0.1 * kalman_variance(kalman, SOC):
        return
    kalman_add_noise(kalman, SOC, variance)
    slide = kalman.p_ht
    for knot in range(CORRECTION_KNOTS):
        row = FIRST_KNOT + knot
        slide[row] = -knot_slope_v(model, knot)
        if knot == 0 or knot == CORRECTION_KNOTS - 1:
            slide[row] = 0.0  # the ends are what SOC is defined by
        kalman.covariance[packed(row, SOC)] += variance * slide[row]
        for column in range(FIRST_KNOT, row + 1):
            kalman.covariance[packed(row, column)] += variance * slide[row] * slide[column]


@kernel
def filter_predict(state: Default, profile: Parameters, seconds: float) -> None:
    """Carry the covariance over a block of counting."""
    kalman = state.kalman
    model = profile.model
    sums = state.sums
    per_a = seconds / (3600.0 * profile.pack.capacity_ah)
    drawn = sums.current_a * per_a
    moved = abs(drawn)
    by_offset = kalman.mean[INVERSE_CAPACITY] * per_a
    if kalman_variance(kalman, SOC) < MAX_SOC_VARIANCE:
        kalman_propagate_soc(kalman, by_offset, -drawn)
        noise = COUNT_NOISE**2 * math.sqrt(sums.square_a2) * per_a
        if drawn < 0.0:  # what goes into gas is known only to a half
            noise += (0.5 * (1.0 - model.charge_efficiency)) ** 2 * moved
        kalman_add_noise(kalman, SOC, noise)
    predict_unread_charge(state, sums.unread_a * per_a)
    predict_offset(state, profile.sensors, seconds)
    if state.phase != TRACKING:
        return  # the passing errors and the fault hypotheses start afresh with the filter
    predict_ageing(state, profile, moved)
    predict_scale(state, model)

    if kalman_variance(kalman, POLARISATION) > 1e-14:  # or it would become subnormal
        faded = settled_share(seconds / model.time_constants_s[3])
        kalman_decay(kalman, POLARISATION, 1.0 - faded)
        # It fades at a pace that is known only roughly.
        kalman_add_noise(kalman, POLARISATION, 0.5 * faded * kalman.mean[POLARISATION] ** 2)
    ocv = 1.0 - settled_share(moved / ERROR_MEMORY_SOC + seconds / DAY_S)
    drop = 1.0 - settled_share(moved / ERROR_MEMORY_SOC + seconds / OVERPOTENTIAL_MEMORY_S)
    kalman_decay(kalman, OCV_ERROR, ocv)
    kalman_add_noise(kalman, OCV_ERROR, 1.0 - ocv * ocv)
    kalman_decay(kalman, OVERPOTENTIAL_ERROR, drop)
    kalman_add_noise(kalman, OVERPOTENTIAL_ERROR, 1.0 - drop * drop)
    hypothesis_predict(state.monitor.current_step, by_offset, -drawn, ocv, drop)
    hypothesis_predict(state.monitor.voltage_step, by_offset, -drawn, ocv, drop)
    hypothesis_predict(state.monitor.lost_string, by_offset, -drawn, ocv, drop)
