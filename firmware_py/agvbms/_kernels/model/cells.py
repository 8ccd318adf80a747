"""How far the lowest and the highest cell stand from the mean one."""

import math

from agvbms._kernels.base.extremes import Extremes
from agvbms._kernels.base.language import NAN, State, kernel
from agvbms._kernels.base.pack import Pack, pack_floor_v

CELLS_SMOOTHING_S = 5.0  # cells are seldom sampled at the pack's instant
CELLS_MEMORY_S = 600.0  # over which an offset fades once it is no longer read


class Cells(State):
    """Each extreme cell's voltage times the series count, less the pack's voltage."""

    low_offset_v: float = 0.0
    high_offset_v: float = 0.0
    dip_v: float = NAN  # the low offset in this very step; NaN if it was not read


@kernel
def cell_offset_v(pack: Pack, cell_v: float, voltage_v: float) -> float:
    """One cell's offset; NaN if it is not read, or is no cell's voltage."""
    scaled_v = cell_v * pack.cells_series
    plausible = 0.5 * pack.min_v <= scaled_v <= 1.25 * pack.max_v
    return scaled_v - voltage_v if plausible else NAN


@kernel
def cells_follow(cells: Cells, extremes: Extremes, pack: Pack, voltage_v: float) -> None:
    """Take in one step's readings, any of which may be NaN."""
    unread = math.isnan(extremes.lowest_cell_v) and math.isnan(extremes.highest_cell_v)
    if unread and cells.low_offset_v == 0.0 and cells.high_offset_v == 0.0:
        cells.dip_v = NAN
        return
    low_v = cell_offset_v(pack, extremes.lowest_cell_v, voltage_v)
    high_v = cell_offset_v(pack, extremes.highest_cell_v, voltage_v)
    read = min(pack.step_s / CELLS_SMOOTHING_S, 1.0)
    faded = pack.step_s / CELLS_MEMORY_S
    cells.dip_v = low_v
    if math.isnan(low_v):
        cells.low_offset_v -= faded * cells.low_offset_v
    else:
        cells.low_offset_v += read * (low_v - cells.low_offset_v)
    if math.isnan(high_v):
        cells.high_offset_v -= faded * cells.high_offset_v
    else:
        cells.high_offset_v += read * (high_v - cells.high_offset_v)
    if abs(cells.low_offset_v) + abs(cells.high_offset_v) < 1e-9:
        cells_forget(cells)  # or the offsets would become subnormal


@kernel
def cells_forget(cells: Cells) -> None:
    """Take the cells as equal."""
    cells.low_offset_v = 0.0
    cells.high_offset_v = 0.0


@kernel
def cells_limiting_offset_v(cells: Cells, soc: float) -> float:
    """The offset of the cell that limits the pack: the lowest when empty, the highest when full."""
    weight = min(max(soc, 0.0), 1.0) ** 2
    return cells.low_offset_v + weight * (cells.high_offset_v - cells.low_offset_v)


@kernel
def cells_room_below_v(cells: Cells, pack: Pack, voltage_v: float) -> float:
    """How far the pack's voltage may fall before it, or its lowest cell, is at its limit."""
    room_v = voltage_v - pack.min_v
    offset_v = cells.low_offset_v if math.isnan(cells.dip_v) else cells.dip_v
    cell_room_v = voltage_v + offset_v - pack_floor_v(pack)
    return cell_room_v if cell_room_v < room_v else room_v
