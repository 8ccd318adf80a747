"""What a pack's cell voltages say: the spread, the cells to suspect, and what to do."""

import math
import warnings
from dataclasses import dataclass

import numpy as np

from agvbms import Profile
from agvbms._kernels.model.tables import Circuit, circuit_resistance_ohm, model_read
from agvbms_host._analysis.health.cells.blocks import Blocks, CellRecorder
from agvbms_host._analysis.health.cells.leads import Leads, find_leads
from agvbms_host._analysis.rows import take
from agvbms_host._arrays import Floats
from agvbms_host._format import percent
from agvbms_host._profiles.store import parameters_of

# In capacities of the profile.
_SUSPECT = 0.02  # what a cell must cost the pack to be named
_WORTH_BALANCING = 0.03
_WORTH_A_CELL = 0.07
_SINKING_PER_DAY = 0.001
_LEAST_SUNK = 0.01
_VAGUEST = 0.02
_SURE = 1.5  # standard deviations
_LEAST_RESISTANCE = 0.15  # times the profile's
_HIGH_RESISTANCE = 1.4  # times the typical cell's
_LEAST_STEPS_RATE = 0.15  # a block's steps of current, added in quadrature, that show a resistance
_LATELY = 2000  # blocks, or about five cycles


@dataclass(frozen=True)
class Cell:
    """One cell against the typical one. Unknown is NaN."""

    number: int | None  # from 1; None for the lowest or highest cell of a log that has only those
    empty_lead_ah: float  # what it still holds when the typical cell is empty; negative if less
    full_lead_ah: float  # how much sooner than the typical cell it is full
    resistance_ratio: float
    drift_ah_per_day: float
    problems: tuple[str, ...]  # of sinking, high_resistance, low_capacity, low_charge, high_charge


@dataclass(frozen=True)
class CellHealth:
    """A pack's cells over the last month of its logs. Unknown is NaN."""

    spread_v: float  # between the highest cell and the lowest, as a rule
    widest_spread_v: float
    weakest_cell: int | None  # the first to be empty
    suspect_cells: list[int] | None  # worst first; None unless the log has every cell
    balancing_ah: float  # what balancing would win back
    new_cell_ah: float  # what only new cells would
    sigma_ah: float  # of the split between those two
    below_mean_ah: float  # how much less the pack holds than its mean cell
    action: str  # keep, balance, replace_cell, inspect_cell or unknown
    advice: str
    cells: tuple[Cell, ...]


def cell_health(recorder: CellRecorder) -> CellHealth | None:
    """Assess what a recorder gathered. None if no row had cell voltages."""
    profile, blocks, every_cell = recorder.profile, recorder.blocks, recorder.every_cell
    if blocks is None:
        return None
    capacity_ah = profile.capacity_ah
    lately = take(blocks, slice(-_LATELY, None))
    typical_ohm, ratios = _resistances(lately, profile)
    drop_ohm = typical_ohm * np.nan_to_num(ratios, nan=1.0)
    # A cell of high resistance is the lowest on discharge, and the highest on charge.
    drop_ohm = np.where(every_cell | (blocks.current_a[:, None] > 0.0), drop_ohm, drop_ohm[::-1])
    open_v = blocks.cells_v + drop_ohm * blocks.current_a[:, None]
    leads = find_leads(profile, blocks, open_v, every_cell=every_cell)

    problems, harm = _problems(leads, ratios, float(np.ptp(blocks.time_s)) / 86_400.0)
    seen = np.isfinite(blocks.cells_v).any(axis=0)
    figures = np.column_stack([leads.lead[:, ::2], ratios / capacity_ah, leads.drift_per_day])
    figures[~seen] = np.nan
    cells = [
        Cell(row + 1 if every_cell else None, empty, full, ratio, drift, problems[row])
        for row, (empty, full, ratio, drift) in enumerate((capacity_ah * figures).tolist())
    ]
    suspects = [cells[row] for row in np.argsort(-harm) if problems[row]]

    empty, _, full = leads.lead.T
    lost = max(full.max(), 0.0) - min(empty.min(), 0.0)
    # Balanced, a pack holds what its smallest cell does. Extremes may be other cells at each end,
    # so of them only the spread that lasts from empty to full is sure to be imbalance.
    unbalanced = lost - max((full - empty).max(), 0.0)
    if not every_cell:
        unbalanced = (leads.lead[2] - leads.lead[0]).min()
    count = len(empty) if every_cell else max(parameters_of(profile).pack.cells_series, 2)
    mean_loss = (full - empty).sum() / count
    weakest = int(np.argmin(empty))
    sigma = float(leads.tilt_sigma[weakest])
    known = bool(leads.sigma[weakest].min() < max(_VAGUEST, lost / 3.0))
    balancing = float(np.clip(unbalanced, 0.0, lost)) if known else math.nan
    action, advice = _advice(suspects, balancing, lost - balancing, sigma, capacity_ah)
    spreads_v = np.nanmax(lately.cells_v, axis=1) - np.nanmin(lately.cells_v, axis=1)
    return CellHealth(
        spread_v=float(np.median(spreads_v)),
        widest_spread_v=float(spreads_v.max()),
        weakest_cell=cells[weakest].number if known else None,
        suspect_cells=[cell.number for cell in suspects if cell.number] if every_cell else None,
        balancing_ah=capacity_ah * balancing,
        new_cell_ah=capacity_ah * float(lost - balancing),
        sigma_ah=capacity_ah * sigma,
        below_mean_ah=capacity_ah * float(lost - mean_loss) if known else math.nan,
        action=action,
        advice=advice,
        cells=tuple(cells if every_cell else cells[::2]),
    )


def _resistances(blocks: Blocks, profile: Profile) -> tuple[float, Floats]:
    """The typical cell's resistance, and each cell's over it, if steps of the current show them."""
    model, cells = parameters_of(profile).model, parameters_of(profile).pack.cells_series
    circuit = Circuit()
    model_read(circuit, model, 0.5, model.usual_temperature_c)
    expected_ohm = circuit_resistance_ohm(circuit, model, model.working_a) / cells
    least_a2 = (_LEAST_STEPS_RATE * profile.capacity_ah) ** 2
    steps_a2 = np.where(blocks.step_a2 < least_a2, np.nan, blocks.step_a2)
    each_ohm = blocks.step_av / steps_a2
    # Medians leave out the knees, where a cell that is merely emptier falls further.
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # of no steps
        typical_ohm = np.nanmedian(each_ohm, axis=1, keepdims=True)
        ratios = np.nanmedian(each_ohm / typical_ohm, axis=0)
        usual_ohm = float(np.nanmedian(typical_ohm))
    # A BMS that reads its cells and its current at different moments shows next to none.
    if usual_ohm > _LEAST_RESISTANCE * expected_ohm:
        return usual_ohm, ratios
    return expected_ohm, np.full_like(ratios, np.nan)


def _problems(leads: Leads, ratios: Floats, days: float) -> tuple[list[tuple[str, ...]], Floats]:
    """Each cell's problems, and how much they matter."""
    empty, middle, full = leads.lead.T
    # A cell costs the pack what it is low by, and what it is full early by. As much as a quarter
    # of the cells differ is the pack's imbalance, and no one cell's doing.
    early = np.column_stack([-empty, -middle, full])
    usual = -np.sort(-early, axis=0)[min(max(2, len(early) // 4), len(early) - 1)]
    early = ((early > _SURE * leads.sigma) * early - usual.clip(min=0.0)).clip(min=0.0)
    low, high = early[:, :2].max(axis=1), early[:, 2]
    cost, tilt = low + high, full - empty
    small = tilt > np.maximum(np.abs(leads.lead).max(axis=1) / 2.0, _SURE * leads.tilt_sigma)
    # Cells that are not sampled at one instant scatter in resistance, so one must stand out.
    ratios = np.nan_to_num(ratios, nan=1.0)
    resistive = ratios > max(_HIGH_RESISTANCE, 1.0 + 6.0 * np.median(np.abs(ratios - 1.0)))
    least_per_day = np.maximum(2.0 * leads.drift_sigma, _SINKING_PER_DAY)
    sunk = -leads.drift_per_day * days
    sinking = (-leads.drift_per_day > least_per_day) & (sunk > _LEAST_SUNK) & (middle < 0.0)
    found = {
        "sinking": sinking,
        "high_resistance": resistive,
        "low_capacity": (cost > _SUSPECT) & small,
        "low_charge": (cost > _SUSPECT) & ~small & (middle < 0.0),
        "high_charge": (cost > _SUSPECT) & ~small & (middle >= 0.0),
    }
    names = [tuple(name for name in found if found[name][row]) for row in range(len(cost))]
    # A cell that is low strands the vehicle, and is more often at fault than one that is high.
    return names, low + high / 2.0 + _WORTH_A_CELL * (sinking + resistive * (ratios - 1.0))


def _advice(
    suspects: list[Cell], balancing: float, new_cell: float, sigma: float, capacity_ah: float
) -> tuple[str, str]:
    """The action, and the advice in words."""

    def having(problem: str) -> list[Cell]:
        return [cell for cell in suspects if problem in cell.problems]

    said = []
    if cells := having("sinking"):
        text = (
            f"Inspect {_named(cells)} now: losing {-7 * cells[0].drift_ah_per_day:.2g} Ah a week "
            "against the others means an internal short or a stuck balancer."
        )
        said.append(("inspect_cell", text))
    if cells := having("high_resistance"):
        text = (
            f"Check the connections of {_named(cells)}, at {cells[0].resistance_ratio:.1f} times "
            "the others' resistance. If they are sound, the cell is failing."
        )
        said.append(("inspect_cell", text))
    if new_cell >= max(_WORTH_A_CELL, sigma):
        text = (
            f"Replace {_named(having('low_capacity'))}: that would win back "
            f"{capacity_ah * new_cell:.3g} Ah, which balancing cannot."
        )
        said.append(("replace_cell", text))
    if balancing >= _WORTH_BALANCING:
        text = f"Balance the pack: that would win back {capacity_ah * balancing:.3g} Ah."
        said.append(("balance", text))
    if math.isnan(balancing):
        text = "The cells' voltages are too flat here to compare: log a cycle from full to empty."
        said.append(("unknown", text))
    elif not said:
        cost = percent(balancing + new_cell, 0)
        return (
            "keep",
            f"Keep the pack as it is: its cells' differences cost {cost} of its capacity.",
        )
    return said[0][0], " ".join(text for _, text in said)


def _named(cells: list[Cell]) -> str:
    numbers = [str(cell.number) for cell in cells if cell.number]
    if not numbers:
        return "the weakest cell"
    more = f" and {len(numbers) - 4} more" * (len(numbers) > 4)
    return f"cell{'s' * (len(numbers) > 1)} {', '.join(numbers[:4])}{more}"
