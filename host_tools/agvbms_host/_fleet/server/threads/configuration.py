"""The server's TOML file and its secrets, which come from the environment and are never shown."""

import os
import ssl
from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Annotated, Any

import httpx

from agvbms import Profile
from agvbms_host._errors import InputError
from agvbms_host._files.rules import Rule, Table, as_it_is, choice, number, read_table, text, texts
from agvbms_host._files.toml import read_toml
from agvbms_host._fleet.dispatch.settings import Settings, rules_of
from agvbms_host._fleet.server.state.report import identifier
from agvbms_host._fleet.server.store.housekeeping import Retention
from agvbms_host._profiles.store import Document, read_document
from agvbms_host._vehicle.telemetry.broker_address import broker_password, checked_tls, parse_broker

FORMAT_VERSION = 1
WEBHOOK_TOKEN = "AGVBMS_WEBHOOK_TOKEN"

_MIR_PATH = "/api/v2.0.0"
_VDA5050_PREFIXES = ("uagv/v2", "vda5050/v3")


def _list(value: Any) -> list[Any]:
    if not isinstance(value, list):
        raise ValueError("must be a list. See docs/reference/fleet-server.md.")
    return value


_TOP: dict[str, Rule] = {
    "stale_s": number(0.1, 1e6),
    "profiles": texts,
    **dict.fromkeys(("dispatch", "retention", "broker", "webhook"), as_it_is),
    "mir": _list,
}
_RETENTION = {item.name: number(0.01, 36_500) for item in fields(Retention)}
_BROKER: dict[str, Rule] = {
    **dict.fromkeys(("url", "ca_file", "certificate_file", "key_file"), text),
    "vda5050_prefixes": texts,
}


@dataclass(frozen=True)
class Broker:
    """An MQTT 5 broker."""

    host: str
    port: int
    user: str = ""
    password: str | None = field(default=None, repr=False)
    tls: ssl.SSLContext | None = None
    vda5050_prefixes: tuple[str, ...] = _VDA5050_PREFIXES

    @property
    def address(self) -> str:
        """For messages."""
        return f"{self.host}:{self.port}"


@dataclass(frozen=True)
class Robot:
    """A MiR."""

    id: Annotated[str, text]
    url: Annotated[str, text]
    user: Annotated[str, text]
    password: str = field(repr=False)
    vehicle_type: Annotated[str, text] = "mir"
    charge_mission_id: Annotated[str, text] = ""
    poll_s: Annotated[float, number(0.01, 30)] = 1.0
    timeout_s: Annotated[float, number(0.1, 60)] = 5.0


@dataclass(frozen=True)
class Webhook:
    """Where alerts are posted."""

    url: Annotated[str, text] = field(repr=False)
    token: str | None = field(default=None, repr=False)
    tls: ssl.SSLContext | None = None
    severity: Annotated[str, choice(("warning", "critical"))] = "warning"  # the least that is sent
    timeout_s: Annotated[float, number(0.1, 60)] = 5.0


_WEBHOOK = rules_of(Webhook) | {"ca_file": text}


@dataclass(frozen=True)
class Configuration:
    """Everything but where to listen and where to store."""

    dispatch: Settings = field(default_factory=Settings)
    retention: Retention = field(default_factory=Retention)
    stale_s: float = 35.0  # VDA 5050 lets a vehicle be quiet for 30 s
    broker: Broker | None = None
    robots: tuple[Robot, ...] = ()
    profiles: Mapping[str, Document] = field(default_factory=dict)  # by the name in telemetry
    webhook: Webhook | None = None
    decide_every_s: float = 2.0
    assess_every_s: float = 6 * 3600.0


def read_configuration(
    path: Path | None, broker_url: str | None = None, webhook_url: str | None = None
) -> Configuration:
    """The file, if there is one. The two addresses take the place of those in it."""
    top = read_table(read_toml(path, FORMAT_VERSION), _TOP, str(path)) if path else {}
    folder = path.parent if path else Path()

    def section(name: str, rules: dict[str, Rule], url: str | None = None) -> tuple[Table, str]:
        table = read_table(top.get(name, {}), rules, place := f"{path}: [{name}]")
        return (table, place) if url is None else (table | {"url": url}, f"--{name}")

    dispatch, place = section("dispatch", rules_of(Settings))
    try:
        settings = Settings(**dispatch)
    except InputError as error:
        raise InputError(f"{place}: {error}") from error
    robots = [
        _robot(table, f"{path}: [[mir]] number {index}")
        for index, table in enumerate(top.get("mir", []), 1)
    ]
    for key in ("id", "url"):
        if len({getattr(robot, key) for robot in robots}) < len(robots):
            raise InputError(f"{path}: two [[mir]] tables have the same {key}. List each once.")
    return Configuration(
        settings,
        Retention(**section("retention", _RETENTION)[0]),
        top.get("stale_s", Configuration.stale_s),
        _broker(*section("broker", _BROKER, broker_url), folder),
        tuple(robots),
        _profiles(top.get("profiles", ()), folder),
        _webhook(*section("webhook", _WEBHOOK, webhook_url or None), folder),
    )


def _broker(table: Table, place: str, folder: Path) -> Broker | None:
    if not table:
        return None
    address = parse_broker(table.get("url", ""), place)
    prefixes = table.get("vda5050_prefixes", _VDA5050_PREFIXES)
    if any("#" in prefix or "+" in prefix for prefix in prefixes):
        raise InputError(f"{place}: vda5050_prefixes cannot hold the wildcards + and #.")
    files = {key: folder / value for key, value in table.items() if key.endswith("_file")}
    if files and not address.tls:
        raise InputError(f"{place}: {min(files)} needs a url that begins with mqtts://.")
    return Broker(
        address.host,
        address.port,
        address.username,
        broker_password(),
        checked_tls(files, place) if address.tls else None,
        tuple(prefix.rstrip("/") for prefix in prefixes),
    )


def _webhook(table: Table, place: str, folder: Path) -> Webhook | None:
    if not table:
        return None
    url, token = table.get("url", ""), os.environ.get(WEBHOOK_TOKEN)
    if not _is_http(url):
        raise InputError(f"{place}: the url must be http[s]://HOST[:PORT][/PATH], without a user.")
    if token and not all("!" <= letter <= "~" for letter in token):
        raise InputError(f"{WEBHOOK_TOKEN} must be ASCII characters, without spaces.")
    files = {"ca_file": folder / table.pop("ca_file")} if "ca_file" in table else {}
    tls = checked_tls(files, place) if url.lower().startswith("https") else None
    return Webhook(token=token, tls=tls, **table)


def _is_http(address: str) -> bool:
    try:
        url = httpx.URL(address)
        url.host.encode("idna")
    except (httpx.InvalidURL, ValueError):
        return False
    has_place = bool(url.host) and (url.port is None or 0 < url.port < 2**16)
    return url.scheme in ("http", "https") and has_place and not url.userinfo


def _robot(table: Any, place: str) -> Robot:
    rules = rules_of(Robot) | {"password_env": text}
    values = read_table(table, rules, place, ("id", "url", "user", "password_env"))
    identifier(values["id"], f"{place}: id")
    if not _is_http(values["url"]):
        raise InputError(f"{place}: url must be http://HOST[:PORT], without a user or password.")
    password = os.environ.get(values.pop("password_env"))
    if not password:
        raise InputError(f"{place}: the environment variable that password_env names is not set.")
    values["url"] = values["url"].rstrip("/").removesuffix(_MIR_PATH) + _MIR_PATH
    return Robot(password=password, **values)


def _profiles(names: tuple[str, ...], folder: Path) -> dict[str, Document]:
    documents: dict[str, Document] = {}
    for name in names:
        document = read_document(folder / name if "." in name else name)
        if documents.setdefault(title := Profile(document, name).name, document) != document:
            raise InputError(
                f"{name}: another of the profiles is also named {title!r}, and vehicles report "
                "only the name. Rename one with `agvbms profiles --name`."
            )
    return documents
