"""The findings in words, for the terminal and the page."""

import math
from collections import Counter
from collections.abc import Mapping

from agvbms_host._analysis.health.assessment.findings import PackHealth, Window, calendar_date
from agvbms_host._analysis.health.solver.remaining_life import LEAST_CYCLES, LEAST_WINDOWS, Life

RANKING_HEADINGS = ("", "Pack", "Health", "Resistance", "Cycles left", "Due", "Warnings")
WINDOW_HEADINGS = ("Time", "Cycle", "SOC", "Health", "Capacity", "Resistance")


def ranked(packs: Mapping[str, PackHealth]) -> dict[str, PackHealth]:
    """The first to replace comes first: by the earliest that it may be due, then by health."""

    def urgency(name: str) -> tuple[int, float, float]:
        health = packs[name]
        latest, life = health.latest, health.life
        if latest is None:
            return 2, 0.0, 0.0
        if latest.soh < health.threshold:
            return 0, 0.0, latest.soh
        if not by_life or life is None:
            return 1, 0.0, latest.soh
        if not by_time:
            return 1, life.cycles_low, latest.soh
        return 1, life.time_low_s - (0.0 if by_date else latest.end_s), latest.soh

    # Packs are compared by what all of them have.
    lives = [one.life for one in packs.values() if one.latest and one.latest.soh >= one.threshold]
    by_life = all(lives)
    by_time = all(life and not math.isnan(life.time_low_s) for life in lives)
    by_date = all(calendar_date(one.latest.end_s) for one in packs.values() if one.latest)
    return {name: packs[name] for name in sorted(packs, key=urgency)}


def ranking_row(rank: int, name: str, health: PackHealth) -> tuple[str, ...]:
    """Under RANKING_HEADINGS."""
    if not (latest := health.latest):
        return str(rank), name, "unknown", "", "", "", ""
    due = ("none", "now") if latest.soh < health.threshold else ("unknown", "unknown")
    if health.life and latest.soh >= health.threshold:
        due = _cycles(health.life), _due(health.life, latest)
    growth = f"{latest.resistance_ohm / health.new_resistance_ohm - 1.0:+.0%}".replace("%", " %")
    warnings = ", ".join(concern.name for concern in health.warnings)
    return str(rank), name, _soh(latest), growth, *due, warnings


def window_row(window: Window) -> tuple[str, ...]:
    """Under WINDOW_HEADINGS. A declined window's row ends early, with the reason."""
    start = moment(window.time_s), f"{window.cycle:.1f}"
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
    """Labels and values."""
    declined = Counter(window.declined for window in health.windows if window.declined)
    reasons = ", ".join(f"{count} {name}" for name, count in declined.most_common())
    fields = {"Windows": f"{len(health.answered)} of {len(health.windows)} answered"}
    fields["Windows"] += f"; declined: {reasons}" if reasons else ""
    if not (latest := health.latest):
        last = health.windows[-1].reason if health.windows else None
        why = f"in the last window, {last}" if last else "the pack never moves 5 % of its capacity"
        return fields | {"Health": f"unknown: {why}"}
    fields |= {
        "Health": f"{_soh(latest)} at {moment(latest.time_s)}, cycle {latest.cycle:.0f}",
        "Capacity": f"{latest.capacity_ah:.4g} Ah "
        f"({latest.capacity_low_ah:.4g} to {latest.capacity_high_ah:.4g})",
        "Resistance": f"{1e3 * latest.resistance_ohm:.3g} mΩ, against the profile's "
        f"{1e3 * health.new_resistance_ohm:.3g}",
    }
    if latest.peaks:
        fields["dQ/dV peaks"] = ", ".join(f"{one.voltage_v:.3f} V" for one in latest.peaks.values())
    label, life = f"To {100 * health.threshold:g} %", health.life
    if latest.soh < health.threshold:
        fields[label] = "already there"
    elif life:
        fields[label] = f"{_cycles(life)} cycles; due {_due(life, latest)}"
    else:
        fields[label] = f"unknown: it takes {LEAST_WINDOWS} answers over {LEAST_CYCLES:g} cycles"
    if life:
        fields["Fade"] = f"{1e4 * life.fade_per_cycle:.2f} points in 100 cycles, lately"
    return fields


def moment(time_s: float) -> str:
    """A date, or the time since the log's clock began."""
    hours = time_s / 3600.0
    return calendar_date(time_s) or (f"hour {hours:.1f}" if hours < 48 else f"day {hours / 24:.1f}")


def _soh(window: Window) -> str:
    return f"{100 * window.soh:.1f} % ({100 * window.soh_low:.1f} to {100 * window.soh_high:.1f})"


def _cycles(life: Life) -> str:
    if math.isinf(life.cycles_high):
        return f"at least {life.cycles_low:,.0f}"
    return f"{life.cycles_low:,.0f} to {life.cycles_high:,.0f}"


def _due(life: Life, latest: Window) -> str:
    if math.isnan(life.time_low_s):
        return "unknown"
    first, last = calendar_date(life.time_low_s), calendar_date(life.time_high_s)
    if first and calendar_date(latest.end_s):
        return f"{first} to {last}" if last else f"after {first}"
    soonest, longest = (
        (at_s - latest.end_s) / 86_400 for at_s in (life.time_low_s, life.time_high_s)
    )
    if math.isinf(longest):
        return f"in {soonest:,.0f} days or more"
    return f"in {soonest:,.0f} to {longest:,.0f} days"
