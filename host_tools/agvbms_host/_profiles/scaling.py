"""A profile for another arrangement of the same cells."""

from typing import Any

from agvbms._kernels.language import State, field_names
from agvbms._kernels.parameters import Parameters
from agvbms_host._profiles.store import Document
from agvbms_host._published.design import scale_published_sections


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
