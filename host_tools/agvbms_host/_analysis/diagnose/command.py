"""`agvbms diagnose`."""

from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

from agvbms_host._cli import console
from agvbms_host._errors import InputError
from agvbms_host._files.atomic import refuse_overwriting
from agvbms_host._logs.flags import LOG_HELP, with_log_flags
from agvbms_host._logs.table.options import NO_OPTIONS, LogOptions
from agvbms_host._profiles.store import profile_path, resolve_profile

FORMAT_VERSION = 1


@with_log_flags
def command(
    path: Annotated[Path, Argument(metavar="LOG", help=LOG_HELP)],
    profile_name: Annotated[
        str, Option("--profile", metavar="PROFILE", help="A profile's file or built-in name.")
    ],
    soc0: Annotated[
        float | None, Option(metavar="Z", help="The first SOC, if it is known within 2 points.")
    ] = None,
    output: Annotated[
        Path | None,
        Option("--output", "-o", metavar="CORRECTED.csv", help="The log, less its named steps."),
    ] = None,
    as_json: Annotated[bool, Option("--json", help="Print the findings as JSON.")] = False,
    log_options: LogOptions = NO_OPTIONS,
) -> None:
    """Find when, and by how much, a sensor went wrong in a log.

    The exit status is 0 if no fault is found, and 1 if one is.
    """
    if soc0 is not None and not 0.0 <= soc0 <= 1.0:
        raise InputError(f"--soc0 {soc0:g} is not from 0 to 1; write 80 % as 0.8.")
    if str(output) == "-":
        raise InputError("-o needs the name of a file.")
    profile = resolve_profile(profile_name)
    refuse_overwriting(filter(None, [output]), [path, profile_path(profile_name)])

    from agvbms_host._analysis.diagnose.correction import corrected, is_correctable
    from agvbms_host._analysis.diagnose.diagnosis import diagnose
    from agvbms_host._analysis.diagnose.text import describe
    from agvbms_host._analysis.rows import native_columns
    from agvbms_host._cli.compiling import announce_compiling
    from agvbms_host._logs.reader import read_log
    from agvbms_host._logs.writer import open_output

    log = read_log(path, log_options)
    with announce_compiling():
        result = diagnose(log, profile, soc0)
    warnings = [*log.notes, *result.warnings]
    if output:
        with open_output(output) as write:
            write(native_columns(corrected(log, result.findings)))
        if not all(map(is_correctable, result.findings)):
            warnings.append(f"{output} still holds every fault but the steps of a named sensor")

    for warning in warnings:
        console.warn(f"{path}: {warning}")
    duration_s = float(log.time_s[-1] - log.time_s[0])
    if as_json:
        console.print_json(
            {
                "format_version": FORMAT_VERSION,
                "log": path,
                "profile": profile.name,
                "healthy": not result.findings,
                "duration_s": duration_s,
                "judged_s": result.judged_s,
                "findings": [asdict(finding) for finding in result.findings],
                "output": output,
                "warnings": warnings,
            }
        )
    else:
        verdict = "sensor fault" if result.findings else "no sensor fault found"
        judged = f"{result.judged_s / 3600.0:.1f} of {duration_s / 3600.0:.1f} h judged"
        console.result(f"{log.name}: {verdict} ({judged})")
        for finding in result.findings:
            console.result(f"  {describe(finding, log.unix_offset_s)}")
    if result.findings:
        raise typer.Exit(1)
