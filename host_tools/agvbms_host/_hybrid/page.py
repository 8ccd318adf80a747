"""A comparison as one page, which needs no network and no script."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from agvbms._hybrid.rules import MODE_NAMES
from agvbms_host._hybrid import output
from agvbms_host._hybrid.comparison import Comparison
from agvbms_host._hybrid.run import Run
from agvbms_host._reports.chart import Chart, Series, draw
from agvbms_host._reports.page import render_page

_TEMPLATE = Path(__file__).with_name("assets") / "hybrid.html.jinja"


def html_page(comparison: Comparison, trace_name: str, training: str) -> str:
    """The table, and for each controller its modes, power split and SOC."""
    return render_page(
        _TEMPLATE,
        title=output.title(comparison, trace_name),
        headings=output.HEADINGS,
        rows=[output.cells(score) for score in comparison.scores],
        legend=output.LEGEND,
        findings=output.findings(comparison, training),
        warnings=output.warnings(comparison),
        runs=[(run, list(_charts(comparison, run))) for run in comparison.runs[::-1]],
    )


def _charts(comparison: Comparison, run: Run) -> Iterator[Chart | None]:
    fault, time_s = comparison.scenario.fault, 1.0 + np.arange(len(run.soc))
    marks_s = [(fault.at_s, time_s[-1])] if fault.present and run.gauged else []
    lanes = [
        Series(f"lane {name}", time_s, np.where(run.mode == mode, mode, np.nan), f"{mode} {name}")
        for mode, name in enumerate(MODE_NAMES, 1)
    ]
    yield draw("Modes", lanes, min_span=len(MODE_NAMES), marks=marks_s)
    split = [
        Series("demand", time_s, comparison.demand.power_kw, "demand"),
        Series("by-motor", time_s, run.motor_kw, "motor"),
        Series("by-engine", time_s, run.engine_kw, "engine"),
    ]
    yield draw("Power split, kW", split, min_span=1.0, marks=marks_s)
    soc, error = [Series("truth", time_s, 100.0 * run.soc, "true")], []
    if gauged := run.gauged:
        soc += [
            Series("estimated", time_s, 100.0 * gauged.soc, "estimated"),
            Series("edge", time_s, 100.0 * gauged.soc_low, "its interval"),
            Series("edge", time_s, 100.0 * gauged.soc_high),
        ]
        error = [Series("estimated", time_s, 100.0 * (gauged.soc - run.soc))]
    yield draw("SOC, %", soc, min_span=2.0, marks=marks_s)
    yield draw("Estimated less true SOC, points", error, min_span=2.0, marks=marks_s)
