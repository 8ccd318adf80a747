"""A route written as a list of drives, lifts and waits, and the power that each takes."""

import math
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from agvbms_host._errors import InputError
from agvbms_host._files.rules import (
    FRACTION_HINT,
    REQUIRED,
    Key,
    Rule,
    Table,
    as_it_is,
    number,
    read_keys,
    read_table,
    text,
    whole,
)
from agvbms_host._files.toml import read_toml
from agvbms_host._logs.demand.demand import Demand
from agvbms_host._logs.reader import log_name

FORMAT_VERSION = 1

_GRAVITY_M_S2 = 9.81
_MOST_LEGS = 100_000
_RAMP_PARTS = 4

Stretch = tuple[float, float, float]  # seconds, amperes and watts
Figures = dict[str, float]


_VEHICLE = {
    "mass_kg": Key(number(0.01, 1e6), REQUIRED),
    "idle_w": Key(number(0.0, 1e6), REQUIRED),
    "speed_m_s": Key(number(0.001, 100.0), 1.0),
    "acceleration_m_s2": Key(number(0.001, 20.0), 0.5),
    "rolling_resistance": Key(number(0.0, 0.5), 0.02),
    "drive_efficiency": Key(number(0.01, 1.0, FRACTION_HINT), 0.7),
    "lift_speed_m_s": Key(number(0.001, 10.0), 0.1),
    "lift_efficiency": Key(number(0.01, 1.0, FRACTION_HINT), 0.5),
    "carriage_kg": Key(number(0.0, 1e6), 0.0),
}
_ANY_LEG: dict[str, Rule] = {"name": text}
_PAYLOAD = {"payload_kg": number(0.0, 1e6)}
# Each kind of leg is known by its first key.
_KINDS: dict[str, dict[str, Rule]] = {
    "drive_m": {
        "drive_m": number(0.001, 1e6),
        "climb_m": number(-1e4, 1e4),
        "speed_m_s": _VEHICLE["speed_m_s"].rule,
        **_PAYLOAD,
    },
    "lift_m": {"lift_m": number(-100.0, 100.0), **_PAYLOAD},
    "wait_s": {
        "wait_s": number(0.001, 1e7),
        "current_a": number(-1e5, 1e5),
        "power_w": number(-1e7, 1e7),
    },
}


def is_legs_file(path: Path, consumers: Path | None) -> bool:
    """Raises InputError if it is one, and comes with a table of consumers."""
    if path.suffix.lower() == ".toml" and consumers is not None:
        raise InputError(f"{path}: is a list of legs, which needs no --consumers.")
    return path.suffix.lower() == ".toml"


def read_legs(path: Path) -> tuple[Demand, list[str]]:
    """The demand, and the name of the leg that each of its stretches is in. Raises InputError."""
    rules = {"repeat": whole(1, _MOST_LEGS), "vehicle": as_it_is, "leg": as_it_is}
    top = read_table(read_toml(path, FORMAT_VERSION), rules, str(path))
    legs, repeat = top.get("leg"), top.get("repeat", 1)
    if not isinstance(legs, list) or not legs:
        raise InputError(f"{path}: has no legs. Add a [[leg]] with drive_m, lift_m or wait_s.")
    if repeat * len(legs) > _MOST_LEGS:
        raise InputError(f"{path}: comes to over {_MOST_LEGS:,} legs. Lower repeat.")
    vehicle = read_keys(top.get("vehicle", {}), _VEHICLE, "", f"{path}, [vehicle]")
    stretches, names = [], []
    for count, table in enumerate(legs, 1):
        leg = _read_leg(table, f"{path}, leg {count}")
        for stretch in _stretches(leg, vehicle):
            stretches.append(stretch)
            names.append(f"leg {count}" + (f" ({leg['name']})" if "name" in leg else ""))
    if repeat > 1:
        names = [f"{name} of round {lap + 1}" for lap in range(repeat) for name in names]
    seconds, current_a, power_w = np.tile(np.array(stretches).T, repeat)
    edges_s = np.append(0.0, np.cumsum(seconds))
    return Demand(log_name(path), edges_s, current_a, power_w + vehicle["idle_w"]), names


def _read_leg(table: object, place: str) -> Table:
    kinds = [kind for kind in _KINDS if isinstance(table, dict) and kind in table]
    if len(kinds) != 1:
        raise InputError(f"{place}: needs exactly one of {', '.join(_KINDS)}.")
    return read_table(table, _KINDS[kinds[0]] | _ANY_LEG, place)


def _stretches(leg: Figures, vehicle: Figures) -> Iterator[Stretch]:
    """No credit is taken for braking, descending or lowering."""
    payload_kg = leg.get("payload_kg", 0.0)
    if "wait_s" in leg:
        yield leg["wait_s"], leg.get("current_a", 0.0), leg.get("power_w", 0.0)
    elif "lift_m" in leg:
        force_n = (payload_kg + vehicle["carriage_kg"]) * _GRAVITY_M_S2 * (leg["lift_m"] > 0)
        power_w = force_n * vehicle["lift_speed_m_s"] / vehicle["lift_efficiency"]
        yield abs(leg["lift_m"]) / vehicle["lift_speed_m_s"], 0.0, power_w
    else:
        yield from _drive(leg, vehicle, vehicle["mass_kg"] + payload_kg)


def _drive(leg: Figures, vehicle: Figures, mass_kg: float) -> Iterator[Stretch]:
    """From a standstill to a standstill."""
    distance_m, rate_m_s2 = leg["drive_m"], vehicle["acceleration_m_s2"]
    top_m_s = min(leg.get("speed_m_s", vehicle["speed_m_s"]), math.sqrt(distance_m * rate_m_s2))
    grade = leg.get("climb_m", 0.0) / distance_m
    steady_n = mass_kg * _GRAVITY_M_S2 * (vehicle["rolling_resistance"] + grade)
    ramp_s = top_m_s / rate_m_s2

    def power_w(force_n: float, speed_m_s: float) -> float:
        return max(force_n, 0.0) * speed_m_s / vehicle["drive_efficiency"]

    for part in range(_RAMP_PARTS):
        speed_m_s = top_m_s * (part + 0.5) / _RAMP_PARTS
        yield ramp_s / _RAMP_PARTS, 0.0, power_w(steady_n + mass_kg * rate_m_s2, speed_m_s)
    yield max(distance_m / top_m_s - ramp_s, 0.0), 0.0, power_w(steady_n, top_m_s)
    yield ramp_s, 0.0, power_w(steady_n - mass_kg * rate_m_s2, 0.5 * top_m_s)
