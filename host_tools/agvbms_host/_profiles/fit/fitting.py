"""From logs to a profile's document."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from agvbms import Profile
from agvbms._kernels.base.pack import Pack, Sensors
from agvbms._profile import FORMAT_VERSION
from agvbms_host._arrays import Floats
from agvbms_host._errors import InputError
from agvbms_host._logs.table.log import Log
from agvbms_host._profiles.chemistry import CURVE_SOC
from agvbms_host._profiles.fit.base import inherit, regrid
from agvbms_host._profiles.fit.findings import describe_fit
from agvbms_host._profiles.fit.grid import OCV_SOC, TABLE_SOC, temperature_knots
from agvbms_host._profiles.fit.placement import Placement, place_logs
from agvbms_host._profiles.fit.published.design import published_sections
from agvbms_host._profiles.fit.section import model_section, rounded
from agvbms_host._profiles.fit.settings import FitSettings
from agvbms_host._profiles.fit.signals import Samples, draw_samples
from agvbms_host._profiles.fit.survey import Survey, names, survey_logs
from agvbms_host._profiles.fit.tables import TABLE_NAMES, Shape, Solution, Tables, fit_tables

__all__ = ["FitSettings", "fit_profile"]

# Tolerances of an ordinary shunt and converter, for users who declare none.
_OFFSET_RATE = 1 / 30
_CURRENT_GAIN = 0.03
_CELL_VOLTAGE_ERROR_V = 0.005

_DEPLETIONS_S = (40.0, 90.0, 180.0)
_NARROWEST_SOC_RANGE = 0.15
_WORST_CELL_ERROR_V = 0.15


def fit_profile(logs: Sequence[Log], settings: FitSettings) -> dict[str, Any]:
    """Fit every section of a profile. What was found, for people, is under "fit"."""
    # The matrices are small: BLAS's threads would only spin, above all on a busy machine.
    with threadpool_limits(1):
        return _fit(logs, settings)


def _fit(logs: Sequence[Log], settings: FitSettings) -> dict[str, Any]:
    if not logs:
        raise InputError("A fit needs at least one log.")
    inherited = settings.base is not None and settings.capacity_ah is None
    settings = inherit(settings)
    survey = survey_logs(logs, settings)
    base = None if settings.base is None else settings.base["model"]
    if base is None:
        curve_v = np.interp(OCV_SOC, CURVE_SOC, survey.chemistry.curve_v) * survey.cells_series
    else:
        curve_v = np.interp(OCV_SOC, base["ocv_soc"], base["ocv_v"])
    placement = place_logs(survey, settings.capacity_ah, curve_v, trust_curve=base is not None)
    if inherited:
        placement = replace(placement, capacity_source="the base profile's")
    working_a = survey.chemistry.working_rate * placement.capacity_ah
    gassing_v = np.inf
    if placement.charge_efficiency < 1:
        gassing_v = 1.03 * survey.chemistry.rested_full_v * survey.cells_series
    samples = draw_samples(placement.runs, placement.capacity_ah, working_a, gassing_v)
    if base is None and np.ptp(samples.soc) < _NARROWEST_SOC_RANGE:
        raise InputError(
            f"{names(logs)}: only {np.ptp(samples.soc):.0%} of {placement.capacity_ah:.4g} Ah is "
            "covered, too little to trace the voltage curve. Add a deeper discharge, or refine a "
            "built-in profile with --from."
        )
    solution = _best_solution(samples, survey, placement.capacity_ah, working_a, curve_v, base)
    if np.median(np.abs(solution.residual_v)) > _WORST_CELL_ERROR_V * survey.cells_series:
        raise InputError(
            f"{names(logs)}: no battery model explains these voltages. "
            "Check that the logs are of one pack and that their columns are the right ones."
        )

    pack, sensors = _pack(settings, survey, placement), _sensors(settings, survey, placement)
    model = model_section(samples, solution, survey, placement, base)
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


def _best_solution(
    samples: Samples,
    survey: Survey,
    capacity_ah: float,
    working_a: float,
    curve_v: Floats,
    base: dict[str, Any] | None,
) -> Solution:
    """Fit the tables, choosing the one constant that is not linear by cross-validation."""
    range_c = list(np.percentile(samples.temperature_c, [0.2, 99.8]))
    if base is not None:
        range_c += base["table_temperature_c"]
    knots_c = temperature_knots(min(range_c), max(range_c))
    shape = Shape(capacity_ah, working_a, survey.cells_series, knots_c)
    if base is not None:
        shape = replace(shape, depletion_s=base["depletion_s"])
        tables = np.array([regrid(base, name, knots_c, shape.cells_series) for name in TABLE_NAMES])
        return fit_tables(samples, shape, Tables(curve_v, tables), refine=True)

    prior = Tables(curve_v, np.zeros((len(TABLE_NAMES), len(knots_c), len(TABLE_SOC))))
    best = fit_tables(samples, shape, prior, refine=False)
    for depletion_s in _DEPLETIONS_S:
        trial = fit_tables(samples, replace(shape, depletion_s=depletion_s), prior, refine=False)
        if trial.held_out_loss > 0.995 * best.held_out_loss:
            break
        best = trial
    return best


def _pack(settings: FitSettings, survey: Survey, placement: Placement) -> Pack:
    pack = Pack()
    pack.capacity_ah = settings.capacity_ah or rounded(placement.capacity_ah)
    pack.min_v, pack.max_v = survey.min_v, survey.max_v
    pack.cells_series = survey.cells_series
    pack.step_s = settings.step_s or 1.0
    return pack


def _sensors(settings: FitSettings, survey: Survey, placement: Placement) -> Sensors:
    sensors = Sensors()
    sensors.current_offset_a = settings.current_offset_a or rounded(
        _OFFSET_RATE * survey.chemistry.working_rate * placement.capacity_ah
    )
    sensors.current_gain = settings.current_gain or _CURRENT_GAIN
    sensors.voltage_error_v = settings.voltage_error_v or rounded(
        _CELL_VOLTAGE_ERROR_V * survey.cells_series
    )
    return sensors
