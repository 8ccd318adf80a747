"""The array type that all of the maths shares."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
