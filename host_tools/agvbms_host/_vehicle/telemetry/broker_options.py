"""The two ways to name a broker on a command line. Neither can carry a password."""

import re
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from agvbms_host._errors import InputError

BrokerOption = Annotated[
    str | None,
    Option("--broker", metavar="HOST[:PORT]", help="A broker that needs no password or TLS."),
]
MqttOption = Annotated[
    Path | None,
    Option("--mqtt", metavar="FILE.toml", help="A file whose [mqtt] table names the broker."),
]

_ADDRESS = re.compile(r"(?:\[([0-9a-fA-F:.]+)\]|([\w.-]{1,253}))(?::([0-9]{1,5}))?")


def broker_settings(broker: str | None, file: Path | None) -> dict[str, Any]:
    """The [mqtt] table that the options stand for."""
    if file and not broker:
        from agvbms_host._vehicle.config.configuration import read_mqtt_settings

        settings = read_mqtt_settings(file)
        check_credentials(settings, file)
        return settings
    if file or not broker:
        raise InputError("give either --broker HOST or --mqtt FILE.toml.")
    found = _ADDRESS.fullmatch(broker)
    if not found or not 0 < int(found[3] or 1) < 65536:
        # The text is not repeated: it may be a URL with a password in it.
        raise InputError(
            "--broker takes HOST or HOST:PORT. For a password or TLS, use --mqtt FILE.toml."
        )
    return {"host": found[1] or found[2], "port": int(found[3] or 1883)}


def check_credentials(settings: dict[str, Any], file: Path) -> None:
    """Refuse now the files that would otherwise fail at every attempt to connect."""
    from agvbms._telemetry.connection import read_secret, tls_context

    try:
        read_secret(settings["password_file"])
    except OSError as error:
        raise InputError(
            f"{file}, [mqtt]: password_file cannot be read ({error.strerror}). Check its owner."
        ) from error
    for keys, files in (
        ("ca_file", (settings["ca_file"], None, None)),
        (
            "certificate_file and key_file",
            (settings["ca_file"], settings["certificate_file"], settings["key_file"]),
        ),
    ):
        try:
            if any(files):
                tls_context(*files)
        except OSError as error:
            raise InputError(
                f"{file}, [mqtt]: {keys} cannot be used ({error.strerror}). Give readable PEM "
                "files, with a key that is not encrypted and belongs to the certificate."
            ) from error
