"""Ramps: the open-loop voltage filter, and the polytopic (Takagi-Sugeno) current observer.

Each supposes that the other sensor is healthy.
"""

import math
from dataclasses import replace

import numpy as np
from scipy.signal import lfilter

from agvbms._kernels.model.tables import Circuit, Model, model_ocv, model_read
from agvbms_host._analysis.diagnose.tracker import (
    CURRENT_FAULT,
    LAG2,
    LAG3,
    SOC,
    STATES,
    STEP_S,
    Record,
    Trace,
    Tracker,
)
from agvbms_host._arrays import Floats
from agvbms_host._profiles.fit.published.lmi import ErrorSystem, ObserverDesign, design_observers

LOW_PASS_S = 60.0

_ALPHAS = tuple(np.logspace(-4.0, -2.6, 8))
_RAMP_C_PER_STEP = 0.01 / 80.0  # the fastest current drift that the design allows for
_MIN_BRANCH_SHARE = 0.05  # of the series resistance; a fit may leave a branch empty


def open_loop(tracker: Tracker, trusted: Record, start: int, stop: int) -> Trace:
    """The model's miss when the voltage is never fed back."""
    return tracker.run(trusted.copy(), start, stop, np.zeros(STATES))


def low_passed(values: Floats) -> Floats:
    """A first-order lag from 0. A missing value repeats the last one."""
    known = np.maximum.accumulate(np.where(np.isnan(values), 0, np.arange(len(values))))
    kept = math.exp(-STEP_S / LOW_PASS_S)
    return np.asarray(lfilter([1.0 - kept], [1.0, -kept], np.nan_to_num(values[known])))


def lasting_sigmas(trace: Trace) -> Floats:
    """The size of the low-passed miss, in standard deviations of a healthy one."""
    return np.abs(low_passed(trace.innovation_v)) / low_passed(trace.sigma_v)


def error_system(
    capacity_ah: float,
    resistances_ohm: tuple[float, float, float],
    time_constants_s: tuple[float, float],
    slopes_v: tuple[float, float],
    error_a: float,
    error_v: float,
) -> ErrorSystem:
    """The error of [SOC, fast branch, slow branch, current fault] on a two-branch circuit."""
    series_ohm, *branches_ohm = resistances_ohm
    decay = np.exp(-STEP_S / np.array(time_constants_s))
    drive = np.array([-STEP_S / (3600.0 * capacity_ah), *(branches_ohm * (1.0 - decay))])
    transition = np.diag([1.0, *decay, 1.0])
    transition[:3, 3] = -drive
    state_noise = np.zeros((4, 3))
    state_noise[:3, 0] = -drive * error_a
    state_noise[3, 2] = _RAMP_C_PER_STEP * capacity_ah
    return ErrorSystem(
        transition=transition,
        state_noise=state_noise,
        output_noise_v=np.array([series_ohm * error_a, error_v, 0.0]),
        slopes_v=slopes_v,
        state_scale=np.array([0.01, error_v, error_v, capacity_ah / 16.0]),
        output_scale_v=2.0 * error_v,
        output_tail=(-1.0, -1.0, series_ohm),
        bounded=3,
    )


def narrowest_design(system: ErrorSystem) -> ObserverDesign | None:
    """One gain for both extreme slopes, since the true slope is unknown."""
    return min(design_observers(system, _ALPHAS), key=lambda design: design.beta, default=None)


def tracker_gain(design: ObserverDesign, fast_ohm: float, slow_ohm: float) -> Floats:
    """A design's gain, for the tracker's states."""
    gain = np.zeros(STATES)
    gain[[SOC, LAG2, LAG3, CURRENT_FAULT]] = design.gain / [1.0, fast_ohm, slow_ohm, 1.0]
    return gain


def observer_gain(
    model: Model, capacity_ah: float, temperature_c: float, error_a: float
) -> Floats | None:
    """A gain for the circuit nearest to a profile's tables, or None if none can be proved."""
    circuit = Circuit()
    model_read(circuit, model, 0.5, temperature_c)
    series_ohm = circuit.ohmic_ohm + 0.5 * circuit.transfer_ohm + circuit.branch1_ohm
    least_ohm = max(_MIN_BRANCH_SHARE * series_ohm, 1e-6)
    fast_ohm, slow_ohm = max(circuit.branch2_ohm, least_ohm), max(circuit.branch3_ohm, least_ohm)
    slopes_v = np.diff([model_ocv(model, soc) for soc in np.linspace(0.1, 0.9, 9)]) / 0.1
    system = error_system(
        capacity_ah,
        (series_ohm, fast_ohm, slow_ohm),
        (model.time_constants_s[1], model.time_constants_s[2]),
        (float(slopes_v.min()), float(slopes_v.max())),
        error_a,
        circuit.error_v,
    )
    # Real errors are larger than the scales suppose, and the solver then misses its proof.
    wider = replace(
        system, state_scale=10.0 * system.state_scale, output_scale_v=10.0 * system.output_scale_v
    )
    design = narrowest_design(wider)
    return tracker_gain(design, fast_ohm, slow_ohm) if design else None
