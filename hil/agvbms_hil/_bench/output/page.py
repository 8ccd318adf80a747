"""A run as one page, which needs no network and no script."""

import math
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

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

_SLICES = 500
_ARMED_WORDS = {
    "cutoff_v": "cut-off {:g} V",
    "timer_s": "timer {:g} s",
    "limit_v": "limit {:g} V",
    "limit_a": "limit {:.4g} A",
}


def html_page(document: Mapping[str, Any], columns: Mapping[str, Floats]) -> str:
    """From the run's record and its rows."""
    styles = (PAGE_STYLE, _ASSETS / "bench.css")
    style = read_asset("report.css") + "".join(one.read_text(encoding="utf-8") for one in styles)
    environment = template_environment()
    environment.filters.update(one_line=one_line, armed=_armed)
    environment.filters["clock"] = lambda seconds: clock(seconds) if math.isfinite(seconds) else ""
    template = environment.from_string((_ASSETS / "bench.html.jinja").read_text(encoding="utf-8"))
    charts = [chart for chart in _charts(columns) if chart]
    return template.render(run=document, charts=charts, style=style, style_hash=policy_hash(style))


def _armed(armed: Mapping[str, float]) -> str:
    return ", ".join(_ARMED_WORDS[name].format(value) for name, value in armed.items())


def _charts(columns: Mapping[str, Floats]) -> Iterator[Chart | None]:
    def curve(values: Floats) -> Curve:
        return _thinned(columns["time_s"], values)

    if "soc" in columns:
        for title, origin in (
            ("SOC and its interval, %", 0.0),
            ("SOC minus the bench's count, points", columns["soc_reference"]),
        ):
            styles = {"soc_low": "after low edge", "soc_high": "after high edge"}
            styles |= {"soc_plant": "before", "soc_reference": "reference", "soc": "after"}
            curves = {
                style: curve(100 * (columns[name] - origin))
                for name, style in styles.items()
                if name in columns
            }
            yield draw(title, curves, (), least_span=1.0)
    for title, name, style, least_span in (
        ("Voltage, V", "voltage_v", "reference", 0.0),
        ("Current, A", "current_a", "current", 0.0),
        ("Charge drawn, Ah", "drawn_ah", "reference", 0.0),
        ("Temperature, °C", "temperature_c", "temperature", 2.0),
    ):
        yield draw(title, {style: curve(columns[name])}, (), least_span)


def _thinned(time_s: Floats, values: Floats) -> Curve:
    """The lowest and highest of each slice, so that no peak is lost."""
    known = np.isfinite(values)
    time_s, values = time_s[known], values[known]
    if len(values) <= 2 * _SLICES:
        return time_s, values
    starts = np.unique(np.searchsorted(time_s, np.linspace(time_s[0], time_s[-1], _SLICES)[:-1]))
    rows = {0, len(values) - 1}
    for start, part in zip(starts, np.split(values, starts[1:]), strict=True):
        rows |= {start + part.argmin(), start + part.argmax()}
    return time_s[sorted(rows)], values[sorted(rows)]
