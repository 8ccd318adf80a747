"""The geometry of an SVG chart. The macro `charts` in `parts.html.jinja` draws it."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from agvbms_host._arrays import Floats
from agvbms_host._format import clock
from agvbms_host._reports.envelope import Envelope

_LEFT, _RIGHT, _TOP, _BOTTOM = 52, 570, 8, 208
_TIME_STEPS_S = (1, 5, 15, 60, 300, 900, 1800, 3600, 7200, 21600, 43200)
_MAX_TICKS = 6
_MAX_SLICES = 700


@dataclass(frozen=True)
class Series:
    """Values, and the CSS classes to draw them with. "dots" are not joined; a "band" is closed."""

    style: str
    x: ArrayLike
    y: ArrayLike
    label: str = ""


@dataclass(frozen=True)
class Chart:
    """Paths and legend with their classes, ticks with their labels, and the stretches to mark."""

    title: str
    x_label: str
    paths: list[tuple[str, str]]
    legend: list[tuple[str, str]]
    x_ticks: list[tuple[float, str]]
    y_ticks: list[tuple[float, str]]
    marks: list[tuple[float, float]]  # left edge and width
    frame = (_LEFT, _RIGHT, _TOP, _BOTTOM)


def draw(
    title: str,
    series: Iterable[Series],
    x_label: str = "",
    min_span: float = 0.0,
    marks: Iterable[tuple[float, float]] = (),
) -> Chart | None:
    """Lay out the series; None if nothing in them is known. A line breaks where it is NaN.

    Without `x_label`, x is seconds since the start, and a long series is thinned.
    """
    tables = [(one, np.array([one.x, one.y], float)) for one in series]
    if not (tables := [(one, xy) for one, xy in tables if np.isfinite(xy).all(axis=0).any()]):
        return None
    xs, ys = np.hstack([xy[:, np.isfinite(xy).all(axis=0)] for _, xy in tables])
    up = _Axis(*_padded(ys, min_span), _BOTTOM, _TOP)
    if x_label:
        across = _Axis(*_padded(xs, 0.0), _LEFT, _RIGHT)
    else:
        across = _TimeAxis(0.0, max(1.0, *(xy[0].max() for _, xy in tables)), _LEFT, _RIGHT)
        tables = [(one, _thinned(xy)) for one, xy in tables]
    edges = (across.place(mark).tolist() for mark in sorted({*marks}))
    return Chart(
        title,
        x_label,
        [(one.style, _path(one.style, across.place(x), up.place(y))) for one, (x, y) in tables],
        [(one.style, one.label) for one, _ in tables if one.label],
        across.ticks(),
        up.ticks(),
        [(first - 1, round(last - first + 2, 1)) for first, last in edges],
    )


@dataclass(frozen=True)
class _Axis:
    low: float
    high: float
    low_px: float
    high_px: float

    def place(self, values: ArrayLike) -> Floats:
        pixels = np.interp(values, (self.low, self.high), (self.low_px, self.high_px))  # type: ignore[arg-type]
        return np.where(np.isfinite(values), np.round(pixels, 1), np.nan)

    def ticks(self) -> list[tuple[float, str]]:
        step = self.step((self.high - self.low) / _MAX_TICKS)
        levels = step * np.arange(math.ceil(self.low / step), math.floor(self.high / step) + 1)
        return list(zip(self.place(levels).tolist(), map(self.label, levels.tolist()), strict=True))

    def step(self, least: float) -> float:
        decade = 10.0 ** math.floor(math.log10(least))
        return next(factor * decade for factor in (1, 2, 5, 10, 20) if factor * decade >= least)

    def label(self, level: float) -> str:
        return f"{level:.6g}"


class _TimeAxis(_Axis):
    def step(self, least: float) -> float:
        days = super().step(max(1.0, least / 86400))
        return next((step_s for step_s in _TIME_STEPS_S if step_s >= least), 86400 * days)

    def label(self, level: float) -> str:
        return clock(level)


def _padded(values: Floats, min_span: float) -> tuple[float, float]:
    low, high = float(values.min()), float(values.max())
    half = 0.54 * (max(high - low, min_span, 1e-3 * abs(high)) or 1.0)
    return (low + high) / 2 - half, (low + high) / 2 + half


def _thinned(xy: Floats) -> Floats:
    """The lowest and highest of each slice of time, so that no peak is lost."""
    if xy.shape[1] <= _MAX_SLICES:
        return xy
    slices = Envelope(1, _MAX_SLICES)
    slices.add(xy[0], xy[1:])
    ends = np.array([[slices.first_s, slices.last_s], [slices.low[0], slices.high[0]]])
    return ends.transpose(0, 2, 1).reshape(2, -1)


def _path(style: str, x: Floats, y: Floats) -> str:
    known = np.isfinite(x + y)
    joined = np.append(False, known[:-1]) & ("dots" not in style)
    points = zip(x[known].tolist(), y[known].tolist(), joined[known].tolist(), strict=True)
    # The short stroke makes a point that stands alone visible.
    moves = (f"L{x} {y}" if join else f"M{x} {y}h.3" for x, y, join in points)
    return "".join(moves) + "Z" * ("band" in style)
