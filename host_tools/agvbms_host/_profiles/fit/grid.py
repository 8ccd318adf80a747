"""The knots of the model's tables, and linear interpolation between them as a matrix."""

import numpy as np
from numpy.typing import NDArray

from agvbms._kernels.model.tables import MOST_TEMPERATURES
from agvbms_host._arrays import Floats

Indices = NDArray[np.intp]

# Fine at both ends, where voltage turns fastest.
_NEAR_EMPTY = (0, 0.01, 0.02, 0.03, 0.045, 0.06, 0.08)
_NEAR_FULL = (0.92, 0.94, 0.96, 0.97, 0.98, 0.99, 0.995, 1)
OCV_SOC = np.round([*_NEAR_EMPTY, *np.arange(0.1, 0.901, 0.025), *_NEAR_FULL], 3)
TABLE_SOC = np.array([0, 0.045, 0.1, 0.15, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.96, 1])

_TEMPERATURE_SPACING_C = 10.0
_NARROWEST_RANGE_C = 4.0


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
