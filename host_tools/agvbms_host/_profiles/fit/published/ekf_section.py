"""The "ekf" section of a profile: the combined model and the filter's noise."""

from typing import Any

import numpy as np
from scipy.optimize import lsq_linear

from agvbms._kernels.base.pack import Pack, Sensors
from agvbms._kernels.published.ekf import EKF_MAX_SOC, EKF_MIN_SOC
from agvbms_host._arrays import Floats
from agvbms_host._profiles.fit.published.circuit import FACTOR_KNOTS_C, KNOT_SOC, Circuit, Rows

_FIT_ROWS = 50_000
_STEP_VARIANCE_PER_S = 2e-9  # low, because the count is far better than this model
_UNIFORM_VARIANCE = 1.0 / 12.0
_OCV_ROWS_SHARE = 0.02  # enough to settle the curve where the logs never went
_SOC_GRID = np.linspace(EKF_MIN_SOC, EKF_MAX_SOC, 99)
# With these signs every term rises with SOC and falls with discharge current.
_LOWEST = np.array([-np.inf, -np.inf, -np.inf, -np.inf, 0.0, 0.0, -np.inf])
_HIGHEST = np.array([np.inf, 0.0, 0.0, 0.0, np.inf, np.inf, 0.0])


def regressors(soc: Floats, current_a: Floats) -> Floats:
    """The combined model is these columns times theta."""
    soc = np.clip(soc, EKF_MIN_SOC, EKF_MAX_SOC)
    discharge_a, charge_a = np.maximum(current_a, 0.0), np.minimum(current_a, 0.0)
    return np.column_stack(
        [np.ones_like(soc), discharge_a, charge_a, 1.0 / soc, soc, np.log(soc), np.log1p(-soc)]
    )


def fit_theta(soc: Floats, current_a: Floats, voltage_v: Floats, *, rising: bool = False) -> Floats:
    """Least squares by SVD; with `rising`, under signs that make voltage rise with SOC."""
    columns = regressors(soc, current_a)
    used = np.ones(7, dtype=bool)
    sizes_a = np.abs(columns[:, 1:3]).max(axis=0)
    one_way = sizes_a.min() <= 0.05 * sizes_a.max()
    if one_way:  # the other direction's resistance cannot be identified, so they share one
        columns[:, 1] = current_a
        used[2] = False
    theta = np.zeros(7)
    if rising:
        bounds = (_LOWEST[used], _HIGHEST[used])
        theta[used] = lsq_linear(columns[:, used], voltage_v, bounds, method="bvls").x
    else:
        theta[used] = np.linalg.lstsq(columns[:, used], voltage_v, rcond=None)[0]
    if one_way:
        theta[2] = theta[1]
    return theta


def theta_keys(theta: Floats) -> dict[str, float]:
    """The paper's parameter vector under the profile's names."""
    return {
        "constant_v": theta[0],
        "discharge_ohm": abs(theta[1]),
        "charge_ohm": abs(theta[2]),
        "inverse_v": theta[3],
        "linear_v": theta[4],
        "log_v": theta[5],
        "log_rest_v": theta[6],
    }


def ekf_section(rows: Rows, circuit: Circuit, pack: Pack, sensors: Sensors) -> dict[str, Any]:
    """The section. It borrows the observer's temperature factor."""
    sample = slice(None, None, 1 + len(rows.soc) // _FIT_ROWS)
    factor = np.interp(rows.temperature_c[sample], FACTOR_KNOTS_C, circuit.factor)
    rest_soc = np.linspace(0.0, 1.0, max(20, int(_OCV_ROWS_SHARE * len(factor))))
    soc = np.concatenate([rows.soc[sample], rest_soc])
    drive_a = np.concatenate([rows.current_a[sample] * factor, np.zeros_like(rest_soc)])
    rest_v = np.interp(rest_soc, KNOT_SOC, circuit.ocv_v)
    voltage_v = np.concatenate([rows.voltage_v[sample], rest_v])

    theta = fit_theta(soc, drive_a, voltage_v)
    if _slopes_v(theta).min() <= 0.0 or theta[1:3].max() > 0.0:
        theta = fit_theta(soc, drive_a, voltage_v, rising=True)  # or the filter would run away
    misfit_v = float(np.sqrt(np.mean((regressors(soc, drive_a) @ theta - voltage_v) ** 2)))
    sigma_v = float(np.hypot(misfit_v, sensors.voltage_error_v))
    return theta_keys(theta) | {
        "temperature": {"factor": circuit.factor},
        "charge_efficiency": 1.0,
        "start_variance": _UNIFORM_VARIANCE,
        "step_variance": _STEP_VARIANCE_PER_S * pack.step_s,
        "voltage_sigma_v": sigma_v,
        "model_sigma": sigma_v / max(float(np.median(_slopes_v(theta))), sigma_v),
    }


def _slopes_v(theta: Floats) -> Floats:
    ocv_v = regressors(_SOC_GRID, np.zeros_like(_SOC_GRID)) @ theta
    slopes_v: Floats = np.diff(ocv_v) / np.diff(_SOC_GRID)
    return slopes_v
