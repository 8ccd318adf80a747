"""What a profile declares about the pack and its sensors."""

from agvbms._kernels.language import State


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
