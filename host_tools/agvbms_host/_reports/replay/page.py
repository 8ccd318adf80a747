"""Putting the page together."""

from collections.abc import Sequence
from pathlib import Path

from agvbms_host._reports.page import render_page
from agvbms_host._reports.replay.payload import pack
from agvbms_host._reports.replay.trace import Trace

_ASSETS = Path(__file__).parent / "assets"
_SCRIPTS = ("payload.js", "axes.js", "panels.js", "chart.js", "view.js", "main.js")


def report_page(traces: Sequence[Trace], profile_name: str, estimator: str) -> str:
    """One page for all the traces, each of at least one row."""
    return render_page(
        _ASSETS / "report.html.jinja",
        "\n".join((_ASSETS / name).read_text(encoding="utf-8") for name in _SCRIPTS),
        title=traces[0].name if len(traces) == 1 else f"{len(traces)} logs",
        logs=traces,
        pack=pack,
        profile_name=profile_name,
        estimator=estimator,
    )
