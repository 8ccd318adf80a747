"""The findings as one page, which needs no network and no script."""

import math
from collections import Counter
from collections.abc import Iterator, Mapping
from pathlib import Path

import numpy as np

from agvbms import Profile
from agvbms_host._analysis.health.assessment.answers import profile_curve
from agvbms_host._analysis.health.assessment.findings import PackHealth, Window
from agvbms_host._analysis.health.cells.findings import CellHealth
from agvbms_host._analysis.health.model.baseline import Baseline
from agvbms_host._analysis.health.output import text
from agvbms_host._analysis.health.solver.incremental_capacity import Curve
from agvbms_host._analysis.hindsight.usage import Usage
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
            "action": health.advice()[0],
            "charts": [*_trend_charts(health), _cell_chart(health.cells)],
            "usage": text.usage_fields(health.usage),
            "usage_charts": list(_usage_charts(health.usage)),
            "curves": list(_curve_charts(health, new_curve)),
            "tables": [
                (
                    "Every cell, against the typical one",
                    text.CELL_HEADINGS,
                    text.cell_rows(health.cells),
                ),
                ("Every charge", text.CHARGE_HEADINGS, text.charge_rows(health)),
                ("Every window", text.WINDOW_HEADINGS, text.window_rows(health)),
            ],
        }
        for rank, (name, health) in enumerate(packs.items(), 1)
    ]
    return render_page(
        _TEMPLATE,
        packs=described,
        profile_name=profile.name,
        ranking_headings=text.RANKING_HEADINGS,
    )


def _trend_charts(health: PackHealth) -> Iterator[Chart | None]:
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


def _cell_chart(cells: CellHealth | None) -> Chart | None:
    if cells is None or cells.suspect_cells is None:
        return None
    numbers = np.arange(len(cells.cells)) + 1.0
    ends = [
        Series("dots before", numbers, [cell.empty_lead_ah for cell in cells.cells], "at empty"),
        Series("dots after", numbers, [cell.full_lead_ah for cell in cells.cells], "at full"),
    ]
    return draw("Charge ahead of the typical cell, Ah", ends, "Cell")


def _usage_charts(usage: Usage | None) -> Iterator[Chart | None]:
    bands = usage and {"SOC, %": usage.hours_by_soc, "Temperature, °C": usage.hours_by_temperature}
    for label, hours in (bands or {}).items():
        lows = sorted(hours, key=float)
        across = [float(low) + side for low in lows for side in (0.5, 0.5, 9.5, 9.5)]
        up = [height * hours[low] for low in lows for height in (0.0, 1.0, 1.0, 0.0)]
        yield draw("Hours", [Series("band interval", across, up)], label)


def _curve_charts(health: PackHealth, new_curve: Curve) -> Iterator[Chart | None]:
    if not (windows := health.answered):
        return
    cycles = [window.cycle for window in windows]
    curves = [("edge reference", "profile", new_curve)]
    for shade, window in _spread_over_life(windows):
        assert window.curve
        curves.append((f"line shade{shade}", f"cycle {window.cycle:.0f}", window.curve))
    opens = [Series(style, one.drawn_ah, one.ocv_v, label) for style, label, one in curves]
    yield draw("Open-circuit voltage, V", opens, "Charge drawn since full, Ah")
    densities = [Series(style, *one.notable_capacity(2), label) for style, label, one in curves]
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
