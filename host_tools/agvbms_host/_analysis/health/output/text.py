"""The findings in words, for the terminal and the page."""

import math
from collections import Counter

from agvbms_host._analysis.health.assessment.findings import PackHealth, Window
from agvbms_host._analysis.health.assessment.warnings import STALE_S
from agvbms_host._analysis.health.cells.findings import CellHealth
from agvbms_host._analysis.health.solver.remaining_life import LEAST_CYCLES, LEAST_WINDOWS, Life
from agvbms_host._analysis.hindsight.text import moment
from agvbms_host._analysis.hindsight.usage import COLD_C, DEEP_SOC, Usage
from agvbms_host._format import counted, duration, percent

RANKING_HEADINGS = ("", "Pack", "Health", "Resistance", "Cycles left", "Due", "Action", "Warnings")
CELL_HEADINGS = (
    "Cell",
    "Ahead at empty",
    "Ahead at full",
    "Resistance",
    "Drift in a week",
    "Problems",
)
CHARGE_HEADINGS = ("Start", "Length", "Charge", "SOC", "Coldest", "Ended full")
WINDOW_HEADINGS = ("Time", "Cycle", "SOC", "Health", "Capacity", "Resistance")


def ranking_row(rank: int, name: str, health: PackHealth) -> tuple[str, ...]:
    """Under RANKING_HEADINGS."""
    if not (latest := health.latest):
        return str(rank), name, "unknown", "", "", "", health.advice()[0], ""
    due = ("none", "now") if latest.soh < health.threshold else ("unknown", "unknown")
    if health.life and latest.soh >= health.threshold:
        due = _cycles(health.life), _due(health, health.life, latest)
    growth = f"{latest.resistance_ohm / health.new_resistance_ohm - 1.0:+.0%}".replace("%", " %")
    warnings = ", ".join(health.warnings)
    return str(rank), name, _soh(latest), growth, *due, health.advice()[0], warnings


def window_rows(health: PackHealth) -> list[tuple[str, ...]]:
    """Under WINDOW_HEADINGS. A declined window's row ends early, with the reason."""
    return [_window_row(health, window) for window in health.windows]


def _window_row(health: PackHealth, window: Window) -> tuple[str, ...]:
    start = _when(health, window), f"{window.cycle:.1f}"
    if window.declined:
        return *start, f"declined: {window.reason}"
    return (
        *start,
        f"{100 * window.lowest_soc:.0f} to {100 * window.highest_soc:.0f} %",
        _soh(window),
        f"{window.capacity_ah:.4g} Ah",
        f"{1e3 * window.resistance_ohm:.3g} mΩ",
    )


def summary_fields(health: PackHealth) -> dict[str, str]:
    """Labels and values, the advice first."""
    fields = {"Advice": health.advice()[1], **_capacity_fields(health)}
    if cells := health.cells:
        usual_mv, widest_mv = 1e3 * cells.spread_v, 1e3 * cells.widest_spread_v
        fields["Cells"] = f"{usual_mv:.0f} mV apart as a rule, {widest_mv:.0f} at most"
        if cells.weakest_cell:
            fields["Cells"] += f"; cell {cells.weakest_cell} is the first to empty"
        if cells.suspect_cells is not None:
            named = (f"{k} ({', '.join(cells.cells[k - 1].problems)})" for k in cells.suspect_cells)
            fields["Suspect cells"] = ", ".join(named) or "none"
        fields["To win back"] = (
            f"unknown. {cells.advice}"
            if math.isnan(cells.balancing_ah)
            else f"{cells.balancing_ah:.2g} Ah by balancing, {cells.new_cell_ah:.2g} Ah only by "
            f"new cells (±{2.0 * cells.sigma_ah:.2g} between the two)"
        )
    if gauge := health.gauge:
        fields["Gauge"] = f"{gauge.verdict} in hindsight; next, {gauge.next_step}"
        if not math.isnan(gauge.capacity_ah):
            text = f"{gauge.capacity_ah:.4g} ± {2.0 * gauge.capacity_sigma_ah:.2g} Ah"
            if not math.isfinite(gauge.capacity_age_s):
                text += ", not learned yet"
            elif gauge.capacity_age_s > STALE_S:
                text += f", out of date by {duration(gauge.capacity_age_s)}"
            fields["Its capacity"] = text
    return fields


def usage_fields(usage: Usage | None) -> dict[str, str]:
    """Labels and values."""
    if usage is None:
        return {}
    fulls = sum(charge.full for charge in usage.charges)
    return {
        "Use": f"{usage.discharged_ah:,.1f} Ah ({usage.discharged_wh:,.0f} Wh) out and "
        f"{usage.charged_ah:,.1f} Ah ({usage.charged_wh:,.0f} Wh) in, over {usage.logged_h:,.1f} h",
        "Charges": f"{len(usage.charges):,}, of which {fulls:,} ended full; "
        f"{usage.cold_charged_ah:.3g} Ah went in below {COLD_C:g} °C",
        "Deep": f"{counted(usage.deep_discharges, 'discharge')} to the cut-off or below "
        f"{percent(DEEP_SOC, 0)}",
    }


def cell_rows(cells: CellHealth | None) -> list[tuple[str, ...]]:
    """Under CELL_HEADINGS."""

    def spelt(value: float, form: str, unit: str) -> str:
        return "unknown" if math.isnan(value) else f"{value:{form}} {unit}"

    return [
        (
            str(cell.number or ("lowest", "highest")[row]),
            spelt(cell.empty_lead_ah, "+.2g", "Ah"),
            spelt(cell.full_lead_ah, "+.2g", "Ah"),
            spelt(cell.resistance_ratio, ".2f", "times"),
            spelt(7.0 * cell.drift_ah_per_day, "+.2g", "Ah"),
            ", ".join(cell.problems),
        )
        for row, cell in enumerate(cells.cells if cells else ())
    ]


def charge_rows(health: PackHealth) -> list[tuple[str, ...]]:
    """Under CHARGE_HEADINGS."""
    return [
        (
            moment(one.start_s, health.unix_offset_s),
            duration(one.end_s - one.start_s),
            f"{one.charged_ah:.3g} Ah",
            f"{percent(one.first_soc, 0)} to {percent(one.last_soc, 0)}",
            "" if math.isnan(one.lowest_temperature_c) else f"{one.lowest_temperature_c:.0f} °C",
            "yes" if one.full else "no",
        )
        for one in (health.usage.charges if health.usage else ())
    ]


def _capacity_fields(health: PackHealth) -> dict[str, str]:
    declined = Counter(window.declined for window in health.windows if window.declined)
    reasons = ", ".join(f"{count} {name}" for name, count in declined.most_common())
    windows = {"Windows": f"{len(health.answered)} of {len(health.windows)} answered"}
    windows["Windows"] += f"; declined: {reasons}" if reasons else ""
    if not (latest := health.latest):
        last = health.windows[-1].reason if health.windows else None
        why = f"in the last window, {last}" if last else "the pack never moves 5 % of its capacity"
        return {"Health": f"unknown: {why}"} | windows
    fields = {
        "Health": f"{_soh(latest)} at {_when(health, latest)}, cycle {latest.cycle:.0f}",
        "Capacity": f"{latest.capacity_ah:.4g} Ah "
        f"({latest.capacity_low_ah:.4g} to {latest.capacity_high_ah:.4g})",
        "Resistance": f"{1e3 * latest.resistance_ohm:.3g} mΩ, against the profile's "
        f"{1e3 * health.new_resistance_ohm:.3g}",
    }
    label, life = f"To {100 * health.threshold:g} %", health.life
    if latest.soh < health.threshold:
        fields[label] = "already there"
    elif life:
        fields[label] = f"{_cycles(life)} cycles; due {_due(health, life, latest)}"
    else:
        fields[label] = f"unknown: it takes {LEAST_WINDOWS} answers over {LEAST_CYCLES:g} cycles"
    if life:
        fields["Fade"] = f"{1e4 * life.fade_per_cycle:.2f} points in 100 cycles, lately"
    return fields | windows


def _when(health: PackHealth, window: Window) -> str:
    """A date, or the time since the log's clock began."""
    hours = window.time_s / 3600.0
    elapsed = f"hour {hours:.1f}" if hours < 48 else f"day {hours / 24:.1f}"
    return health.date(window.time_s) or elapsed


def _soh(window: Window) -> str:
    return f"{100 * window.soh:.1f} % ({100 * window.soh_low:.1f} to {100 * window.soh_high:.1f})"


def _cycles(life: Life) -> str:
    if math.isinf(life.cycles_high):
        return f"at least {life.cycles_low:,.0f}"
    return f"{life.cycles_low:,.0f} to {life.cycles_high:,.0f}"


def _due(health: PackHealth, life: Life, latest: Window) -> str:
    if math.isnan(life.time_low_s):
        return "unknown"
    first, last = health.date(life.time_low_s), health.date(life.time_high_s)
    if first and health.date(latest.end_s):
        return f"{first} to {last}" if last else f"after {first}"
    soonest, longest = (
        (at_s - latest.end_s) / 86_400 for at_s in (life.time_low_s, life.time_high_s)
    )
    if math.isinf(longest):
        return f"in {soonest:,.0f} days or more"
    return f"in {soonest:,.0f} to {longest:,.0f} days"
