"""`agvbms route`."""

from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

from agvbms_host._cli import console
from agvbms_host._errors import InputError
from agvbms_host._files.atomic import refuse_overwriting
from agvbms_host._logs.flags import with_log_flags
from agvbms_host._logs.table.options import NO_OPTIONS, LogOptions
from agvbms_host._profiles.store import profile_path, resolve_profile


@with_log_flags
def command(
    path: Annotated[
        Path,
        Argument(
            metavar="LOG",
            help="A log of current, an actuation log, a list of legs (.toml) or forklift-route.",
        ),
    ],
    profile_name: Annotated[
        str, Option("--profile", metavar="PROFILE", help="A profile's file or built-in name.")
    ],
    soc0: Annotated[
        float, Option(metavar="Z", help="The SOC at the start. Give the gauge's soc_low.")
    ],
    reserve: Annotated[float, Option(metavar="Z", help="The SOC to leave unspent.")] = 0.0,
    soh: Annotated[
        float, Option(metavar="H", help="The pack's capacity over the profile's.")
    ] = 1.0,
    temperature_c: Annotated[
        float | None,
        Option(metavar="C", help="The pack's.  [default: the log's, or the profile's usual one]"),
    ] = None,
    consumers: Annotated[
        Path | None, Option(metavar="FILE", help="What an actuation log's consumers draw.")
    ] = None,
    output: Annotated[
        Path | None,
        Option("--output", "-o", metavar="FORECAST.csv", help="SOC and voltage along the route."),
    ] = None,
    as_json: Annotated[bool, Option("--json", help="Print the verdict as JSON.")] = False,
    log_options: LogOptions = NO_OPTIONS,
) -> None:
    """Say whether the pack can finish a route; exit 1 if it cannot.

    A log's voltage is not used.
    """
    if str(output) == "-":
        raise InputError("-o needs the name of a file.")
    profile = resolve_profile(profile_name)
    inputs = filter(None, [path, consumers, profile_path(profile_name)])
    refuse_overwriting(filter(None, [output]), inputs)

    from agvbms_host._analysis.route.judging import judge_route
    from agvbms_host._analysis.route.source import read_route
    from agvbms_host._analysis.route.text import describe
    from agvbms_host._cli.compiling import announce_compiling
    from agvbms_host._logs.writer import open_output

    route = read_route(path, consumers, log_options)
    with announce_compiling():
        verdict, forecast, found = judge_route(route, profile, soc0, reserve, soh, temperature_c)
    if output:
        with open_output(output) as write:
            write(forecast)

    for warning in found["warnings"]:
        console.warn(f"{path}: {warning}" if warning in route.demand.notes else warning)
    if as_json:
        console.print_json(found)
    else:
        answer, figures = describe(verdict, profile, reserve, found["failed_in"])
        console.result(answer)
        console.print_fields(figures)
    if not verdict.go:
        raise typer.Exit(1)
