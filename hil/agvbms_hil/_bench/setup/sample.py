"""One measurement of the pack."""

from typing import NamedTuple


class Sample(NamedTuple):
    """It stands for the time since the one before. Unknown is NaN."""

    time_s: float  # since the run began
    current_a: float
    voltage_v: float
    temperature_c: float
