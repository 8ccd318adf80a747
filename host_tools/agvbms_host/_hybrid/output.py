"""A comparison in words and as JSON."""

import math
from dataclasses import asdict
from typing import Any

import numpy as np

from agvbms._hybrid.fault_isolation import SETTLING_S
from agvbms._hybrid.powertrain import motor_kw_at
from agvbms_host._format import clock, one_line, percent
from agvbms_host._hybrid.comparison import Comparison, Score

FORMAT_VERSION = 1
_MIN_COVERAGE = 0.95
HEADINGS = (
    *("Controller", "Fuel MJ", "Final SOC", "Optimum MJ", "Above it", "Equalised MJ"),
    *("Starts", "Changes"),
)
LEGEND = (
    "Each optimum ends at that controller's final SOC. Compare controllers by the equalised fuel,\n"
    "which brings them all to the last one's. Starts are the engine's; changes are of mode.\n"
    "rule and paper read the true SOC and switch at will; fuzzy is what runs on a vehicle."
)


def document(comparison: Comparison, trace_name: str, training: str) -> dict[str, Any]:
    """What `--json` prints."""
    scenario, demand = comparison.scenario, comparison.demand
    return {
        "format_version": FORMAT_VERSION,
        "vehicle": comparison.vehicle.name,
        "trace": trace_name,
        "duration_s": len(demand.power_kw),
        "distance_m": demand.speed_m_s.sum(),
        "peak_demand_kw": demand.power_kw.max(),
        "soc0": scenario.soc0,
        "floor_soc": comparison.vehicle.settings.policy.floor_soc,
        "fault": asdict(scenario.fault) if scenario.fault.present else None,
        "compensation": scenario.compensation,
        "seed": scenario.seed,
        "training": training,
        "controllers": [asdict(score) for score in comparison.scores],
        "warnings": warnings(comparison),
    }


def title(comparison: Comparison, trace_name: str) -> str:
    """The vehicle and the drive."""
    demand = comparison.demand
    distance_km = demand.speed_m_s.sum() / 1000.0
    distance = "" if math.isnan(distance_km) else f", {distance_km:.1f} km"
    return one_line(
        f"{comparison.vehicle.name} on {trace_name}: {clock(len(demand.power_kw))}{distance}, "
        f"peak demand {demand.power_kw.max():.1f} kW, from SOC {comparison.scenario.soc0:g}"
    )


def cells(score: Score) -> list[str]:
    """A row under HEADINGS."""
    above = percent(score.above_optimum)
    return [
        *(score.name, f"{score.fuel_mj:.2f}", f"{score.final_soc:.4f}"),
        *(f"{score.optimum_fuel_mj:.2f}", above),
        *(f"{score.equalised_fuel_mj:.2f}", str(score.engine_starts), str(score.mode_changes)),
    ]


def table(comparison: Comparison) -> str:
    """The scores in aligned columns."""
    rows = [list(HEADINGS), *map(cells, comparison.scores)]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join(
        "  ".join([name.ljust(widths[0]), *map(str.rjust, figures, widths[1:])])
        for name, *figures in rows
    )


def _against_rule(ours: Score, rule: Score) -> str:
    extra_mj = ours.equalised_fuel_mj - rule.equalised_fuel_mj
    if abs(extra_mj) < max(0.005, 0.0005 * rule.equalised_fuel_mj):
        return "the same as the rule's, at equal final SOC"
    size = f"{abs(extra_mj):.2f} MJ"
    if rule.equalised_fuel_mj > abs(extra_mj):
        size += f" ({100 * abs(extra_mj) / rule.equalised_fuel_mj:.1f} %)"
    return f"{size} {'more' if extra_mj > 0.0 else 'less'} than the rule's, at equal final SOC"


def findings(comparison: Comparison, training: str) -> dict[str, str]:
    """The fault, and how the trained controller fared."""
    scenario, score = comparison.scenario, comparison.scores[-1]
    fault, gauge = scenario.fault, score.gauge
    assert gauge is not None
    fields = {"Training": one_line(training), "Fuel": _against_rule(score, comparison.scores[0])}
    if fault.present:
        sizes = [f"{fault.current_a:+g} A"] * bool(fault.current_a)
        sizes += [f"{fault.cell_voltage_v:+g} V a cell"] * bool(fault.cell_voltage_v)
        ramp = f", over {fault.ramp_s:g} s" if fault.ramp_s else ""
        fields["Fault"] = (
            f"{' and '.join(sizes)} from {fault.at_s:g} s{ramp}; "
            f"compensation: {scenario.compensation}"
        )
    found = [f"{name} at {time_s} s" for name, time_s in gauge.faults.items()]
    cell_v = gauge.voltage_bias_v / comparison.vehicle.cells_series
    for sensor, found_s, size in (
        ("current", gauge.current_bias_found_s, f"{gauge.current_bias_a:+.1f} A"),
        ("voltage", gauge.voltage_bias_found_s, f"{cell_v:+.3f} V a cell"),
    ):
        if found_s is not None:
            found.append(f"a {sensor} bias at {found_s} s, now {size}")
    if found or fault.present:
        fields["Found"] = "; ".join(found) or "nothing"
    fields["SOC error"] = (
        f"{100 * gauge.largest_soc_error:.2f} points at most, "
        f"{100 * gauge.final_soc_error:+.2f} at the end"
    )
    floor = comparison.vehicle.settings.policy.floor_soc
    fields["Lowest SOC"] = f"{score.lowest_soc:.3f}, with the floor at {floor:g}"
    fields["Demand"] = (
        f"short by {score.unmet_mj:.3g} MJ, in {score.unmet_s} s" if score.unmet_s else "always met"
    )
    if gauge.safe_rule_s:
        fields["Safe rule"] = f"for {gauge.safe_rule_s} s, while the interval was wide"
    return fields


def _braking_explains_loss(comparison: Comparison) -> bool:
    """Whether the braking that the pack was denied is worth half the fuel above the optimum."""
    train, run = comparison.vehicle.settings.powertrain, comparison.runs[-1]
    rest_kw = comparison.demand.power_kw - run.engine_kw
    denied_kw = run.motor_kw - np.maximum(rest_kw, motor_kw_at(train, -train.max_charge_a))
    worth_mj = train.fuel_per_kw * float(np.maximum(denied_kw, 0.0).sum()) / 1000.0
    score = comparison.scores[-1]
    return worth_mj > 0.5 * (score.fuel_mj - score.optimum_fuel_mj)


def warnings(comparison: Comparison) -> list[str]:
    """What makes the figures less than they seem."""
    settings, score = comparison.vehicle.settings, comparison.scores[-1]
    train = settings.powertrain
    most_kw = train.engine_max_kw + motor_kw_at(train, train.max_discharge_a)
    beyond_s = int(np.sum(comparison.demand.power_kw > most_kw))
    notes = []
    if beyond_s:
        notes.append(
            f"for {beyond_s} s the trace asks for more than the vehicle's {most_kw:.0f} kW. Check "
            "its unit and the vehicle. Each optimum serves only what its controller served."
        )
    if score.unmet_s > beyond_s:
        notes.append(
            f"for {score.unmet_s - beyond_s} s the floor or the gauge's current limit left demand "
            "unmet, or the auxiliaries off."
        )
    if score.lowest_soc < settings.policy.floor_soc:
        notes.append(f"the true SOC was as low as {score.lowest_soc:.3f}, under the floor.")
    scenario = comparison.scenario
    if (
        scenario.fault.present
        and scenario.compensation == "on"
        and scenario.fault.at_s < SETTLING_S
    ):
        notes.append(
            f"the fault begins in the isolator's first {SETTLING_S:g} s, while it is still blind."
        )
    if score.gauge and score.gauge.interval_coverage < _MIN_COVERAGE:
        notes.append(
            f"the true SOC was outside the gauge's interval for "
            f"{100 * (1.0 - score.gauge.interval_coverage):.0f} % of the drive."
        )
    nearly_full = scenario.soc0 >= settings.rules.high_soc
    if nearly_full and not score.above_optimum < 0.02 and _braking_explains_loss(comparison):
        notes.append(
            "the pack starts nearly full. The gauge's charge limit and interval then turn away "
            "braking energy that the optimum takes."
        )
    return notes
