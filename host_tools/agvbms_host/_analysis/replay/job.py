"""Replaying one file: the unit of work for a thread or a cluster's worker."""

from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from agvbms_host._analysis.replay.engine import Replayer
from agvbms_host._analysis.replay.page import finish_trace, new_trace
from agvbms_host._analysis.replay.settings import ReplaySettings
from agvbms_host._analysis.replay.summary import Summary
from agvbms_host._errors import InputError, ToolError
from agvbms_host._logs.reader import LogStream
from agvbms_host._logs.writer import open_output
from agvbms_host._targets.runtimes import open_runner

if TYPE_CHECKING:
    from agvbms_host._reports.replay.trace import Trace

Advance = Callable[[float], None]


@dataclass(frozen=True)
class Job:
    """One log, and where its estimates go."""

    log: Path
    output: Path | None
    settings: ReplaySettings
    traced: bool = False  # for a report
    logs_in_page: int = 1  # the more there are, the coarser each trace


@dataclass(frozen=True)
class Replayed:
    """A job's result."""

    summary: Summary
    trace: "Trace | None"


Outcome = Replayed | InputError | ToolError


def attempt(job: Job, advance: Advance = lambda _share: None) -> Outcome:
    """Do a job, and give its failure as a value, so that the other jobs go on."""
    try:
        return replay_file(job, advance)
    except (InputError, ToolError) as error:
        # The traceback would keep the job's arrays alive.
        return type(error)(str(error))


def replay_file(job: Job, advance: Advance = lambda _share: None) -> Replayed:
    """Do a job. `advance` is told each further share of the log that is done."""
    settings = job.settings
    stream = LogStream(job.log, settings.reference, options=settings.log_options)
    trace = new_trace(stream.name, settings, job.logs_in_page) if job.traced else None
    with ExitStack() as stack:
        write = stack.enter_context(open_output(job.output)) if job.output else None
        runner = stack.enter_context(
            open_runner(settings.runtime, settings.profile, settings.options())
        )
        replayer = Replayer(str(job.log), stream.name, settings, runner)
        share_done = 0.0
        for chunk in stream:
            share_per_row = (stream.share_read - share_done) / len(chunk.time_s)
            share_done = stream.share_read
            for rows in replayer.feed(chunk):
                if write and len(rows.time_s):
                    write(rows.outputs())
                if trace is not None and len(rows.time_s):
                    trace.add(rows.everything())
                advance(share_per_row * len(rows.time_s))
        summary = replayer.finish(stream.notes)
    if trace is not None:
        finish_trace(trace, summary)
    return Replayed(summary, trace)
