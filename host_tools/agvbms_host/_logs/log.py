"""A log in memory."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]


@dataclass(frozen=True)
class Log:
    """Rows with strictly increasing time. Unknown readings are NaN.

    A row's current is positive on discharge, and is the mean over the interval that ends there.
    """

    name: str
    time_s: Floats
    current_a: Floats
    voltage_v: Floats
    temperature_c: Floats
    ah_discharged: Floats | None = None  # a tester's counter, 0 at full; for fitting only
    notes: tuple[str, ...] = ()  # what the reader dropped or assumed, in words for the user
    reference: Floats | None = None  # a column asked for by name, to score an estimate against
