"""What may be done to the pack on the bench, and how it is charged."""

import math
from dataclasses import dataclass

from agvbms_host._errors import InputError
from agvbms_host._profiles.chemistry import CHEMISTRIES

COLDEST_C, HOTTEST_C = -20.0, 55.0
CHARGING_C = (5.0, 45.0)


@dataclass(frozen=True)
class Recipe:
    """A chemistry's charge. Rates are C-rates, and the voltage is one cell's."""

    cell_v: float
    rate: float
    end_rate: float | None  # it is full once the current has fallen to this; None is a timed charge
    usual_h: float
    longest_h: float
    most_capacities: float  # more charge than this is not being stored


def _lithium(cell_v: float) -> Recipe:
    return Recipe(cell_v, 0.5, 0.03, 2.5, 5.0, 1.3)


_NICKEL = Recipe(1.55, 0.1, None, 16.0, 16.0, 1.8)
RECIPES = {
    "nmc": _lithium(4.2),
    "nca": _lithium(4.2),
    "lco": _lithium(4.2),
    "lfp": _lithium(3.6),
    "lto": _lithium(2.7),
    "lead-acid": Recipe(2.4, 0.2, 0.01, 8.0, 24.0, 1.5),
    "nicd": _NICKEL,
    "nimh": _NICKEL,
}
_NOT_LITHIUM = ("lead-acid", "nicd", "nimh")


@dataclass(frozen=True)
class Pack:
    """Voltages and currents are the whole pack's."""

    chemistry: str
    cells_series: int
    capacity_ah: float
    min_v: float
    max_v: float
    max_current_a: float
    max_drawn_ah: float  # in one discharge
    max_temperature_c: float
    max_time_s: float = math.inf
    max_charge_a: float = math.inf
    protection_board: bool = False  # the user's word
    needs_thermistor: bool = False  # even to discharge, since the user asked for a limit

    @property
    def recipe(self) -> Recipe:
        """How its chemistry is charged."""
        return RECIPES[self.chemistry]

    @property
    def charge_a(self) -> float:
        """The supply's current limit."""
        return min(self.recipe.rate * self.capacity_ah, self.max_charge_a)

    @property
    def charge_v(self) -> float:
        """The supply's voltage limit: never above the chemistry's, whatever `max_v` allows."""
        volts = min(self.recipe.cell_v * self.cells_series, self.max_v)
        return math.floor(100 * volts + 1e-6) / 100

    @property
    def charge_slowness(self) -> float:
        """How many times longer than the recipe's a charge takes."""
        return self.recipe.rate * self.capacity_ah / self.charge_a

    @property
    def needs_protection_board(self) -> bool:
        """The bench sees only the sum of the cells, so it cannot keep one from overcharge."""
        return self.chemistry not in _NOT_LITHIUM and self.cells_series > 1


def usual_current_a(chemistry: str, capacity_ah: float) -> float:
    """The limit for a pack whose rating nobody gave."""
    return (1.0 if chemistry == "lead-acid" else 2.0) * capacity_ah


def voltage_limits(
    chemistry: str, cells_series: int, min_v: float | None, max_v: float | None
) -> tuple[float, float]:
    """The given limits or the chemistry's. Ones that cannot be this pack's are refused."""
    cell = CHEMISTRIES[chemistry]
    usual = round(cell.min_v * cells_series, 3), round(cell.max_v * cells_series, 3)
    min_v, max_v = min_v or usual[0], max_v or usual[1]
    if not 0.75 * usual[0] <= min_v < max_v <= 1.05 * usual[1]:
        raise InputError(
            f"{min_v:g} to {max_v:g} V cannot be the limits of {cells_series} {chemistry} cell(s) "
            f"in series, which work from {usual[0]:g} to {usual[1]:g} V. "
            "Check --v-min, --v-max and --cells-series."
        )
    return min_v, max_v
