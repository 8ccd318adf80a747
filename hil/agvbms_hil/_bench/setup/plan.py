"""What the bench is to do: stages made of steps."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from agvbms_host._arrays import Floats
from agvbms_host._errors import InputError
from agvbms_host._logs.demand.demand import Demand

SHORTEST_SET_POINT_S = 0.5
LONGEST_REPLAY_S = 7 * 86400.0


@dataclass(frozen=True)
class Rest:
    """Everything is off."""

    duration_s: float
    row_s: float  # between rows of the log


@dataclass(frozen=True)
class Charge:
    """By the chemistry's recipe."""

    row_s: float = 30.0


@dataclass(frozen=True)
class Draw:
    """The load follows a demand that starts at time 0 and is never negative."""

    demand: Demand
    row_s: float

    @property
    def steady(self) -> bool:
        """Whether there is one set-point."""
        return len(self.demand.current_a) == 1 and not self.demand.power_w[0]

    def peak_a(self, voltage_v: float) -> float:
        """The highest current at this voltage."""
        return float(self.demand.current_at(voltage_v).max())

    def charge_ah(self, voltage_v: float) -> float:
        """All that it draws at this voltage."""
        return float(self.demand.current_at(voltage_v) @ np.diff(self.demand.edges_s)) / 3600


Step = Rest | Charge | Draw


@dataclass(frozen=True)
class Stage:
    """A test, a charge or a replay."""

    name: str
    steps: tuple[Step, ...]
    expected_s: float
    until_cutoff: bool = False  # the cut-off is its proper end, and the next stage follows


Plan = tuple[Stage, ...]


def steady_draw(current_a: float, duration_s: float, row_s: float) -> Draw:
    """One current for some time."""
    return Draw(Demand("", np.array([0.0, duration_s]), np.array([current_a]), np.zeros(1)), row_s)


def draws(plan: Plan) -> list[Draw]:
    """Every step that uses the load."""
    return [step for stage in plan for step in stage.steps if isinstance(step, Draw)]


def charges(plan: Plan) -> bool:
    """Whether any step uses the supply."""
    return any(isinstance(step, Charge) for stage in plan for step in stage.steps)


def ticks(edges_s: list[float], longest_s: float) -> Iterator[tuple[int, float, float]]:
    """Each stretch in equal parts: its index, and the part's beginning and end."""
    for index in range(len(edges_s) - 1):
        first_s, length_s = edges_s[index], edges_s[index + 1] - edges_s[index]
        parts = max(1, math.ceil(length_s / longest_s - 0.05))
        for part in range(parts):
            yield index, first_s + length_s * part / parts, first_s + length_s * (part + 1) / parts


def replay_draw(demand: Demand, scale: float, most_ah: float) -> tuple[Draw, list[str]]:
    """A demand as a load can follow it, and what had to change for that.

    It ends once its currents have drawn `most_ah`, since no run can get further.
    """
    notes = []
    drawn_ah = np.cumsum(scale * np.maximum(demand.current_a, 0.0) * np.diff(demand.edges_s)) / 3600
    kept = int(np.searchsorted(drawn_ah, most_ah)) + 1
    if kept < len(drawn_ah):
        edges_s = demand.edges_s[: kept + 1]
        demand = Demand(demand.name, edges_s, demand.current_a[:kept], demand.power_w[:kept])
        notes.append(f"the pack will be empty within its first {demand.duration_s:,.0f} s")
    if demand.duration_s > LONGEST_REPLAY_S:
        raise InputError(
            f"{demand.name}: lasts {demand.duration_s / 86400:.3g} days, and the bench replays "
            f"{LONGEST_REPLAY_S / 86400:g} at most. Use a part of it."
        )
    edges_s = demand.edges_s - demand.edges_s[0]
    current_a, power_w = scale * demand.current_a, scale * demand.power_w
    if np.diff(edges_s).min() < 0.9 * SHORTEST_SET_POINT_S:
        grid_s = _spaced_out(edges_s)
        current_a, power_w = (_means(one, edges_s, grid_s) for one in (current_a, power_w))
        edges_s = grid_s
        notes.append(
            f"rows under {SHORTEST_SET_POINT_S:g} s apart are averaged, so briefer peaks are lost"
        )
    lengths_s = np.diff(edges_s)
    if (power_w < 0).any():
        notes.append("a load cannot charge, so the power that flowed back is left out")
        power_w = np.maximum(power_w, 0.0)
    if returned_ah := float(np.maximum(-current_a, 0.0) @ lengths_s) / 3600:
        notes.append(
            f"a load cannot charge, so the {returned_ah:.3g} Ah that flowed back is left out"
        )
    current_a = np.maximum(current_a, 0.0).round(4)
    starts = np.flatnonzero(np.append(True, (np.diff(current_a) != 0) | (np.diff(power_w) != 0)))
    edges_s = np.append(edges_s[starts], edges_s[-1])
    row_s = SHORTEST_SET_POINT_S if np.median(lengths_s) < 0.9 else 1.0
    return Draw(Demand(demand.name, edges_s, current_a[starts], power_w[starts]), row_s), notes


def _spaced_out(edges_s: Floats) -> Floats:
    """The first and the last, and those between that leave time for a set-point."""
    kept, least_s, last_s = [0.0], 0.999 * SHORTEST_SET_POINT_S, float(edges_s[-1])
    for edge_s in edges_s.tolist():
        if kept[-1] + least_s <= edge_s <= last_s - least_s:
            kept.append(edge_s)
    return np.array([*kept, last_s])


def _means(values: Floats, edges_s: Floats, grid_s: Floats) -> Floats:
    """Over other intervals, with the integral kept."""
    integral = np.append(0.0, np.cumsum(values * np.diff(edges_s)))
    means: Floats = np.diff(np.interp(grid_s, edges_s, integral)) / np.diff(grid_s)
    return means.round(6)
