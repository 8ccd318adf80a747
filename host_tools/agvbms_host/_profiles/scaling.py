"""A profile for another arrangement of cells."""

from typing import Any

import numpy as np

from agvbms._kernels.base.language import State, field_names
from agvbms._kernels.model.tables import ROOM_C
from agvbms._kernels.profile.parameters import Parameters
from agvbms_host._arrays import Floats
from agvbms_host._profiles.chemistry import CHEMISTRIES
from agvbms_host._profiles.datasheet import (
    LOAD_ERROR,
    Datasheet,
    datasheet_sections,
    typical_error_v,
    typical_prior,
)
from agvbms_host._profiles.grid import TABLE_SOC, regrid, rounded, step_resistance_of
from agvbms_host._profiles.store import Document
from agvbms_host._profiles.typical import CORRECTION_SOC


def scale_document(document: Document, cells_series: int, capacity_ah: float) -> Document:
    """Voltages follow the series count, currents the capacity, and resistances their ratio."""
    pack = document["pack"]
    ratios = _ratios(cells_series / pack["cells_series"], capacity_ah / pack["capacity_ah"])
    # Keys that no gauge reads may hold anything, and cannot be scaled.
    scaled = document | _scaled(_known_keys(document, Parameters()), ratios)
    scaled["pack"] |= {"cells_series": cells_series, "capacity_ah": capacity_ah}
    # The fit's findings are of the pack that was measured, so they are kept apart and unscaled.
    fit = document.get("fit")
    if not (isinstance(fit, dict) and "scaled_from" in fit):
        source = {key: pack[key] for key in ("cells_series", "capacity_ah")}
        scaled["fit"] = {"scaled_from": {"name": document["name"], **source, "fit": fit}}
    return scaled


def as_another_make(document: Document) -> Document:
    """The same model, taken as no more than a guess: with the priors of a datasheet."""
    chemistry, cells, model = (
        document["chemistry"],
        document["pack"]["cells_series"],
        document["model"],
    )
    if chemistry not in CHEMISTRIES:
        return document
    least_v = np.interp(model["table_soc"], TABLE_SOC, typical_error_v(chemistry, cells))
    errors = {
        "error_v": [[rounded(x, 3) for x in np.maximum(row, least_v)] for row in model["error_v"]],
        "load_error": max(model["load_error"], LOAD_ERROR),
    }
    prior = typical_prior(chemistry, cells)
    # The gauge starts from a typical pack, and learns its way back if these are the very cells.
    pack = document["pack"]
    typical = datasheet_sections(Datasheet(chemistry, cells, pack["capacity_ah"]))["model"]
    change_v = _after_discharge_v(typical) - _after_discharge_v(model)
    ratio = step_resistance_of(typical, ROOM_C) / step_resistance_of(model, ROOM_C)
    prior["ocv_change_v"] = [rounded(value, 3) for value in change_v]
    prior["resistance_change"] = rounded(float(np.clip(ratio, 0.2, 8.0)) - 1, 3)
    return document | {"model": model | errors, "prior": prior}


def _after_discharge_v(model: Document) -> Floats:
    """The rested voltage at CORRECTION_SOC, at room temperature."""
    shift_v, hysteresis_v = (
        regrid(model, name, np.array([ROOM_C]), 1)[0] for name in ("shift_v", "hysteresis_v")
    )
    rested_v: Floats = np.interp(CORRECTION_SOC, model["ocv_soc"], model["ocv_v"])
    rested_v += np.interp(CORRECTION_SOC, TABLE_SOC, shift_v - hysteresis_v)
    return rested_v


def scale_published_sections(
    document: Document, voltage_ratio: float, capacity_ratio: float
) -> Document:
    """Both sections for a pack of the same cells. The observer's proof carries over exactly."""
    sections = {name: document[name] for name in ("qb", "ekf")}
    return _scaled(sections, _ratios(voltage_ratio, capacity_ratio))


def _ratios(voltage_ratio: float, capacity_ratio: float) -> dict[str, float]:
    """By the end of a key's name; the first that matches counts."""
    return {
        "_cell_v": 1.0,
        "_per_v": 1.0 / voltage_ratio,
        "_v": voltage_ratio,
        "_a": capacity_ratio,
        "_ah": capacity_ratio,
        "_ohm": voltage_ratio / capacity_ratio,
    }


def _scaled(section: Document, ratios: dict[str, float]) -> Document:
    def scale(key: str, value: Any) -> Any:
        if isinstance(value, dict):
            return _scaled(value, ratios)
        if isinstance(value, list):
            return [scale(key, item) for item in value]
        ratio = next((ratio for unit, ratio in ratios.items() if key.endswith(unit)), None)
        return value if ratio is None else rounded(value * ratio, 8)

    return {key: scale(key, value) for key, value in section.items()}


def _known_keys(section: Document, state: State) -> Document:
    fields = {name: getattr(state, name) for name in field_names(type(state))}
    return {
        key: _known_keys(value, fields[key]) if isinstance(fields[key], State) else value
        for key, value in section.items()
        if key in fields
    }
