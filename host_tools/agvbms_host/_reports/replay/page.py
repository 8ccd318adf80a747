"""Putting the page together."""

import base64
import hashlib
import os
from pathlib import Path
from typing import Any

import jinja2

import agvbms
from agvbms_host._files.atomic import write_text
from agvbms_host._reports.replay.payload import pack
from agvbms_host._reports.replay.trace import Trace

_ASSETS = Path(__file__).parent / "assets"
PAGE_STYLE = Path(__file__).parents[1] / "assets" / "page.css"
_SCRIPTS = ("payload.js", "axes.js", "panels.js", "chart.js", "view.js", "main.js")


class ReportBuilder:
    """Collects logs as they are replayed. They share one allowance of detail."""

    def __init__(
        self, title: str, profile_name: str, estimator: str, max_gap_s: float = 600.0
    ) -> None:
        self._heading = {"title": title, "profile_name": profile_name, "estimator": estimator}
        self._max_gap_s = max_gap_s
        self._traces: list[Trace] = []

    def add_log(self, name: str) -> Trace:
        """Begin a log. Feed the result with `add`, then call its `finish`."""
        trace = Trace(name, self._max_gap_s)
        self.add_trace(trace)
        return trace

    def add_trace(self, trace: Trace) -> None:
        """Take a log that was traced elsewhere, as in another process."""
        self._traces.append(trace)
        for each in self._traces:
            each.share_page(len(self._traces))

    def write(self, path: str | os.PathLike[str]) -> None:
        """Write the page whole."""
        script = "\n".join(read_asset(name) for name in _SCRIPTS)
        style = read_asset("report.css")
        environment = template_environment()
        environment.filters["duration"] = _duration
        page = environment.from_string(read_asset("report.html.jinja")).render(
            self._heading,
            version=agvbms.__version__,
            logs=[_describe(trace) for trace in self._traces],
            script=script,
            script_hash=policy_hash(script),
            style=style,
            style_hash=policy_hash(style),
        )
        write_text(path, page)


def _describe(trace: Trace) -> dict[str, Any]:
    envelope = trace.envelope
    return {
        "name": trace.name,
        "summary": trace.summary,
        "length_s": envelope.last_s[-1] - envelope.first_s[0] if trace.rows else 0.0,
        "slice_s": envelope.width_s if len(envelope.first_s) < trace.rows else None,
        "events": [
            {"kind": kind, "name": name, "count": found.count, "total_s": found.total_s}
            for (kind, name), found in trace.events.items()
            if found.count
        ],
        "payload": pack(trace) if trace.rows else None,
    }


def _duration(seconds: float) -> str:
    if seconds < 120:
        return f"{seconds:.3g} s"
    minutes = round(seconds / 60)
    if minutes < 60:
        return f"{minutes} min"
    if minutes < 48 * 60:
        return f"{minutes // 60} h {minutes % 60:02} min"
    return "{} d {} h".format(*divmod(round(minutes / 60), 24))


def template_environment() -> jinja2.Environment:
    """For a page's template: all that it is given stays text."""
    return jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )


def read_asset(name: str) -> str:
    """One of the report's scripts, styles or templates."""
    return (_ASSETS / name).read_text(encoding="utf-8")


def policy_hash(text: str) -> str:
    """How a content security policy names the one script or style that it allows."""
    return "sha256-" + base64.b64encode(hashlib.sha256(text.encode()).digest()).decode()
