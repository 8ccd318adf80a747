"""Turns a solution into the "model" section of a profile."""

from typing import Any

import numpy as np
from scipy.optimize import isotonic_regression

from agvbms._kernels.model.tables import ROOM_C
from agvbms_host._arrays import Floats
from agvbms_host._profiles.fit import signals
from agvbms_host._profiles.fit.base import regrid
from agvbms_host._profiles.fit.error_table import charge_error_v, tabulate_error, unseen_error_v
from agvbms_host._profiles.fit.grid import OCV_SOC, TABLE_SOC
from agvbms_host._profiles.fit.landmarks import charged_v
from agvbms_host._profiles.fit.placement import Placement
from agvbms_host._profiles.fit.signals import Samples, saw_real_load
from agvbms_host._profiles.fit.survey import Survey
from agvbms_host._profiles.fit.tables import TABLE_NAMES, Solution

_LOAD_ERROR = 0.08
_UNLOADED_LOAD_ERROR = 0.4  # where no log had a real discharge
_UNLOADED_CELL_ERROR_V = 0.03
_UNSEEN_CHARGE_CELL_ERROR_V = 0.04
_LEAST_CELL_SLOPE_V = 0.01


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
    soc_error = placement.soc_error
    unseen_v: Floats | float = unseen_error_v(cells)
    unseen_charge_v = _UNSEEN_CHARGE_CELL_ERROR_V * cells
    if base is not None:
        unseen_charge_v = base["charge_error_v"]
        unseen_v = regrid(base, "error_v", shape.temperature_knots_c, cells)
        load_error = min(load_error, base["load_error"])
        standing_v = min(standing_v, base["standing_error_v"])
        soc_error = base["soc_error"]
    # Logs are often of chamber tests, which say nothing of where the vehicle works.
    usual_c = float(np.clip(ROOM_C, *np.percentile(samples.temperature_c, [10, 90])))
    tables = dict(zip(TABLE_NAMES, solution.fitted.tables, strict=True))
    tables["error_v"] = tabulate_error(samples, solution, unseen_v)
    if base is not None and not placement.anchored:
        # Logs placed by the base's own voltage agree with it by construction, which proves nothing.
        tables["error_v"] = np.maximum(tables["error_v"], unseen_v)
    return {
        "time_constants_s": list(signals.TIME_CONSTANTS_S),
        "working_a": rounded(shape.working_a),
        "transfer_knee_a": rounded(signals.TRANSFER_KNEE * shape.working_a),
        "slow_knee_a": rounded(signals.SLOW_KNEE * shape.working_a),
        "hysteresis_rate": signals.HYSTERESIS_RATE,
        "depletion_s": shape.depletion_s,
        "cold_rate": signals.RESISTANCE_PER_C,
        "charge_efficiency": round(placement.charge_efficiency, 3),
        # Between rounded readings, so that float32 and float64 put each on the same side.
        "charged_v": round(charged_v(survey) - 0.00005, 5),
        "rested_full_v": round(survey.chemistry.rested_full_v * cells, 3),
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


def rounded(value: float, digits: int = 4) -> float:
    """To so many significant digits."""
    return float(f"{value:.{digits}g}")
