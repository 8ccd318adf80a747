"""The geometry of a chart of before and after. The page's template draws it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from agvbms_host._arrays import Floats
from agvbms_host._format import clock

Curve = tuple[Floats, Floats]  # times and values

_LEFT, _RIGHT, _TOP, _BOTTOM = 52.0, 570.0, 8.0, 190.0
_TIME_STEPS_S = (1, 5, 15, 60, 300, 900, 1800, 3600, 7200, 21600, 43200)
_MOST_TICKS = 6


@dataclass(frozen=True)
class Chart:
    """Paths by CSS class, ticks with their labels, and the stretches to mark."""

    title: str
    paths: dict[str, str]
    x_ticks: list[tuple[float, str]]
    y_ticks: list[tuple[float, str]]
    marks: list[tuple[float, float]]  # left edge and width


def draw(
    title: str,
    curves: Mapping[str, Curve],
    marks_s: Sequence[tuple[float, float]],
    least_span: float = 0.0,
) -> Chart | None:
    """Lay out the curves; None if nothing in them is known."""
    curves = {name: one for name, one in curves.items() if np.isfinite(one[1]).any()}
    if not curves:
        return None
    end_s = max(1.0, *(times_s.max() for times_s, _ in curves.values()))
    every = np.concatenate([values for _, values in curves.values()])
    low, high = float(np.nanmin(every)), float(np.nanmax(every))
    half = 0.54 * (max(high - low, least_span, 1e-3 * abs(high)) or 1.0)
    low, high = (low + high) / 2 - half, (low + high) / 2 + half

    def x(time_s: float) -> float:
        return round(float(np.interp(time_s, (0.0, end_s), (_LEFT, _RIGHT))), 1)

    def y(value: float) -> float:
        return round(float(np.interp(value, (low, high), (_BOTTOM, _TOP))), 1)

    def path(times_s: Floats, values: Floats) -> str:
        known = np.isfinite(values)
        joined = np.concatenate([[False], known[:-1]])
        return "".join(
            f"L{x(time_s)} {y(value)}" if join else f"M{x(time_s)} {y(value)}h0"
            for time_s, value, join in zip(
                times_s[known], values[known], joined[known], strict=True
            )
        )

    step = _round_step((high - low) / _MOST_TICKS)
    levels = np.arange(np.ceil(low / step), high / step) * step + 0.0  # the sum turns -0 into 0
    steps_s = (one for one in _TIME_STEPS_S if one * _MOST_TICKS >= end_s)
    step_s = next(steps_s, 86400 * _round_step(max(1.0, end_s / 86400 / _MOST_TICKS)))
    return Chart(
        title,
        {name: path(*curve) for name, curve in curves.items()},
        [(x(time_s), clock(time_s)) for time_s in np.arange(0.0, end_s, step_s).tolist()],
        [(y(level), f"{level:.5g}") for level in levels.tolist()],
        [(x(first) - 1, round(x(last) - x(first) + 2, 1)) for first, last in sorted({*marks_s})],
    )


def _round_step(least: float) -> float:
    decade = float(10.0 ** np.floor(np.log10(least)))
    return next(factor * decade for factor in (1, 2, 5, 10, 20) if factor * decade >= least)
