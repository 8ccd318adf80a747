"""A vehicle's file, and the controller's settings that follow from it."""

import os
from array import array
from dataclasses import dataclass
from operator import attrgetter
from pathlib import Path
from typing import Any

from agvbms._hybrid.rules import RULES
from agvbms._hybrid.settings import Settings, settings_problem
from agvbms_host._errors import InputError
from agvbms_host._files.rules import (
    Rule,
    as_it_is,
    fraction,
    number,
    read_table,
    switch,
    text,
    whole,
)
from agvbms_host._files.toml import read_toml

FORMAT_VERSION = 1
BUILTIN_NAMES = ("bus", "forklift")

# A row for each SOC, a group for each demand and a digit for each speed, from low to high.
_RULE_MODES = ("444 442 322", "111 132 333", "111 111 333")


# Each key's rule, and the field of the controller's settings that it fills.
_KEYS: dict[str, dict[str, tuple[Rule, str]]] = {
    "body": {
        "mass_kg": (number(1.0, 1e6), ""),
        "rolling_resistance": (number(0.0, 0.5), ""),
        "drag_area_m2": (number(0.0, 100.0), ""),
        "driveline_efficiency": (number(0.1, 1.0), ""),
        "top_speed_m_s": (number(0.1, 100.0), "rules.high_speed_m_s"),
    },
    "engine": {
        "min_kw": (number(0.0, 1e4), "powertrain.engine_min_kw"),
        "max_kw": (number(0.01, 1e4), "powertrain.engine_max_kw"),
        "runs_at_rest": (switch, "powertrain.engine_runs_at_rest"),
        "idle_fuel_kw": (number(0.0, 1e4), "powertrain.idle_fuel_kw"),
        "fuel_per_kw": (number(1.0, 20.0), "powertrain.fuel_per_kw"),
        "fuel_per_kw2": (number(0.0, 100.0), "powertrain.fuel_per_kw2"),
    },
    "motor": {
        "max_kw": (number(0.01, 1e4), "powertrain.motor_max_kw"),
        "efficiency": (number(0.1, 1.0), "powertrain.motor_efficiency"),
    },
    "pack": {
        "cells_series": (whole(1, 1000), ""),
        "capacity_ah": (number(0.1, 1e5), ""),
        "nominal_v": (number(1.0, 5000.0), "powertrain.pack_v"),
        "resistance_ohm": (number(0.0, 100.0), "powertrain.pack_ohm"),
        "max_discharge_a": (number(0.01, 1e5), "powertrain.max_discharge_a"),
        "max_charge_a": (number(0.01, 1e5), "powertrain.max_charge_a"),
        "auxiliary_kw": (number(0.0, 1e3), "powertrain.auxiliary_kw"),
    },
    "control": {
        "floor_soc": (fraction(1.0), "policy.floor_soc"),
        "ceiling_soc": (fraction(1.0), "policy.ceiling_soc"),
        "low_soc": (fraction(1.0), "rules.low_soc"),
        "high_soc": (fraction(1.0), "rules.high_soc"),
        "high_demand_kw": (number(0.01, 1e4), "rules.high_demand_kw"),
        "rules_worth_kw": (number(0.0, 1e6), "rules.worth_kw"),
        "mode_dwell_s": (number(0.0, 3600.0), "policy.mode_dwell_s"),
        "engine_dwell_s": (number(0.0, 3600.0), "policy.engine_dwell_s"),
        "widest_interval": (number(0.01, 1.0), "policy.widest_interval"),
        "rule_soc": (fraction(1.0), "policy.rule_soc"),
        "rule_charge_kw": (number(0.01, 1e4), "policy.rule_charge_kw"),
        "rule_demand_kw": (number(0.01, 1e4), "policy.rule_demand_kw"),
    },
}


@dataclass(frozen=True)
class Vehicle:
    """What a simulation needs. `settings` is the controller before any training."""

    name: str
    mass_kg: float
    rolling_resistance: float
    drag_area_m2: float
    driveline_efficiency: float
    cells_series: int
    capacity_ah: float
    settings: Settings

    @property
    def soc_per_a(self) -> float:
        """What one ampere takes in a second."""
        return 1.0 / (3600.0 * self.capacity_ah)


def vehicle_path(name_or_path: str) -> Path:
    """The file that a user means. A file of that name wins over a built-in vehicle."""
    if name_or_path in BUILTIN_NAMES and not Path(name_or_path).is_file():
        return Path(__file__).with_name("vehicles") / f"{name_or_path}.toml"
    return Path(name_or_path)


def read_vehicle(name_or_path: str) -> Vehicle:
    """Load a file or a built-in vehicle. Raises InputError."""
    path = vehicle_path(name_or_path)
    if not os.path.exists(path):  # noqa: PTH110 (Path raises on a name that is too long)
        raise InputError(
            f"{path}: no such file. Give a vehicle's TOML file, or {' or '.join(BUILTIN_NAMES)}."
        )
    top: dict[str, Rule] = {"name": text, **dict.fromkeys(_KEYS, as_it_is)}
    document = read_table(read_toml(path, FORMAT_VERSION), top, f"{path}")
    settings, own = _untrained(), {}
    for section, keys in _KEYS.items():
        rules = {key: rule for key, (rule, _) in keys.items()}
        values = _usual_control(settings.powertrain.engine_max_kw) if section == "control" else {}
        required = [key for key in keys if key not in values]
        values |= read_table(document.get(section, {}), rules, f"{path}: [{section}]", required)
        for key, (_, field) in keys.items():
            if field:
                part, _, member = field.partition(".")
                setattr(getattr(settings, part), member, values[key])
            else:
                own[key] = values[key]
    if problem := settings_problem(settings):
        raise InputError(f"{path}: {_in_file_words(problem)}. Correct that.")
    if not 3.0 <= settings.powertrain.pack_v / own["cells_series"] <= 4.2:
        raise InputError(
            f"{path}: pack.nominal_v over pack.cells_series must be from 3 to 4.2 V, since the "
            "simulated cells are NMC. Correct one of them."
        )
    return Vehicle(document.get("name", path.stem)[:100], settings=settings, **own)


def difference(settings: Settings, vehicle: Vehicle) -> str:
    """The first key of the vehicle's file that the settings do not follow, in words; or ""."""
    for section, keys in _KEYS.items():
        for key, (_, field) in keys.items():
            if field:
                given, own = map(attrgetter(field), (settings, vehicle.settings))
                if abs(given - own) > 1e-6 * abs(given):
                    return f"{section}.{key} is {given:g}, not {own:g}"
    return ""


def _usual_control(engine_kw: float) -> dict[str, Any]:
    """What a file may leave out: the bus's figures, scaled to the engine."""
    return {
        "floor_soc": 0.1,
        "ceiling_soc": 0.9,
        "low_soc": 0.2,
        "high_soc": 0.8,
        "high_demand_kw": engine_kw,
        "rules_worth_kw": engine_kw / 50.0,
        "mode_dwell_s": 3.0,
        "engine_dwell_s": 3.0,
        "widest_interval": 0.2,
        "rule_soc": 0.3,
        "rule_charge_kw": engine_kw / 5.0,
        "rule_demand_kw": engine_kw / 2.5,
    }


def _untrained() -> Settings:
    settings = Settings()
    settings.rules.modes = array("f", map(int, "".join(_RULE_MODES).replace(" ", "")))
    for split in (settings.sharing, settings.charging):
        split.centres, split.widths = array("f", [0.5] * RULES), array("f", [1.0] * RULES)
    return settings


def _in_file_words(problem: str) -> str:
    """The settings' fields, as the vehicle's file names them."""
    names = {
        field.partition(".")[2]: f"{section}.{key}"
        for section, keys in _KEYS.items()
        for key, (_, field) in keys.items()
    }
    words = problem.partition(", ")[2].replace(",", " ,").split()
    return " ".join(names.get(word, word) for word in words).replace(" ,", ",")
