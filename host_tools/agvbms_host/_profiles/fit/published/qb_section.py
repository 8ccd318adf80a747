"""The "qb" section of a profile: the model, its disturbance bounds and the observer."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from agvbms._kernels.base.pack import Pack, Sensors
from agvbms._kernels.published.qb import QB_BANDS, QB_SEGMENTS
from agvbms_host._arrays import Floats
from agvbms_host._profiles.fit.published.circuit import FAST_S, KNOT_SOC, SLOW_S, Circuit, Rows
from agvbms_host._profiles.fit.published.lmi import (
    ErrorSystem,
    ObserverDesign,
    design_observers,
    fastest_good_design,
)
from agvbms_host._profiles.fit.published.placed_run import Run

_ALPHAS_PER_S = (3e-5, 1e-4, 3e-4, 6e-4, 1e-3, 2e-3, 4e-3)
_CAPACITY_ERROR = 0.02
_GUESSED_DROP_ERROR = 1.0  # of the voltage drop, where the split of the resistance is a guess
_CURRENT_HEADROOM = 1.25
_FLAT_RISE = 0.05  # of the pack's voltage, from 20 % to 80 %: LFP has 0.03 and NMC 0.12
_USELESS_RADIUS = 0.2
_FLAT_PULL_S = 3000.0  # without a design, how slowly voltage pulls on the count along the plateau
_ROUNDING_ALLOWANCE = 1.01  # for storing and running the design in float32
_LOAD_GROWTHS = (0.0, 4.0, 8.0, 16.0, 32.0, 64.0, 128.0, 256.0, 512.0)  # over the pack's voltage


def qb_section(
    runs: Sequence[Run], rows: Rows, circuit: Circuit, pack: Pack, sensors: Sensors
) -> tuple[dict[str, Any], list[str]]:
    """The section, and notes for the user."""
    series_ohm, fast_ohm, slow_ohm = circuit.resistances_ohm
    coldest = float(circuit.factor.max())
    drop_v = np.abs(circuit.drops_v).sum(axis=1)
    load_per_v, error_v = _voltage_bounds(rows.soc, drop_v, np.abs(circuit.residual_v), pack)
    # The current sensor's errors reach the model's voltage through the resistances.
    error_v += coldest * circuit.resistances_ohm.sum() * sensors.current_offset_a
    drop_error = sensors.current_gain + (0.0 if circuit.pulsed else _GUESSED_DROP_ERROR)
    load_per_v += drop_error / (float(error_v.min()) + sensors.voltage_error_v)
    largest_drops_v = _CURRENT_HEADROOM * np.abs(circuit.drops_v).max(axis=0)
    section: dict[str, Any] = {
        "ocv_v": circuit.ocv_v,
        "series_ohm": series_ohm,
        "fast_ohm": fast_ohm,
        "slow_ohm": slow_ohm,
        "fast_decay": np.exp(-pack.step_s / FAST_S),
        "slow_decay": np.exp(-pack.step_s / SLOW_S),
        "temperature": {"factor": circuit.factor},
        "error_v": error_v,
        "load_per_v": load_per_v,
        "charge_error": _CAPACITY_ERROR + _uncounted_share(runs, pack),
        "branch_error_v": 0.001 * pack.cells_series,
        "max_current_a": max(_CURRENT_HEADROOM * np.abs(rows.current_a).max(), pack.capacity_ah),
        "fast_limit_v": max(largest_drops_v[1], fast_ohm * pack.capacity_ah),
        "slow_limit_v": max(largest_drops_v[2], slow_ohm * pack.capacity_ah),
    }

    usual_error_v = (float(np.median(error_v)) + sensors.voltage_error_v) * (
        1.0 + load_per_v * float(drop_v.mean())
    )
    usual_error_a = sensors.current_offset_a + float(np.abs(rows.current_a).mean()) * (
        sensors.current_gain + section["charge_error"]
    )
    system = _error_system(section, pack, usual_error_a, usual_error_v)
    low_v, high_v = np.interp([0.2, 0.8], KNOT_SOC, circuit.ocv_v)
    flat = high_v - low_v < _FLAT_RISE * high_v
    designs = [] if flat else design_observers(system, (a * pack.step_s for a in _ALPHAS_PER_S))
    if not designs:
        reason = (
            f"the OCV curve is too flat ({1000 * system.slopes_v[0] / 100:.2g} mV a point, against "
            f"a model error of up to {1000 * usual_error_v:.0f} mV) for the observer's bound"
            if flat
            else "no observer gain could be proved for this model"
        )
        note = (
            f"qb: {reason}. It will count charge; its interval still holds, but narrows only near "
            "full or empty. Prefer the default estimator."
        )
        return section | _counting_keys(system, pack), [note]

    design = fastest_good_design(designs)
    notes = []
    if design.beta > _USELESS_RADIUS:
        notes.append(
            f"qb: the observer's bound is wide, about {100 * min(design.beta, 1.0):.0f} points "
            f"either way: its simple model errs by up to {1000 * usual_error_v:.0f} mV on these "
            f"logs, and the OCV rises as little as {1000 * system.slopes_v[0] / 100:.2g} mV a "
            "point. Its interval is narrower after a rest or a full charge."
        )
    return section | observer_keys(system, design, section["branch_error_v"]), notes


def observer_keys(
    system: ErrorSystem, design: ObserverDesign, branch_error_v: float
) -> dict[str, Any]:
    """A design as the kernel wants it. The disturbances are charge, voltage and the branches."""
    units = np.array([1.0, branch_error_v, branch_error_v])
    charge, voltage, *branches = design.alpha * design.weights
    return {
        "soc_gain_per_v": design.gain[0],
        "fast_gain": design.gain[1],
        "slow_gain": design.gain[2],
        "alpha": design.alpha,
        "beta": design.beta * _ROUNDING_ALLOWANCE,
        "shape": design.shape * np.outer(units, units),
        "charge_weight": charge / system.state_noise[0, 0] ** 2,
        "voltage_weight_per_v": np.sqrt(voltage) / system.output_noise_v[1],
        "branch_weight": sum(branches),
    }


def _counting_keys(system: ErrorSystem, pack: Pack) -> dict[str, Any]:
    plateau_slope_v = 0.02 * pack.max_v
    return {
        "soc_gain_per_v": min(
            pack.step_s / (_FLAT_PULL_S * plateau_slope_v), 1 / system.slopes_v[1]
        ),
        "fast_gain": 0.0,
        "slow_gain": 0.0,
        "alpha": 0.0,
        "beta": 0.0,
        "shape": np.zeros((3, 3)),
        "charge_weight": 0.0,
        "voltage_weight_per_v": 0.0,
        "branch_weight": 0.0,
    }


def _error_system(
    section: dict[str, Any], pack: Pack, error_a: float, error_v: float
) -> ErrorSystem:
    slopes_v = np.diff(section["ocv_v"]) * QB_SEGMENTS
    least_v = float(slopes_v.min()) / _ROUNDING_ALLOWANCE
    branch_v = section["branch_error_v"]
    state_noise = np.zeros((3, 4))
    state_noise[0, 0] = error_a * pack.step_s / (3600.0 * pack.capacity_ah)
    state_noise[1, 2] = (1.0 - section["fast_decay"]) * branch_v
    state_noise[2, 3] = (1.0 - section["slow_decay"]) * branch_v
    return ErrorSystem(
        transition=np.diag([1.0, section["fast_decay"], section["slow_decay"]]),
        state_noise=state_noise,
        output_noise_v=np.array([0.0, error_v, 0.0, 0.0]),
        slopes_v=(least_v, float(slopes_v.max()) * _ROUNDING_ALLOWANCE),
        state_scale=np.array([error_v / least_v, branch_v, branch_v]),
        output_scale_v=2.0 * error_v,
    )


def _voltage_bounds(
    soc: Floats, drop_v: Floats, miss_v: Floats, pack: Pack
) -> tuple[float, Floats]:
    """The bound error_v[band] (1 + load_per_v drop) that covers all rows and is least overall."""
    band = np.minimum((soc * QB_BANDS).astype(int), QB_BANDS - 1)
    unseen = np.bincount(band, minlength=QB_BANDS) == 0
    candidates = []
    for growth in _LOAD_GROWTHS:
        load_per_v = growth / pack.max_v
        load = 1.0 + load_per_v * drop_v
        error_v = np.zeros(QB_BANDS)
        np.maximum.at(error_v, band, miss_v / load)
        error_v[unseen] = 2.0 * error_v.max()
        candidates.append((float(np.mean(error_v[band] * load)), load_per_v, error_v))
    _, load_per_v, error_v = min(candidates, key=lambda candidate: candidate[0])
    return load_per_v, error_v


def _uncounted_share(runs: Sequence[Run], pack: Pack) -> float:
    """How far the fitted SOC strays from a plain count, as it does with charge losses."""
    strayed = moved = 0.0
    for run in runs:
        change = -run.current_a[1:] * np.diff(run.time_s) / (3600.0 * pack.capacity_ah)
        strayed += abs(float(run.soc[-1] - run.soc[0] - change.sum()))
        moved += float(np.abs(change).sum())
    # Losses fall on charging alone, which is about half of all that moves.
    return min(1.0, 2.0 * strayed / moved) if moved else 0.0
