"""From logs to a profile's document."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.optimize import isotonic_regression

from agvbms import Profile
from agvbms._kernels.pack import Pack, Sensors
from agvbms._profile import FORMAT_VERSION
from agvbms_host._errors import InputError
from agvbms_host._fit import signals
from agvbms_host._fit.chemistry import CURVE_SOC
from agvbms_host._fit.error_table import charge_error_v, tabulate_error, unseen_error_v
from agvbms_host._fit.findings import describe_fit
from agvbms_host._fit.grid import OCV_SOC, TABLE_SOC, interpolation_matrix, temperature_knots
from agvbms_host._fit.landmarks import charged_v
from agvbms_host._fit.placement import Placement, place_logs
from agvbms_host._fit.settings import FitSettings
from agvbms_host._fit.signals import Samples, draw_samples
from agvbms_host._fit.survey import Survey, names, survey_logs
from agvbms_host._fit.tables import TABLE_NAMES, Shape, Solution, Tables, fit_tables
from agvbms_host._logs.log import Floats, Log
from agvbms_host._published.design import published_sections

__all__ = ["FitSettings", "fit_profile"]

# Tolerances of an ordinary shunt and converter, for users who declare none.
_OFFSET_RATE = 1 / 30
_CURRENT_GAIN = 0.03
_CELL_VOLTAGE_ERROR_V = 0.005

_DEPLETIONS_S = (40.0, 90.0, 180.0)
_NARROWEST_SOC_RANGE = 0.15
_WORST_CELL_ERROR_V = 0.15
_LOAD_ERROR = 0.08
_UNLOADED_LOAD_ERROR = 0.4  # where no log had a real load
_UNANCHORED_SOC_ERROR = 0.03
_UNSEEN_CHARGE_CELL_ERROR_V = 0.04
_LEAST_CELL_SLOPE_V = 0.01


def fit_profile(logs: Sequence[Log], settings: FitSettings) -> dict[str, Any]:
    """Fit every section of a profile. What was found, for people, is under "fit"."""
    if not logs:
        raise InputError("A fit needs at least one log.")
    settings = _inherit(settings)
    survey = survey_logs(logs, settings)
    base = None if settings.base is None else settings.base["model"]
    if base is None:
        curve_v = np.interp(OCV_SOC, CURVE_SOC, survey.chemistry.curve_v) * survey.cells_series
    else:
        curve_v = np.interp(OCV_SOC, base["ocv_soc"], base["ocv_v"])
    placement = place_logs(survey, settings.capacity_ah, curve_v, trust_curve=base is not None)
    working_a = survey.chemistry.working_rate * placement.capacity_ah
    samples = draw_samples(placement.runs, placement.capacity_ah, working_a)
    if base is None and np.ptp(samples.soc) < _NARROWEST_SOC_RANGE:
        raise InputError(
            f"{names(logs)}: only {np.ptp(samples.soc):.0%} of {placement.capacity_ah:.4g} Ah is "
            "covered, too little to trace the voltage curve. Add a deeper discharge, or refine a "
            "built-in profile with --from."
        )
    solution = _best_solution(samples, survey, placement.capacity_ah, curve_v, base)
    if np.median(np.abs(solution.residual_v)) > _WORST_CELL_ERROR_V * survey.cells_series:
        raise InputError(
            f"{names(logs)}: no battery model explains these voltages. "
            "Check that the logs are of one pack and that their columns are the right ones."
        )

    pack, sensors = _pack(settings, survey, placement), _sensors(settings, survey, placement)
    model = _model_section(samples, solution, survey, placement, base)
    published, notes = published_sections(
        placement.runs, OCV_SOC, np.array(model["ocv_v"]), pack, sensors
    )
    document: dict[str, Any] = {
        "format": "agvbms-profile",
        "format_version": FORMAT_VERSION,
        "name": settings.name,
        "chemistry": settings.chemistry,
        "credit": "" if settings.base is None else settings.base.get("credit", ""),
        "illustrative": settings.base is not None and bool(settings.base.get("illustrative")),
        "pack": vars(pack),
        "sensors": vars(sensors),
        "model": model,
        **published,
    }
    profile = Profile(document, "the fitted profile")  # never hand over what a gauge would refuse
    notes = [f"{log.name}: {note}" for log in logs for note in log.notes] + notes
    document["fit"] = describe_fit(profile, samples, solution, survey, placement, notes)
    return document


def _inherit(settings: FitSettings) -> FitSettings:
    """Take what the user left open from the base profile."""
    if settings.base is None:
        return settings
    base = settings.base
    if base["chemistry"] != settings.chemistry:
        raise InputError(
            f"--from: that profile is {base['chemistry']}, not {settings.chemistry}. "
            "Choose a profile of the same chemistry."
        )
    pack = base["pack"]
    resized = not 0.6 < (settings.capacity_ah or pack["capacity_ah"]) / pack["capacity_ah"] < 1.4
    if resized or settings.cells_series not in (None, pack["cells_series"]):
        raise InputError(
            f"--from: that profile is for {pack['cells_series']} cell(s) in series and "
            f"{pack['capacity_ah']:g} Ah. Scale it to your pack with `agvbms profiles` first."
        )
    known = {**pack, **base["sensors"]}
    return replace(
        settings, **{key: known[key] for key in known if getattr(settings, key, 0) is None}
    )


def _best_solution(
    samples: Samples,
    survey: Survey,
    capacity_ah: float,
    curve_v: Floats,
    base: dict[str, Any] | None,
) -> Solution:
    """Fit the tables, choosing the one constant that is not linear by cross-validation."""
    range_c = list(np.percentile(samples.temperature_c, [0.2, 99.8]))
    if base is not None:
        range_c += base["table_temperature_c"]
    knots_c = temperature_knots(min(range_c), max(range_c))
    working_a = survey.chemistry.working_rate * capacity_ah
    shape = Shape(capacity_ah, working_a, survey.cells_series, knots_c)
    if base is not None:
        shape = replace(shape, depletion_s=base["depletion_s"])
        tables = np.array([_regrid(base, name, knots_c) for name in TABLE_NAMES])
        return fit_tables(samples, shape, Tables(curve_v, tables), refine=True)

    prior = Tables(curve_v, np.zeros((len(TABLE_NAMES), len(knots_c), len(TABLE_SOC))))
    best = fit_tables(samples, shape, prior, refine=False)
    for depletion_s in _DEPLETIONS_S:
        trial = fit_tables(samples, replace(shape, depletion_s=depletion_s), prior, refine=False)
        if trial.held_out_loss > 0.995 * best.held_out_loss:
            break
        best = trial
    return best


def _regrid(base: dict[str, Any], name: str, knots_c: Floats) -> Floats:
    """A base profile's table at other temperatures, extended as the gauge would extend it."""
    base_c = np.array(base["table_temperature_c"])
    table = np.array(base[name]).reshape(len(base_c), -1)
    table = interpolation_matrix(base_c, knots_c) @ table
    table = table @ interpolation_matrix(np.array(base["table_soc"]), TABLE_SOC).T
    beyond_c = (np.clip(knots_c, base_c[0], base_c[-1]) - knots_c)[:, None]
    if name.endswith("_ohm") or name == "error_v":
        table *= np.exp(
            signals.RESISTANCE_PER_C * (abs(beyond_c) if name == "error_v" else beyond_c)
        )
    return table


def _pack(settings: FitSettings, survey: Survey, placement: Placement) -> Pack:
    pack = Pack()
    pack.capacity_ah = settings.capacity_ah or _rounded(placement.capacity_ah)
    pack.min_v, pack.max_v = survey.min_v, survey.max_v
    pack.cells_series = survey.cells_series
    pack.step_s = settings.step_s or 1.0
    return pack


def _sensors(settings: FitSettings, survey: Survey, placement: Placement) -> Sensors:
    sensors = Sensors()
    sensors.current_offset_a = settings.current_offset_a or _rounded(
        _OFFSET_RATE * survey.chemistry.working_rate * placement.capacity_ah
    )
    sensors.current_gain = settings.current_gain or _CURRENT_GAIN
    sensors.voltage_error_v = settings.voltage_error_v or _rounded(
        _CELL_VOLTAGE_ERROR_V * survey.cells_series
    )
    return sensors


def _model_section(
    samples: Samples,
    solution: Solution,
    survey: Survey,
    placement: Placement,
    base: dict[str, Any] | None,
) -> dict[str, Any]:
    shape, cells = solution.shape, survey.cells_series
    # A curve that dips would give one voltage two states of charge.
    least_v = _LEAST_CELL_SLOPE_V * cells * OCV_SOC
    ocv_v = isotonic_regression(solution.fitted.ocv_v - least_v).x + least_v
    loaded = np.percentile(np.abs(samples.current_a), 99.5) > 0.2 * shape.working_a
    load_error = _LOAD_ERROR if loaded else _UNLOADED_LOAD_ERROR
    soc_error = 0.0 if placement.anchored else _UNANCHORED_SOC_ERROR
    unseen_v: Floats | float = unseen_error_v(cells)
    unseen_charge_v = _UNSEEN_CHARGE_CELL_ERROR_V * cells
    if base is not None:
        unseen_charge_v = base["charge_error_v"]
        unseen_v = _regrid(base, "error_v", shape.temperature_knots_c)
        load_error = min(load_error, base["load_error"])
        soc_error = base["soc_error"]
    tables = dict(zip(TABLE_NAMES, solution.fitted.tables, strict=True))
    tables["error_v"] = tabulate_error(samples, solution, unseen_v)
    return {
        "time_constants_s": list(signals.TIME_CONSTANTS_S),
        "working_a": _rounded(shape.working_a),
        "transfer_knee_a": _rounded(signals.TRANSFER_KNEE * shape.working_a),
        "slow_knee_a": _rounded(signals.SLOW_KNEE * shape.working_a),
        "hysteresis_rate": signals.HYSTERESIS_RATE,
        "depletion_s": shape.depletion_s,
        "cold_rate": signals.RESISTANCE_PER_C,
        "charge_efficiency": round(placement.charge_efficiency, 3),
        "charged_v": round(charged_v(survey), 3),
        "rested_full_v": round(survey.chemistry.rested_full_v * cells, 3),
        "charged_a": _rounded(survey.chemistry.charged_rate * shape.capacity_ah),
        "load_error": load_error,
        "charge_error_v": _rounded(charge_error_v(samples, solution, unseen_charge_v)),
        "soc_error": soc_error,
        "usual_temperature_c": round(float(np.median(samples.temperature_c)), 1),
        "ocv_soc": OCV_SOC.tolist(),
        "ocv_v": np.round(ocv_v, 5).tolist(),
        "table_soc": TABLE_SOC.tolist(),
        "temperature_count": len(shape.temperature_knots_c),
        "table_temperature_c": shape.temperature_knots_c.tolist(),
        **{
            name: [[_rounded(x, 3) for x in row] for row in table] for name, table in tables.items()
        },
    }


def _rounded(value: float, digits: int = 4) -> float:
    return float(f"{value:.{digits}g}")
