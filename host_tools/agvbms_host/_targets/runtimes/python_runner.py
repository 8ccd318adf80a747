"""The kernels as ordinary Python, where a debugger can step through them."""

from operator import attrgetter

import numpy as np
from numpy.typing import NDArray

from agvbms import Profile
from agvbms._kernels.base.estimate import Estimate
from agvbms._kernels.base.language import field_names
from agvbms._kernels.gauge import Options, gauge_read_extremes, gauge_skip, gauge_start, gauge_step
from agvbms_host._arrays import Floats
from agvbms_host._profiles.store import parameters_of
from agvbms_host._targets.runtimes.runner import ESTIMATE_DTYPE, Runner, fresh_state

_read_fields = attrgetter(*field_names(Estimate))


class PythonRunner(Runner):
    """A gauge in this interpreter."""

    def __init__(self, profile: Profile, options: Options) -> None:
        self._parameters = parameters_of(profile)
        self._state = fresh_state(options)
        gauge_start(self._state, self._parameters)

    def run_batch(
        self,
        skip_s: Floats,
        current_a: Floats,
        voltage_v: Floats,
        temperature_c: Floats,
        extremes: Floats | None = None,
    ) -> NDArray[np.void]:
        estimates = np.empty(len(skip_s), ESTIMATE_DTYPE)
        rows = np.column_stack((skip_s, current_a, voltage_v, temperature_c)).tolist()
        for index, (skipped_s, *readings) in enumerate(rows):
            if skipped_s != 0.0:
                gauge_skip(self._state, self._parameters, skipped_s)
            if extremes is not None:
                gauge_read_extremes(self._state, *extremes[index].tolist())
            gauge_step(self._state, self._parameters, *readings)
            estimates[index] = _read_fields(self._state.estimate)
        return estimates


RUNNER = PythonRunner
