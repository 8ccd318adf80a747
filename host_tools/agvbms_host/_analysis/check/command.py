"""`agvbms check`."""

import os
import shlex
from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

from agvbms_host._analysis.replay.settings import ReplaySettings
from agvbms_host._cli import console
from agvbms_host._cli.main import BAD_INPUT, TOOL_FAILED
from agvbms_host._errors import InputError, ToolError
from agvbms_host._files.atomic import refuse_overwriting, write_text
from agvbms_host._format import counted
from agvbms_host._logs.flags import with_log_flags
from agvbms_host._logs.table.options import NO_OPTIONS, LogOptions
from agvbms_host._profiles.store import resolve_profile

REGRESSED = 1
_USUAL_FILE = Path("agvbms-check.toml")


@with_log_flags
def command(
    file: Annotated[
        Path, Argument(metavar="CONFIG", help="The TOML file that lists logs and limits.")
    ] = _USUAL_FILE,
    update: Annotated[bool, Option("--update", help="Record new baselines.")] = False,
    only: Annotated[
        list[str] | None, Option(metavar="NAME", help="Only these runs; * stands for any text.")
    ] = None,
    runtimes: Annotated[
        list[str] | None,
        Option("--runtime", metavar="NAME", help="Use this runtime, whatever CONFIG says."),
    ] = None,
    log_folder: Annotated[
        Path | None, Option(metavar="DIR", help="Where CONFIG's logs are on this machine.")
    ] = None,
    junit: Annotated[Path | None, Option(metavar="FILE.xml", help="Write JUnit XML.")] = None,
    markdown: Annotated[
        Path | None, Option(metavar="FILE.md", help="Write a summary for a pull request.")
    ] = None,
    report: Annotated[
        Path | None, Option(metavar="PAGE.html", help="Write a page of before and after.")
    ] = None,
    threads: Annotated[
        int | None,
        Option("--jobs", metavar="N", min=1, help="Logs at a time.  [default: one for each core]"),
    ] = None,
    as_json: Annotated[bool, Option("--json", help="Print the results as JSON.")] = False,
    init: Annotated[
        Path | None, Option(metavar="DIR", help="Write a first CONFIG from this folder of logs.")
    ] = None,
    profile: Annotated[
        str | None, Option("--profile", metavar="PROFILE", help="With --init: the profile.")
    ] = None,
    reference: Annotated[
        str | None, Option(metavar="COLUMN", help="With --init: the column to score against.")
    ] = None,
    log_options: LogOptions = NO_OPTIONS,
) -> None:
    """Hold the gauge to limits and baselines on your logs; exit 1 on a regression.

    The options from --profile on serve only --init. Otherwise they are keys of CONFIG.
    """
    from agvbms_host._analysis.check import output, running, schema
    from agvbms_host._analysis.check.configuration import read_plan
    from agvbms_host._analysis.check.init import write_starter
    from agvbms_host._analysis.check.markdown import markdown_summary
    from agvbms_host._analysis.check.page import html_page

    runtimes = runtimes or []
    if runtimes:
        chosen = schema.read_table({"runtimes": runtimes}, schema.DEFAULTS, "--runtime")
        runtimes = chosen["runtimes"]
    if init is not None:
        if any((update, only, log_folder, junit, markdown, report, as_json)):
            raise InputError("--init only writes CONFIG. Run the check as a second command.")
        if profile is None:
            raise InputError("--init needs --profile, a profile's file or built-in name.")
        settings = ReplaySettings(
            resolve_profile(profile), reference=reference, log_options=log_options
        )
        count = write_starter(file, init, profile, settings, runtimes, threads)
        argument = "" if file == _USUAL_FILE else f" {shlex.quote(str(file))}"
        console.result(f"Wrote {file} with {counted(count, 'log')}. Review its limits, then run:")
        console.result(f"  agvbms check{argument} --update")
        return
    if profile or reference or log_options != NO_OPTIONS:
        raise InputError(
            "--profile, --reference and the log options go with --init. "
            f"Otherwise set them in {file}."
        )

    plan = read_plan(file, log_folder)
    cases = running.select(plan, only or [], runtimes)
    formats = ((junit, output.as_junit), (markdown, markdown_summary), (report, html_page))
    outputs = [(path, render) for path, render in formats if path]
    inputs = [file, *(path for case in plan.cases for path in (case.log, case.profile_file))]
    baselines = [case.baseline_file for case in plan.cases]
    refuse_overwriting(baselines, inputs)
    refuse_overwriting([path for path, _ in outputs], inputs + baselines)
    if len({os.path.realpath(path) for path, _ in outputs}) < len(outputs):
        raise InputError("--junit, --markdown and --report each need a file of their own.")

    runs = running.run_cases(cases, update, threads)
    output.print_messages(runs)
    for stale in running.stale_baselines(plan):
        console.warn(f"{stale}: no run uses this baseline. Remove it, or put its log back.")
    if as_json:
        console.print_json(output.as_document(runs))
    else:
        output.print_results(runs)
    for path, render in outputs:
        write_text(path, render(file.stem, runs))

    if errors := [run.error for run in runs if run.error]:
        tool_failed = any(isinstance(error, ToolError) for error in errors)
        raise typer.Exit(TOOL_FAILED if tool_failed else BAD_INPUT)
    if any(run.findings for run in runs):
        raise typer.Exit(REGRESSED)
