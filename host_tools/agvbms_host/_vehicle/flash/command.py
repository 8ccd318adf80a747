"""`agvbms flash`."""

import math
from dataclasses import asdict
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import typer

from agvbms_host._cli import console
from agvbms_host._errors import InputError, ToolError

_START_TIMEOUT_S = 60.0
_LONGEST_AWAITED_EVERY_S = 30
_SETTLING_S = 4  # in which a silent sensor is found out
_JOINING_S = 15  # in which a board is on its network, and has heard from its broker


def command(
    configuration: Annotated[
        Path, typer.Argument(metavar="[FILE]", help="The vehicle's configuration.")
    ] = Path("vehicle.toml"),
    port: Annotated[
        str | None, typer.Option("--port", metavar="PORT", help="The board's serial port.")
    ] = None,
    vehicle_id: Annotated[
        str | None, typer.Option(metavar="ID", help="In place of the file's, for a fleet.")
    ] = None,
    check: Annotated[
        bool, typer.Option("--check", help="Only check the configuration. Needs no board.")
    ] = False,
    replace_main: Annotated[
        bool,
        typer.Option("--replace-main", help="Go on if the board has another program's main.py."),
    ] = False,
    native: Annotated[
        bool,
        typer.Option("--native/--bytecode", help="Run the gauge as machine code, where it can be."),
    ] = True,
    wait: Annotated[
        bool, typer.Option(help="Wait for the board's first readings, and show them.")
    ] = True,
    as_json: Annotated[bool, typer.Option("--json", help="Print one JSON document.")] = False,
) -> None:
    """Turn a MicroPython board into the vehicle's gauge, or update it."""
    from agvbms_host._profiles.store import resolve_profile
    from agvbms_host._vehicle.config.configuration import read_configuration
    from agvbms_host._vehicle.config.problems import REMEDIES
    from agvbms_host._vehicle.flash.connection import stopped_board
    from agvbms_host._vehicle.flash.image import application_modules, data_files
    from agvbms_host._vehicle.flash.platforms import Identity, check_platform, platform_warnings
    from agvbms_host._vehicle.flash.update import update

    config = read_configuration(configuration, "board", vehicle_id)
    if config["profile"] and resolve_profile(config["profile"]).illustrative:
        raise InputError(
            f"{configuration}: the profile {Path(config['profile']).name} is illustrative, and "
            "describes no real pack. Fit one to yours with `agvbms fit`."
        )
    if port is None and not check:
        raise InputError("--port is missing. `mpremote connect list` names the ports.")
    data = data_files(config)
    if check or port is None:
        size = sum(map(len, (*data.values(), *application_modules(config).files.values())))
        if as_json:
            console.print_json({"vehicle_id": config["vehicle_id"], "bytes": size})
        else:
            console.result(f"{configuration} is fit for a board, and comes to {size // 1024} KB.")
        return

    with stopped_board(port) as board:
        identity = Identity(*board.ask(Identity.QUESTION))
        check_platform(config, identity, str(configuration))
        build = partial(application_modules, config, identity if native else None)
        done = update(board, identity, data, build, replace_main=replace_main)
    form = " The gauge is native code." * done.native
    console.message(
        f"Copied and verified {done.copied_files} of {done.files} files on {done.machine} "
        f"(MicroPython {done.micropython}).{form} "
        f"{done.free_heap_bytes // 1024} KB of RAM are left."
    )
    for warning in platform_warnings(config, identity, done.free_heap_bytes):
        console.warn(warning)
    readings = _first_readings(port, config) if wait else None
    for problem in (readings or {}).get("problems", ()):
        remedy = REMEDIES.get(problem, "See docs/reference/vehicle-commands.md")
        console.warn(f"the board reports {problem}. {remedy}.")
    if as_json:
        console.print_json(
            {"vehicle_id": config["vehicle_id"], **asdict(done), "readings": readings}
        )
    else:
        console.result(f"Flashed {config['vehicle_id'] or 'the board'}.{_in_words(readings)}")


def _first_readings(port: str, config: dict[str, Any]) -> dict[str, Any] | None:
    """A message or sample of the restarted board; None if it is set to send none soon."""
    from agvbms_host._vehicle.config.stream import StreamDecoder
    from agvbms_host._vehicle.flash.connection import listen
    from agvbms_host._vehicle.telemetry.lines import MessageDecoder

    every_s = config["telemetry"]["every_s"]
    reports = config["profile"] and config["telemetry"]["serial"]
    reports = reports and every_s <= _LONGEST_AWAITED_EVERY_S
    if not reports and not config["stream"]:
        return None
    messages, samples, latest = MessageDecoder(), StreamDecoder(), None
    for data in listen(port, _START_TIMEOUT_S + every_s):
        for latest in messages.feed(data):
            has_settled = latest["uptime_s"] >= _SETTLING_S or latest["voltage_v"] is not None
            if has_settled and (not config["mqtt"] or latest["uptime_s"] >= _JOINING_S):
                return latest
        for sample in () if reports else samples.feed(data):
            if sample.time_s >= _SETTLING_S or sample.voltage_v > 0.0:
                problems = [] if sample.voltage_v > 0.0 else ["sensor_silent"]
                return {**sample._asdict(), "problems": problems}
    if latest is None:
        raise ToolError(
            f"{port}: the board was flashed, but has sent nothing since its restart. "
            f"`mpremote connect {port} repl` shows what it prints."
        )
    return latest


def _in_words(readings: dict[str, Any] | None) -> str:
    forms = {"voltage_v": "{:.2f} V", "current_a": "{:.2f} A", "temperature_c": "{:.0f} °C"}
    forms["soc"] = "SOC {:.0%}"
    values = {form: (readings or {}).get(key) for key, form in forms.items()}
    known = [form.format(value) for form, value in values.items() if _is_known(value)]
    return f" It reads {', '.join(known)}." if known else ""


def _is_known(value: float | None) -> bool:
    return value is not None and not math.isnan(value)
