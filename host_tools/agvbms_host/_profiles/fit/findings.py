"""What a fit found, and which further test would help most."""

from collections.abc import Sequence
from pathlib import PurePath
from typing import Any

import numpy as np

from agvbms import Profile
from agvbms._kernels.model.tables import (
    ROOM_C,
    Circuit,
    circuit_resistance_ohm,
    model_read,
)
from agvbms_host._arrays import Floats
from agvbms_host._profiles.fit.placement import Placement
from agvbms_host._profiles.fit.signals import Samples, saw_real_load
from agvbms_host._profiles.fit.survey import Survey
from agvbms_host._profiles.fit.tables import Solution
from agvbms_host._profiles.store import parameters_of

_POOR_CELL_ERROR_V = 0.025


def describe_fit(
    profile: Profile,
    samples: Samples,
    solution: Solution,
    survey: Survey,
    placement: Placement,
    notes: Sequence[str],
) -> dict[str, Any]:
    """The profile's "fit" section, which is for people."""

    def rms_v(residual_v: Floats) -> float:
        return round(float(np.sqrt(np.average(residual_v**2, weights=samples.weight))), 5)

    def median_v(residual_v: Floats) -> float:
        return round(float(np.median(np.abs(residual_v))), 5)

    own_notes = list(survey.notes)
    if placement.capacity_source == "estimated":
        doubt = float(np.hypot(2.5 * placement.capacity_sigma, 0.04))  # the curve's own ends, too
        own_notes.append(
            "No log is a slow discharge from full to empty, so the capacity is estimated from "
            f"the voltage and may be {100 * min(doubt, 1):.0f} % off. "
            "The gauge goes on learning it."
        )
    if not placement.anchored:
        own_notes.append(
            "No log runs from a full charge through the whole range, so the SOC scale rests "
            "partly on the expected voltage curve, and the gauge's interval is wider for it."
        )
    if np.median(np.abs(solution.residual_v)) > _POOR_CELL_ERROR_V * survey.cells_series:
        own_notes.append(
            "The model explains these logs poorly. Check the capacity, the cell count and the "
            "unit of current, and that the logs are all of one pack."
        )
    model, circuit = parameters_of(profile).model, Circuit()
    at_c = float(np.clip(ROOM_C, *np.percentile(samples.temperature_c, [1, 99])))
    model_read(circuit, model, 0.5, at_c)
    return {
        "logs": [PurePath(log.name).name for log in survey.logs],
        "hours": round(sum(float(np.ptp(run.time_s)) for run in placement.runs) / 3600, 2),
        "capacity_source": placement.capacity_source,
        "capacity_sigma_ah": float(f"{placement.capacity_sigma * placement.capacity_ah:.3g}"),
        "resistance_ohm": float(f"{circuit_resistance_ohm(circuit, model, model.working_a):.4g}"),
        "resistance_temperature_c": round(at_c, 1),
        "voltage_rmse_v": rms_v(solution.residual_v),
        "voltage_median_error_v": median_v(solution.residual_v),
        "held_out_voltage_median_error_v": median_v(solution.held_out_residual_v),
        "soc_range": np.round(np.clip([samples.soc.min(), samples.soc.max()], 0, 1), 3).tolist(),
        "temperature_range_c": np.round(np.percentile(samples.temperature_c, [0, 100]), 1).tolist(),
        "next_test": _next_test(samples, solution, placement),
        "notes": [*own_notes, *notes],
    }


def _next_test(samples: Samples, solution: Solution, placement: Placement) -> str:
    """The first of the gaps in the data, in the order of what they cost."""
    load = samples.current_a / solution.shape.working_a
    loaded = load > 0.2
    if not placement.anchored:
        return "Charge until the charger stops, then log one deep discharge from there."
    if not saw_real_load(samples, solution.shape.working_a):
        return "Log the vehicle at work, or a pulse test: no log has a real load."
    if samples.soc.min() > 0.2:
        return f"Log a discharge to the cut-off: nothing below {samples.soc.min():.0%} is covered."
    if placement.capacity_source in ("estimated", "measured under load"):
        return "Log a C/20 discharge from full to the cut-off, which measures the capacity."
    if np.mean(samples.lagged_a[:, 3] < -0.01 * solution.shape.working_a) < 0.01:
        return "Log a whole charge: none is covered, and voltage runs higher on the way up."
    coldest_c, warmest_c = np.percentile(samples.temperature_c[loaded], [1, 99])
    if coldest_c > ROOM_C - 15:
        return f"If the vehicle works below {coldest_c - 5:.0f} °C, log a discharge there."
    if warmest_c < ROOM_C - 5:
        return f"If the vehicle works above {warmest_c + 5:.0f} °C, log a discharge there."
    band_c = np.round(samples.temperature_c / 10) * 10 + 0.0
    error_v = np.abs(solution.held_out_residual_v)
    worst_c = max(np.unique(band_c[loaded]), key=lambda c: float(np.median(error_v[band_c == c])))
    return f"Log the vehicle's own duty near {worst_c:.0f} °C, where the model is least sure."
