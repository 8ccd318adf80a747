"""From logs to a profile's document."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from agvbms import Profile
from agvbms_host._errors import InputError
from agvbms_host._logs.table.log import Log
from agvbms_host._profiles.datasheet import Datasheet, datasheet_sections
from agvbms_host._profiles.fit.base import inherit, prior_of
from agvbms_host._profiles.fit.findings import describe_fit
from agvbms_host._profiles.fit.placement import Placement, place_logs
from agvbms_host._profiles.fit.published.design import published_sections
from agvbms_host._profiles.fit.section import model_section, prior_section
from agvbms_host._profiles.fit.settings import FitSettings
from agvbms_host._profiles.fit.signals import Samples, draw_samples
from agvbms_host._profiles.fit.survey import Survey, names, survey_logs
from agvbms_host._profiles.fit.tables import TABLE_NAMES, Shape, Solution, Tables, fit_tables
from agvbms_host._profiles.grid import (
    OCV_SOC,
    TABLE_SOC,
    regrid,
    rounded,
    step_resistance_of,
    temperature_knots,
)

__all__ = ["FitSettings", "fit_profile"]

_DEPLETIONS_S = (40.0, 90.0, 180.0)
_NARROWEST_SOC_RANGE = 0.15
_HEAVY_TAIL = 2.0  # a prior's figure is the usual case, and a pack may well be twice as far off
_DECLARED = {  # by a datasheet, and kept through a fit
    "pack": ("min_cell_v", "max_discharge_a", "max_charge_a"),
    "sensors": ("current_dead_band_a", "current_step_a", "voltage_step_v"),
}
_WORST_CELL_ERROR_V = 0.15
_QUICK_TABLES = TABLE_NAMES[:3]


def fit_profile(logs: Sequence[Log], settings: FitSettings) -> dict[str, Any]:
    """Fit every section of a profile. What was found, for people, is under "fit"."""
    # The matrices are small: BLAS's threads would only spin, above all on a busy machine.
    with threadpool_limits(1):
        return _fit(logs, settings)


def _fit(logs: Sequence[Log], settings: FitSettings) -> dict[str, Any]:
    if not logs:
        raise InputError("A fit needs at least one log.")
    survey = survey_logs(logs, inherit(settings))
    base, capacity_ah = settings.base, settings.capacity_ah
    if base is None:
        placement = place_logs(survey, capacity_ah)
        if not placement.anchored or _soc_covered(placement) < _NARROWEST_SOC_RANGE:
            # These logs cannot carry a profile alone, but they can refine a datasheet's.
            base = datasheet_sections(_sheet(settings, survey, placement.capacity_ah))
            sigma = max(placement.capacity_sigma, base["prior"]["capacity_sigma"])
            placement = replace(placement, capacity_sigma=sigma)
    else:
        sigma = prior_of(base)["capacity_sigma"]
        expected_ah = capacity_ah or base["pack"]["capacity_ah"]
        placement = place_logs(survey, expected_ah, _HEAVY_TAIL * sigma)
        if not (capacity_ah or sigma):
            placement = replace(placement, capacity_source="the base profile's")
        elif placement.capacity_source == "estimated":
            placement = replace(placement, capacity_sigma=min(placement.capacity_sigma, sigma))
    working_a = survey.chemistry.working_rate * placement.capacity_ah
    gassing_v = np.inf
    if placement.charge_efficiency < 1:
        gassing_v = 1.03 * survey.chemistry.rested_full_v * survey.cells_series
    samples = draw_samples(placement.runs, placement.capacity_ah, working_a, gassing_v)
    solution = _best_solution(samples, survey, placement.capacity_ah, working_a, base)
    if np.median(np.abs(solution.residual_v)) > _WORST_CELL_ERROR_V * survey.cells_series:
        raise InputError(
            f"{names(logs)}: no battery model explains these voltages. "
            "Check that the logs are of one pack and that their columns are the right ones."
        )

    sheet = _sheet(inherit(settings), survey, placement.capacity_ah)
    document = datasheet_sections(sheet)
    before = document["prior"] if base is None else prior_of(base)
    if base is not None:
        document["credit"] = base.get("credit", "")
        document["illustrative"] = bool(base.get("illustrative"))
        for name, declared in _DECLARED.items():
            document[name] |= {key: base[name][key] for key in declared if key in base[name]}
    model = model_section(samples, solution, survey, placement, base and base["model"])
    if base is not None and survey.chemistry.flat and not placement.anchored:
        # Such logs could lie anywhere on the plateau: tables over SOC would be out of place.
        rising_v = np.maximum.accumulate(survey.curve_v) + 1e-4 * OCV_SOC * len(OCV_SOC)
        model = _with_logs_resistance(base, survey, samples) | {
            "charged_v": model["charged_v"],
            "ocv_v": np.round(rising_v, 5).tolist(),
            "ocv_soc": OCV_SOC.tolist(),
        }
    document |= {
        "model": model,
        "prior": prior_section(samples, solution, model, placement, before),
    }
    published, notes = published_sections(placement.runs, document)
    document |= published
    profile = Profile(document, "the fitted profile")  # never hand over what a gauge would refuse
    of_logs = [f"{log.name}: {note}" for log in logs for note in log.notes]
    asked = notes if settings.base is None or settings.published_notes else []
    document["fit"] = describe_fit(profile, samples, solution, survey, placement, of_logs + asked)
    return document


def _soc_covered(placement: Placement) -> float:
    return float(np.ptp(np.concatenate([run.soc for run in placement.runs])))


def _sheet(settings: FitSettings, survey: Survey, capacity_ah: float) -> Datasheet:
    """What the user has declared, and what the logs have added."""
    return Datasheet(
        settings.chemistry,
        survey.cells_series,
        capacity_ah if capacity_ah == settings.capacity_ah else rounded(capacity_ah),
        survey.min_v,
        survey.max_v,
        current_offset_a=settings.current_offset_a,
        current_gain=settings.current_gain,
        voltage_error_v=settings.voltage_error_v,
        step_s=settings.step_s,
        name=settings.name,
    )


def _with_logs_resistance(base: dict[str, Any], survey: Survey, samples: Samples) -> dict[str, Any]:
    """The base's model. Resistances that were a guess keep their shape, and take the logs' size."""
    model: dict[str, Any] = base["model"]
    if not prior_of(base)["resistance_sigma"]:
        return model
    guessed_ohm = step_resistance_of(model, float(np.median(samples.temperature_c)))
    ratio = float(np.median(survey.step_resistance_ohm)) / guessed_ohm
    return model | {
        name: [
            [rounded(ratio ** (1.0 if name in _QUICK_TABLES else 0.5) * ohm, 3) for ohm in row]
            for row in table
        ]
        for name, table in model.items()
        if name.endswith("_ohm")
    }


def _best_solution(
    samples: Samples,
    survey: Survey,
    capacity_ah: float,
    working_a: float,
    base: dict[str, Any] | None,
) -> Solution:
    """Fit the tables, choosing the one constant that is not linear by cross-validation."""
    range_c = list(np.percentile(samples.temperature_c, [0.2, 99.8]))
    if base is not None:
        range_c += base["model"]["table_temperature_c"]
    knots_c = temperature_knots(min(range_c), max(range_c))
    shape = Shape(capacity_ah, working_a, survey.cells_series, knots_c)
    if base is not None:
        model = _with_logs_resistance(base, survey, samples)
        tables = np.array(
            [regrid(model, name, knots_c, shape.cells_series) for name in TABLE_NAMES]
        )
        shape = replace(shape, depletion_s=model["depletion_s"])
        return fit_tables(samples, shape, Tables(survey.curve_v, tables), refine=True)

    prior = Tables(survey.curve_v, np.zeros((len(TABLE_NAMES), len(knots_c), len(TABLE_SOC))))
    best = fit_tables(samples, shape, prior, refine=False)
    for depletion_s in _DEPLETIONS_S:
        trial = fit_tables(samples, replace(shape, depletion_s=depletion_s), prior, refine=False)
        if trial.held_out_loss > 0.995 * best.held_out_loss:
            break
        best = trial
    return best
