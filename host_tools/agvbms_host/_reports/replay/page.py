"""Putting the page together."""

import os
from pathlib import Path
from typing import Any

from agvbms_host._files.atomic import write_text
from agvbms_host._reports.page import render_page
from agvbms_host._reports.replay.payload import pack
from agvbms_host._reports.replay.trace import Trace

_ASSETS = Path(__file__).parent / "assets"
_SCRIPTS = ("payload.js", "axes.js", "panels.js", "chart.js", "view.js", "main.js")


class ReportBuilder:
    """Collects logs as they are replayed. They share one allowance of detail."""

    def __init__(self, title: str, profile_name: str, estimator: str) -> None:
        self._heading = {"title": title, "profile_name": profile_name, "estimator": estimator}
        self._traces: list[Trace] = []

    def add_trace(self, trace: Trace) -> None:
        """Take a log that was traced elsewhere, as in another process."""
        self._traces.append(trace)
        for each in self._traces:
            each.share_page(len(self._traces))

    def write(self, path: str | os.PathLike[str]) -> None:
        """Write the page whole."""
        write_text(path, self.html())

    def html(self) -> str:
        """The page."""
        script = "\n".join((_ASSETS / name).read_text(encoding="utf-8") for name in _SCRIPTS)
        logs = [_describe(trace) for trace in self._traces]
        return render_page(_ASSETS / "report.html.jinja", script, logs=logs, **self._heading)


def _describe(trace: Trace) -> dict[str, Any]:
    envelope = trace.envelope
    return {
        "name": trace.name,
        "summary": trace.summary,
        "verdict": trace.verdict,
        "tests": trace.tests,
        "length_s": envelope.last_s[-1] - envelope.first_s[0] if trace.rows else 0.0,
        "slice_s": envelope.width_s if len(envelope.first_s) < trace.rows else None,
        "events": [
            {"kind": kind, "name": name, "count": found.count, "total_s": found.total_s}
            for (kind, name), found in trace.events.items()
            if found.count
        ],
        "payload": pack(trace) if trace.rows else None,
    }
