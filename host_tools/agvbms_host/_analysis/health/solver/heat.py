"""The semi-physical model's heat balance, and whether a pack has come to run hotter than it.

heat = |I OP| + I² (k + T F3(q, sign I))
T+ = Tamb + h (T - Tamb) + (1 - h) heat / ρ,    h = exp(-ρ dt / c)
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize_scalar

from agvbms_host._arrays import Floats
from agvbms_host._profiles.fit.signals import lag

_KELVIN = 273.15
_TIME_CONSTANTS_S = np.geomspace(60.0, 40_000.0, 12)
_DRIFTING_S = 12 * 3600.0  # a room's temperature does not stay put for longer
_RULES_GAIN = 0.6  # F3 is kept if it leaves no more than this share of the error
_LEAST_SIGNAL = 1.5  # the warming that the model explains, over what it does not
_LEAST_SIGNAL_C = 0.1


@dataclass(frozen=True)
class Warming:
    """A stretch of work in one room. Each entry is of the interval that ends there."""

    step_s: Floats
    heat_w: Floats  # without F3
    temperature_c: Floats
    rules_a2: Floats  # the squared current times each membership of F3
    ambient_c: float = math.nan  # fitted if it is unknown


@dataclass(frozen=True)
class HeatModel:
    """The fitted balance."""

    capacity_j_per_k: float  # c
    cooling_w_per_k: float  # ρ
    entropy_ohm_per_k: Floats  # F3; zeros unless the data call for it
    error_c: float  # root mean square


def fit_heat(stretches: Sequence[Warming]) -> HeatModel | None:
    """One balance for all stretches, each in a room of its own; None if they do not show it."""
    plain_s, plain, plain_c, signal_c = _search(stretches, with_rules=False)
    tau_s, gains, error_c, ruled_signal_c = _search(stretches, with_rules=True)
    if error_c <= _RULES_GAIN * plain_c and gains[0] > 0.0:
        signal_c = ruled_signal_c
    else:
        tau_s, gains, error_c = plain_s, np.append(plain, 0.0 * gains[1:]), plain_c
    if not (gains[0] > 0.0 and signal_c > max(_LEAST_SIGNAL * error_c, _LEAST_SIGNAL_C)):
        return None
    return HeatModel(tau_s / gains[0], 1.0 / gains[0], gains[1:] / gains[0], error_c)


def excess_warming(model: HeatModel, stretch: Warming) -> tuple[float, float]:
    """How many times the model's warming a stretch shows, and the °C that this adds at most.

    NaN if its heat was too steady to tell from the room's temperature.
    """
    tau_s = model.capacity_j_per_k / model.cooling_w_per_k
    raw, columns = _responses(stretch, tau_s, with_rules=True)
    gains = np.append(1.0, model.entropy_ohm_per_k) / model.cooling_w_per_k
    expected_c, measured_c = columns[:, :-1] @ gains, columns[:, -1]
    if _size(expected_c) < _LEAST_SIGNAL_C:
        return math.nan, math.nan
    ratio = float(expected_c @ measured_c / (expected_c @ expected_c))
    if _size(measured_c - ratio * expected_c) > max(ratio, 1.0) * _size(expected_c):
        return math.nan, math.nan
    return ratio, (ratio - 1.0) * float(np.max(raw @ gains))


def _size(values: Floats) -> float:
    return float(np.sqrt(np.mean(values**2)))


def _responses(stretch: Warming, tau_s: float, *, with_rules: bool) -> tuple[Floats, Floats]:
    """The lagged heats; then they and the temperature, less what the room and the start explain."""
    heats = [stretch.heat_w]
    if with_rules:
        heats += list(stretch.rules_a2.T * (stretch.temperature_c + _KELVIN))
    raw = np.column_stack([lag(np.array(heat), stretch.step_s, tau_s, 0.0) for heat in heats])
    age_s = np.cumsum(stretch.step_s)
    unknown = [np.exp(-(age_s - age_s[0]) / tau_s)]
    above_c = stretch.temperature_c - stretch.ambient_c
    if math.isnan(stretch.ambient_c):
        above_c = stretch.temperature_c
        unknown += [np.ones(len(age_s)), *([age_s] if age_s[-1] > _DRIFTING_S else [])]
    basis = np.linalg.qr(np.column_stack(unknown))[0]
    columns = np.column_stack([raw, above_c])
    return raw, columns - basis @ (basis.T @ columns)


def _search(
    stretches: Sequence[Warming], *, with_rules: bool
) -> tuple[float, Floats, float, float]:
    """The best c / ρ, the gains 1 / ρ and F3 / ρ, the error, and the size of what is explained."""

    def solve(log_tau: float) -> tuple[Floats, float, float]:
        tau_s = math.exp(log_tau)
        columns = np.vstack([_responses(one, tau_s, with_rules=with_rules)[1] for one in stretches])
        inputs, measured_c = columns[:, :-1], columns[:, -1]
        # F3 is held to a mean of 0 over the rules that saw current: its mean would stand in for ρ.
        sizes = np.linalg.norm(inputs, axis=0)
        tie = np.append(0.0, sizes[1:])
        scale = np.where(sizes > 0.0, sizes, 1.0)
        system = np.vstack([inputs, 10.0 * tie]) / scale
        gains = np.linalg.lstsq(system, np.append(measured_c, 0.0), rcond=1e-6)[0] / scale
        return gains, _size(measured_c - inputs @ gains), _size(inputs @ gains)

    grid = np.log(_TIME_CONSTANTS_S)
    best = int(np.argmin([solve(log_tau)[1] for log_tau in grid]))
    bounds = grid[max(best - 1, 0)], grid[min(best + 1, len(grid) - 1)]
    found = minimize_scalar(lambda x: solve(x)[1], bounds=bounds, options={"xatol": 1e-3}).x
    return (math.exp(found), *solve(found))
