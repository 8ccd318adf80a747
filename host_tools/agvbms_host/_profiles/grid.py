"""The fixed shape of the model: its constants, the knots of its tables, and interpolation."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from agvbms._kernels.model.tables import MOST_TEMPERATURES
from agvbms_host._arrays import Floats

Indices = NDArray[np.intp]

TIME_CONSTANTS_S = (2.0, 15.0, 120.0, 2000.0)
HYSTERESIS_RATE = 40.0  # per unit of SOC: 5 points take it from one branch to the other
TRANSFER_KNEE = 1.0  # in working currents
SLOW_KNEE = 0.1
RESISTANCE_PER_C = 0.035  # resistance falls by about this share for each degree

# Fine at both ends, where voltage turns fastest.
_NEAR_EMPTY = (0, 0.01, 0.02, 0.03, 0.045, 0.06, 0.08)
_NEAR_FULL = (0.92, 0.94, 0.96, 0.97, 0.98, 0.99, 0.995, 1)
OCV_SOC = np.round([*_NEAR_EMPTY, *np.arange(0.1, 0.901, 0.025), *_NEAR_FULL], 3)
TABLE_SOC = np.array([0, 0.045, 0.1, 0.15, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.96, 1])

_TEMPERATURE_SPACING_C = 10.0
_NARROWEST_RANGE_C = 4.0
_CELL_ERROR_V_PER_C = 0.002  # beyond the base profile's temperatures


def dynamics_keys(working_a: float) -> dict[str, object]:
    """The keys of a "model" section that follow from the constants above."""
    return {
        "time_constants_s": list(TIME_CONSTANTS_S),
        "working_a": rounded(working_a),
        "transfer_knee_a": rounded(TRANSFER_KNEE * working_a),
        "slow_knee_a": rounded(SLOW_KNEE * working_a),
        "hysteresis_rate": HYSTERESIS_RATE,
        "cold_rate": RESISTANCE_PER_C,
    }


def rounded(value: float, digits: int = 4) -> float:
    """To so many significant digits."""
    return float(f"{value:.{digits}g}")


def temperature_knots(coldest_c: float, warmest_c: float) -> Floats:
    """Evenly spaced knots over a range of temperature."""
    padding_c = max(0.0, _NARROWEST_RANGE_C - (warmest_c - coldest_c)) / 2
    count = round((warmest_c - coldest_c) / _TEMPERATURE_SPACING_C) + 1
    count = min(max(count, 2), MOST_TEMPERATURES)
    return np.round(np.linspace(coldest_c - padding_c, warmest_c + padding_c, count), 1)


def locate(knots: Floats, values: Floats) -> tuple[Indices, Floats]:
    """Each value's segment, and its share of the way along it: beyond 0..1 outside the knots."""
    segment = np.clip(np.searchsorted(knots, values, "right") - 1, 0, len(knots) - 2)
    return segment, (values - knots[segment]) / (knots[segment + 1] - knots[segment])


def interpolation_matrix(knots: Floats, values: Floats) -> Floats:
    """The matrix that turns heights at the knots into heights at `values`, flat outside."""
    return np.column_stack([np.interp(values, knots, unit) for unit in np.eye(len(knots))])


def corners(
    temperature_knots_c: Floats, soc: Floats, temperature_c: Floats
) -> tuple[Indices, Floats]:
    """The four entries of a flattened table around each point, and their weights."""
    column, across = locate(TABLE_SOC, soc)
    row, down = locate(temperature_knots_c, temperature_c)
    across, down = np.clip(across, 0, 1), np.clip(down, 0, 1)
    width = len(TABLE_SOC)
    entries = (row * width + column)[:, None] + np.array([0, 1, width, width + 1])
    weights = [(1 - down) * (1 - across), (1 - down) * across, down * (1 - across), down * across]
    return entries, np.column_stack(weights)


def step_resistance_of(model: dict[str, Any], temperature_c: float) -> float:
    """How a model's voltage answers a sudden step, at half charge."""
    at_c, middle = np.array([temperature_c]), len(TABLE_SOC) // 2
    names = ("ohmic_ohm", "transfer_ohm", "branch1_ohm")
    return sum(float(regrid(model, name, at_c, 1)[0, middle]) for name in names)


def regrid(base: dict[str, Any], name: str, knots_c: Floats, cells: int) -> Floats:
    """A base profile's table at other temperatures, extended as the gauge would extend it."""
    base_c = np.array(base["table_temperature_c"])
    table: Floats = np.array(base[name]).reshape(len(base_c), -1)
    table = interpolation_matrix(base_c, knots_c) @ table
    table = table @ interpolation_matrix(np.array(base["table_soc"]), TABLE_SOC).T
    beyond_c = (np.clip(knots_c, base_c[0], base_c[-1]) - knots_c)[:, None]
    if name.endswith("_ohm"):
        table *= np.exp(RESISTANCE_PER_C * beyond_c)
    elif name == "error_v":
        table += _CELL_ERROR_V_PER_C * cells * np.abs(beyond_c)
    return table
