"""Running a plan: each case in each of its runtimes, against its baseline."""

import re
import time
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from fnmatch import fnmatchcase
from functools import partial

from agvbms_host._analysis.check.baseline import Snapshot, read_baseline, write_baseline
from agvbms_host._analysis.check.measurement import Measurement, measure
from agvbms_host._analysis.check.plan import Case, Plan
from agvbms_host._analysis.check.thresholds import Finding, changes, missed_limits
from agvbms_host._analysis.replay.engine import Advance
from agvbms_host._analysis.replay.parallel import run_on_threads
from agvbms_host._cli import console
from agvbms_host._cli.compiling import announce_compiling
from agvbms_host._errors import InputError, ToolError
from agvbms_host._format import one_line

_LOG_FLAG = re.compile(r"--(sign|unit|column|dates|timezone|decimal|vehicle|dbc)\b")
_LOG_FLAG_ADVICE = " In a check, such options go in the key log_options."


@dataclass
class Run:
    """How one case fared in one runtime."""

    case: Case
    runtime: str
    measured: Measurement | None = None
    before: Snapshot | None = None
    findings: list[Finding] = field(default_factory=list)
    accepted: list[Finding] = field(default_factory=list)  # the changes that --update recorded
    recorded: bool = False
    error: InputError | ToolError | None = None
    took_s: float = 0.0

    @property
    def status(self) -> str:
        """`error`, `failed`, `recorded` or `passed`."""
        if self.error:
            return "error"
        return "failed" if self.findings else "recorded" if self.recorded else "passed"

    def remarks(self) -> list[str]:
        """What a person should know, a line each."""
        if self.error or not self.measured:
            return [one_line(str(self.error))]
        start_s = self.measured.summary.start_time_s
        return [one.sentence(start_s) for one in self.findings] + [
            f"accepted: {one.sentence(start_s)}" for one in self.accepted
        ]


def select(plan: Plan, patterns: Sequence[str], runtimes: Sequence[str]) -> list[Case]:
    """The cases that the command line asks for, in the runtimes that it asks for."""

    def matches(case: Case, pattern: str) -> bool:
        return case.name == pattern or fnmatchcase(case.name, pattern)

    for pattern in patterns:
        if not any(matches(case, pattern) for case in plan.cases):
            raise InputError(
                f"{plan.file}: no run is named {pattern!r}. Give --only a name such as "
                f"{plan.cases[0].name!r}, or a pattern with *."
            )
    return [
        replace(case, runtimes=tuple(dict.fromkeys(runtimes)) or case.runtimes)
        for case in plan.cases
        if not patterns or any(matches(case, pattern) for pattern in patterns)
    ]


def run_cases(cases: Sequence[Case], update: bool, threads: int | None) -> list[Run]:
    """Run them all; one that cannot be run does not stop the others."""
    total = sum(len(case.runtimes) for case in cases)
    with announce_compiling(), console.progress("Checking", total) as advance:
        by_case = run_on_threads(partial(_run_case, update=update), cases, advance, threads)
    return [run for runs in by_case for run in runs]


def stale_baselines(plan: Plan) -> list[str]:
    """Files in the baseline folder that no case uses."""
    used = {case.baseline_file for case in plan.cases if case.limits.baseline}
    return [str(path) for path in sorted({*plan.baseline_folder.rglob("*.json")} - used)]


def _run_case(case: Case, advance: Advance, update: bool) -> list[Run]:
    runs = [Run(case, runtime) for runtime in case.runtimes]
    for run in runs:
        started_s = time.monotonic()
        try:
            run.measured = measure(case, run.runtime, advance)
            run.findings = missed_limits(run.measured, case.limits)
            if case.limits.baseline and update and run is runs[0]:
                _record(run, run.measured.snapshot)
            elif case.limits.baseline:
                _compare(run, run.measured.snapshot)
        except (InputError, ToolError) as error:
            # A new error, since the traceback would keep the log's arrays alive.
            advice = _LOG_FLAG_ADVICE if _LOG_FLAG.search(str(error)) else ""
            run.error = type(error)(f"{error}{advice}")
        run.took_s = time.monotonic() - started_s
    return runs


def _record(run: Run, snapshot: Snapshot) -> None:
    with suppress(InputError):  # replacing a damaged baseline is the remedy for it
        run.before = read_baseline(run.case.baseline_file)
    if run.before:
        run.accepted = changes(run.before, snapshot, run.case.limits)
    write_baseline(run.case.baseline_file, snapshot)
    run.recorded = True


def _compare(run: Run, snapshot: Snapshot) -> None:
    run.before = read_baseline(run.case.baseline_file)
    if run.before:
        run.findings += changes(run.before, snapshot, run.case.limits)
    else:
        run.findings.append(Finding("baseline", "there is no baseline; record one with --update"))
