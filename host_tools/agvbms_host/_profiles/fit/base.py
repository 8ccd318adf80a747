"""Starting a fit from an existing profile."""

from dataclasses import replace
from typing import Any

import numpy as np

from agvbms_host._arrays import Floats
from agvbms_host._errors import InputError
from agvbms_host._profiles.fit import signals
from agvbms_host._profiles.fit.grid import TABLE_SOC, interpolation_matrix
from agvbms_host._profiles.fit.settings import FitSettings

_CELL_ERROR_V_PER_C = 0.002  # beyond the base profile's temperatures


def inherit(settings: FitSettings) -> FitSettings:
    """Take what the user left open from the base profile."""
    if settings.base is None:
        return settings
    base = settings.base
    if base["chemistry"] != settings.chemistry:
        raise InputError(
            f"--from: that profile is {base['chemistry']}, not {settings.chemistry}. "
            "Choose a profile of the same chemistry."
        )
    pack = base["pack"]
    resized = not 0.6 < (settings.capacity_ah or pack["capacity_ah"]) / pack["capacity_ah"] < 1.4
    if resized or settings.cells_series not in (None, pack["cells_series"]):
        raise InputError(
            f"--from: that profile is for {pack['cells_series']} cell(s) in series and "
            f"{pack['capacity_ah']:g} Ah. Scale it to your pack with `agvbms profiles` first."
        )
    known = {**pack, **base["sensors"]}
    return replace(
        settings, **{key: known[key] for key in known if getattr(settings, key, 0) is None}
    )


def regrid(base: dict[str, Any], name: str, knots_c: Floats, cells: int) -> Floats:
    """A base profile's table at other temperatures, extended as the gauge would extend it."""
    base_c = np.array(base["table_temperature_c"])
    table: Floats = np.array(base[name]).reshape(len(base_c), -1)
    table = interpolation_matrix(base_c, knots_c) @ table
    table = table @ interpolation_matrix(np.array(base["table_soc"]), TABLE_SOC).T
    beyond_c = (np.clip(knots_c, base_c[0], base_c[-1]) - knots_c)[:, None]
    if name.endswith("_ohm"):
        table *= np.exp(signals.RESISTANCE_PER_C * beyond_c)
    elif name == "error_v":
        table += _CELL_ERROR_V_PER_C * cells * np.abs(beyond_c)
    return table
