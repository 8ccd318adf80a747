"""A profile for another arrangement of the same cells."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from agvbms._kernels.base.language import State, field_names
from agvbms._kernels.profile.parameters import Parameters
from agvbms_host._profiles.store import Document


def scale_document(document: Document, cells_series: int, capacity_ah: float) -> Document:
    """Voltages follow the series count, currents the capacity, and resistances their ratio."""
    pack = document["pack"]
    voltage_ratio = cells_series / pack["cells_series"]
    capacity_ratio = capacity_ah / pack["capacity_ah"]
    ratios = {
        "v": voltage_ratio,
        "a": capacity_ratio,
        "ah": capacity_ratio,
        "ohm": voltage_ratio / capacity_ratio,
    }
    # Keys that no gauge reads may hold anything, and cannot be scaled.
    document = document | _known_keys(document, Parameters())
    scaled = document | scale_published_sections(document, voltage_ratio, capacity_ratio)
    for section in ("pack", "sensors", "model"):
        scaled[section] = {
            key: _times(value, ratios[unit]) if (unit := _unit(key)) in ratios else value
            for key, value in document[section].items()
        }
    scaled["pack"] |= {"cells_series": cells_series, "capacity_ah": capacity_ah}
    # The fit's findings are of the pack that was measured, so they are kept apart and unscaled.
    fit = document.get("fit")
    if not (isinstance(fit, dict) and "scaled_from" in fit):
        source = {key: pack[key] for key in ("cells_series", "capacity_ah")}
        scaled["fit"] = {"scaled_from": {"name": document["name"], **source, "fit": fit}}
    return scaled


def scale_published_sections(
    document: Mapping[str, Any], voltage_ratio: float, capacity_ratio: float
) -> dict[str, Document]:
    """Both sections for a pack of the same cells. The observer's proof carries over exactly."""
    ratios = {
        "_per_v": 1.0 / voltage_ratio,  # before "_v", which it ends with
        "_v": voltage_ratio,
        "_ohm": voltage_ratio / capacity_ratio,
        "_a": capacity_ratio,
    }
    return {name: scale_section(document[name], ratios) for name in ("qb", "ekf")}


def scale_section(section: Mapping[str, Any], ratios: Mapping[str, float]) -> Document:
    """Plain JSON values, each times the ratio for its unit, with the digits that float32 holds."""
    result: Document = {}
    for key, value in section.items():
        if isinstance(value, Mapping):
            result[key] = scale_section(value, ratios)
        else:
            ratio = next((ratio for unit, ratio in ratios.items() if key.endswith(unit)), 1.0)
            rounded = np.vectorize(lambda number: float(f"{number:.8g}"))
            result[key] = rounded(np.asarray(value, dtype=float) * ratio).tolist()
    return result


def _known_keys(section: Document, state: State) -> Document:
    fields = {name: getattr(state, name) for name in field_names(type(state))}
    return {
        key: _known_keys(value, fields[key]) if isinstance(fields[key], State) else value
        for key, value in section.items()
        if key in fields
    }


def _unit(key: str) -> str:
    return key.rpartition("_")[2]


def _times(value: Any, ratio: float) -> Any:
    if isinstance(value, list):
        return [_times(item, ratio) for item in value]
    return float(f"{value * ratio:.7g}")  # the digits that float32 holds
