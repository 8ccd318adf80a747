"""The geometry of a chart of one quantity against another. The page's template draws it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

_LEFT, _RIGHT, _TOP, _BOTTOM = 52.0, 560.0, 8.0, 232.0
_MOST_TICKS = 6


@dataclass(frozen=True)
class Series:
    """Values, and the CSS classes to draw them with. "dots" are not joined; a "band" is closed."""

    style: str
    x: ArrayLike
    y: ArrayLike
    label: str = ""


@dataclass(frozen=True)
class Plot:
    """Paths with their classes, ticks with their labels, and a legend."""

    title: str
    x_label: str
    paths: list[tuple[str, str]]
    x_ticks: list[tuple[float, str]]
    y_ticks: list[tuple[float, str]]
    legend: list[tuple[str, str]]


class _Axis:
    def __init__(self, values: np.ndarray, ends: tuple[float, float], least_span: float) -> None:
        low, high = float(values.min()), float(values.max())
        half = 0.53 * (max(high - low, least_span, 1e-3 * abs(high)) or 1.0)
        self._limits, self._ends = ((low + high) / 2 - half, (low + high) / 2 + half), ends

    def place(self, values: np.ndarray) -> list[float]:
        placed: list[float] = np.interp(values, self._limits, self._ends).round(1).tolist()
        return placed

    def ticks(self) -> list[tuple[float, str]]:
        low, high = self._limits
        least = (high - low) / _MOST_TICKS
        steps = 10.0 ** math.floor(math.log10(least)) * np.array([1, 2, 5, 10, 20])
        step = steps[steps >= least][0]
        levels = step * np.arange(math.ceil(low / step), math.floor(high / step) + 1)
        return list(zip(self.place(levels), (f"{level:.6g}" for level in levels), strict=True))


def plot(
    title: str, x_label: str, series: Sequence[Series], least_span: float = 0.0
) -> Plot | None:
    """Lay out the series; None if nothing in them is known."""
    drawn = []
    for one in series:
        pairs = np.array([one.x, one.y], float)
        if (pairs := pairs[:, np.isfinite(pairs).all(axis=0)]).size:
            drawn.append((one, pairs))
    if not drawn:
        return None
    every = np.hstack([pairs for _, pairs in drawn])
    across = _Axis(every[0], (_LEFT, _RIGHT), 0.0)
    up = _Axis(every[1], (_BOTTOM, _TOP), least_span)
    paths = []
    for one, pairs in drawn:
        places = [
            f"{x} {y}" for x, y in zip(across.place(pairs[0]), up.place(pairs[1]), strict=True)
        ]
        joint, end = ("h0M", "h0") if "dots" in one.style else ("L", "Z" * ("band" in one.style))
        paths.append((one.style, "M" + joint.join(places) + end))
    legend = [(one.style, one.label) for one, _ in drawn if one.label]
    return Plot(title, x_label, paths, across.ticks(), up.ticks(), legend)
