"""`agvbms calibrate`."""

import json
import math
from pathlib import Path
from typing import Annotated

import typer

from agvbms_host._cli import console
from agvbms_host._errors import InputError

_ASSUMED_FULL_SCALE_C = 2.0  # for a sensor whose largest current is not declared


def command(
    configuration: Annotated[
        Path, typer.Argument(metavar="[FILE]", help="The vehicle's configuration.")
    ] = Path("vehicle.toml"),
    port: Annotated[
        str | None,
        typer.Option(
            "--port", metavar="PORT", help="A flashed board. Without it, this computer's sensor."
        ),
    ] = None,
    current_a: Annotated[
        float | None,
        typer.Option(
            metavar="A",
            help="The true current, positive on discharge. 0 finds the zero; any other, the gain "
            "and sign.",
        ),
    ] = None,
    voltage_v: Annotated[
        float | None, typer.Option(metavar="V", help="The true voltage, by your meter.")
    ] = None,
    seconds: Annotated[int, typer.Option(min=2, max=120, help="How long to average.")] = 10,
    as_json: Annotated[bool, typer.Option("--json", help="Print one JSON document.")] = False,
) -> None:
    """Zero the vehicle's sensor, or match it to a meter. Prints the keys for [sensor]."""
    from agvbms_host._profiles.store import resolve_profile
    from agvbms_host._vehicle.calibrate.corrections import corrections, refuse_small_current
    from agvbms_host._vehicle.calibrate.readings import read_board, read_here
    from agvbms_host._vehicle.config.configuration import read_configuration

    if current_a is None and voltage_v is None:
        raise InputError("give --current-a, --voltage-v or both. Begin with `--current-a 0`.")
    if not math.isfinite(current_a or 0.0) or not (voltage_v is None or 0.0 < voltage_v < math.inf):
        raise InputError("--current-a must be a number, and --voltage-v a number above 0.")
    # The vehicle's name plays no part, and a fleet's shared file has none.
    config = read_configuration(configuration, "board" if port else "linux", "unnamed")
    sensor = config["sensor"]
    if sensor["type"] in ("log", "ros"):
        raise InputError(
            f"{configuration}, [sensor]: a recorded log or a topic cannot be calibrated."
        )
    capacity_ah = resolve_profile(config["profile"]).capacity_ah if config["profile"] else 100.0
    full_scale_a = sensor.get("max_current_a") or _ASSUMED_FULL_SCALE_C * capacity_ah
    refuse_small_current(current_a, full_scale_a)

    console.message(f"Averaging for {seconds} s. Keep the current steady.")
    found = read_board(port, config, seconds) if port else read_here(config, seconds)
    keys = corrections(found, sensor, full_scale_a, current_a, voltage_v)
    if as_json:
        console.print_json(keys)
    else:
        console.result("\n".join(f"{key} = {json.dumps(value)}" for key, value in keys.items()))
        then = "flash again" if port else "start `agvbms run` again"
        console.message(f"Set that under [sensor] in {configuration}, and {then}.")
