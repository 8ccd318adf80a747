"""A broker's address in either spelling, and TLS files that are checked before any connection."""

import os
import re
import ssl
from collections.abc import Mapping
from typing import Any, NamedTuple
from urllib.parse import unquote, urlsplit

from agvbms._telemetry.connection import tls_context
from agvbms._telemetry.mqtt_link import broker_port
from agvbms_host._errors import InputError

BROKER_PASSWORD = "AGVBMS_BROKER_PASSWORD"
SPELLINGS = "HOST, HOST:PORT, mqtt://[USER@]HOST[:PORT], or mqtts:// for TLS"
TLS_KEYS = ("ca_file", "certificate_file", "key_file")

_HOST = re.compile(r"[\w.:%-]{1,253}")


class BrokerAddress(NamedTuple):
    """Its fields are also keys of an [mqtt] table."""

    host: str
    port: int
    tls: bool
    username: str


def parse_broker(text: str, place: str) -> BrokerAddress:
    """No refusal repeats the text, which may have a password in it."""
    wrong = InputError(f"{place}: write the broker as {SPELLINGS}.")
    try:
        url = urlsplit(text if "://" in text else f"mqtt://{text}")
        host, port = url.hostname or "", url.port
        host.encode("idna")
    except ValueError:
        raise wrong from None
    if url.password:
        raise InputError(f"{place}: take the password out of the url, and set {BROKER_PASSWORD}.")
    is_plain = _HOST.fullmatch(host) and port != 0 and not url.path.strip("/")
    if url.scheme not in ("mqtt", "mqtts") or not is_plain:
        raise wrong
    tls = url.scheme == "mqtts"
    return BrokerAddress(
        host, broker_port({"port": port, "tls": tls}), tls, unquote(url.username or "")
    )


def broker_password() -> str | None:
    """The password for an address's user. A command line would show it to everyone."""
    return os.environ.get(BROKER_PASSWORD)


def checked_tls(files: Mapping[str, Any], place: str) -> ssl.SSLContext:
    """The context for those of `TLS_KEYS` that are given. It always checks the other end."""
    try:
        context: ssl.SSLContext = tls_context(*(files.get(key) for key in TLS_KEYS))
    except OSError as error:
        names = ", ".join(f"{key} {files[key]}" for key in TLS_KEYS if files.get(key))
        raise InputError(
            f"{place}: {names} cannot be used ({error.strerror}). Give readable PEM files, with a "
            "key that is not encrypted and belongs to the certificate."
        ) from error
    return context
