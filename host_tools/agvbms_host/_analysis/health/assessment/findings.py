"""What an assessment finds, and its JSON."""

import math
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np

from agvbms_host._analysis.health.cells.findings import CellHealth
from agvbms_host._analysis.health.solver.heat import HeatModel
from agvbms_host._analysis.health.solver.incremental_capacity import Curve, Peak
from agvbms_host._analysis.health.solver.remaining_life import Life
from agvbms_host._analysis.hindsight.text import iso_date
from agvbms_host._analysis.hindsight.usage import Usage
from agvbms_host._arrays import Floats
from agvbms_host._format import percent

FORMAT_VERSION = 1
_NAN = math.nan


@dataclass
class Window:
    """One stretch of a pack's history. If it is declined, its figures are NaN."""

    time_s: float  # its middle
    start_s: float
    end_s: float
    cycle: float  # cycles logged before its middle
    swing_ah: float
    declined: str | None = None  # the reason's name
    reason: str | None = None  # ... and the reason in words
    soh: float = _NAN
    soh_low: float = _NAN
    soh_high: float = _NAN
    capacity_ah: float = _NAN
    capacity_low_ah: float = _NAN
    capacity_high_ah: float = _NAN
    resistance_ohm: float = _NAN
    lowest_soc: float = _NAN
    highest_soc: float = _NAN
    soh_by_ocv: float = _NAN
    warming_ratio: float = _NAN
    excess_warming_c: float = _NAN
    curve: Curve | None = None
    sensor: dict[str, float] | None = None  # the semi-physical model, if it gave the curve
    peaks: dict[int, Peak] = field(default_factory=dict)

    def document(self, *, curves: bool) -> dict[str, Any]:
        """As JSON holds it."""
        document = {name: value for name, value in vars(self).items() if name != "curve"}
        document["peaks"] = [{"number": key, **asdict(peak)} for key, peak in self.peaks.items()]
        if curves:
            document["curve"] = self.curve and _curve_document(self.curve)
        return document


@dataclass(frozen=True)
class GaugeView:
    """What the vehicle's gauge makes of the same logs, and whether they bear it out."""

    verdict: str
    next_step: str
    capacity_ah: float
    capacity_sigma_ah: float
    capacity_age_s: float


@dataclass
class PackHealth:
    """A pack's windows, and what follows from them."""

    windows: tuple[Window, ...]
    threshold: float
    life: Life | None = None
    warnings: dict[str, str] = field(default_factory=dict)  # names and texts, most urgent first
    heat: HeatModel | None = None
    new_resistance_ohm: float = _NAN  # the profile's, measured as the windows' is
    state: Floats | None = None  # the tracker's unknowns in the latest window
    cells: CellHealth | None = None
    gauge: GaugeView | None = None
    usage: Usage | None = None
    unix_offset_s: float = 0.0  # from the logs' times to Unix time, if they have dates beside them

    @property
    def answered(self) -> list[Window]:
        """The windows that were not declined."""
        return [window for window in self.windows if not window.declined]

    @property
    def latest(self) -> Window | None:
        """The last window with an answer."""
        return next((one for one in reversed(self.windows) if not one.declined), None)

    def date(self, time_s: float) -> str | None:
        """The day in UTC of one of the logs' times, if they have dates."""
        date = iso_date(time_s + self.unix_offset_s)
        return date and date[:10]

    def advice(self) -> tuple[str, str]:
        """What to do with the pack: one word, and the same in plain text."""
        latest, cells = self.latest, self.cells
        mendable = cells is not None and cells.action not in ("keep", "unknown")
        if latest and latest.soh < self.threshold:
            regained_ah = np.nansum([cells.balancing_ah, cells.new_cell_ah]) if cells else 0.0
            if latest.soh * (1.0 + mendable * regained_ah / latest.capacity_ah) < self.threshold:
                held = f"it holds {percent(latest.soh, 0)} of the profile's capacity"
                if latest.soh_high <= self.threshold:
                    return "replace", f"Replace the pack: {held}."
                if not (cells and cells.action == "inspect_cell"):  # a short is not to be cycled
                    return "test", f"Log a cycle from full to empty: {held}, but that is not sure."
        if cells and mendable:
            return cells.action, cells.advice
        if {"no_longer_fits", "running_hot", "high_resistance"} & self.warnings.keys():
            return "inspect", "Inspect the pack, as the warnings say."
        if "stops_early" in self.warnings:
            return "test", "Log a cycle from full to empty, with cell voltages: it may stop early."
        if not latest or "out_of_date" in self.warnings:
            return (
                "test",
                "Log a cycle from full to empty: these logs do not show today's capacity.",
            )
        return "keep", "Keep the pack."

    def summary(self) -> dict[str, Any]:
        """All but the windows, as JSON holds it."""
        latest = self.latest
        names = ["time_s", "soh", "soh_low", "soh_high", "capacity_ah", "resistance_ohm"]
        names += ["capacity_low_ah", "capacity_high_ah"]
        life = asdict(self.life) if self.life else None
        if life:
            life |= {f"date{end}": self.date(life[f"time{end}_s"]) for end in ("", "_low", "_high")}
        document: dict[str, Any] = _plain(
            {
                **dict(zip(("action", "advice"), self.advice(), strict=True)),
                **{name: latest and getattr(latest, name) for name in names},
                "date": latest and self.date(latest.time_s),
                "suspect_cells": self.cells and self.cells.suspect_cells,
                "new_resistance_ohm": self.new_resistance_ohm,
                "windows_found": len(self.windows),
                "windows_answered": len(self.answered),
                "threshold": self.threshold,
                "life": life,
                "heat": self.heat and asdict(self.heat),
                "warnings": [{"name": name, "text": text} for name, text in self.warnings.items()],
                "cells": self.cells and asdict(self.cells),
                "gauge": self.gauge and asdict(self.gauge),
                "usage": self.usage and asdict(self.usage),
            }
        )
        return document

    def document(self, *, curves: bool = False) -> dict[str, Any]:
        """The summary with the windows. Unknown and infinite numbers are None."""
        windows = _plain([window.document(curves=curves) for window in self.windows])
        return {"format_version": FORMAT_VERSION, **self.summary(), "windows": windows}


def _curve_document(curve: Curve) -> dict[str, Floats]:
    voltage_v, density = curve.notable_capacity(4)  # every half of the kernel's width
    return {
        "drawn_ah": curve.drawn_ah,
        "ocv_v": curve.ocv_v,
        "dqdv_voltage_v": voltage_v,
        "dqdv_ah_per_v": density,
    }


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        return [float(f"{number:.5g}") for number in value.tolist()]
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, float):
        return round(float(value), 9) if math.isfinite(value) else None
    return value
