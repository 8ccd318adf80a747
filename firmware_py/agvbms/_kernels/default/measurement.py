"""The measurement model: a block's mean voltage, its Jacobian H and its noise R."""

import math

from agvbms._kernels.base.language import kernel
from agvbms._kernels.default.kalman import (
    CURRENT_OFFSET,
    DIFFUSION_SCALE,
    FIRST_KNOT,
    HYSTERESIS,
    OCV_ERROR,
    OHMIC_SCALE,
    OVERPOTENTIAL_ERROR,
    POLARISATION,
    SOC,
    VOLTAGE_OFFSET,
    kalman_variance,
)
from agvbms._kernels.default.state import NEAR_FULL_SOC, Default
from agvbms._kernels.default.tuning import (
    CHARGE_ERROR,
    COARSE_CELL_V,
    OCV_ERROR_SOC,
    SLOPE_SIGMAS,
    SLOPE_SOC,
)
from agvbms._kernels.model.dynamics import (
    curve_error_v,
    model_load_error,
    ohmic_drop_v,
    quick_drop_v,
    rest_shift_v,
    slow_drop_v,
)
from agvbms._kernels.model.learned import (
    correction_place,
    correction_soc,
    learned_ocv,
    learned_read,
)
from agvbms._kernels.model.tables import OCV_KNOTS, Model, model_cold, model_depletion, model_ocv
from agvbms._kernels.profile.parameters import Parameters


@kernel
def curve_sinks(profile: Parameters) -> bool:
    """Whether a full pack's voltage sinks far at rest without any loss, as LFP's does."""
    model = profile.model
    return model.ocv_v[OCV_KNOTS - 1] > model.rested_full_v + 0.05 * profile.pack.cells_series


@kernel
def may_have_surface_charge(state: Default, model: Model) -> bool:
    """A pack that gasses keeps what a charger has left for hours, until a load takes it off."""
    return model.charge_efficiency < 1.0 and state.sweeps < 1.0 - NEAR_FULL_SOC


@kernel
def relaxed_full_v(state: Default, profile: Parameters) -> float:
    """The least that a full pack shows after a long rest."""
    if curve_sinks(profile):
        return learned_ocv(state.learned, profile.model, 0.85) + min(state.circuit.shift_v, 0.0)
    return profile.model.rested_full_v


@kernel
def surface_depletion(state: Default, profile: Parameters, lag3_a: float) -> float:
    """How far the SOC at the electrodes' surface, where tables are read, is below the bulk's."""
    cold = model_cold(profile.model, state.history.temperature_c) * state.learned.diffusion_scale
    return model_depletion(profile.model, profile.pack.capacity_ah, cold, lag3_a)


@kernel
def measurement_shift_v(state: Default, profile: Parameters, surface: float) -> float:
    """What the model adds to the OCV in this block. Fills H, but for what needs the OCV's slope."""
    circuit = state.circuit
    history = state.history
    learned = state.learned
    loads = state.sums.loads
    jacobian = state.kalman.jacobian
    model = profile.model
    learned_read(circuit, learned, model, surface, history.temperature_c)
    drop_v = quick_drop_v(circuit, loads) + slow_drop_v(circuit, model, loads, history)
    ohmic_v = ohmic_drop_v(circuit, loads)
    error_v = curve_error_v(circuit, history, profile.pack, model, 1.0, CHARGE_ERROR)
    if model.charge_efficiency < 1.0 and loads.lag3_a < 0.0:
        # A pack that gasses takes its charge at any voltage above its rested one.
        error_v += max(state.sums.voltage_v - model.rested_full_v, 0.0)
    quick_ohm = circuit.ohmic_ohm + circuit.transfer_ohm + circuit.branch1_ohm + circuit.branch2_ohm
    error_v += state.sums.unread_a * (quick_ohm + circuit.branch3_ohm)
    jacobian[SOC] = 0.0
    jacobian[CURRENT_OFFSET] = quick_ohm
    jacobian[OHMIC_SCALE] = -ohmic_v / learned.ohmic_scale
    jacobian[DIFFUSION_SCALE] = (ohmic_v - drop_v) / learned.diffusion_scale
    jacobian[HYSTERESIS] = 0.5 * (history.hysteresis_low + history.hysteresis_high)
    jacobian[VOLTAGE_OFFSET] = 1.0
    jacobian[POLARISATION] = 1.0
    jacobian[OCV_ERROR] = error_v
    load_error = model_load_error(model, history.temperature_c)
    jacobian[OVERPOTENTIAL_ERROR] = -load_error * drop_v
    return rest_shift_v(circuit, history) - drop_v


@kernel
def measurement_ripple_a(state: Default, model: Model) -> float:
    """The error that a changing load leaves in a block's voltage, for each quick ohm."""
    return model_load_error(model, state.history.temperature_c) * math.sqrt(state.sums.square_a2)


@kernel
def measurement_passing_variance(state: Default) -> float:
    """The variance of the model's passing errors, before any reading."""
    jacobian = state.kalman.jacobian
    return jacobian[OCV_ERROR] ** 2 + jacobian[OVERPOTENTIAL_ERROR] ** 2


@kernel
def measurement_errors_v(state: Default) -> float:
    """What the filter's error states add to the model."""
    total_v = 0.0
    for index in range(VOLTAGE_OFFSET, FIRST_KNOT):
        total_v += state.kalman.jacobian[index] * state.kalman.mean[index]
    return total_v


@kernel
def knot_slope_v(model: Model, knot: int) -> float:
    """The profile's slope around one of the correction's knots, short of the curve's last turns."""
    soc = min(max(correction_soc(knot), 0.02), 0.9)
    reach = min(0.06, 0.5 * soc)
    return (model_ocv(model, soc + reach) - model_ocv(model, soc - reach)) / (2.0 * reach)


@kernel
def measurement_linearise(
    state: Default, profile: Parameters, surface: float, depletion: float
) -> float:
    """Finish H with the OCV's slope across SOC's interval, and give what that line misses.

    At a single point, the ripples of a flat curve would pass for fact.
    """
    learned = state.learned
    jacobian = state.kalman.jacobian
    model = profile.model
    span = SLOPE_SIGMAS * math.sqrt(kalman_variance(state.kalman, SOC)) + SLOPE_SOC
    high = min(surface + span, max(1.0, surface + 0.002))
    low = max(surface - span, min(0.0, surface - 0.002))
    low_v = learned_ocv(learned, model, low)
    slope_v = (learned_ocv(learned, model, high) - low_v) / (high - low)
    place = correction_place(surface)
    knot = int(place)
    coarse_v = knot_slope_v(model, knot)
    coarse_v += (place - knot) * (knot_slope_v(model, knot + 1) - coarse_v)
    sigma_v = profile.prior.ocv_sigma_v[knot] + profile.prior.ocv_sigma_v[knot + 1]
    unknown = min(sigma_v / (2.0 * COARSE_CELL_V * profile.pack.cells_series), 1.0)
    jacobian[SOC] = max(slope_v + unknown * (coarse_v - slope_v), 0.0)
    jacobian[DIFFUSION_SCALE] -= jacobian[SOC] * depletion / learned.diffusion_scale
    jacobian[OCV_ERROR] = math.sqrt(jacobian[OCV_ERROR] ** 2 + (OCV_ERROR_SOC * slope_v) ** 2)
    return low_v + slope_v * (surface - low) - learned_ocv(learned, model, surface)
