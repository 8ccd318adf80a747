"""The results as one page of before and after, which needs no network and no script."""

import math
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from agvbms_host._analysis.check import overview
from agvbms_host._analysis.check.baseline import OUTPUT_COLUMNS, VOLTAGE_COLUMN, Snapshot
from agvbms_host._analysis.check.running import Run
from agvbms_host._analysis.check.thresholds import soc_change
from agvbms_host._arrays import Floats
from agvbms_host._format import clock, one_line
from agvbms_host._reports.chart import Chart, Series, draw
from agvbms_host._reports.page import render_page

_TEMPLATE = Path(__file__).with_name("assets") / "check.html.jinja"
_SOC_STYLES = {"soc_low": "after edge", "soc_high": "after edge", "soc": "after"}
_VISIBLE_CHANGE = 0.002  # an output gets a chart if it moved by this share


def html_page(title: str, runs: Sequence[Run]) -> str:
    """A table of all runs, and the charts of each."""
    return render_page(
        _TEMPLATE,
        title=one_line(title),
        verdict=overview.verdict(runs),
        headings=overview.HEADINGS,
        legend=overview.LEGEND,
        runs=overview.worst_first(runs),
        cells=overview.cells,
        charts=_charts,
        events=_events,
    )


def _charts(run: Run) -> Iterator[Chart | None]:
    if not run.measured:
        return
    before, after = run.before, run.measured.snapshot
    marks_s = [(one.from_s, one.to_s) for one in run.findings if not math.isnan(one.from_s)]
    reference = run.measured.evidence["reference"]
    comparable = before if before and not math.isnan(soc_change(before, after)) else None

    def both(name: str, scale: float = 1.0, origin: Floats | float = 0.0) -> list[Series]:
        edge = " edge" * name.endswith(("_low", "_high"))
        return [
            _series(side + edge, one, scale * (one.slices[name] - origin))
            for side, one in (("before", comparable), ("after", after))
            if one
        ]

    def soc(origin: Floats | float) -> list[Series]:
        return [one for name in _SOC_STYLES for one in both(name, 100, origin)]

    truth = _series("reference", after, 100 * reference)
    yield draw("SOC and its interval, %", [truth, *soc(0.0)], marks=marks_s)
    yield draw("SOC minus the reference, points", soc(reference), marks=marks_s)
    if not comparable:
        return
    old, new = comparable.slices, after.slices
    moved = [
        _series(style, after, 100 * (new[name] - old[name])) for name, style in _SOC_STYLES.items()
    ]
    yield draw("Change from the baseline, points", moved, min_span=0.2, marks=marks_s)
    for name in (VOLTAGE_COLUMN, *OUTPUT_COLUMNS):
        if not np.allclose(old[name], new[name], rtol=_VISIBLE_CHANGE, equal_nan=True):
            yield draw(name, both(name), marks=marks_s)


def _series(style: str, snapshot: Snapshot, values: Floats) -> Series:
    return Series(style, (snapshot.slices["from_s"] + snapshot.slices["to_s"]) / 2, values)


def _events(run: Run) -> list[tuple[str, ...]]:
    """Each fault and alert: its kind, its name, and how it was before and after."""
    rows: list[tuple[str, ...]] = []
    for kind, new in run.measured.snapshot.events.items() if run.measured else ():
        old = run.before.events[kind] if run.before else {}
        for name in sorted({*old, *new}):
            texts = [
                f"first at {clock(one[name][0])}, for {clock(one[name][1])}" if name in one else "–"
                for one in (old, new)
            ]
            rows.append((kind[:-1], name, *texts))
    return rows
