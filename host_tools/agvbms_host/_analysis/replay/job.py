"""Replaying one file: the unit of work for a thread or a cluster's worker."""

from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path

from agvbms_host._analysis.replay.engine import Advance, Replayer
from agvbms_host._analysis.replay.page import finish_trace
from agvbms_host._analysis.replay.settings import ReplaySettings
from agvbms_host._analysis.replay.summary import Summary
from agvbms_host._errors import InputError, ToolError
from agvbms_host._logs.reader import LogStream
from agvbms_host._logs.writer import open_output
from agvbms_host._reports.replay.trace import Trace
from agvbms_host._targets.runtimes import open_runner


@dataclass(frozen=True)
class Job:
    """One log, and where its estimates go."""

    log: Path
    output: Path | None
    settings: ReplaySettings
    logs_in_page: int = 0  # of a report; the more there are, the coarser each trace


@dataclass(frozen=True)
class Replayed:
    """A job's result."""

    summary: Summary
    trace: Trace | None


Outcome = Replayed | InputError | ToolError


def attempt(job: Job, advance: Advance = lambda _share: None) -> Outcome:
    """Do a job, and give its failure as a value, so that the other jobs go on."""
    try:
        return _replay_file(job, advance)
    except (InputError, ToolError) as error:
        # The traceback would keep the job's arrays alive.
        return type(error)(str(error))


def _replay_file(job: Job, advance: Advance) -> Replayed:
    settings = job.settings
    stream = LogStream(job.log, settings.reference, options=settings.log_options)
    trace = Trace(stream.name, settings.max_gap_s, job.logs_in_page) if job.logs_in_page else None
    with ExitStack() as stack:
        write = stack.enter_context(open_output(job.output)) if job.output else None
        runner = stack.enter_context(
            open_runner(settings.runtime, settings.profile, settings.options())
        )
        replayer = Replayer(str(job.log), stream.name, settings, runner)
        for rows in replayer.read(stream, advance):
            if write:
                write(rows.outputs())
            if trace:
                trace.add(rows.everything())
        summary = replayer.finish(stream.notes)
    if trace:
        finish_trace(trace, summary)
    return Replayed(summary, trace)
