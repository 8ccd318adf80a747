"""The "qb" and "ekf" sections of a profile."""

from collections.abc import Sequence
from typing import Any

from agvbms._kernels.base.pack import Pack, Sensors
from agvbms_host._arrays import Floats
from agvbms_host._profiles.placed_run import Run
from agvbms_host._profiles.scaling import scale_section

Section = dict[str, Any]


def published_sections(
    runs: Sequence[Run], ocv_soc: Floats, ocv_v: Floats, pack: Pack, sensors: Sensors
) -> tuple[dict[str, Section], list[str]]:
    """Fit and design both estimators. Returns their sections, and notes for the user."""
    # Scaling a profile should not wait for SciPy.
    from agvbms_host._profiles.fit.published.circuit import fit_circuit, join_runs
    from agvbms_host._profiles.fit.published.ekf_section import ekf_section
    from agvbms_host._profiles.fit.published.qb_section import qb_section

    rows = join_runs(runs)
    circuit = fit_circuit(rows, ocv_soc, ocv_v)
    qb, notes = qb_section(runs, rows, circuit, pack, sensors)
    ekf = ekf_section(rows, circuit, pack, sensors)
    return {"qb": scale_section(qb, {}), "ekf": scale_section(ekf, {})}, notes
