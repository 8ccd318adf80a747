"""The whole loop compiled by Numba."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from agvbms import Profile
from agvbms._kernels.gauge import Options, gauge_read_extremes, gauge_skip, gauge_step
from agvbms._numba import compile_cached, to_record
from agvbms_host._arrays import Floats
from agvbms_host._profiles.store import parameters_of
from agvbms_host._targets.runtimes.runner import ESTIMATE_DTYPE, Runner, started_state


def run_steps(states: Any, profiles: Any, rows: Floats, estimates: Any) -> None:
    """Step the one record of `states` through the rows."""
    gauge, profile = states[0], profiles[0]
    for index in range(len(rows)):
        if rows[index, 0] != 0.0:
            gauge_skip(gauge, profile, rows[index, 0])
        if rows.shape[1] > 4:
            gauge_read_extremes(gauge, rows[index, 4], rows[index, 5], rows[index, 6])
        gauge_step(gauge, profile, rows[index, 1], rows[index, 2], rows[index, 3])
        estimates[index] = gauge.estimate


compiled_run_steps = compile_cached(run_steps)


class NumbaRunner(Runner):
    """A gauge whose `run` releases the GIL, so that threads can use every core."""

    def __init__(self, profile: Profile, options: Options) -> None:
        self._states = to_record(started_state(profile, options))
        self._profiles = to_record(parameters_of(profile))

    @property
    def learned_cutoff_soc(self) -> float:
        """Where the gauge has seen this pack cut off, less the load's part. 0 until it has."""
        return float(self._states[0]["cutoffs"]["early"])

    def run_batch(self, rows: Floats) -> NDArray[np.void]:
        estimates = np.empty(len(rows), ESTIMATE_DTYPE)
        compiled_run_steps(self._states, self._profiles, rows, estimates)
        return estimates
