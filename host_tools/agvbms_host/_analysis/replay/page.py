"""Handing a replay's traces to the report."""

from agvbms_host._analysis.hindsight.text import TEST_HEADINGS, rows_of_tests
from agvbms_host._analysis.replay.settings import ReplaySettings
from agvbms_host._analysis.replay.summary import Summary, describe
from agvbms_host._logs.estimates import Estimates
from agvbms_host._reports.replay.page import report_page
from agvbms_host._reports.replay.trace import Trace


def finish_trace(trace: Trace, summary: Summary) -> None:
    """Close a trace. Its summary has the warnings, since a page's reader never saw the terminal."""
    warnings = {"Warnings": "; ".join(summary.warnings)} if summary.warnings else {}
    for test in summary.hindsight.tests:
        if not test.passed:
            trace.add_failed_test(test.said_time_s, test.time_s)
    trace.verdict = summary.verdict
    trace.tests = [TEST_HEADINGS, *rows_of_tests(summary.hindsight, summary.unix_offset_s)]
    trace.finish(describe(summary) | warnings)


def page_of_rows(columns: Estimates, summary: Summary, settings: ReplaySettings) -> str:
    """The page of one log that is held whole."""
    trace = Trace(summary.name, settings.max_gap_s)
    trace.add(columns)
    finish_trace(trace, summary)
    return report_page([trace], settings.profile.name, settings.estimator)
