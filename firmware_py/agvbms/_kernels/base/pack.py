"""What a profile declares about the pack and its sensors."""

from agvbms._kernels.base.language import State, kernel

SHORTEST_STEP_S = 0.01
LONGEST_STEP_S = 10.0


class Pack(State):
    """The pack's size and limits, and the gauge's fixed step."""

    capacity_ah: float = 0.0
    min_v: float = 0.0
    max_v: float = 0.0
    cells_series: int = 0
    step_s: float = 0.0
    min_cell_v: float = 0.0  # 0 for min_v over the series count
    max_discharge_a: float = 0.0  # the ratings; 0 if none is declared
    max_charge_a: float = 0.0


class Sensors(State):
    """The worst errors that the vehicle's sensors are declared to have."""

    current_offset_a: float = 0.0
    current_gain: float = 0.0  # a fraction of the reading
    voltage_error_v: float = 0.0
    current_dead_band_a: float = 0.0  # a smaller current reads as exactly 0
    current_step_a: float = 0.0  # the resolution, where it is coarse
    voltage_step_v: float = 0.0


@kernel
def pack_floor_v(pack: Pack) -> float:
    """The lowest cell's limit, times the series count."""
    return pack.min_cell_v * pack.cells_series if pack.min_cell_v > 0.0 else pack.min_v


def pack_problem(pack: Pack) -> str:
    """What makes this section unusable, or ""."""
    if pack.capacity_ah <= 0.0:
        return "capacity_ah must be above 0"
    if not 0.0 < pack.min_v < pack.max_v:
        return "min_v must be above 0 and below max_v"
    if pack.cells_series < 1:
        return "cells_series must be at least 1"
    if not SHORTEST_STEP_S <= pack.step_s <= LONGEST_STEP_S:
        return "step_s must be from 0.01 to 10"
    if not 0.0 <= pack.min_cell_v * pack.cells_series < pack.max_v:
        return "min_cell_v must be one cell's voltage, below max_v over cells_series"
    if min(pack.max_discharge_a, pack.max_charge_a) < 0.0:
        return "the current ratings must not be negative"
    return ""


def sensors_problem(sensors: Sensors) -> str:
    """What makes this section unusable, or ""."""
    if min(sensors.current_offset_a, sensors.current_gain, sensors.voltage_error_v) <= 0.0:
        return "every tolerance must be above 0"
    if min(sensors.current_dead_band_a, sensors.current_step_a, sensors.voltage_step_v) < 0.0:
        return "the dead band and the steps must not be negative"
    return ""
