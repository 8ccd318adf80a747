"""The mixed-integer program behind one decision, and its solution by HiGHS.

After B. Mrugalska and R. Stetter, "Health-Aware Model-Predictive Control of a Cooperative
AGV-Based Production System", Sensors 19(3), 532, 2019. The paper's health term is a constant, so
it could not spare a weak vehicle. Here each further mission costs more as the cycles run out.
"""

import time
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import highspy
import numpy as np

from agvbms_host._fleet.dispatch.decision import Quality

CHARGE = -1  # in place of a mission's number

_GAP = 1e-5  # below the smallest cost that breaks a tie
_MOST_NODES = 100  # so that, given the time, the same facts lead to the same answer
_SOLVER_SHARE = 0.6  # of the time left, since HiGHS looks at its clock only now and then


class Option(NamedTuple):
    """One vehicle takes one mission at one time, or goes on a charger now."""

    vehicle: int
    mission: int
    start_s: float
    end_s: float
    drop_high: float
    cost: float  # against leaving it undone, so below 0


@dataclass(frozen=True, slots=True)
class Program:
    """Choose options at the least cost.

    A mission is taken at most once, a vehicle does one thing at a time within its spare charge,
    and no more vehicles charge than there are chargers.
    """

    options: Sequence[Option]
    spare_soc: Sequence[float]
    wear: Sequence[Sequence[float]]  # the rising cost of each vehicle's first, second... mission
    chargers: int

    def cost(self, chosen: Sequence[int]) -> float:
        """The objective of a choice of options."""
        taken: dict[int, int] = defaultdict(int)
        total = 0.0
        for option in (self.options[index] for index in chosen):
            total += option.cost
            if option.mission != CHARGE:
                total += self.wear[option.vehicle][taken[option.vehicle]]
                taken[option.vehicle] += 1
        return total


def solve(program: Program, greedy: list[int], until_s: float) -> tuple[list[int], Quality]:
    """The best choice found by `until_s` on the monotonic clock; never worse than `greedy`."""
    count = len(program.options)
    if len(greedy) == count and all(option.mission == CHARGE for option in program.options):
        return greedy, "optimal"
    if time.monotonic() >= until_s:
        return greedy, "greedy"
    solver = _load(program)
    to_beat = program.cost(greedy)

    # The relaxation is nearly a flow problem. It is usually whole, and many times cheaper.
    if not _run(solver, until_s):
        return greedy, "greedy"
    if solver.getObjectiveValue() >= to_beat - _GAP:
        return greedy, "optimal"
    values = np.array(solver.getSolution().col_value[:count])
    if np.abs(values - values.round()).max() < 1e-6:
        return np.flatnonzero(values > 0.5).tolist(), "optimal"

    columns = np.arange(count, dtype=np.int32)
    solver.changeColsIntegrality(count, columns, np.ones(count, np.uint8))
    solver.setSolution(count, columns, np.isin(columns, greedy).astype(float))
    is_optimal = _run(solver, until_s)
    if solver.getInfo().primal_solution_status == highspy.kSolutionStatusFeasible:
        chosen = np.flatnonzero(np.array(solver.getSolution().col_value[:count]) > 0.5).tolist()
        if program.cost(chosen) < to_beat - _GAP:
            return chosen, "optimal" if is_optimal else "feasible"
    return greedy, "optimal" if is_optimal else "greedy"


def _run(solver: Any, until_s: float) -> bool:
    left_s = _SOLVER_SHARE * (until_s - time.monotonic())
    if left_s <= 0:
        return False
    solver.setOptionValue("time_limit", left_s)
    solver.run()
    return bool(solver.getModelStatus() == highspy.HighsModelStatus.kOptimal)


def _load(program: Program) -> Any:
    options = program.options
    of_mission, of_vehicle = defaultdict(list), defaultdict(list)
    for index, option in enumerate(options):
        of_mission[option.mission].append(index)
        of_vehicle[option.vehicle].append(index)
    costs = [option.cost for option in options]
    # Each row is a constraint Σ value × column ≤ limit: the values by column, and the limit.
    rows: list[tuple[dict[int, float], float]] = [
        (dict.fromkeys(columns, 1.0), program.chargers if mission == CHARGE else 1)
        for mission, columns in of_mission.items()
    ]
    for vehicle, columns in of_vehicle.items():
        rows += [(dict.fromkeys(at_once, 1.0), 1) for at_once in _overlaps(options, columns)]
        work = [index for index in columns if options[index].mission != CHARGE]
        if not work:
            continue
        drops = {options[index].mission: options[index].drop_high for index in work}
        wear = program.wear[vehicle][: len(drops)]
        steps = range(len(costs), len(costs) + len(wear))
        costs += wear
        rows.append((dict.fromkeys(work, 1.0) | dict.fromkeys(steps, -1.0), 0))
        spare = program.spare_soc[vehicle]
        if sum(sorted(drops.values())[-len(wear) :]) > spare:
            rows.append(({index: 100 * options[index].drop_high for index in work}, 100 * spare))

    solver = highspy.Highs()  # type: ignore[no-untyped-call]
    for name, value in (
        ("output_flag", False),
        ("presolve", "off"),
        ("parallel", "off"),
        ("mip_rel_gap", 0.0),
        ("mip_abs_gap", _GAP),
        ("mip_max_nodes", _MOST_NODES),
        # With a good plan in hand, these searches for one cost more than all the rest.
        ("mip_heuristic_run_feasibility_jump", False),
        ("mip_heuristic_run_rins", False),
        ("mip_heuristic_run_rens", False),
        ("mip_heuristic_run_root_reduced_cost", False),
        ("mip_detect_symmetry", False),
    ):
        solver.setOptionValue(name, value)
    width = len(costs)
    solver.addVars(width, np.zeros(width), np.ones(width))
    solver.changeColsCost(width, np.arange(width, dtype=np.int32), np.array(costs))
    for values, limit in rows:
        solver.addRow(-highspy.kHighsInf, limit, len(values), list(values), list(values.values()))
    return solver


def _overlaps(options: Sequence[Option], columns: list[int]) -> Iterator[list[int]]:
    """Each largest set of options that are under way at one moment."""
    under_way: list[int] = []
    for index in sorted(columns, key=lambda index: options[index].start_s):
        start_s = options[index].start_s
        lasting = [other for other in under_way if options[other].end_s > start_s]
        if len(lasting) < len(under_way) and len(under_way) > 1:
            yield under_way
        under_way = [*lasting, index]
    if len(under_way) > 1:
        yield under_way
