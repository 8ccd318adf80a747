"""What a gauge reports after each step."""

from agvbms._kernels.base.language import NAN, State


class Estimate(State):
    """The gauge's outputs. NaN is unknown."""

    soc: float = NAN
    soc_low: float = NAN
    soc_high: float = NAN
    voltage_model_v: float = NAN  # predicted before this step's voltage was used
    time_to_empty_s: float = NAN
    time_to_empty_low_s: float = NAN  # the cautious figure
    time_to_full_s: float = NAN
    usable_ah: float = NAN  # before cut-off, at the recent duty and temperature
    usable_wh: float = NAN
    discharge_limit_a: float = NAN  # what the pack can hold for 10 s
    charge_limit_a: float = NAN  # likewise, and also positive
    soc_trend_per_s: float = NAN
    cycles_remaining: float = NAN  # a whole number, or unknown
    capacity_ah: float = NAN
    capacity_sigma_ah: float = NAN
    capacity_age_s: float = NAN  # since the data last said anything about capacity
    soh: float = NAN
    resistance_ohm: float = NAN
    resistance_sigma_ohm: float = NAN
    current_offset_a: float = NAN
    current_offset_sigma_a: float = NAN
    rejected_readings: int = 0  # since the start
    faults: int = 0  # one bit for each name in faults.FAULT_NAMES
    alerts: int = 0  # one bit for each name in alerts.ALERT_NAMES
