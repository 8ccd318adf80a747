"""Policies side by side over the same simulated weeks."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, fields
from math import nan
from typing import Any

from agvbms_host._fleet.dispatch.settings import Settings
from agvbms_host._fleet.warehouse.policies import Dispatch, Threshold
from agvbms_host._fleet.warehouse.vehicle import CHARGER_A, RATED_AH
from agvbms_host._fleet.warehouse.week import REPORT_EVERY_S, Plant, Tally, Week


def compare(
    plant: Plant,
    seeds: Sequence[int],
    reserve_soc: float,
    thresholds: Mapping[str, Threshold],
    after_week: Callable[[float], None] = lambda _: None,
) -> list[dict[str, Any]]:
    """The name, levels and totals of dispatch, and then of each threshold."""
    levels = {"dispatch": {"reserve_soc": reserve_soc}}
    for name, rule in thresholds.items():
        levels[name] = {key: soc for key, soc in asdict(rule).items() if soc and "soc" in key}
    tallies: dict[str, list[Tally]] = {name: [] for name in levels}
    for seed in seeds:
        for name, weeks in tallies.items():
            policy = thresholds.get(name) or dispatch_policy(plant, reserve_soc)
            weeks.append(Week(plant, seed, policy).run())
            after_week(1)
    return [{"name": name, "levels": levels[name], **totals(tallies[name])} for name in levels]


def dispatch_policy(plant: Plant, reserve_soc: float) -> Dispatch:
    """The server's defaults, but for the facts of the plant."""
    return Dispatch(
        Settings(
            reserve_soc=reserve_soc,
            chargers=plant.chargers,
            charge_soc_per_h=CHARGER_A / RATED_AH,
            silence_s=2 * REPORT_EVERY_S,
        )
    )


def totals(weeks: Sequence[Tally]) -> dict[str, Any]:
    """What one policy did over some weeks. Wear is a week's mean."""
    total = {f.name: sum(getattr(week, f.name) for week in weeks) for f in fields(Tally)}
    done = total["done"] or nan
    return {
        "missions_offered": total["offered"],
        "missions_done": total["done"],
        "missions_done_by_week": [week.done for week in weeks],
        "missions_on_time": total["done"] - total["late"],
        "work_done_h": total["done_s"] / 3600,
        "late_share": total["late"] / done,
        "mean_late_s": total["late_s"] / done,
        "stranded": total["stranded"],
        "lowest_soc": min(week.lowest_soc for week in weeks),
        "charges": total["charges"],
        "weakest_pack_cycles": total["weakest_cycles"] / len(weeks),
        "mean_pack_cycles": total["mean_cycles"] / len(weeks),
    }
