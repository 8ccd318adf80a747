"""The mixed-integer program behind one decision, and its solution by HiGHS.

After B. Mrugalska and R. Stetter, "Health-Aware Model-Predictive Control of a Cooperative
AGV-Based Production System", Sensors 19(3), 532, 2019. The paper's health term is a constant, so
it could not spare a weak vehicle. Here each further mission costs more as the cycles run out.
"""

import time
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import highspy
import numpy as np

CHARGE = -1  # in place of a mission's number

Quality = Literal["optimal", "feasible", "greedy"]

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


class _Rows:
    """Constraints of the form Σ value × column ≤ limit."""

    def __init__(self) -> None:
        self.starts: list[int] = []
        self.columns: list[int] = []
        self.values: list[float] = []
        self.limits: list[float] = []

    def add(self, columns: list[int], limit: float, values: list[float] | None = None) -> None:
        self.starts.append(len(self.columns))
        self.columns += columns
        self.values += values or [1.0] * len(columns)
        self.limits.append(limit)


def _load(program: Program) -> Any:
    options = program.options
    of_mission, of_vehicle = defaultdict(list), defaultdict(list)
    for index, option in enumerate(options):
        of_mission[option.mission].append(index)
        of_vehicle[option.vehicle].append(index)
    costs = [option.cost for option in options]
    rows = _Rows()
    for mission, columns in of_mission.items():
        rows.add(columns, program.chargers if mission == CHARGE else 1)
    for vehicle, columns in of_vehicle.items():
        _add_overlaps(rows, options, columns)
        work = [index for index in columns if options[index].mission != CHARGE]
        if not work:
            continue
        drops = {options[index].mission: options[index].drop_high for index in work}
        wear = program.wear[vehicle][: len(drops)]
        steps = list(range(len(costs), len(costs) + len(wear)))
        costs += wear
        rows.add(work + steps, 0, [1.0] * len(work) + [-1.0] * len(steps))
        spare = program.spare_soc[vehicle]
        if sum(sorted(drops.values())[-len(wear) :]) > spare:
            rows.add(work, 100 * spare, [100 * options[index].drop_high for index in work])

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
    width, height = len(costs), len(rows.limits)
    solver.addVars(width, np.zeros(width), np.ones(width))
    solver.changeColsCost(width, np.arange(width, dtype=np.int32), np.array(costs))
    solver.addRows(
        height,
        np.full(height, -highspy.kHighsInf),
        np.array(rows.limits, float),
        len(rows.columns),
        np.array(rows.starts, np.int32),
        np.array(rows.columns, np.int32),
        np.array(rows.values),
    )
    return solver


def _add_overlaps(rows: _Rows, options: Sequence[Option], columns: list[int]) -> None:
    """At most one of each largest set of options that are under way at one moment."""
    under_way: list[int] = []
    for index in sorted(columns, key=lambda index: options[index].start_s):
        start_s = options[index].start_s
        lasting = [other for other in under_way if options[other].end_s > start_s]
        if len(lasting) < len(under_way) and len(under_way) > 1:
            rows.add(under_way, 1)
        under_way = [*lasting, index]
    if len(under_way) > 1:
        rows.add(under_way, 1)
