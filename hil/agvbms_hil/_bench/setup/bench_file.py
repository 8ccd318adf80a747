"""The TOML file that says which instruments are on which ports."""

import json
import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from agvbms_hil._instruments.catalogue import all_drivers
from agvbms_hil._instruments.connection import Connection
from agvbms_host._errors import InputError
from agvbms_host._files import rules
from agvbms_host._files.toml import read_toml

FORMAT_VERSION = 1
BOARD = "board"  # stands for the driver of a port that our firmware talks on
ROLES = ("load", "supply", "shunt", "gauge")

_BAUDS = (1200, 2400, 4800, 9600, 19200, 38400, 57600, 115200, 230400)
_RELAYS = 8


@dataclass(frozen=True)
class BenchFile:
    """None is not there."""

    name: str
    load: Connection | None = None
    supply: Connection | None = None
    shunt: Connection | None = None
    gauge: Connection | None = None


def _one_for_each_relay(value: Any) -> tuple[float, ...]:
    if not isinstance(value, list) or not 1 <= len(value) <= _RELAYS:
        raise ValueError(f"must be a list of 1 to {_RELAYS} numbers, such as [4.7, 10].")
    return tuple(map(rules.number(0.01, 1e6), value))


_BOARD_KEYS = {"port": rules.text, "baud": rules.one_of(_BAUDS, "a standard rate, such as 9600")}
_INSTRUMENT_KEYS = {
    **_BOARD_KEYS,
    "driver": rules.text,
    "timeout_s": rules.number(0.2, 5.0),
    **dict.fromkeys(("max_v", "max_a", "max_w"), rules.number(0.01, 1e6)),
}
_OWN_KEYS: dict[str, rules.Rule] = {
    "terminator": rules.one_of(("\n", "\r\n"), r'"\n" or "\r\n", in double quotes'),
    "own_cutoff": rules.switch,
    "address": rules.whole(0, 254),
    "channel": rules.one_of(range(9), "from 1 to 8, or 0 for a supply that has no channels"),
    "gap_s": rules.number(0.08, 1.0),
    "resistors_ohm": _one_for_each_relay,
    "resistors_w": _one_for_each_relay,
}


def read_bench_file(path: Path) -> BenchFile:
    """Raises InputError."""
    tables = dict.fromkeys(ROLES, rules.as_it_is)
    document = rules.read_table(read_toml(path, FORMAT_VERSION), tables, str(path))
    found = {
        role: _connection(role, table, f"{path}, [{role}]") for role, table in document.items()
    }
    bench = BenchFile(str(path), **found)
    if not (bench.load or bench.supply):
        raise InputError(f"{path}: has no [load] or [supply]. `agvbms bench find` writes them.")
    users: dict[str, str] = {}
    for role, connection in found.items():
        other = users.setdefault(os.path.realpath(connection.port), role)
        if other != role and {other, role} != {"shunt", "gauge"}:
            raise InputError(f"{path}: [{other}] and [{role}] name the same port. Correct one.")
    if bench.load and not (bench.shunt or all_drivers()[bench.load.driver].measures):
        raise InputError(f"{path}: this [load] measures nothing. Add a [shunt] board.")
    return bench


def _connection(role: str, table: Any, place: str) -> Connection:
    if role in ("shunt", "gauge"):
        return Connection(BOARD, **rules.read_table(table, _BOARD_KEYS, place, ("port",)))
    suitable = {name: driver for name, driver in all_drivers().items() if driver.role == role}
    named = {key: table[key] for key in table if key == "driver"} if type(table) is dict else table
    name = rules.read_table(named, {"driver": rules.choice(suitable)}, place, ("driver",))["driver"]
    own = {key: _OWN_KEYS[key] for key in suitable[name].keys}
    required = ("port", *(key for key in own if key.startswith("resistors")))
    connection = Connection(**rules.read_table(table, _INSTRUMENT_KEYS | own, place, required))
    if len(connection.resistors_ohm) != len(connection.resistors_w):
        raise InputError(f"{place}: resistors_w must have one rating for each of resistors_ohm.")
    return connection


def format_table(role: str, connection: Connection, remark: str, to_fill_in: list[str]) -> str:
    """One instrument as a table of a bench file."""
    lines = [f"[{role}]  # {remark}"]
    if connection.driver != BOARD:
        lines.append(f'driver = "{connection.driver}"')
    lines.append(f"port = {json.dumps(connection.port, ensure_ascii=False)}")
    if connection.baud:
        lines.append(f"baud = {connection.baud}")
    return "\n".join([*lines, *(f"# {key} =  (fill this in)" for key in to_fill_in)]) + "\n"
