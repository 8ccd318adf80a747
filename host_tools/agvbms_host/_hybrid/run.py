"""What one controller did over a drive."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from agvbms_host._arrays import Floats


@dataclass(frozen=True)
class Gauged:
    """What the gauge and the isolator said at the end of each second."""

    soc: Floats
    soc_low: Floats
    soc_high: Floats
    current_bias_a: Floats
    voltage_bias_v: Floats
    safe_rule: NDArray[np.bool_]
    faults: NDArray[np.int64]


@dataclass(frozen=True)
class Run:
    """One value for each second. `soc` is the truth at its end."""

    name: str
    mode: NDArray[np.int64]
    engine_kw: Floats
    motor_kw: Floats  # less any auxiliaries that were shed, which so count as unmet demand
    soc: Floats
    gauged: Gauged | None = None  # None if the controller was told the truth
