"""The stored form of a replay: small, and one fact to a line."""

import json
import math
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from urllib.parse import quote

import numpy as np

from agvbms_host._arrays import Floats
from agvbms_host._errors import InputError
from agvbms_host._files.atomic import write_text
from agvbms_host._files.text import read_text
from agvbms_host._profiles.store import format_document

FORMAT = "agvbms-baseline"
FORMAT_VERSION = 1

SOC_COLUMNS = ("soc", "soc_low", "soc_high", "soc_jump")
VOLTAGE_COLUMN = "voltage_model_v"
OUTPUT_COLUMNS = (
    "time_to_empty_s",
    "time_to_full_s",
    "cycles_remaining",
    "usable_wh",
    "discharge_limit_a",
    "charge_limit_a",
    "capacity_ah",
    "resistance_ohm",
)
COLUMNS = ("from_s", "to_s", *SOC_COLUMNS, VOLTAGE_COLUMN, *OUTPUT_COLUMNS)
LOG_FACTS = ("rows", "duration_s", "discharged_ah", "charged_ah")
EVENT_KINDS = ("faults", "alerts")

Events = dict[str, tuple[float, float]]  # when each first came, and how long it was active in all


@dataclass(frozen=True)
class Snapshot:
    """What a replay gave, rounded as it is stored. Times count from the log's first row."""

    runtime: str
    log: dict[str, float]
    scores: dict[str, float]
    events: dict[str, Events]
    slices: dict[str, Floats]


def rounded(name: str, value: float) -> float:
    """A figure with as many digits as are worth a line of a diff."""
    if not math.isfinite(value):
        return math.nan
    if name in SOC_COLUMNS:
        return round(float(value), 5)
    if name in ("from_s", "to_s", "duration_s"):
        return round(float(value), 3)
    return float(f"{value:.6g}" if name in (VOLTAGE_COLUMN, *LOG_FACTS) else f"{value:.4g}")


def baseline_file(folder: Path, name: str) -> Path:
    """Where a case's baseline is kept, under a name that every system allows."""
    return folder / (re.sub(r'[<>:"\\|?*%]', lambda match: quote(match[0]), name) + ".json")


def write_baseline(path: Path, snapshot: Snapshot) -> None:
    """Write it whole. It holds no date or release, so that only a change makes a diff."""
    document = {
        "format": FORMAT,
        "format_version": FORMAT_VERSION,
        "runtime": snapshot.runtime,
        "log": {name: _short(value) for name, value in snapshot.log.items()},
        "scores": snapshot.scores,
        **{
            kind: {name: [*map(_short, times_s)] for name, times_s in sorted(events.items())}
            for kind, events in snapshot.events.items()
        },
        "columns": " ".join(COLUMNS),
        "slices": [
            [*map(_short, row)]
            for row in np.column_stack([snapshot.slices[name] for name in COLUMNS])
        ],
    }
    write_text(path, format_document(document))


def read_baseline(path: Path) -> Snapshot | None:
    """None if none has been recorded. Raises InputError if it is damaged."""
    try:
        path.stat()
    except OSError:
        return None
    text = read_text(path)
    try:
        document = json.loads(text)
        if document["format"] != FORMAT:
            raise ValueError
        if (version := document["format_version"]) == FORMAT_VERSION:
            return _snapshot(document)
        version = int(version)
    except (ValueError, TypeError, LookupError, AttributeError, OverflowError, RecursionError):
        state = (
            "holds a merge conflict" if "\n<<<<<<<" in f"\n{text}" else "is not a sound baseline"
        )
        raise InputError(
            f"{path}: {state}. Restore it, or record it again with `agvbms check --update`."
        ) from None
    raise InputError(
        f"{path}: has format_version {version}, not {FORMAT_VERSION}. Upgrade agvbms, or record it "
        "again with `agvbms check --update`."
    )


def _snapshot(document: Any) -> Snapshot:
    table = np.array(document["slices"], np.float64, ndmin=2)
    slices = dict(zip(document["columns"].split(), table.T, strict=True))
    events: dict[str, Events] = {kind: {} for kind in EVENT_KINDS}
    for kind, found in events.items():
        for name, (first_s, active_s) in document[kind].items():
            if not re.fullmatch(r"[a-z0-9_]+", name):
                raise ValueError
            found[name] = _finite(first_s), _finite(active_s)
    if np.isinf(table).any() or np.isnan([slices["from_s"], slices["to_s"]]).any():
        raise ValueError
    return Snapshot(
        str(document["runtime"]),
        {name: _finite(document["log"][name]) for name in LOG_FACTS},
        {name: _finite(value) for name, value in document["scores"].items()},
        events,
        {name: slices[name] for name in COLUMNS},
    )


def _finite(value: Any) -> float:
    if not math.isfinite(value):
        raise ValueError
    return float(value)


def _short(value: float) -> float:
    return int(value) if float(value).is_integer() and abs(value) < 1e15 else float(value)
