"""The "qb" and "ekf" sections of a profile."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from agvbms._kernels.base.pack import Pack, Sensors
from agvbms_host._profiles.fit.published.placed_run import Run

Section = dict[str, Any]


def published_sections(
    runs: Sequence[Run], document: Section
) -> tuple[dict[str, Section], list[str]]:
    """Fit and design both estimators. Returns their sections, and notes for the user."""
    # Scaling a profile should not wait for SciPy.
    from agvbms_host._profiles.fit.published.circuit import fit_circuit, join_runs
    from agvbms_host._profiles.fit.published.ekf_section import ekf_section
    from agvbms_host._profiles.fit.published.qb_section import qb_section

    pack, sensors, model = Pack(), Sensors(), document["model"]
    vars(pack).update(document["pack"])
    vars(sensors).update(document["sensors"])
    rows = join_runs(runs)
    circuit = fit_circuit(rows, np.array(model["ocv_soc"]), np.array(model["ocv_v"]))
    qb, notes = qb_section(runs, rows, circuit, pack, sensors)
    ekf = ekf_section(rows, circuit, pack, sensors)
    return {"qb": _plain(qb), "ekf": _plain(ekf)}, notes


def _plain(value: Any) -> Any:
    """JSON values, with the digits that float32 holds."""
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    return np.vectorize(lambda number: float(f"{number:.8g}"))(np.asarray(value, float)).tolist()
