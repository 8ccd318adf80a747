"""The whole loop compiled by Numba."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from agvbms import Profile
from agvbms._kernels.base.estimate import Estimate
from agvbms._kernels.gauge import Options, gauge_read_extremes, gauge_skip, gauge_start, gauge_step
from agvbms._numba import compile_cached, state_dtype, to_record
from agvbms_host._arrays import Floats
from agvbms_host._profiles.store import parameters_of
from agvbms_host._targets.runtimes.runner import EXTREME_COUNT, Runner, fresh_state


def run_steps(
    states: Any,
    profiles: Any,
    skip_s: Floats,
    current_a: Floats,
    voltage_v: Floats,
    temperature_c: Floats,
    extremes: Floats,
    estimates: Any,
) -> None:
    """Step the one record of `states` through the readings. `extremes` may have no rows."""
    gauge, profile = states[0], profiles[0]
    for index in range(len(skip_s)):
        if skip_s[index] != 0.0:
            gauge_skip(gauge, profile, skip_s[index])
        if len(extremes):
            gauge_read_extremes(gauge, extremes[index, 0], extremes[index, 1], extremes[index, 2])
        gauge_step(gauge, profile, current_a[index], voltage_v[index], temperature_c[index])
        estimates[index] = gauge.estimate


compiled_run_steps = compile_cached(run_steps)


class NumbaRunner(Runner):
    """A gauge whose `run` releases the GIL, so that threads can use every core."""

    def __init__(self, profile: Profile, options: Options) -> None:
        # Starting happens once, and costs less in Python than compiling it would.
        state = fresh_state(options)
        gauge_start(state, parameters_of(profile))
        self._states = to_record(state)
        self._profiles = to_record(parameters_of(profile))

    def run_batch(
        self,
        skip_s: Floats,
        current_a: Floats,
        voltage_v: Floats,
        temperature_c: Floats,
        extremes: Floats | None = None,
    ) -> NDArray[np.void]:
        estimates = np.empty(len(skip_s), state_dtype(Estimate))
        if extremes is None:
            extremes = np.empty((0, EXTREME_COUNT))
        readings = map(_read_only, (skip_s, current_a, voltage_v, temperature_c, extremes))
        compiled_run_steps(self._states, self._profiles, *readings, estimates)
        return estimates


def _read_only(column: Floats) -> Floats:
    # Numba would compile the loop again for each mix of writable and read-only arrays.
    view = column.view()
    view.flags.writeable = False
    return view


RUNNER = NumbaRunner
