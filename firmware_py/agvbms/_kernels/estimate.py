"""What a gauge reports after each step."""

from agvbms._kernels.language import NAN, State


class Estimate(State):
    """The gauge's outputs. NaN is unknown."""

    soc: float = NAN
    soc_low: float = NAN
    soc_high: float = NAN
    voltage_model_v: float = NAN  # predicted before this step's voltage was used
    time_to_empty_s: float = NAN
    cycles_remaining: float = NAN  # a whole number, or unknown
    capacity_ah: float = NAN
    resistance_ohm: float = NAN
    faults: int = 0  # one bit for each name in faults.FAULT_NAMES
