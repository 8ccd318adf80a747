"""A run as one page, which needs no network and no script."""

import math
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from agvbms_host._arrays import Floats
from agvbms_host._format import clock
from agvbms_host._reports.chart import Chart, Series, draw
from agvbms_host._reports.page import render_page

_TEMPLATE = Path(__file__).with_name("assets") / "bench.html.jinja"
_ARMED_WORDS = {
    "cutoff_v": "cut-off {:g} V",
    "timer_s": "timer {:g} s",
    "limit_v": "limit {:g} V",
    "limit_a": "limit {:.4g} A",
}


def html_page(document: Mapping[str, Any], columns: Mapping[str, Floats]) -> str:
    """From the run's record and its rows."""
    return render_page(
        _TEMPLATE, run=document, charts=_charts(columns), armed=_armed, moment=_moment
    )


def _moment(time_s: float) -> str:
    return clock(time_s) if math.isfinite(time_s) else ""


def _armed(armed: Mapping[str, float]) -> str:
    return ", ".join(_ARMED_WORDS[name].format(value) for name, value in armed.items())


def _charts(columns: Mapping[str, Floats]) -> Iterator[Chart | None]:
    def series(style: str, values: Floats) -> Series:
        known = np.isfinite(values)  # a gauge answers less often than the bench samples
        return Series(style, columns["time_s"][known], values[known])

    if "soc" in columns:
        for title, origin in (
            ("SOC and its interval, %", 0.0),
            ("SOC minus the bench's count, points", columns["soc_reference"]),
        ):
            styles = {"soc_low": "after edge", "soc_high": "after edge"}
            styles |= {"soc_plant": "before", "soc_reference": "reference", "soc": "after"}
            curves = [
                series(style, 100 * (columns[name] - origin))
                for name, style in styles.items()
                if name in columns
            ]
            yield draw(title, curves, min_span=1.0)
    for title, name, style, min_span in (
        ("Voltage, V", "voltage_v", "reference", 0.0),
        ("Current, A", "current_a", "current", 0.0),
        ("Charge drawn, Ah", "drawn_ah", "reference", 0.0),
        ("Temperature, °C", "temperature_c", "temperature", 2.0),
    ):
        yield draw(title, [series(style, columns[name])], min_span=min_span)
