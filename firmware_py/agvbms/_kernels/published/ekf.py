"""The scalar extended Kalman filter on the combined model (Oliveira and others, EESC/USP)."""

import math

from agvbms._kernels.base.counter import Counter, counter_add, counter_set
from agvbms._kernels.base.estimate import Estimate
from agvbms._kernels.base.language import State, kernel, nested
from agvbms._kernels.base.pack import Pack
from agvbms._kernels.model.temperature import TemperatureCurve, temperature_factor

EKF_MIN_SOC = 0.01  # the model is singular at 0 and at 1
EKF_MAX_SOC = 0.99
EKF_SIGMAS = 3.0
EKF_BISECTIONS = 12


class EkfModel(State):
    """V = constant - R I + inverse / z + linear z + log ln(z) + log_rest ln(1 - z)."""

    constant_v: float = 0.0
    discharge_ohm: float = 0.0
    charge_ohm: float = 0.0
    inverse_v: float = 0.0
    linear_v: float = 0.0
    log_v: float = 0.0
    log_rest_v: float = 0.0
    temperature: TemperatureCurve = nested(TemperatureCurve)
    charge_efficiency: float = 0.0
    start_variance: float = 0.0
    step_variance: float = 0.0
    voltage_sigma_v: float = 0.0
    model_sigma: float = 0.0  # SOC error from the model's lasting errors, which P leaves out


class Ekf(State):
    """The filter."""

    soc: Counter = nested(Counter)  # NaN until there is a hint or a voltage
    variance: float = 0.0
    factor: float = 1.0  # of temperature, on the resistances


def ekf_problem(model: EkfModel) -> str:
    """What makes this section unusable, or nothing."""
    if model.voltage_sigma_v < 1e-9:
        return "voltage_sigma_v must be positive"
    if min(model.temperature.factor) <= 0.0:
        return "temperature.factor must be positive"
    for name in ("discharge_ohm", "charge_ohm"):
        if getattr(model, name) < 0.0:
            return name + " must not be negative"
    for name in ("charge_efficiency", "start_variance", "step_variance", "model_sigma"):
        if not 0.0 <= getattr(model, name) <= 1.0:
            return name + " must be from 0 to 1"
    return ""


@kernel
def ekf_voltage(model: EkfModel, soc: float, current_a: float) -> float:
    """The terminal voltage, for a SOC strictly between 0 and 1."""
    resistance_ohm = model.discharge_ohm if current_a > 0.0 else model.charge_ohm
    return (
        model.constant_v
        - resistance_ohm * current_a
        + model.inverse_v / soc
        + model.linear_v * soc
        + model.log_v * math.log(soc)
        + model.log_rest_v * math.log(1.0 - soc)
    )


@kernel
def ekf_slope(model: EkfModel, soc: float) -> float:
    """The derivative of `ekf_voltage` in SOC."""
    inverse = 1.0 / soc
    return (
        (model.log_v - model.inverse_v * inverse) * inverse
        + model.linear_v
        - model.log_rest_v / (1.0 - soc)
    )


@kernel
def ekf_soc_at(model: EkfModel, current_a: float, voltage_v: float) -> float:
    """The SOC that explains one reading. It searches, so it serves only at a start."""
    low = EKF_MIN_SOC
    high = EKF_MAX_SOC
    for _ in range(EKF_BISECTIONS):
        middle = 0.5 * (low + high)
        if ekf_voltage(model, middle, current_a) < voltage_v:
            low = middle
        else:
            high = middle
    return 0.5 * (low + high)


@kernel
def ekf_move(state: Ekf, change: float) -> None:
    """Change the SOC, within the model's range."""
    counter_add(state.soc, change)
    if state.soc.total < EKF_MIN_SOC:
        counter_set(state.soc, EKF_MIN_SOC)
    elif state.soc.total > EKF_MAX_SOC:
        counter_set(state.soc, EKF_MAX_SOC)


@kernel
def ekf_start(state: Ekf, model: EkfModel, soc0: float) -> None:
    """Start from a hint, or from NaN."""
    counter_set(state.soc, soc0)
    state.variance = model.start_variance


@kernel
def ekf_publish(state: Ekf, estimate: Estimate, model: EkfModel) -> None:
    """Report the estimate and its interval."""
    if math.isnan(state.soc.total):
        estimate.soc_low = 0.0
        estimate.soc_high = 1.0
        return
    radius = EKF_SIGMAS * math.sqrt(state.variance + model.model_sigma * model.model_sigma)
    estimate.soc = state.soc.total
    estimate.soc_low = max(0.0, state.soc.total - radius)
    estimate.soc_high = min(1.0, state.soc.total + radius)


@kernel
def ekf_widen(state: Ekf, seconds: float) -> None:
    """Allow for an unmeasured current of about 1C, whose error adds up rather than averages out."""
    sigma = math.sqrt(state.variance) + seconds / 3600.0
    state.variance = sigma * sigma if sigma < 1.0 else 1.0


@kernel
def ekf_step(
    state: Ekf, estimate: Estimate, pack: Pack, model: EkfModel, current_a: float, voltage_v: float
) -> None:
    """Advance by one fixed step: predict, then correct."""
    known_a = current_a
    if math.isnan(current_a):
        known_a = 0.0
        ekf_widen(state, pack.step_s)
    drive_a = known_a * state.factor
    if math.isnan(state.soc.total):
        if math.isnan(voltage_v):
            ekf_publish(state, estimate, model)
            return
        counter_set(state.soc, ekf_soc_at(model, drive_a, voltage_v))
    stored_a = known_a if known_a > 0.0 else known_a * model.charge_efficiency
    ekf_move(state, -stored_a * pack.step_s / (3600.0 * pack.capacity_ah))
    state.variance += model.step_variance
    estimate.voltage_model_v = ekf_voltage(model, state.soc.total, drive_a)
    if not math.isnan(current_a + voltage_v):
        slope_v = ekf_slope(model, state.soc.total)
        noise = model.voltage_sigma_v * model.voltage_sigma_v
        share = state.variance / (slope_v * slope_v * state.variance + noise)
        ekf_move(state, share * slope_v * (voltage_v - estimate.voltage_model_v))
        state.variance = share * noise  # (1 - KH) P, in a form that cannot turn negative
    ekf_publish(state, estimate, model)


@kernel
def ekf_follow_temperature(
    state: Ekf, estimate: Estimate, model: EkfModel, temperature_c: float
) -> None:
    """Rescale the resistances, unless the temperature is unknown."""
    if not math.isnan(temperature_c):
        state.factor = temperature_factor(model.temperature, temperature_c)
    estimate.resistance_ohm = state.factor * model.discharge_ohm


@kernel
def ekf_skip(state: Ekf, estimate: Estimate, model: EkfModel, seconds: float) -> None:
    """Pass over a time without readings; NaN if its length is unknown."""
    ekf_widen(state, seconds)
    ekf_publish(state, estimate, model)
