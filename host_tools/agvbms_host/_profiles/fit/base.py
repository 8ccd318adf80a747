"""Starting a fit from an existing profile."""

from dataclasses import replace
from typing import Any

from agvbms._kernels.model.prior import CORRECTION_KNOTS
from agvbms_host._errors import InputError
from agvbms_host._profiles.fit.settings import FitSettings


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
    known = {key: value for key, value in known.items() if hasattr(settings, key)}
    return replace(
        settings, **{key: known[key] for key in known if getattr(settings, key, 0) is None}
    )


def prior_of(document: dict[str, Any]) -> dict[str, Any]:
    """A profile's "prior" section. One that has none was measured on its pack."""
    none = {"capacity_sigma": 0.0, "resistance_sigma": 0.0, "hysteresis_sigma_v": 0.0}
    curves = {key: [0.0] * CORRECTION_KNOTS for key in ("ocv_sigma_v", "ocv_change_v")}
    return {**none, **curves, **document.get("prior", {})}
