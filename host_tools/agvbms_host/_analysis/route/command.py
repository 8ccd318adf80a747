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
from agvbms_host._profiles.store import parameters_of, profile_path, resolve_profile

FORMAT_VERSION = 1

_FIGURES = (
    "failed_at_s",
    "soc_start",
    "soc_end",
    "soc_margin",
    "soc_needed",
    "charge_needed_ah",
    "voltage_end_v",
    "lowest_voltage_v",
    "voltage_margin_v",
)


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
    for flag, value, lowest, highest in (
        ("--soc0", soc0, 0.0, 1.0),
        ("--reserve", reserve, 0.0, 1.0),
        ("--soh", soh, 0.1, 1.5),
    ):
        if not lowest <= value <= highest:
            raise InputError(
                f"{flag} {value:g} is not from {lowest:g} to {highest:g}; write 80 % as 0.8."
            )
    if str(output) == "-":
        raise InputError("-o needs the name of a file.")
    profile = resolve_profile(profile_name)
    inputs = filter(None, [path, consumers, profile_path(profile_name)])
    refuse_overwriting(filter(None, [output]), inputs)

    import numpy as np

    from agvbms_host._analysis.route.driving import judge_demand
    from agvbms_host._analysis.route.source import COLDEST_C, HOTTEST_C, read_route
    from agvbms_host._analysis.route.text import describe, doubts
    from agvbms_host._cli.compiling import announce_compiling
    from agvbms_host._logs.writer import open_output

    if temperature_c is not None and not COLDEST_C <= temperature_c <= HOTTEST_C:
        raise InputError(
            f"--temperature-c {temperature_c:g} is not from {COLDEST_C:g} to {HOTTEST_C:g} °C."
        )
    route = read_route(path, consumers, log_options)
    demand, along_c = route.demand, route.temperature_c
    if temperature_c is not None or along_c is None:
        usual_c = parameters_of(profile).model.usual_temperature_c
        along_c = np.full_like(
            demand.current_a, usual_c if temperature_c is None else temperature_c
        )
    with announce_compiling():
        verdict, forecast = judge_demand(demand, along_c, profile, soc0, soh, reserve)
    if output:
        with open_output(output) as write:
            write(forecast)

    for note in demand.notes:
        console.warn(f"{path}: {note}")
    for doubt in (profile_doubts := doubts(profile, float(along_c.min()))):
        console.warn(doubt)
    place = None
    if route.leg_names and verdict.failed_leg is not None:
        place = route.leg_names[verdict.failed_leg]
    if as_json:
        console.print_json(
            {
                "format_version": FORMAT_VERSION,
                "go": verdict.go,
                "reason": verdict.reason or None,
                "failed_in": place,
                **{name: getattr(verdict, name) for name in _FIGURES},
                "duration_s": demand.duration_s,
                "reserve": reserve,
                "warnings": [*demand.notes, *profile_doubts],
            }
        )
    else:
        answer, figures = describe(verdict, profile, reserve, place)
        console.result(answer)
        console.print_fields(figures)
    if not verdict.go:
        raise typer.Exit(1)
