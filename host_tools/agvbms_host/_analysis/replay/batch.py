"""A whole `agvbms replay`: the jobs, the report and what the user is told."""

import os
from collections.abc import Sequence
from contextlib import nullcontext, suppress
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

from agvbms_host._analysis.replay.job import Job, Outcome, Replayed, attempt
from agvbms_host._analysis.replay.parallel import run_on_cluster, run_on_threads
from agvbms_host._analysis.replay.settings import ReplaySettings
from agvbms_host._analysis.replay.summary import describe
from agvbms_host._cli import console
from agvbms_host._cli.compiling import announce_compiling
from agvbms_host._errors import InputError
from agvbms_host._files.atomic import write_whole
from agvbms_host._logs.reader import log_name
from agvbms_host._reports.replay.page import report_page

FORMAT_VERSION = 1
MAX_LOGS_IN_REPORT = 100


class _NothingToReportError(Exception):
    """Leaves the report's block without writing it."""


def replay_all(
    jobs: Sequence[Job], report: Path | None, scheduler: str | None, threads: int | None
) -> list[Outcome]:
    """Do the jobs, showing progress, and write one report of those that succeed."""
    if report:
        _check_report(report, jobs)
        jobs = [replace(job, logs_in_page=len(jobs)) for job in jobs]
    what = log_name(jobs[0].log) if len(jobs) == 1 else f"{len(jobs)} logs"
    outcomes: list[Outcome] = []
    # The report is opened first, so that a bad place for it is known before the work.
    with suppress(_NothingToReportError), write_whole(report) if report else nullcontext() as page:
        with announce_compiling(), console.progress(f"Replaying {what}", len(jobs)) as advance:
            if scheduler is None:
                outcomes = run_on_threads(attempt, jobs, advance, threads)
            else:
                outcomes = run_on_cluster(jobs, advance, scheduler)
        traces = [one.trace for one in outcomes if isinstance(one, Replayed) and one.trace]
        if not (page and traces):
            raise _NothingToReportError
        settings = jobs[0].settings
        text = report_page(traces, settings.profile.name, settings.estimator)
        page.write_text(text, encoding="utf-8")
    return outcomes


def print_messages(jobs: Sequence[Job], outcomes: Sequence[Outcome]) -> None:
    """Print each log's warnings or failure. A failure that many logs share is printed once."""
    for job, outcome in zip(jobs, outcomes, strict=True):
        for warning in outcome.summary.warnings if isinstance(outcome, Replayed) else ():
            console.warn(f"{job.log}: {warning}")
    for failure in dict.fromkeys(str(one) for one in outcomes if not isinstance(one, Replayed)):
        console.error(failure)


def print_summaries(jobs: Sequence[Job], outcomes: Sequence[Outcome], report: Path | None) -> None:
    """Print what was found, for people."""
    for job, outcome in zip(jobs, outcomes, strict=True):
        if isinstance(outcome, Replayed):
            console.result(outcome.summary.name)
            written = {"Estimates": str(job.output)} if job.output else {}
            console.print_fields(describe(outcome.summary) | written)
    if len(jobs) > 1:
        done = sum(isinstance(outcome, Replayed) for outcome in outcomes)
        console.result(f"Replayed {done} of {len(jobs)} logs.")
    if report:
        console.result(f"Report: {report}")


def as_document(
    settings: ReplaySettings, jobs: Sequence[Job], outcomes: Sequence[Outcome], report: Path | None
) -> dict[str, Any]:
    """What was found, for `--json`."""
    logs = []
    for job, outcome in zip(jobs, outcomes, strict=True):
        entry = {"log": job.log, "name": log_name(job.log), "output": None, "error": None}
        if isinstance(outcome, Replayed):
            logs.append(entry | {"output": job.output} | asdict(outcome.summary))
        else:
            logs.append(entry | {"error": str(outcome)})
    return {
        "format_version": FORMAT_VERSION,
        "profile": settings.profile.name,
        "estimator": settings.estimator,
        "runtime": settings.runtime,
        "report": report,
        "logs": logs,
    }


def _check_report(report: Path, jobs: Sequence[Job]) -> None:
    if len(jobs) > MAX_LOGS_IN_REPORT:
        raise InputError(
            f"one report holds at most {MAX_LOGS_IN_REPORT} logs, not {len(jobs)}. "
            "Replay fewer at a time, or leave out --report."
        )
    outputs = [Path(os.path.realpath(job.output)) for job in jobs if job.output]
    if Path(os.path.realpath(report)) in {*outputs, *(output.parent for output in outputs)}:
        raise InputError(f"{report}: -o writes there too. Give the report a name of its own.")
