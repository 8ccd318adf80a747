"""The "qb" and "ekf" sections of a profile."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from agvbms._kernels.pack import Pack, Sensors
from agvbms_host._fit.run import Run
from agvbms_host._logs.log import Floats

Section = dict[str, Any]


def published_sections(
    runs: Sequence[Run], ocv_soc: Floats, ocv_v: Floats, pack: Pack, sensors: Sensors
) -> tuple[dict[str, Section], list[str]]:
    """Fit and design both estimators. Returns their sections, and notes for the user."""
    # Scaling a profile should not wait for SciPy.
    from agvbms_host._published.circuit import fit_circuit, join_runs
    from agvbms_host._published.ekf_section import ekf_section
    from agvbms_host._published.qb_section import qb_section

    rows = join_runs(runs)
    circuit = fit_circuit(rows, ocv_soc, ocv_v)
    qb, notes = qb_section(runs, rows, circuit, pack, sensors)
    ekf = ekf_section(rows, circuit, pack, sensors)
    return {"qb": _scaled(qb, {}), "ekf": _scaled(ekf, {})}, notes


def scale_published_sections(
    document: Mapping[str, Any], voltage_ratio: float, capacity_ratio: float
) -> dict[str, Section]:
    """Both sections for a pack of the same cells. The observer's proof carries over exactly."""
    ratios = {
        "_per_v": 1.0 / voltage_ratio,  # before "_v", which it ends with
        "_v": voltage_ratio,
        "_ohm": voltage_ratio / capacity_ratio,
        "_a": capacity_ratio,
    }
    return {name: _scaled(document[name], ratios) for name in ("qb", "ekf")}


def _scaled(section: Mapping[str, Any], ratios: Mapping[str, float]) -> Section:
    """Plain JSON values, each times the ratio for its unit, with the digits that float32 holds."""
    result: Section = {}
    for key, value in section.items():
        if isinstance(value, Mapping):
            result[key] = _scaled(value, ratios)
        else:
            ratio = next((ratio for unit, ratio in ratios.items() if key.endswith(unit)), 1.0)
            rounded = np.vectorize(lambda number: float(f"{number:.8g}"))
            result[key] = rounded(np.asarray(value, dtype=float) * ratio).tolist()
    return result
