"""A first datasheet and configuration, from what a device tells and what the user adds."""

import json
import shlex
from pathlib import Path
from statistics import median
from typing import Any

from agvbms._sensors.sensor import Sensor
from agvbms_host._errors import InputError
from agvbms_host._profiles.store import write_document
from agvbms_host._vehicle.config.schema import FORMAT_VERSION
from agvbms_host._vehicle.setup.probing import TITLES

CONFIGURATION_NAME, PROFILE_NAME = "vehicle.toml", "pack.json"
_STABLE_NAMES = Path("/dev/serial/by-id")
# Each chemistry's range of a cell's upper limit, and of a cell's voltage that gives it away.
_CLUES = {
    "lto": ((2.6, 2.95), (0.0, 0.0)),
    "lfp": ((3.45, 3.9), (3.15, 3.4)),  # or NMC that is all but empty
    "nmc": ((4.0, 4.4), (3.7, 4.3)),
}
_PLAUSIBLE_SHARES = (0.7, 1.05)  # of the lowest and the highest voltage
_OPTIONS = {"min_v": "--v-min", "max_v": "--v-max"}
_CONFIGURATION = """\
format_version = {version}
vehicle_id = {vehicle_id}
profile = "{profile}"

[sensor]
type = "{kind}"
port = {port}  # for `agvbms run`
tx_pin = 8  # for `agvbms flash`: these two suit a Pico
rx_pin = 9
"""


def guess_chemistry(device: Sensor) -> str | None:
    """By the BMS's limit, or else by its cells. A JK's own name for it is often left wrong."""
    limit_v, cells_v = device.ratings.get("max_cell_v"), device.cells_v
    for name, (limits_v, telling_v) in _CLUES.items():
        (lowest_v, highest_v), clue_v = (
            (limits_v, limit_v) if limit_v else (telling_v, median(cells_v or [0.0]))
        )
        if lowest_v < clue_v < highest_v:
            return name
    return None


def datasheet_figures(
    kind: str,
    device: Sensor,
    chemistry: str | None,
    cells_series: int | None,
    capacity_ah: float | None,
) -> dict[str, Any]:
    """The fields of a `Datasheet`. The user's, where given, take the place of the device's."""
    ratings, cell_count = device.ratings, len(device.cells_v)
    chemistry = chemistry or guess_chemistry(device)
    cells_series = cells_series or cell_count
    capacity_ah = capacity_ah or round(ratings.get("capacity_ah", 0.0), 1)
    if not (chemistry and cells_series and capacity_ah):
        given = {"chemistry": chemistry, "cells-series": cells_series, "capacity-ah": capacity_ah}
        missing = ", ".join(f"--{name}" for name, value in given.items() if not value)
        raise InputError(f"{TITLES[kind]} does not tell all. Give {missing} as well.")
    figures = {
        "chemistry": chemistry,
        "cells_series": cells_series,
        "capacity_ah": capacity_ah,
        "min_v": round(cell_count * ratings.get("min_cell_v", 0.0), 3),
        "max_v": round(cell_count * ratings.get("max_cell_v", 0.0), 3),
        **{key: ratings.get(key) for key in ("max_discharge_a", "max_charge_a")},
        **device.DECLARED,
    }
    return {key: value for key, value in figures.items() if value}


def write_profile(path: Path, figures: dict[str, Any], voltage_v: float) -> None:
    """Raises ModuleNotFoundError in a vehicle's install, which has no NumPy."""
    from agvbms_host._profiles.datasheet import Datasheet, datasheet_document

    sheet = Datasheet(**figures)
    min_v, max_v = sheet.limits_v
    if not _PLAUSIBLE_SHARES[0] * min_v <= voltage_v <= _PLAUSIBLE_SHARES[1] * max_v:
        raise InputError(
            f"the pack reads {voltage_v:.2f} V, but {sheet.cells_series} cells of "
            f"{sheet.chemistry} run from {min_v:g} to {max_v:g} V. Check --chemistry and "
            "--cells-series."
        )
    write_document(path, datasheet_document(sheet))


def profile_command(figures: dict[str, Any]) -> str:
    """The command line that makes the same profile."""
    words = ["agvbms", "profiles"]
    for key, value in figures.items():
        words += [_OPTIONS.get(key, f"--{key.replace('_', '-')}"), str(value)]
    return shlex.join([*words, "-o", PROFILE_NAME])


def configuration_text(kind: str, port: str, vehicle_id: str) -> str:
    """One file for Linux and for a board. It names the port in a way that survives replugging."""
    path = Path(port).absolute()
    stable = (name for name in sorted(_STABLE_NAMES.glob("*")) if name.resolve() == path.resolve())
    return _CONFIGURATION.format(
        version=FORMAT_VERSION,
        vehicle_id=json.dumps(vehicle_id),
        profile=PROFILE_NAME,
        kind=kind,
        port=json.dumps(str(next(stable, path)), ensure_ascii=False),
    )
