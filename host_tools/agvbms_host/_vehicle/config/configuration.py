"""From a vehicle's TOML file to checked settings. All that can be known is refused here."""

import json
import os
import re
from pathlib import Path

from agvbms import Profile
from agvbms._gauge import make_options
from agvbms_host._errors import InputError
from agvbms_host._files.rules import Key, Table, as_it_is, choice, read_keys
from agvbms_host._files.toml import read_toml
from agvbms_host._profiles.store import builtin_names, parameters_of, profile_path, resolve_profile
from agvbms_host._vehicle.config import schema
from agvbms_host._vehicle.config.ratings import check_ratings
from agvbms_host._vehicle.config.schema import BOARD, LINUX

_ONLY_ON = {"adc": BOARD, "can": LINUX, "ros": LINUX}
_COMMANDS = {BOARD: "a MicroPython board, with `agvbms flash`", LINUX: "Linux, with `agvbms run`"}
_DEFAULT_I2C_BUS = {BOARD: 0, LINUX: 1}
# What the learned offset and gain of the current sensor depend on.
_IDENTITY_KEYS = (
    *("type", "shunt_ohm", "amplifier_gain", "zero_v"),
    *("invert_current", "current_offset_a", "current_gain", "voltage_gain"),
)


def read_configuration(
    file: Path, target: str, vehicle_id: str | None = None, document: Table | None = None
) -> Table:
    """The settings for "board" or "linux", as plain JSON with every key present.

    Paths count from the file's own folder, and come back absolute. `vehicle_id` overrides the
    file's, so that one file can serve a fleet. `document` stands in for the file's content.
    """
    document = parse_configuration(file) if document is None else document
    if vehicle_id is not None:
        read_keys({"vehicle_id": vehicle_id}, schema.TOP, target, "--vehicle-id")
        document["vehicle_id"] = vehicle_id
    tables = {**schema.ALWAYS_TABLES, **schema.OPTIONAL_TABLES}
    _refuse_misplaced(document, file)
    unchecked = dict.fromkeys([*tables, "sensor"], Key(as_it_is))
    config = read_keys(document, schema.TOP | unchecked, target, str(file))
    for name, keys in tables.items():
        if config[name] is not None or name in schema.ALWAYS_TABLES:
            config[name] = read_keys(document.get(name, {}), keys, target, f"{file}, [{name}]")
    config["sensor"] = _read_sensor(config["sensor"], target, f"{file}, [sensor]")
    if config["sensor"]["type"] == "ros":
        config["ros"] = config["ros"] or read_keys({}, schema.ROS, target, str(file))
    _resolve_paths(config, target, file)
    _settle_pack(config, target, file)
    check_ratings(config["sensor"], config["max_v"], f"{file}, [sensor]")
    _check_pins(config, target, file)
    _check_links(config, target, file)
    config["sensor_identity"] = json.dumps([config["sensor"].get(key) for key in _IDENTITY_KEYS])
    return config


def read_mqtt_settings(file: Path) -> Table:
    """Only a file's [mqtt] table, for a program on Linux."""
    table = parse_configuration(file).get("mqtt")
    if table is None:
        raise InputError(f"{file}: has no [mqtt] table. Add one, with the broker's host.")
    mqtt = read_keys(table, schema.MQTT, LINUX, f"{file}, [mqtt]")
    _find_files(mqtt, file, "mqtt")
    _check_mqtt(mqtt, f"{file}, [mqtt]")
    return mqtt


def parse_configuration(file: Path) -> Table:
    """A file's keys, unchecked."""
    if not os.path.lexists(file):
        raise InputError(
            f"{file}: no such file. `agvbms setup` or docs/guide/vehicle.md gives one."
        )
    return read_toml(file, schema.FORMAT_VERSION)


def _refuse_misplaced(document: Table, file: Path) -> None:
    """In TOML, a key that is added at the end of a file falls into its last table."""
    for name, table in document.items():
        for key in sorted(table.keys() & schema.TOP.keys()) if isinstance(table, dict) else ():
            raise InputError(f"{file}, [{name}]: {key} belongs at the top, above every table.")


def _read_sensor(table: object, target: str, place: str) -> Table:
    if not isinstance(table, dict) or "type" not in table:
        raise InputError(f"{place}: needs a type, one of {', '.join(schema.SENSORS)}.")
    type_key = {"type": Key(choice(schema.SENSORS))}
    kind = read_keys({"type": table["type"]}, type_key, target, place)["type"]
    if _ONLY_ON.get(kind, target) != target:
        raise InputError(f"{place}: type {kind!r} works only on {_COMMANDS[_ONLY_ON[kind]]}.")
    sensor = read_keys(table, schema.SENSORS[kind], target, place)
    if kind == "ros" and sensor["invert_current"]:
        raise InputError(f"{place}: a topic's sign is found, or set by current_positive instead.")
    if sensor.get("bus", 0) is None:
        sensor["bus"] = _DEFAULT_I2C_BUS[target]
    return sensor


def _beside(file: Path, path: str) -> str:
    return str(file.absolute().parent / os.path.expanduser(path))  # noqa: PTH111 (never raises)


def _find_files(table: Table, file: Path, name: str) -> None:
    for key, path in table.items():
        if path and key.endswith("file"):
            table[key] = _beside(file, path)
            if not os.path.isfile(table[key]):  # noqa: PTH113 (Path raises on a long name)
                raise InputError(
                    f"{file}, [{name}]: {key} {table[key]} is no file. Paths count from the "
                    "configuration's folder."
                )


def _resolve_paths(config: Table, target: str, file: Path) -> None:
    for name in ("sensor", "mqtt", *["wifi"] * (target == BOARD)):
        _find_files(config[name] or {}, file, name)
    config["state_folder"] = _beside(file, config["state_folder"] or f"./{file.stem}.state")
    if config["recording"]:
        config["recording"]["folder"] = _beside(file, config["recording"]["folder"])
    if name := config["profile"]:
        is_builtin = name in builtin_names() and not os.path.isfile(_beside(file, name))  # noqa: PTH113
        try:
            config["profile"] = str(
                profile_path(name if is_builtin else _beside(file, name)).absolute()
            )
        except InputError as error:
            raise InputError(f"{file}: profile {error}") from error


def _settle_pack(config: Table, target: str, file: Path) -> None:
    """Fill in what follows from the profile."""
    if not config["profile"]:
        if not config["stream"] or target != BOARD:
            raise InputError(f'{file}: profile is missing. Add `profile = "pack.json"` at the top.')
        if not config["max_v"]:
            raise InputError(
                f"{file}: without a profile, give the pack's highest voltage in max_v."
            )
        if config["mqtt"]:
            raise InputError(f"{file}: without a profile there is nothing to publish. Drop [mqtt].")
        return
    if not config["vehicle_id"]:
        raise InputError(f'{file}: vehicle_id is missing. Add `vehicle_id = "agv-1"` at the top.')
    profile = resolve_profile(config["profile"])
    _check_step(profile, config["profile"])
    config["max_v"] = max(config["max_v"] or 0.0, profile.max_v)
    cells_series = parameters_of(profile).pack.cells_series
    if (config["min_cell_v"] or 0.0) >= profile.max_v / cells_series:
        raise InputError(
            f"{file}: min_cell_v is {config['min_cell_v']:g}, but a full cell has only "
            f"{profile.max_v / cells_series:.3g} V. Give the voltage at which the pack trips."
        )
    try:
        make_options(**config["gauge"])
    except ValueError as error:
        raise InputError(f"{file}, [gauge]: {error}.") from error


def _check_step(profile: Profile, path: str) -> None:
    step_ms = 1000 * profile.step_s
    if abs(step_ms - round(step_ms)) > 1e-5 * step_ms:
        raise InputError(
            f"{path}: its step of {profile.step_s:g} s is not a whole number of milliseconds, "
            "which a vehicle's clock counts. Fit it again with another --step-s."
        )


def _check_pins(config: Table, target: str, file: Path) -> None:
    if target == LINUX:
        if config["thermistor"]:
            raise InputError(f"{file}: [thermistor] needs the ADC of {_COMMANDS[BOARD]}. Drop it.")
        return
    pins = {key: pin for key, pin in config["sensor"].items() if key.endswith("_pin")}
    if config["thermistor"]:
        pins["the thermistor's pin"] = config["thermistor"]["pin"]
    users: dict[int, str] = {}
    for key, pin in pins.items():
        if users.setdefault(pin, key) != key:
            raise InputError(f"{file}: {users[pin]} and {key} are both GPIO {pin}. Move one.")


def _check_links(config: Table, target: str, file: Path) -> None:
    mqtt, wifi, place = config["mqtt"], config["wifi"], f"{file}, [mqtt]"
    for name in schema.LINUX_TABLES:
        if target == BOARD and config[name]:
            raise InputError(f"{file}: [{name}] works only on {_COMMANDS[LINUX]}. Drop it.")
    if target == BOARD and wifi and not mqtt:
        raise InputError(f"{file}: [wifi] is of use only with [mqtt]. Add that, or drop [wifi].")
    if mqtt:
        _check_mqtt(mqtt, place)
    if mqtt and target == BOARD:
        if not wifi and not re.fullmatch(r"\d+(\.\d+){3}", mqtt["host"]):
            raise InputError(f"{place}: a board needs [wifi] to reach {mqtt['host']}. Add that.")
        if mqtt["tls"] and not mqtt["ca_file"]:
            raise InputError(f"{place}: a board trusts no authority of its own. Give ca_file.")
        if mqtt["tls"] and wifi and not wifi["time_server"]:
            raise InputError(f"{file}, [wifi]: TLS needs the date. Give a time_server.")


def _check_mqtt(mqtt: Table, place: str) -> None:
    if mqtt["password_file"] and not mqtt["username"]:
        raise InputError(f"{place}: password_file needs a username.")
    if bool(mqtt["certificate_file"]) != bool(mqtt["key_file"]):
        raise InputError(f"{place}: give both certificate_file and key_file, or neither.")
    has_certificates = bool(mqtt["ca_file"] or mqtt["certificate_file"])
    if mqtt["tls"] is False and has_certificates:
        raise InputError(f"{place}: has certificates, but tls = false. Drop one or the other.")
    mqtt["tls"] = bool(mqtt["tls"] or has_certificates)
