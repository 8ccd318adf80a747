"""Turns a solution into the "model" and "prior" sections of a profile."""

from typing import Any

import numpy as np
from scipy.optimize import isotonic_regression

from agvbms._kernels.model.tables import ROOM_C
from agvbms_host._arrays import Floats
from agvbms_host._profiles.datasheet import charged_v
from agvbms_host._profiles.fit.error_table import charge_error_v, tabulate_error, unseen_error_v
from agvbms_host._profiles.fit.placement import Placement
from agvbms_host._profiles.fit.signals import Samples, saw_load_change, saw_real_load
from agvbms_host._profiles.fit.survey import Survey
from agvbms_host._profiles.fit.tables import TABLE_NAMES, Solution
from agvbms_host._profiles.grid import (
    OCV_SOC,
    TABLE_SOC,
    dynamics_keys,
    regrid,
    rounded,
)
from agvbms_host._profiles.typical import CORRECTION_SOC

_LOAD_ERROR = 0.08
_UNLOADED_LOAD_ERROR = 0.4  # where no log had a real discharge
_UNLOADED_CELL_ERROR_V = 0.03
_UNSEEN_CHARGE_CELL_ERROR_V = 0.04
_LEAST_CELL_SLOPE_V = 0.01
_SEEN_WITHIN_SOC = 0.04
_DEEP_SOC = 0.2


def model_section(
    samples: Samples,
    solution: Solution,
    survey: Survey,
    placement: Placement,
    base: dict[str, Any] | None,
) -> dict[str, Any]:
    """The section, rounded so that it reads well and stays small."""
    shape, cells = solution.shape, survey.cells_series
    # A curve that dips would give one voltage two states of charge.
    least_v = _LEAST_CELL_SLOPE_V * cells * OCV_SOC
    ocv_v = isotonic_regression(solution.fitted.ocv_v - least_v).x + least_v
    loaded = saw_real_load(samples, shape.working_a)
    load_error = _LOAD_ERROR if loaded else _UNLOADED_LOAD_ERROR
    standing_v = 0.0 if loaded else _UNLOADED_CELL_ERROR_V * cells
    soc_error = 0.0  # the "prior" section says how well the scale is known
    unseen_v: Floats | float = unseen_error_v(cells)
    unseen_charge_v = _UNSEEN_CHARGE_CELL_ERROR_V * cells
    if base is not None:
        unseen_charge_v = base["charge_error_v"]
        unseen_v = regrid(base, "error_v", shape.temperature_knots_c, cells)
        tested = loaded and placement.anchored and saw_load_change(samples)
        load_error = min(load_error, base["load_error"]) if tested else base["load_error"]
        standing_v = min(standing_v, base["standing_error_v"])
        soc_error = base["soc_error"]
    # Logs are often of chamber tests, which say nothing of where the vehicle works.
    usual_c = float(np.clip(ROOM_C, *np.percentile(samples.temperature_c, [10, 90])))
    tables = dict(zip(TABLE_NAMES, solution.fitted.tables, strict=True))
    tables["error_v"] = tabulate_error(samples, solution, unseen_v)
    if base is not None and not (placement.anchored and saw_load_change(samples)):
        # Logs placed by the base's voltage, or of one steady load, agree with it by construction.
        tables["error_v"] = np.maximum(tables["error_v"], unseen_v)
    return {
        **dynamics_keys(shape.working_a),
        "depletion_s": shape.depletion_s,
        "charge_efficiency": round(placement.charge_efficiency, 3),
        "charged_v": min(survey.charged_v, charged_v(survey.chemistry, cells, survey.max_v, None)),
        "rested_full_v": survey.rested_full_v,
        "charged_a": rounded(survey.chemistry.charged_rate * shape.capacity_ah),
        "load_error": load_error,
        "charge_error_v": rounded(charge_error_v(samples, solution, unseen_charge_v)),
        "standing_error_v": rounded(standing_v),
        "soc_error": soc_error,
        "usual_temperature_c": round(usual_c, 1),
        "ocv_soc": OCV_SOC.tolist(),
        "ocv_v": np.round(ocv_v, 5).tolist(),
        "table_soc": TABLE_SOC.tolist(),
        "temperature_count": len(shape.temperature_knots_c),
        "table_temperature_c": shape.temperature_knots_c.tolist(),
        **{name: [[rounded(x, 3) for x in row] for row in table] for name, table in tables.items()},
    }


def prior_section(
    samples: Samples,
    solution: Solution,
    model: dict[str, Any],
    placement: Placement,
    before: dict[str, Any],
) -> dict[str, Any]:
    """Narrow the prior `before` by what the logs have identified, and by no more."""
    sigma_v = np.array(before["ocv_sigma_v"])
    resistance_sigma = before["resistance_sigma"]
    if saw_real_load(samples, model["working_a"]):
        whole = placement.anchored and samples.soc.min() < _DEEP_SOC
        resistance_sigma *= 0.0 if whole and saw_load_change(samples) else 0.5
    if placement.anchored:
        # The curve is known against the charge drawn since full, so a wrong capacity stretches it.
        moved = placement.capacity_sigma * (1 - CORRECTION_SOC)
        lower_v, upper_v = (
            np.interp(CORRECTION_SOC + side * moved, OCV_SOC, model["ocv_v"]) for side in (-1, 1)
        )
        seen = np.abs(samples.soc[:, None] - CORRECTION_SOC).min(axis=0) < _SEEN_WITHIN_SOC
        known_v = (upper_v - lower_v) / 2
        if not saw_load_change(samples):  # what the resistances get wrong is in the curve
            known_v = np.hypot(known_v, resistance_sigma * np.median(np.abs(solution.drop_v)))
        sigma_v = np.where(seen, np.minimum(sigma_v, known_v), sigma_v)
    return {
        "capacity_sigma": rounded(min(placement.capacity_sigma, 0.5), 2),
        "resistance_sigma": resistance_sigma,
        "hysteresis_sigma_v": 0.0 if placement.anchored else before["hysteresis_sigma_v"],
        "ocv_sigma_v": [rounded(value, 3) for value in sigma_v],
    }
