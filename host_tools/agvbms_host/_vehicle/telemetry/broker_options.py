"""The two ways to name a broker on a command line. Neither can carry a password."""

from pathlib import Path
from typing import Annotated, Any

from typer import Option

from agvbms._telemetry.connection import read_secret
from agvbms_host._errors import InputError
from agvbms_host._vehicle.telemetry.broker_address import (
    SPELLINGS,
    broker_password,
    checked_tls,
    parse_broker,
)

BrokerOption = Annotated[
    str | None,
    Option("--broker", metavar="BROKER", help=f"{SPELLINGS}."),
]
MqttOption = Annotated[
    Path | None,
    Option("--mqtt", metavar="FILE.toml", help="A file whose [mqtt] table names the broker."),
]


def broker_settings(broker: str | None, file: Path | None) -> dict[str, Any]:
    """The [mqtt] table that the options stand for."""
    if file and not broker:
        from agvbms_host._vehicle.config.configuration import read_mqtt_settings

        settings = read_mqtt_settings(file)
        check_credentials(settings, file)
        return settings
    if file or not broker:
        raise InputError("give either --broker HOST or --mqtt FILE.toml.")
    return parse_broker(broker, "--broker")._asdict() | {"password": broker_password()}


def check_credentials(settings: dict[str, Any], file: Path) -> None:
    """Refuse now the files that would otherwise fail at every attempt to connect."""
    try:
        read_secret(settings["password_file"])
    except OSError as error:
        raise InputError(
            f"{file}, [mqtt]: password_file cannot be read ({error.strerror}). Check its owner."
        ) from error
    if settings["tls"]:
        checked_tls(settings, f"{file}, [mqtt]")
