"""The findings as one page, which needs no network and no script."""

import math
from collections import Counter
from collections.abc import Iterator, Mapping
from pathlib import Path

import numpy as np

from agvbms import Profile
from agvbms_host._analysis.health.assessment.answers import profile_curve
from agvbms_host._analysis.health.assessment.findings import PackHealth, Window
from agvbms_host._analysis.health.model.baseline import Baseline
from agvbms_host._analysis.health.output import text
from agvbms_host._analysis.health.solver.incremental_capacity import Curve
from agvbms_host._reports.chart import Chart, Series, draw
from agvbms_host._reports.page import render_page

_TEMPLATE = Path(__file__).with_name("assets") / "health.html.jinja"
_SHADES = 5  # curves drawn, and peaks followed
_SELDOM = 0.05  # a peak that a smaller share of the windows show is not followed
_FURTHEST = 3.0  # the forecast is drawn no further than this many times the history
_CYCLES = "Cycles logged"


def html_page(packs: Mapping[str, PackHealth], profile: Profile) -> str:
    """The ranking of `packs`, in their order, and the charts of each."""
    new_curve = profile_curve(Baseline(profile))
    described = [
        {
            "name": name,
            "row": text.ranking_row(rank, name, health),
            "fields": text.summary_fields(health),
            "warnings": health.warnings,
            "charts": _charts(health, new_curve),
            "windows": list(map(text.window_row, health.windows)),
        }
        for rank, (name, health) in enumerate(packs.items(), 1)
    ]
    return render_page(
        _TEMPLATE,
        packs=described,
        profile_name=profile.name,
        ranking_headings=text.RANKING_HEADINGS,
        window_headings=text.WINDOW_HEADINGS,
    )


def _charts(health: PackHealth, new_curve: Curve) -> Iterator[Chart | None]:
    if not (windows := health.answered):
        return
    cycles = [window.cycle for window in windows]
    ends = cycles[0], cycles[-1]
    yield draw("State of health, %", _health_series(health), _CYCLES)
    new_ohm = health.new_resistance_ohm
    resistances = [
        Series("edge reference", ends, [1e3 * new_ohm] * 2, "profile"),
        Series("dots estimate", cycles, [1e3 * one.resistance_ohm for one in windows], "window"),
    ]
    yield draw("Resistance, mΩ", resistances, _CYCLES, 200.0 * new_ohm)

    curves = [("edge reference", "profile", new_curve)]
    for shade, window in _spread_over_life(windows):
        assert window.curve
        curves.append((f"line shade{shade}", f"cycle {window.cycle:.0f}", window.curve))
    opens = [Series(style, one.drawn_ah, one.ocv_v, label) for style, label, one in curves]
    yield draw("Open-circuit voltage, V", opens, "Charge drawn since full, Ah")
    densities = []
    for style, label, curve in curves:
        voltage_v, density = curve.incremental_capacity()
        notable = np.flatnonzero(density > 0.03 * density.max())
        kept = slice(notable[0], notable[-1] + 1, 2)
        densities.append(Series(style, voltage_v[kept], density[kept], label))
    yield draw("Incremental capacity, dQ/dV, Ah/V", densities, "Open-circuit voltage, V")

    seen = Counter(number for window in windows for number in window.peaks)
    numbers = sorted(
        number for number, count in seen.most_common(_SHADES) if count >= _SELDOM * len(windows)
    )
    for title, name in (("Peak voltage, V", "voltage_v"), ("Peak height, Ah/V", "height_ah_per_v")):
        tracks = [
            Series(
                f"dots peak{colour}",
                cycles,
                [getattr(window.peaks.get(number), name, math.nan) for window in windows],
                f"peak {number}",
            )
            for colour, number in enumerate(numbers)
        ]
        yield draw(title, tracks, _CYCLES, 10.0 * new_curve.width_v)
    excess = [Series("dots temperature", cycles, [window.excess_warming_c for window in windows])]
    yield draw("Warming beyond the heat model, °C", excess, _CYCLES, 4.0)


def _health_series(health: PackHealth) -> Iterator[Series]:
    windows, life, limit = health.answered, health.life, 100.0 * health.threshold
    cycles = np.array([window.cycle for window in windows])
    soh, low, high = 100.0 * np.array([(w.soh, w.soh_low, w.soh_high) for w in windows]).T
    end = cycles[-1]
    yield Series("band interval", [*cycles, *cycles[::-1]], [*low, *high[::-1]], "95 % interval")
    if life and soh[-1] > limit:
        left = np.array([life.cycles_low, life.cycles_high])
        shown = left.clip(1e-6, _FURTHEST * np.ptp(cycles))
        reached = soh[-1] + (limit - soh[-1]) * shown / left.clip(1e-6)
        corners = [end, end + shown[0], end + shown[1], end + shown[1]]
        yield Series("band forecast", corners, [soh[-1], reached[0], *reached], "forecast")
        end += shown[1]
    yield Series("edge limit", (0.0, end), (limit, limit), "threshold")
    yield Series("dots estimate", cycles, soh, "window")


def _spread_over_life(windows: list[Window]) -> Iterator[tuple[int, Window]]:
    """From each fifth of the history, the window that covers the most."""
    parts = np.array_split(np.arange(len(windows)), min(_SHADES, len(windows)))
    for shade, part in enumerate(parts, _SHADES - len(parts)):
        own = (windows[index] for index in part[::-1])
        yield shade, max(own, key=lambda one: round(one.highest_soc - one.lowest_soc, 1))
