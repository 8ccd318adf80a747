"""What a profile declares about the pack and its sensors."""

from agvbms._kernels.base.language import State

SHORTEST_STEP_S = 0.01
LONGEST_STEP_S = 10.0


class Pack(State):
    """The pack's size and limits, and the gauge's fixed step."""

    capacity_ah: float = 0.0
    min_v: float = 0.0
    max_v: float = 0.0
    cells_series: int = 0
    step_s: float = 0.0


class Sensors(State):
    """The worst errors that the vehicle's sensors are declared to have."""

    current_offset_a: float = 0.0
    current_gain: float = 0.0  # a fraction of the reading
    voltage_error_v: float = 0.0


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
    return ""


def sensors_problem(sensors: Sensors) -> str:
    """What makes this section unusable, or ""."""
    if min(sensors.current_offset_a, sensors.current_gain, sensors.voltage_error_v) <= 0.0:
        return "every tolerance must be above 0"
    return ""
