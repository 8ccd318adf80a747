"""The readings of single cells that a pack's BMS may offer."""

from agvbms._kernels.base.language import NAN, State


class Extremes(State):
    """The extremes among the pack's cells, over one step. NaN is unknown."""

    lowest_cell_v: float = NAN
    highest_cell_v: float = NAN
    highest_temperature_c: float = NAN
