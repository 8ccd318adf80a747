"""`agvbms setup`."""

import math
import os
import shlex
from pathlib import Path
from typing import Annotated

from typer import Option

from agvbms._sensors.sensor import READINGS, Sensor
from agvbms._telemetry.message import vehicle_id_problem
from agvbms_host._cli import console
from agvbms_host._errors import InputError


def command(
    port: Annotated[
        str, Option("--port", metavar="PORT", help="The serial port of the BMS or the monitor.")
    ],
    kind: Annotated[
        str | None, Option("--type", metavar="TYPE", help="Try only jbd, daly, jk or vedirect.")
    ] = None,
    chemistry: Annotated[
        str | None, Option(metavar="NAME", help="Such as lfp or nmc. Otherwise it is guessed.")
    ] = None,
    cells_series: Annotated[
        int | None, Option(metavar="N", min=1, help="For a device that reads no cells.")
    ] = None,
    capacity_ah: Annotated[
        float | None, Option(metavar="Q", help="The nameplate's, in place of the BMS's setting.")
    ] = None,
    vehicle_id: Annotated[str, Option(metavar="ID", help="The vehicle's name.")] = "agv-1",
    output: Annotated[
        Path, Option("--output", "-o", metavar="DIR", help="The folder for the two files.")
    ] = Path(),
    force: Annotated[bool, Option("--force", help="Replace the files if they exist.")] = False,
    check: Annotated[bool, Option("--check", help="Only say what answers.")] = False,
    as_json: Annotated[bool, Option("--json", help="Print one JSON document.")] = False,
) -> None:
    """Find the BMS on a serial port, and write a first configuration and profile for it."""
    from agvbms_host._files.atomic import write_text
    from agvbms_host._files.rules import advice
    from agvbms_host._vehicle.setup import first_files
    from agvbms_host._vehicle.setup.probing import TITLES, probe

    if kind is not None and kind not in TITLES:
        raise InputError(f"--type cannot be {kind!r}. {advice(kind, TITLES)}")
    if problem := vehicle_id_problem(vehicle_id):
        raise InputError(f"--vehicle-id {problem}.")
    if capacity_ah is not None and not 0.0 < capacity_ah < math.inf:
        raise InputError("--capacity-ah must be a number above 0.")
    names = () if check else (first_files.PROFILE_NAME, first_files.CONFIGURATION_NAME)
    files = [output / name for name in names]
    for path in files:
        if os.path.lexists(path) and not force:
            raise InputError(f"{path}: exists. Give -o DIR, --check to only look, or --force.")

    kind, device = probe(port, kind)
    if not as_json:
        console.result(f"{port} is {TITLES[kind]}. It reads:")
        console.print_fields(_described(device))
    if files:
        profile, configuration = files
        figures = first_files.datasheet_figures(kind, device, chemistry, cells_series, capacity_ah)
        try:
            first_files.write_profile(profile, figures, device.voltage_v)
        except ModuleNotFoundError:
            files.remove(profile)
            console.warn(
                f"a vehicle's install cannot make {profile}. Run this at a desk, and copy the "
                f"file here: {first_files.profile_command(figures)}"
            )
        write_text(configuration, first_files.configuration_text(kind, port, vehicle_id))
        if not chemistry:
            console.warn(
                f"{figures['chemistry']} is a guess from the cells' voltages. If it is wrong, run "
                "this again with --chemistry and --force."
            )
        if not as_json:
            pack = "{cells_series} cells of {chemistry}, {capacity_ah:g} Ah".format(**figures)
            console.result(
                f"Wrote {' and '.join(map(str, files))} for {pack}. Check that on the nameplate.\n"
                f"Next: agvbms run {shlex.quote(str(configuration))}"
            )
    if as_json:
        readings = {name: getattr(device, name) for name in (*READINGS, "cells_v")}
        console.print_json(
            {"type": kind, "readings": readings, "ratings": device.ratings, "files": files}
        )


def _described(device: Sensor) -> dict[str, str]:
    from agvbms_host._vehicle.watch.text import flow, percent, quantity, switches

    cells_v, found = device.cells_v, {}
    for name in READINGS:
        found[name] = None if math.isnan(value := getattr(device, name)) else value
    fields = {
        "Voltage": quantity(found["voltage_v"], "V", 2),
        "Current": flow(found["current_a"]),
        "Temperature": quantity(found["temperature_c"], "C", 1),
    }
    if cells_v:
        fields |= {
            "Hottest probe": quantity(found["highest_temperature_c"], "C", 1),
            "Cells": f"{len(cells_v)}, from {min(cells_v):.3f} to {max(cells_v):.3f} V",
            "Its charge": percent(found["bms_soc"], 0),
            "Its capacity": quantity(device.ratings.get("capacity_ah"), "Ah", 1),
            "Its switches": switches(found),
        }
    return fields
