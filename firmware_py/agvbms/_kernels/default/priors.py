"""Where the filter starts: P₀, from what the profile and the sensors' tolerances declare."""

import math

from agvbms._kernels.base.language import kernel
from agvbms._kernels.base.pack import Sensors
from agvbms._kernels.default.kalman import (
    CURRENT_OFFSET,
    DIFFUSION_SCALE,
    FIRST_KNOT,
    HYSTERESIS,
    INVERSE_CAPACITY,
    OHMIC_SCALE,
    VOLTAGE_OFFSET,
    diagonal,
    kalman_reset,
    packed,
)
from agvbms._kernels.default.state import Default
from agvbms._kernels.default.tuning import (
    BIAS_SIGMA,
    CAPACITY_SIGMA,
    OCV_CORRELATION_KNOTS,
    OCV_SIGMA_CELL_V,
    OFFSET_SIGMA,
    OTHER_PACK_SOC,
    RESISTANCE_CORRELATION,
    RESISTANCE_SIGMA,
    SCALE_SIGMA,
)
from agvbms._kernels.model.prior import CORRECTION_KNOTS, Prior
from agvbms._kernels.model.tables import model_ocv
from agvbms._kernels.profile.parameters import Parameters

MIN_INVERSE_CAPACITY = 0.6
MIN_UNANCHORED_INVERSE = 0.9
MAX_INVERSE_CAPACITY = 2.5
MIN_RESISTANCE_SCALE = 0.08
MAX_RESISTANCE_SCALE = 12.0


@kernel
def prior_offset_variance(sensors: Sensors) -> float:
    """Of the current offset. Under a steady load, a coarse step is an offset too."""
    return (OFFSET_SIGMA * sensors.current_offset_a) ** 2 + sensors.current_step_a**2 / 12.0


@kernel
def prior_capacity_variance(prior: Prior) -> float:
    """Of the inverse capacity. The profile's own figure is the usual case, and this the wide."""
    return CAPACITY_SIGMA**2 + (2.0 * prior.capacity_sigma) ** 2


@kernel
def prior_scale_sigma(profile: Parameters) -> float:
    """What the doubt about the curve's middle is worth in SOC."""
    middle_v = 0.0
    for knot in range(3, 8):  # from a quarter to three quarters
        middle_v += 0.2 * profile.prior.ocv_sigma_v[knot]
    slope_v = 2.0 * (model_ocv(profile.model, 0.75) - model_ocv(profile.model, 0.25))
    return SCALE_SIGMA * min(middle_v / slope_v, 0.2)


@kernel
def priors_new_sensors(state: Default, profile: Parameters) -> None:
    """Forget what was learned of the sensors."""
    bias_v = BIAS_SIGMA * profile.sensors.voltage_error_v + profile.model.standing_error_v
    kalman_reset(state.kalman, CURRENT_OFFSET, 0.0, prior_offset_variance(profile.sensors))
    kalman_reset(state.kalman, VOLTAGE_OFFSET, 0.0, bias_v * bias_v)


@kernel
def priors_new_pack(state: Default, profile: Parameters) -> None:
    """Forget what was learned of the pack."""
    kalman = state.kalman
    prior = profile.prior
    kalman_reset(kalman, INVERSE_CAPACITY, 1.0, prior_capacity_variance(prior))
    variance = max(RESISTANCE_SIGMA, profile.model.load_error) ** 2 + prior.resistance_sigma**2
    scale = 1.0 + prior.resistance_change
    variance *= scale * scale
    kalman_reset(kalman, OHMIC_SCALE, scale, variance)
    kalman_reset(kalman, DIFFUSION_SCALE, math.sqrt(scale), variance / scale)
    kalman.covariance[packed(OHMIC_SCALE, DIFFUSION_SCALE)] = (
        RESISTANCE_CORRELATION * variance / math.sqrt(scale)
    )
    floor_v = OCV_SIGMA_CELL_V * profile.pack.cells_series
    kalman_reset(kalman, HYSTERESIS, 0.0, (floor_v + prior.hysteresis_sigma_v) ** 2)
    neighbour = math.exp(-1.0 / OCV_CORRELATION_KNOTS)
    for knot in range(CORRECTION_KNOTS):
        sigma_v = floor_v + prior.ocv_sigma_v[knot]
        kalman_reset(kalman, FIRST_KNOT + knot, prior.ocv_change_v[knot], 0.0)
        entry = diagonal(FIRST_KNOT + knot)
        for back in range(knot + 1):
            kalman.covariance[entry - back] = sigma_v * (floor_v + prior.ocv_sigma_v[knot - back])
            sigma_v *= neighbour
    state.scale_sigma = prior_scale_sigma(profile)
    state.sweeps = 0.0
    state.overdrawn = 0.0
    priors_publish(state)


@kernel
def priors_publish(state: Default) -> None:
    """Keep the pack's states within what a pack can be, and copy them to `learned`."""
    mean = state.kalman.mean
    learned = state.learned
    inverse = mean[INVERSE_CAPACITY]
    # Until SOC's scale is fixed, a flatter curve would pass for a pack well above its rating.
    least = MIN_UNANCHORED_INVERSE if state.scale_sigma > OTHER_PACK_SOC else MIN_INVERSE_CAPACITY
    mean[INVERSE_CAPACITY] = min(max(inverse, least), MAX_INVERSE_CAPACITY)
    for index in range(OHMIC_SCALE, DIFFUSION_SCALE + 1):
        mean[index] = min(max(mean[index], MIN_RESISTANCE_SCALE), MAX_RESISTANCE_SCALE)
    learned.ohmic_scale = mean[OHMIC_SCALE]
    learned.diffusion_scale = mean[DIFFUSION_SCALE]
    learned.hysteresis_v = mean[HYSTERESIS]
    for knot in range(CORRECTION_KNOTS):
        learned.ocv_v[knot] = mean[FIRST_KNOT + knot]
