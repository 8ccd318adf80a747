"""`agvbms replay`."""

import math
from pathlib import Path
from typing import Annotated, Literal

import typer
from typer import Argument, Option

from agvbms_host._analysis.replay.settings import ReplaySettings
from agvbms_host._cli import console
from agvbms_host._cli.main import BAD_INPUT, TOOL_FAILED
from agvbms_host._errors import ToolError
from agvbms_host._files.atomic import refuse_overwriting
from agvbms_host._logs.flags import LOG_HELP, with_log_flags
from agvbms_host._logs.table.log import DEFAULT_MAX_GAP_S
from agvbms_host._logs.table.options import NO_OPTIONS, LogOptions
from agvbms_host._profiles.store import profile_path, resolve_profile


def _fraction(value: float | None) -> float | None:
    if value is not None and not 0.0 <= value <= 1.0:
        raise typer.BadParameter(f"{value:g} is not from 0 to 1; write 80 % as 0.8")
    return value


def _seconds(value: float | None) -> float | None:
    if value is not None and not 0.0 < value < math.inf:
        raise typer.BadParameter(f"{value:g} is not a number of seconds above 0")
    return value


@with_log_flags
def command(
    logs: Annotated[list[Path], Argument(metavar="LOG", help=LOG_HELP)],
    profile: Annotated[
        str, Option("--profile", metavar="PROFILE", help="A profile's file or built-in name.")
    ],
    output: Annotated[
        str | None,
        Option(
            "--output",
            "-o",
            metavar="OUT",
            help="The estimates: a .csv, .csv.gz or .parquet file, or a folder for several logs.",
        ),
    ] = None,
    extension: Annotated[
        Literal["csv", "csv.gz", "parquet"] | None,
        Option("--format", help="The format of the files in a folder.  [default: csv]"),
    ] = None,
    report: Annotated[
        Path | None, Option(metavar="PAGE.html", help="Write a page of charts that works offline.")
    ] = None,
    reference: Annotated[
        str | None,
        Option(
            metavar="COLUMN",
            help="Score against this column: a true SOC from 0 to 1, or the charge drawn since "
            "full if it is ah_discharged or ends in _ah.",
        ),
    ] = None,
    reference_capacity_ah: Annotated[
        float | None,
        Option(
            metavar="Q",
            help="The pack's true capacity, for a reference in Ah.  [default: the profile's, "
            "unless the log contradicts it]",
        ),
    ] = None,
    soc0: Annotated[
        float | None,
        Option(metavar="Z", callback=_fraction, help="A hint of the first SOC; it may be wrong."),
    ] = None,
    estimator: Annotated[
        Literal["default", "qb", "ekf"], Option(help="Ours, or a published one to compare with.")
    ] = "default",
    runtime: Annotated[
        Literal["numba", "c", "micropython", "python"], Option(help="What runs the estimator.")
    ] = "numba",
    cycle_time_s: Annotated[
        float | None,
        Option(metavar="T", callback=_seconds, help="One work cycle, for cycles_remaining."),
    ] = None,
    reserve: Annotated[
        float, Option(metavar="Z", callback=_fraction, help="The SOC that cycles must leave.")
    ] = 0.0,
    max_gap_s: Annotated[
        float,
        Option(metavar="T", callback=_seconds, help="A longer gap between rows counts no charge."),
    ] = DEFAULT_MAX_GAP_S,
    threads: Annotated[
        int | None,
        Option("--jobs", metavar="N", min=1, help="Logs at a time.  [default: one for each core]"),
    ] = None,
    scheduler: Annotated[
        str | None, Option(metavar="ADDRESS", help="Run on this Dask cluster; needs agvbms[dask].")
    ] = None,
    as_json: Annotated[bool, Option("--json", help="Print the summary as JSON.")] = False,
    log_options: LogOptions = NO_OPTIONS,
) -> None:
    """Run logs through the gauge, say whether it can be trusted, and write its estimates."""
    settings = ReplaySettings(
        resolve_profile(profile),
        estimator=estimator,
        runtime=runtime,
        soc0=soc0,
        cycle_time_s=cycle_time_s,
        reserve=reserve,
        max_gap_s=max_gap_s,
        reference=reference,
        log_options=log_options,
        reference_capacity_ah=reference_capacity_ah,
    )
    from agvbms_host._analysis.replay.destinations import output_paths

    outputs = output_paths(logs, output, extension)
    refuse_overwriting(filter(None, [*outputs, report]), [*logs, profile_path(profile)])

    from agvbms_host._analysis.replay import batch
    from agvbms_host._analysis.replay.job import Job, Replayed

    jobs = [Job(log, path, settings) for log, path in zip(logs, outputs, strict=True)]
    outcomes = batch.replay_all(jobs, report, scheduler, threads)
    failures = [outcome for outcome in outcomes if not isinstance(outcome, Replayed)]

    batch.print_messages(jobs, outcomes)
    if len(failures) < len(jobs):
        if as_json:
            console.print_json(batch.as_document(settings, jobs, outcomes, report))
        else:
            batch.print_summaries(jobs, outcomes, report)
    if failures:
        tool_failed = any(isinstance(failure, ToolError) for failure in failures)
        raise typer.Exit(TOOL_FAILED if tool_failed else BAD_INPUT)
