"""What the four runtimes have in common."""

from abc import ABC, abstractmethod
from copy import deepcopy
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from agvbms._kernels.base.estimate import Estimate
from agvbms._kernels.base.extremes import Extremes
from agvbms._kernels.base.language import field_names
from agvbms._kernels.gauge import GaugeState, Options
from agvbms_host._arrays import Floats

BATCH_STEPS = 2048  # few enough to be still in the processor's cache when they become columns
EXTREME_COUNT = len(field_names(Extremes))
ESTIMATE_DTYPE = np.dtype(
    [(name, Estimate.__annotations__[name]) for name in field_names(Estimate)], align=True
)


def fresh_state(options: Options) -> GaugeState:
    """A state that is ready for `gauge_start`."""
    state = GaugeState()
    state.options = deepcopy(options)
    return state


class Runner(ABC):
    """One gauge, which keeps its state from one call of `run` to the next."""

    def run(
        self,
        skip_s: Floats,
        current_a: Floats,
        voltage_v: Floats,
        temperature_c: Floats,
        extremes: Floats | None = None,
    ) -> dict[str, NDArray[Any]]:
        """Take one step for each entry, and give one array for each field of `Estimate`.

        Where `skip_s` is not 0, that time is skipped before the step. `extremes` has a row for
        each step, with the fields of `Extremes`.
        """
        readings = [
            np.ascontiguousarray(column, np.float64)
            for column in (skip_s, current_a, voltage_v, temperature_c)
        ]
        # Compiled loops do not check their indices.
        if any(column.shape != (len(readings[0]),) for column in readings):
            raise ValueError("the readings must be one-dimensional and of one length")
        if extremes is not None:
            readings.append(np.ascontiguousarray(extremes, np.float64))
            if extremes.shape != (len(skip_s), EXTREME_COUNT):
                raise ValueError(f"extremes must have {EXTREME_COUNT} readings for each step")
        columns = {
            name: np.empty(len(skip_s), ESTIMATE_DTYPE[name]) for name in field_names(Estimate)
        }
        for start in range(0, len(skip_s), BATCH_STEPS):
            batch = slice(start, start + BATCH_STEPS)
            estimates = self.run_batch(*(reading[batch] for reading in readings))
            for name, column in columns.items():
                column[batch] = estimates[name]
        return columns

    @abstractmethod
    def run_batch(
        self,
        skip_s: Floats,
        current_a: Floats,
        voltage_v: Floats,
        temperature_c: Floats,
        extremes: Floats | None = None,
    ) -> NDArray[np.void]:
        """One record for each step, with the fields of `Estimate` in any precision.

        The readings are contiguous, of one length and no longer than BATCH_STEPS.
        """

    def close(self) -> None:  # noqa: B027 - most runtimes hold nothing
        """Release what the runtime holds."""

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()
