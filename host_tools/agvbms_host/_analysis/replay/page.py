"""Handing a replay's traces to the report."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

from agvbms_host._analysis.hindsight.text import TEST_HEADINGS, rows_of_tests
from agvbms_host._analysis.replay.settings import ReplaySettings
from agvbms_host._analysis.replay.summary import Summary, describe
from agvbms_host._logs.estimates import Estimates

if TYPE_CHECKING:
    from agvbms_host._reports.replay.trace import Trace


def new_trace(name: str, settings: ReplaySettings, logs_in_page: int = 1) -> "Trace":
    """An empty trace of one log."""
    from agvbms_host._reports.replay.trace import Trace

    return Trace(name, settings.max_gap_s, logs_in_page=logs_in_page)


def finish_trace(trace: "Trace", summary: Summary) -> None:
    """Close a trace. Its summary has the warnings, since a page's reader never saw the terminal."""
    warnings = {"Warnings": "; ".join(summary.warnings)} if summary.warnings else {}
    for test in summary.hindsight.tests:
        if not test.passed:
            trace.add_failed_test(test.said_time_s, test.time_s)
    trace.verdict = summary.verdict
    trace.tests = [TEST_HEADINGS, *rows_of_tests(summary.hindsight, summary.unix_offset_s)]
    trace.finish(describe(summary) | warnings)


def html_page(traces: Sequence["Trace"], settings: ReplaySettings) -> str:
    """One page for all the traces."""
    from agvbms_host._reports.replay.page import ReportBuilder

    title = traces[0].name if len(traces) == 1 else f"{len(traces)} logs"
    builder = ReportBuilder(title, settings.profile.name, settings.estimator)
    for trace in traces:
        builder.add_trace(trace)
    return builder.html()


def page_of_rows(columns: Estimates, summary: Summary, settings: ReplaySettings) -> str:
    """The page of one log that is held whole."""
    trace = new_trace(summary.name, settings)
    trace.add(columns)
    finish_trace(trace, summary)
    return html_page([trace], settings)
