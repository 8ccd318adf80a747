"""`agvbms bench`."""

import os
from pathlib import Path
from typing import Annotated, Literal

import typer
from typer import Argument, Option

from agvbms_host._cli import console
from agvbms_host._cli.platforms import require_posix
from agvbms_host._errors import InputError
from agvbms_host._logs.flags import with_log_flags
from agvbms_host._logs.table.options import NO_OPTIONS, LogOptions
from agvbms_host._profiles.chemistry import CHEMISTRIES

command = typer.Typer(add_completion=False, rich_markup_mode=None)

_Folder = Annotated[Path, Option("--output", "-o", metavar="DIR", help="A folder for the results.")]
_Bench = Annotated[Path | None, Option(metavar="FILE", help="The instruments and their ports.")]
_Simulate = Annotated[bool, Option("--simulate", help="Use emulators, faster than real time.")]
_Inject = Annotated[
    list[str] | None,
    Option(metavar="PART:FAULT@SECONDS", help="Make an emulator fail, as in load:silence@60."),
]
_MaxCurrent = Annotated[
    float | None, Option(help="The pack's rating.  [default: 2C; 1C for lead-acid]")
]
_MaxDrawn = Annotated[float | None, Option(help="The most charge to take in one discharge.")]
_MaxTemperature = Annotated[
    float | None, Option(help="The pack's limit; needs a sensor.  [default: 55; 45 to charge]")
]
_MaxTime = Annotated[float | None, Option(help="The longest that the run may take.")]
_Json = Annotated[bool, Option("--json", help="Print the result as JSON.")]


@command.callback()
def bench_command() -> None:
    """Test a pack and its gauge with an electronic load and a supply."""
    require_posix("bench", "On Windows, use WSL.")


@command.command()
def find(
    ports: Annotated[
        list[str] | None, Argument(metavar="PORT...", help="No other port is touched.")
    ] = None,
    output: Annotated[
        Path | None, Option("--output", "-o", metavar="FILE", help="Write a bench file.")
    ] = None,
    simulate: _Simulate = False,
    as_json: _Json = False,
) -> None:
    """Say which instrument is on each port. Disconnect the pack first."""
    from agvbms_hil._bench.maintenance import find_instruments

    if bool(ports) == simulate:
        raise InputError("name the ports, as in `agvbms bench find /dev/ttyUSB0`, or --simulate.")
    if output and os.path.lexists(output) and not output.is_char_device():
        raise InputError(
            f"{output}: exists, and may hold ratings that you typed. Choose a new name."
        )
    find_instruments(ports or [], output, as_json)


@command.command()
@with_log_flags
def replay(
    log: Annotated[
        str,
        Argument(
            metavar="LOG",
            help="An actuation log, a log of current, a list of legs (.toml), or forklift-route.",
        ),
    ],
    profile: Annotated[str, Option(help="The pack on the bench: a file or a built-in name.")],
    output: _Folder,
    bench: _Bench = None,
    simulate: _Simulate = False,
    consumers: Annotated[
        Path | None, Option(metavar="FILE", help="What each consumer of an actuation log draws.")
    ] = None,
    scale: Annotated[float, Option(help="Multiplies the currents, for a smaller pack.")] = 1.0,
    soc0: Annotated[float, Option(help="The pack's true SOC now. The gauge is not told.")] = 1.0,
    gauge: Annotated[Literal["host", "board"], Option(help="Where the gauge runs.")] = "host",
    estimator: Annotated[
        Literal["default", "qb", "ekf"], Option(help="Of a gauge on the host or an emulated board.")
    ] = "default",
    max_error: Annotated[
        float | None, Option(help="The SOC error at which the gauge fails.  [default: 0.05]")
    ] = None,
    settle_s: Annotated[float, Option(help="The gauge is judged from this time on.")] = 60.0,
    max_current_a: _MaxCurrent = None,
    max_drawn_ah: _MaxDrawn = None,
    max_temperature_c: _MaxTemperature = None,
    max_time_s: _MaxTime = None,
    inject: _Inject = None,
    as_json: _Json = False,
    log_options: LogOptions = NO_OPTIONS,
) -> None:
    """Draw a vehicle's duty from a pack, and judge the gauge against the charge counted."""
    from agvbms_hil._bench import replay_command
    from agvbms_hil._bench.options import CommonOptions
    from agvbms_hil._bench.output.results import tell
    from agvbms_host._files.atomic import refuse_overwriting
    from agvbms_host._logs.demand.reader import read_demand

    limits = max_current_a, max_drawn_ah, max_temperature_c, max_time_s
    common = CommonOptions(output, bench, simulate, tuple(inject or ()), *limits)
    options = replay_command.Replay(
        profile, soc0, scale, estimator, gauge == "board", max_error, settle_s
    )
    refuse_overwriting([output / "log.csv", output / "samples.csv"], [log])
    tell(replay_command.replay(read_demand(log, consumers, log_options), options, common), as_json)


@command.command()
def identify(
    chemistry: Annotated[str, Option(help=f"One of {', '.join(CHEMISTRIES)}.")],
    cells_series: Annotated[int, Option(help="Count them: the charge voltage follows from this.")],
    capacity_ah: Annotated[float, Option(help="From the label. The true one is measured.")],
    output: _Folder,
    bench: _Bench = None,
    simulate: _Simulate = False,
    tests: Annotated[
        str, Option(help="Some of ocv, capacity, pulses, on-off and charge, in their order.")
    ] = "ocv,pulses,on-off,charge",
    full: Annotated[
        bool, Option("--full", help="The pack is full: skip the first charge.")
    ] = False,
    protection_board: Annotated[
        bool, Option("--protection-board", help="Your word that each lithium cell is watched.")
    ] = False,
    v_min: Annotated[float | None, Option(help="The cut-off.  [default: the chemistry's]")] = None,
    v_max: Annotated[float | None, Option(help="The upper limit.  [default: likewise]")] = None,
    test_current_a: Annotated[
        float | None, Option(help="Of pulses and on-off.  [default: 1.16C; 0.23C for lead-acid]")
    ] = None,
    charge_current_a: Annotated[
        float | None, Option(help="Charge more slowly than the chemistry's recipe.")
    ] = None,
    max_current_a: _MaxCurrent = None,
    max_drawn_ah: _MaxDrawn = None,
    max_temperature_c: _MaxTemperature = None,
    max_time_s: _MaxTime = None,
    inject: _Inject = None,
    as_json: _Json = False,
) -> None:
    """Charge and discharge an unknown pack, and fit its profile."""
    from agvbms_hil._bench import identify_command
    from agvbms_hil._bench.options import CommonOptions
    from agvbms_hil._bench.output.results import tell
    from agvbms_host._profiles.fit.settings import FitSettings

    limits = max_current_a, max_drawn_ah, max_temperature_c, max_time_s
    common = CommonOptions(output, bench, simulate, tuple(inject or ()), *limits)
    label = FitSettings(chemistry.lower(), capacity_ah, v_min, v_max, cells_series)
    options = identify_command.Identify(
        label, tests, full, protection_board, test_current_a, charge_current_a
    )
    tell(identify_command.identify(options, common), as_json)


@command.command()
def off(bench: _Bench = None, simulate: _Simulate = False) -> None:
    """Switch the load and the supply off, as after a power cut."""
    from agvbms_hil._bench.maintenance import switch_bench_off

    if not (bench or simulate):
        raise InputError("say which instruments to switch off with --bench FILE.")
    switch_bench_off(bench, simulate)
    console.result("The instruments confirm that they are off.")
