"""`agvbms watch`."""

import os
import sys
from contextlib import closing, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from agvbms._telemetry.message import vehicle_id_problem
from agvbms_host._cli import console
from agvbms_host._errors import InputError
from agvbms_host._vehicle.telemetry.broker_options import BrokerOption, MqttOption, broker_settings

if TYPE_CHECKING:
    from agvbms_host._vehicle.telemetry.sources import Source


def command(
    file: Annotated[
        Path | None,
        Argument(metavar="[VEHICLE.toml]", help="The file that `agvbms run` is running here."),
    ] = None,
    port: Annotated[
        str | None, Option("--port", metavar="PORT", help="A board's serial port.")
    ] = None,
    broker: BrokerOption = None,
    mqtt: MqttOption = None,
    vehicle_id: Annotated[
        str | None, Option(metavar="ID", help="The vehicle to follow on the broker.")
    ] = None,
    as_json: Annotated[
        bool, Option("--json", help="Print the next message as JSON, and stop.")
    ] = False,
    timeout_s: Annotated[
        int, Option(metavar="T", min=1, help="How long --json waits for that message.")
    ] = 15,
) -> None:
    """Show a vehicle's gauge live, from a board, from `agvbms run` or from a broker."""
    if sum(map(bool, (file, port, broker, mqtt))) != 1:
        raise InputError("give one of VEHICLE.toml, --port PORT, --broker HOST and --mqtt FILE.")
    from agvbms_host._vehicle.watch import following

    with closing(_open_source(file, port, broker, mqtt, vehicle_id)) as source:
        if as_json:
            console.print_json(following.next_message(source, timeout_s))
            return
        has_screen = sys.stdout.isatty() and os.environ.get("TERM") not in ("dumb", "unknown")
        with suppress(KeyboardInterrupt):
            (following.follow_on_screen if has_screen else following.follow_in_lines)(source)


def _open_source(
    file: Path | None,
    port: str | None,
    broker: str | None,
    mqtt: Path | None,
    vehicle_id: str | None,
) -> "Source":
    if port:
        from agvbms_host._vehicle.telemetry.sources import SerialSource

        return SerialSource(port)
    if file:
        from agvbms_host._vehicle.config.configuration import read_configuration
        from agvbms_host._vehicle.live_socket import SocketSource

        if file.is_char_device():
            raise InputError(f"{file}: is a device. Write --port {file}.")
        # Only the folder matters here, so a file that serves a whole fleet needs no id.
        config = read_configuration(file, "linux", vehicle_id or "any")
        return SocketSource(Path(config["state_folder"]))

    from agvbms_host._vehicle.watch.broker_source import BrokerSource

    settings = broker_settings(broker, mqtt)
    if not vehicle_id:
        raise InputError("a broker carries many vehicles. Name one with --vehicle-id.")
    if problem := vehicle_id_problem(vehicle_id):
        raise InputError(f"--vehicle-id {problem}.")
    return BrokerSource(settings, vehicle_id)
