"""A comparison as one page, which needs no network and no script."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np

import agvbms
from agvbms._hybrid.rules import MODE_NAMES
from agvbms_host._arrays import Floats
from agvbms_host._hybrid import output
from agvbms_host._hybrid.comparison import Comparison
from agvbms_host._hybrid.run import Run
from agvbms_host._reports.chart import Chart, draw
from agvbms_host._reports.replay.page import policy_hash, read_asset, template_environment

_ASSETS = Path(__file__).with_name("assets")
_MOST_POINTS = 700
_LANES_LEFT, _LANES_WIDTH, _LANES_TOP, _LANE_HEIGHT = 52.0, 518.0, 8.0, 36.4


@dataclass(frozen=True)
class _Lane:
    """One mode's share of each slice of time, as a filled outline."""

    name: str
    base: float
    path: str


def html_page(comparison: Comparison, trace_name: str, training: str) -> str:
    """The table, and for each controller its modes, power split and SOC."""
    style = read_asset("report.css") + (_ASSETS / "hybrid.css").read_text(encoding="utf-8")
    source = (_ASSETS / "hybrid.html.jinja").read_text(encoding="utf-8")
    return (
        template_environment()
        .from_string(source)
        .render(
            title=output.title(comparison, trace_name),
            headings=output.HEADINGS,
            rows=[output.cells(score) for score in comparison.scores],
            legend=output.LEGEND,
            findings=output.findings(comparison, training),
            warnings=output.warnings(comparison),
            runs=[(run, _lanes(run), _charts(comparison, run)) for run in comparison.runs[::-1]],
            slice_s=_slice_s(len(comparison.demand.power_kw)),
            version=agvbms.__version__,
            style=style,
            style_hash=policy_hash(style),
        )
    )


def _slice_s(steps: int) -> int:
    return -(-steps // _MOST_POINTS)


def _sliced(values: Floats) -> tuple[Floats, Floats]:
    """The time at which each slice ends, and its mean."""
    edges = np.append(np.arange(0, len(values), _slice_s(len(values))), len(values))
    return edges[1:].astype(float), np.add.reduceat(values, edges[:-1]) / np.diff(edges)


def _lanes(run: Run) -> list[_Lane]:
    lanes = []
    for mode, name in enumerate(MODE_NAMES, 1):
        ends_s, shares = _sliced((run.mode == mode).astype(float))
        base = round(_LANES_TOP + mode * _LANE_HEIGHT, 1)
        rights = _LANES_LEFT + _LANES_WIDTH * ends_s / ends_s[-1]
        tops = base - 0.6 * _LANE_HEIGHT * shares
        last_of_level = np.append(np.diff(tops) != 0.0, True)
        outline = "".join(
            f"V{top:.1f}H{right:.1f}"
            for top, right in zip(tops[last_of_level], rights[last_of_level], strict=True)
        )
        lanes.append(_Lane(name, base, f"M{_LANES_LEFT} {base}{outline}V{base}Z"))
    return lanes


def _charts(comparison: Comparison, run: Run) -> list[tuple[Chart, dict[str, str]]]:
    """Each chart, and the legend for its CSS classes."""
    fault, steps = comparison.scenario.fault, len(run.soc)
    marks_s = [(fault.at_s, float(steps))] if fault.present and run.gauged else []

    def chart(
        title: str, least_span: float, curves: Mapping[str, tuple[str, Floats]]
    ) -> tuple[Chart, dict[str, str]]:
        sliced = {kind: _sliced(values) for kind, (_, values) in curves.items()}
        drawn = draw(title, sliced, marks_s, least_span)
        assert drawn is not None
        return drawn, {kind: label for kind, (label, _) in curves.items() if label}

    split = {
        "demand": ("demand", comparison.demand.power_kw),
        "by-motor": ("motor", run.motor_kw),
        "by-engine": ("engine", run.engine_kw),
    }
    charts = [chart("Power split, kW", 1.0, split)]
    soc = {"truth": ("true", 100.0 * run.soc)}
    if not (gauged := run.gauged):
        return [*charts, chart("SOC, %", 2.0, soc)]
    soc |= {
        "estimated": ("estimated", 100.0 * gauged.soc),
        "edge low": ("its interval", 100.0 * gauged.soc_low),
        "edge high": ("", 100.0 * gauged.soc_high),
    }
    error = {"estimated": ("", 100.0 * (gauged.soc - run.soc))}
    return [
        *charts,
        chart("SOC, %", 2.0, soc),
        chart("Estimated less true SOC, points", 2.0, error),
    ]
