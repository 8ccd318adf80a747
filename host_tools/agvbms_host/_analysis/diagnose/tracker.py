"""The pack's model with both sensor faults as states, run over one-second steps.

One loop serves every method: as an EKF, as an observer with a fixed gain, and open-loop.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numba.extending import register_jitable
from numpy.typing import NDArray

from agvbms._kernels.base.language import State, Vector, nested, vector
from agvbms._kernels.base.pack import Pack
from agvbms._kernels.model.dynamics import (
    History,
    Loads,
    curve_error_v,
    history_follow,
    history_read,
    quick_drop_v,
    rest_shift_v,
    slow_drop_v,
)
from agvbms._kernels.model.tables import Circuit, Model, model_ocv, saturate
from agvbms._numba import COMPILE_OPTIONS, compile_cached, to_record
from agvbms_host._arrays import Floats

STEP_S = 1.0

# The branches are held as lagged currents. The last four states are the model's own errors:
# of its capacity, series resistance, branch resistances and curve.
SOC, LAG1, LAG2, LAG3, CURRENT_FAULT, VOLTAGE_FAULT, CAPACITY, SERIES, BRANCHES, CURVE = range(10)
STATES = 10

_ERROR_SPAN_SOC = 0.15  # the model's errors are renewed over this much charge ...
_ERROR_SPAN_S = 10_000.0  # ... or this much time
_MIN_OHM = 1e-6
_KNEE_SOC = 0.15
_TOPPING_SHARE = 0.99  # of charged_v; above it chargers chop and cells gas
_KNEE_SHARE = 0.2  # of the way from min_v to max_v

Record = NDArray[np.void]


class Noise(State):
    """What a healthy log may hold. Shares are standard deviations, all 0 for an exact model."""

    voltage_variance: float = 0.0
    soc_variance: float = 5e-8  # each step; over a point an hour, for a healthy offset and ageing
    branch_variance: float = 0.0  # each step, in V²
    curve_share: float = 1.0  # of the profile's error_v
    series_share: float = 2.0  # of the profile's load_error, like the next
    branch_share: float = 3.0
    transient_share: float = 0.2  # of the way that a branch has still to go
    skew_share: float = 0.15  # of a change of current: the channels are not read at one instant
    slope_span: float = 0.02  # the OCV's slope is taken this far to either side ...
    slope_sigmas: float = 1.0  # ... and further while the SOC is uncertain
    outlier_sigmas: float = 3.0  # an innovation beyond this counts for less


class FilterState(State):
    """A filter's whole state."""

    mean: Vector = vector(STATES)
    covariance: Vector = vector(STATES * STATES)
    history: History = nested(History)
    # Working space.
    bend_v: float = 0.0  # how far the OCV is from the straight line that stands for it
    loads: Loads = nested(Loads)
    circuit: Circuit = nested(Circuit)
    kept: Vector = vector(STATES)
    jacobian: Vector = vector(STATES)
    p_ht: Vector = vector(STATES)


class _Setting(State):
    pack: Pack = nested(Pack)
    model: Model = nested(Model)
    noise: Noise = nested(Noise)


@dataclass(frozen=True)
class Trace:
    """What a run saw at each step. The innovation is NaN where there was no voltage."""

    innovation_v: Floats
    sigma_v: Floats
    cost: Floats  # minus the log-likelihood
    current_fault_a: Floats
    judged: NDArray[np.bool_]  # False near empty and at the end of a charge: the model is poor

    @property
    def sigmas(self) -> Floats:
        """Each innovation, in standard deviations."""
        return self.innovation_v / self.sigma_v


class Tracker:
    """Runs filters over the steps of one log."""

    def __init__(
        self,
        pack: Pack,
        model: Model,
        noise: Noise,
        current_a: Floats,
        voltage_v: Floats,
        temperature_c: Floats,
    ) -> None:
        self.pack, self.model = pack, model
        setting = _Setting()
        setting.pack, setting.model, setting.noise = pack, model, noise
        self._setting = to_record(setting)
        self.current_a, self.temperature_c = current_a, temperature_c
        self.read = np.flatnonzero(~np.isnan(voltage_v))
        change_a = np.zeros(len(current_a))
        if len(self.read):
            read_a = current_a[self.read]
            changes_a = np.diff(read_a, prepend=read_a[0], append=read_a[-1])
            change_a[self.read] = np.hypot(changes_a[:-1], changes_a[1:])
        self._steps = np.column_stack([current_a, voltage_v, temperature_c, change_a])

    def run(self, ekf: Record, start: int, stop: int, gain: Floats | None = None) -> Trace:
        """Advance `ekf` in place: as an EKF, or with a fixed `gain`, which may be all zeros."""
        steps = self._steps[start:stop]
        trace = np.empty((5, len(steps)))
        _compiled_run(ekf, self._setting, steps, np.empty(0) if gain is None else gain, trace)
        return Trace(trace[0], trace[1], trace[2], trace[3], trace[4] > 0.0)


def new_filter(soc: float, variances: dict[int, float]) -> Record:
    """A pack at rest, with these variances of its states."""
    ekf = to_record(FilterState())
    ekf["mean"][0, SOC] = soc
    return widened(ekf, variances)


def widened(ekf: Record, variances: dict[int, float]) -> Record:
    """A copy of `ekf` with more variance in some states."""
    clone = ekf.copy()
    for state, variance in variances.items():
        clone["covariance"][0, state * (STATES + 1)] += variance
    return clone


def mean_of(ekf: Record, state: int) -> float:
    """The estimate of one state."""
    return float(ekf["mean"][0, state])


@register_jitable(**COMPILE_OPTIONS)  # type: ignore[untyped-decorator]
def _predict(ekf: Any, setting: Any, measured_a: float) -> float:
    """Move the filter on by a step. Gives the surface's SOC."""
    pack, model, noise = setting.pack, setting.model, setting.noise
    mean, covariance, kept, p_ht = ekf.mean, ekf.covariance, ekf.kept, ekf.p_ht
    current_a = measured_a - mean[CURRENT_FAULT]
    per_a = STEP_S / (3600.0 * pack.capacity_ah)
    if current_a < 0.0:
        per_a *= model.charge_efficiency
    fading = math.exp(-abs(current_a) * per_a / _ERROR_SPAN_SOC - STEP_S / _ERROR_SPAN_S)

    # The transition is diagonal (`kept`), but for the current fault's column (in `p_ht`) and
    # the capacity's pull on the SOC.
    for state in range(STATES):
        kept[state] = fading if state >= SERIES else 1.0
        p_ht[state] = 0.0
        mean[state] *= kept[state]
    p_ht[SOC] = per_a
    pull = -current_a * per_a
    mean[SOC] += pull * (1.0 + mean[CAPACITY])
    for lag in range(LAG1, LAG3 + 1):
        kept[lag] = math.exp(-STEP_S / model.time_constants_s[lag - LAG1])
        p_ht[lag] = kept[lag] - 1.0
        mean[lag] += (current_a - mean[lag]) * (1.0 - kept[lag])
    for side in range(2):  # rows, then columns
        along, across = (STATES, 1) if side == 0 else (1, STATES)
        for other in range(STATES):
            base = other * across
            fault = covariance[base + CURRENT_FAULT * along]
            for state in range(STATES):
                entry = base + state * along
                covariance[entry] = kept[state] * covariance[entry] + p_ht[state] * fault
            covariance[base + SOC * along] += pull * covariance[base + CAPACITY * along]

    circuit = ekf.circuit
    history_follow(ekf.history, pack, model, current_a, STEP_S)
    surface = history_read(circuit, ekf.history, pack, model, mean[SOC], mean[LAG3])
    covariance[SOC] += noise.soc_variance
    branches_ohm = (circuit.branch1_ohm, circuit.branch2_ohm, circuit.branch3_ohm)
    # A fit may leave a branch empty, and its lag must not then run wild.
    least_ohm = 0.4 * (circuit.ohmic_ohm + circuit.transfer_ohm) + _MIN_OHM
    for lag in range(LAG1, LAG3 + 1):
        astray_a = noise.transient_share * (current_a - mean[lag])
        variance = noise.branch_variance / max(branches_ohm[lag - LAG1], least_ohm) ** 2
        covariance[lag * (STATES + 1)] += variance + astray_a**2 * (1.0 - kept[lag] ** 2)
    for state in range(SERIES, STATES):
        covariance[state * (STATES + 1)] += 1.0 - fading * fading

    loads = ekf.loads
    loads.current_a = current_a
    loads.transfer_a = saturate(current_a, model.transfer_knee_a)
    loads.lag1_a, loads.lag2_a, loads.lag3_a = mean[LAG1], mean[LAG2], mean[LAG3]
    return surface


@register_jitable(**COMPILE_OPTIONS)  # type: ignore[untyped-decorator]
def _expect_v(ekf: Any, setting: Any, surface: float) -> float:
    """The voltage that the sensor should read. Leaves its Jacobian in `ekf.jacobian`."""
    model, noise = setting.model, setting.noise
    circuit, loads, history, jacobian = ekf.circuit, ekf.loads, ekf.history, ekf.jacobian
    quick_v = quick_drop_v(circuit, loads)
    slow_v = slow_drop_v(circuit, model, loads, history)
    series_v = circuit.ohmic_ohm * loads.current_a + circuit.transfer_ohm * loads.transfer_a
    unsaturated = model.transfer_knee_a / (model.transfer_knee_a + abs(loads.current_a))
    slow_unsaturated = model.slow_knee_a / (model.slow_knee_a + abs(loads.lag3_a))
    ocv_v = model_ocv(model, surface)
    span = noise.slope_span + noise.slope_sigmas * math.sqrt(ekf.covariance[SOC])
    above_v = model_ocv(model, surface + span)
    below_v = model_ocv(model, surface - span)
    ekf.bend_v = 0.5 * (above_v + below_v) - ocv_v
    jacobian[SOC] = 0.5 * (above_v - below_v) / span
    jacobian[LAG1] = -circuit.branch1_ohm
    jacobian[LAG2] = -circuit.branch2_ohm
    jacobian[LAG3] = -circuit.branch3_ohm - circuit.slow3_ohm * slow_unsaturated**2
    jacobian[CURRENT_FAULT] = circuit.ohmic_ohm + circuit.transfer_ohm * unsaturated**2
    jacobian[VOLTAGE_FAULT] = 1.0
    jacobian[SERIES] = noise.series_share * model.load_error * series_v
    jacobian[BRANCHES] = noise.branch_share * model.load_error * (quick_v - series_v + slow_v)
    jacobian[CURVE] = noise.curve_share * curve_error_v(
        circuit, history, setting.pack, model, 0.64, 0.0
    )
    voltage_v = ocv_v + rest_shift_v(circuit, history) - quick_v - slow_v
    for state in range(VOLTAGE_FAULT, STATES):
        voltage_v += jacobian[state] * ekf.mean[state]
    return voltage_v


@register_jitable(**COMPILE_OPTIONS)  # type: ignore[untyped-decorator]
def _update(ekf: Any, innovation_v: float, variance: float, judged: bool) -> None:
    """Kalman's update. Where nothing is judged it leaves the faults alone, as Schmidt's does."""
    mean, covariance, p_ht = ekf.mean, ekf.covariance, ekf.p_ht
    for state in range(STATES):
        learns = judged or not CURRENT_FAULT <= state <= VOLTAGE_FAULT
        if learns:
            mean[state] += p_ht[state] * innovation_v / variance
        for other in range(STATES):
            if learns or not CURRENT_FAULT <= other <= VOLTAGE_FAULT:
                covariance[state * STATES + other] -= p_ht[state] * p_ht[other] / variance


def _run(filters: Any, settings: Any, steps: Floats, gain: Floats, trace: Floats) -> None:
    ekf, setting = filters[0], settings[0]
    pack, noise = setting.pack, setting.noise
    knee_v = pack.min_v + _KNEE_SHARE * (pack.max_v - pack.min_v)
    topping_v = _TOPPING_SHARE * setting.model.charged_v
    gasses = setting.model.charge_efficiency < 1.0
    if gasses:
        topping_v = setting.model.rested_full_v  # the model has no term for gas or surface charge
    last_v = math.nan
    mean, covariance, jacobian, p_ht = ekf.mean, ekf.covariance, ekf.jacobian, ekf.p_ht
    for step in range(len(steps)):
        ekf.history.temperature_c = steps[step, 2]
        surface = _predict(ekf, setting, steps[step, 0])
        innovation_v = steps[step, 1] - _expect_v(ekf, setting, surface)
        skew_v = noise.skew_share * jacobian[CURRENT_FAULT] * steps[step, 3]
        variance = noise.voltage_variance + skew_v**2 + ekf.bend_v**2
        for state in range(STATES):
            p_ht[state] = 0.0
            for other in range(STATES):
                p_ht[state] += covariance[state * STATES + other] * jacobian[other]
            variance += jacobian[state] * p_ht[state]
        sigma_v = math.sqrt(variance)
        sigmas = abs(innovation_v) / sigma_v
        weight, cost = 1.0, 0.5 * sigmas * sigmas
        if sigmas > noise.outlier_sigmas:  # Huber's
            weight = noise.outlier_sigmas / sigmas
            cost = noise.outlier_sigmas * (sigmas - 0.5 * noise.outlier_sigmas)
        lowest_soc = surface - 2.0 * math.sqrt(covariance[SOC])
        true_v = steps[step, 1] - mean[VOLTAGE_FAULT]
        last_v = last_v if math.isnan(true_v) else true_v
        topping_up = ekf.history.lag4_a < 0.0 and last_v > topping_v
        judged = lowest_soc > _KNEE_SOC and not last_v < knee_v and not topping_up
        if gasses:
            mean[SOC] = min(mean[SOC], 1.0)
        if math.isnan(innovation_v) or (gasses and topping_up):
            cost = -math.log(sigma_v)
        elif len(gain):
            for state in range(STATES):
                mean[state] += gain[state] * innovation_v
        else:
            _update(ekf, innovation_v, variance / weight, judged)
        trace[0, step] = innovation_v
        trace[1, step] = sigma_v
        trace[2, step] = cost + math.log(sigma_v)
        trace[3, step] = mean[CURRENT_FAULT]
        trace[4, step] = judged


_compiled_run = compile_cached(_run)
