"""`agvbms run`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from agvbms_host._cli import console
from agvbms_host._cli.platforms import require_posix

_FIRST_FREE_PORT = 1024


def command(
    file: Annotated[Path, Argument(metavar="[FILE]", help="The vehicle's configuration.")] = Path(
        "vehicle.toml"
    ),
    vehicle_id: Annotated[
        str | None, Option(metavar="ID", help="Use this in place of the file's vehicle_id.")
    ] = None,
    systemd: Annotated[
        bool,
        Option("--systemd", help="Check the file, and print a unit that runs it as a service."),
    ] = False,
    dbc: Annotated[
        bool, Option("--dbc", help="Print the DBC file of the frames that [can] sends.")
    ] = False,
) -> None:
    """Be the gauge of a vehicle that runs Linux, until stopped."""
    require_posix("run", "For a MicroPython board, use `agvbms flash`.")

    from agvbms_host._targets.bundle.dbc import dbc_text
    from agvbms_host._vehicle.config.configuration import read_configuration
    from agvbms_host._vehicle.run import service
    from agvbms_host._vehicle.run.ports import LinuxPorts
    from agvbms_host._vehicle.run.sensors import open_sensor
    from agvbms_host._vehicle.systemd import unit_text

    config = read_configuration(file, "linux", vehicle_id)
    if dbc:
        console.result(dbc_text(config["can"]["first_id"]) if config["can"] else dbc_text())
        return
    service.check_links(config, file)
    if systemd:
        if config["sensor"]["type"] != "ros":
            open_sensor(config, LinuxPorts())  # which checks its files, and opens no device
        arguments = ["run", str(file.absolute())]
        arguments += [f"--vehicle-id={vehicle_id}"] if vehicle_id else []
        folders = [Path(config["state_folder"])]
        folders += [Path(config["recording"]["folder"])] if config["recording"] else []
        low_port = bool(config["modbus"] and config["modbus"]["port"] < _FIRST_FREE_PORT)
        console.result(unit_text("agvbms battery gauge", arguments, folders, low_port=low_port))
        return
    service.serve(config, f"See it with `agvbms watch {file}`.")
