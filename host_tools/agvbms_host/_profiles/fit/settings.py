"""What the user tells the fit."""

from dataclasses import dataclass
from typing import Any

from agvbms_host._profiles.chemistry import known_chemistry
from agvbms_host._profiles.datasheet import check_figures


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
    published_notes: bool = False  # whether a refined profile's notes speak of qb and ekf

    def __post_init__(self) -> None:
        known_chemistry(self.chemistry)
        check_figures(vars(self))
