"""`agvbms bridge`."""

import threading
from contextlib import closing
from pathlib import Path
from typing import Annotated

from typer import Option

from agvbms_host._cli import console
from agvbms_host._cli.platforms import require_posix
from agvbms_host._errors import InputError
from agvbms_host._vehicle.telemetry.broker_options import BrokerOption, MqttOption, broker_settings


def command(
    port: Annotated[str, Option("--port", metavar="PORT", help="The board's serial port.")],
    broker: BrokerOption = None,
    mqtt: MqttOption = None,
    systemd: Annotated[
        bool, Option("--systemd", help="Print a unit that runs this bridge as a service.")
    ] = False,
) -> None:
    """Carry the telemetry of a board without a network from its serial port to MQTT."""
    require_posix("bridge", "On Windows, use WSL, or give the board Wi-Fi.")

    from agvbms_host._vehicle.bridge.relay import Relay
    from agvbms_host._vehicle.stopping import stopped_by_signals
    from agvbms_host._vehicle.systemd import Notifier, unit_text
    from agvbms_host._vehicle.telemetry.sources import SerialSource

    settings = broker_settings(broker, mqtt)
    if systemd and broker and settings["username"]:
        raise InputError("a unit cannot keep a password. Name a password_file with --mqtt FILE.")
    if systemd:
        arguments = ["bridge", "--port", str(Path(port).absolute())]
        arguments += ["--mqtt", str(mqtt.absolute())] if mqtt else ["--broker", str(broker)]
        console.result(unit_text("agvbms bridge from serial to MQTT", arguments))
        return
    stopping, notifier = threading.Event(), Notifier()
    with stopped_by_signals(stopping.set), closing(Relay(SerialSource(port), settings)) as relay:
        console.message(f"Bridging {port} to {settings['host']}.")
        notifier.notify("READY=1")
        while not stopping.is_set():
            relay.turn()
            notifier.feed()
