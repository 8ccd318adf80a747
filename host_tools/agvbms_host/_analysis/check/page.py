"""The results as one page of before and after, which needs no network and no script."""

import math
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

import agvbms
from agvbms_host._analysis.check import overview
from agvbms_host._analysis.check.baseline import OUTPUT_COLUMNS, VOLTAGE_COLUMN, Snapshot
from agvbms_host._analysis.check.running import Run
from agvbms_host._analysis.check.thresholds import soc_change
from agvbms_host._arrays import Floats
from agvbms_host._format import clock, one_line
from agvbms_host._reports.chart import Chart, Curve, draw
from agvbms_host._reports.replay.page import (
    PAGE_STYLE,
    policy_hash,
    read_asset,
    template_environment,
)

_ASSETS = Path(__file__).parent / "assets"
_VISIBLE_CHANGE = 0.002  # an output gets a chart if it moved by this share


def html_page(title: str, runs: Sequence[Run]) -> str:
    """A table of all runs, and the charts of each."""
    style = read_asset("report.css") + PAGE_STYLE.read_text(encoding="utf-8")
    environment = template_environment()
    environment.filters.update(cells=overview.cells, charts=_charts, events=_events)
    environment.filters["one_line"] = lambda text: one_line(str(text))
    template = environment.from_string((_ASSETS / "check.html.jinja").read_text(encoding="utf-8"))
    return template.render(
        title=one_line(title),
        verdict=overview.verdict(runs),
        headings=overview.HEADINGS,
        legend=overview.LEGEND,
        runs=overview.worst_first(runs),
        version=agvbms.__version__,
        style=style,
        style_hash=policy_hash(style),
    )


def _charts(run: Run) -> list[Chart]:
    return [chart for chart in _all_charts(run) if chart]


def _all_charts(run: Run) -> Iterator[Chart | None]:
    if not run.measured:
        return
    before, after = run.before, run.measured.snapshot
    marks_s = [(one.from_s, one.to_s) for one in run.findings if not math.isnan(one.from_s)]
    reference = run.measured.evidence["reference"]
    comparable = before if before and not math.isnan(soc_change(before, after)) else None

    def both(name: str, factor: float = 1.0, origin: Floats | float = 0.0) -> dict[str, Curve]:
        return {
            side: _curve(one, factor * (one.slices[name] - origin))
            for side, one in (("before", comparable), ("after", after))
            if one
        }

    def interval(origin: Floats | float) -> dict[str, Curve]:
        return {
            f"{side} {end} edge": curve
            for end in ("low", "high")
            for side, curve in both(f"soc_{end}", 100, origin).items()
        }

    truth = {"reference": _curve(after, 100 * reference)}
    yield draw("SOC and its interval, %", interval(0.0) | truth | both("soc", 100), marks_s)
    errors = interval(reference) | both("soc", 100, reference)
    yield draw("SOC minus the reference, points", errors, marks_s)
    if not comparable:
        return
    old, new = comparable.slices, after.slices
    moved = {
        style: _curve(after, 100 * (new[name] - old[name]))
        for style, name in (
            ("after low edge", "soc_low"),
            ("after high edge", "soc_high"),
            ("after", "soc"),
        )
    }
    yield draw("Change from the baseline, points", moved, marks_s, least_span=0.2)
    for name in (VOLTAGE_COLUMN, *OUTPUT_COLUMNS):
        if not np.allclose(old[name], new[name], rtol=_VISIBLE_CHANGE, equal_nan=True):
            yield draw(name, both(name), marks_s)


def _curve(snapshot: Snapshot, values: Floats) -> Curve:
    return (snapshot.slices["from_s"] + snapshot.slices["to_s"]) / 2, values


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
