"""An 80 Ah cell with two RC branches. A gauge can follow it far more closely than a real cell."""

import math

import numpy as np

from agvbms_host._arrays import Floats

CAPACITY_AH = 80.0
SERIES_OHM = 0.0015
BRANCHES = ((0.0007, 10.0), (0.001, 200.0))  # ohms, seconds
CURVE_SOC = np.array([-0.02, 0.0, 0.1, 0.3, 0.5, 0.7, 0.9, 1.0])
CURVES_V = {
    "nmc": np.array([2.8, 3.20, 3.45, 3.60, 3.71, 3.87, 4.06, 4.18]),
    "lfp": np.array([2.5, 2.95, 3.20, 3.27, 3.275, 3.31, 3.33, 3.45]),
}


class TwoRcCell:
    """It starts rested. The caller counts its charge."""

    def __init__(self) -> None:
        self._branches_v = [0.0] * len(BRANCHES)

    def overpotential_v(self, current_a: float) -> float:
        """Draw a current for a second, and give how far the voltage then is below the OCV."""
        for index, (ohm, time_constant_s) in enumerate(BRANCHES):
            gap_v = ohm * current_a - self._branches_v[index]
            self._branches_v[index] -= math.expm1(-1.0 / time_constant_s) * gap_v
        return SERIES_OHM * current_a + sum(self._branches_v)


def ocv_v(soc: Floats | float, chemistry: str = "nmc") -> Floats:
    """The open-circuit voltage."""
    return np.asarray(np.interp(soc, CURVE_SOC, CURVES_V[chemistry]))
