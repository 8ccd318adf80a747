"""The results on the terminal, as JSON and as JUnit XML."""

from collections.abc import Sequence
from dataclasses import asdict
from typing import Any

from agvbms_host._analysis.check.measurement import scores_of
from agvbms_host._analysis.check.overview import HEADINGS, cells, verdict
from agvbms_host._analysis.check.running import Run
from agvbms_host._cli import console
from agvbms_host._format import one_line, points, precise_percent
from agvbms_host._reports.junit import Result, junit_xml

FORMAT_VERSION = 1


def print_messages(runs: Sequence[Run]) -> None:
    """Print each warning and error once, however many runs share it."""
    for text in dict.fromkeys(
        f"{run.case.log}: {warning}"
        for run in runs
        if run.measured
        for warning in run.measured.summary.warnings
    ):
        console.warn(one_line(text))
    for text in dict.fromkeys(str(run.error) for run in runs if run.error):
        console.error(text)


def print_results(runs: Sequence[Run]) -> None:
    """A line for each run, and one under it for each finding."""
    for run in runs:
        status = run.status.upper() if run.error or run.findings else run.status
        line = f"{status:<9}{run.case.name} ({run.runtime})"
        if run.measured and "rmse" in (scores := run.measured.snapshot.scores):
            line += (
                f": {points(scores['rmse'])} RMS, coverage {precise_percent(scores['coverage'])}"
            )
        if run.measured:
            line += f"; {run.measured.summary.verdict} in hindsight"
        console.result(line)
        for remark in () if run.error else run.remarks():
            console.result(f"{'':<11}{remark}")
    console.result(f"{verdict(runs)}.")


def as_document(runs: Sequence[Run]) -> dict[str, Any]:
    """The results for `--json`."""
    return {
        "format_version": FORMAT_VERSION,
        "passed": not any(run.error or run.findings for run in runs),
        "runs": [
            {
                "name": run.case.name,
                "log": run.case.log,
                "runtime": run.runtime,
                "status": run.status,
                "verdict": run.measured and run.measured.summary.verdict,
                "scores": scores_of(run.measured.summary) if run.measured else {},
                "baseline_scores": run.before.scores if run.before else {},
                "findings": [asdict(finding) for finding in run.findings],
                "error": str(run.error) if run.error else None,
            }
            for run in runs
        ],
    }


def as_junit(title: str, runs: Sequence[Run]) -> str:
    """One test for each run, grouped by runtime."""
    results = []
    for run in runs:
        scores = zip(HEADINGS, cells(run), strict=True)
        output = [f"Log: {run.case.log}", *(f"{one}: {text}" for one, text in scores if text)]
        kind = run.findings[0].limit if run.status == "failed" else ""
        results.append(
            Result(run.case.name, run.status, run.remarks(), output, run.runtime, kind, run.took_s)
        )
    return junit_xml(title, results, sum(run.took_s for run in runs))
