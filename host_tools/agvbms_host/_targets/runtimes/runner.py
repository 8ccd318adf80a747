"""What the four runtimes have in common."""

from abc import ABC, abstractmethod
from copy import deepcopy
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from agvbms import Profile
from agvbms._kernels.base.estimate import Estimate
from agvbms._kernels.base.extremes import Extremes
from agvbms._kernels.base.language import field_names
from agvbms._kernels.gauge import GaugeState, Options, gauge_start
from agvbms._records import state_dtype
from agvbms_host._arrays import Floats
from agvbms_host._profiles.store import parameters_of

BATCH_STEPS = 2048  # few enough to be still in the processor's cache when they become columns
EXTREME_COUNT = len(field_names(Extremes))
ESTIMATE_DTYPE = state_dtype(Estimate)


def started_state(profile: Profile, options: Options) -> GaugeState:
    """Starting happens once, and costs less in Python than compiling it would."""
    state = GaugeState()
    state.options = deepcopy(options)
    gauge_start(state, parameters_of(profile))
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
        readings = [skip_s, current_a, voltage_v, temperature_c]
        # Compiled loops do not check their indices.
        if any(np.shape(column) != (len(skip_s),) for column in readings):
            raise ValueError("the readings must be one-dimensional and of one length")
        if extremes is not None:
            readings.append(extremes)
            if extremes.shape != (len(skip_s), EXTREME_COUNT):
                raise ValueError(f"extremes must have {EXTREME_COUNT} readings for each step")
        columns = {
            name: np.empty(len(skip_s), ESTIMATE_DTYPE[name]) for name in field_names(Estimate)
        }
        for start in range(0, len(skip_s), BATCH_STEPS):
            batch = slice(start, start + BATCH_STEPS)
            rows = np.column_stack([reading[batch] for reading in readings])
            estimates = self.run_batch(np.ascontiguousarray(rows, np.float64))
            for name, column in columns.items():
                column[batch] = estimates[name]
        return columns

    @abstractmethod
    def run_batch(self, rows: Floats) -> NDArray[np.void]:
        """One record for each row, with the fields of `Estimate` in any precision.

        A row has the arguments of `run` for one step, with or without the extremes. The rows
        are contiguous, and no more than BATCH_STEPS.
        """

    def close(self) -> None:  # noqa: B027 - most runtimes hold nothing
        """Release what the runtime holds."""

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()
