"""What the user tells the fit."""

import math
from dataclasses import dataclass
from typing import Any

from agvbms._kernels.base.pack import LONGEST_STEP_S, SHORTEST_STEP_S
from agvbms_host._errors import InputError
from agvbms_host._profiles.chemistry import CHEMISTRIES

_MOST_CELLS = 1000


@dataclass(frozen=True)
class FitSettings:
    """None leaves a figure to the logs, the base profile or the chemistry."""

    chemistry: str
    capacity_ah: float | None = None
    min_v: float | None = None
    max_v: float | None = None
    cells_series: int | None = None
    name: str = "pack"
    step_s: float | None = None
    current_offset_a: float | None = None
    current_gain: float | None = None
    voltage_error_v: float | None = None
    base: dict[str, Any] | None = None  # a profile's document, to refine

    def __post_init__(self) -> None:
        if self.chemistry not in CHEMISTRIES:
            raise InputError(
                f"--chemistry {self.chemistry!r} is unknown. Choose from {', '.join(CHEMISTRIES)}."
            )
        for flag, value in (
            ("--capacity-ah", self.capacity_ah),
            ("--v-min", self.min_v),
            ("--v-max", self.max_v),
            ("--current-offset-a", self.current_offset_a),
            ("--current-gain", self.current_gain),
            ("--voltage-error-v", self.voltage_error_v),
        ):
            if value is not None and not (math.isfinite(value) and value > 0):
                raise InputError(f"{flag} must be a number above 0, not {value:g}.")
        if self.current_gain is not None and self.current_gain > 0.25:
            raise InputError("--current-gain is a fraction, at most 0.25: for 1 % give 0.01.")
        if self.cells_series is not None and not 1 <= self.cells_series <= _MOST_CELLS:
            raise InputError(f"--cells-series must be from 1 to {_MOST_CELLS}.")
        if self.step_s is not None and not SHORTEST_STEP_S <= self.step_s <= LONGEST_STEP_S:
            raise InputError(f"--step-s must be from {SHORTEST_STEP_S:g} to {LONGEST_STEP_S:g}.")
