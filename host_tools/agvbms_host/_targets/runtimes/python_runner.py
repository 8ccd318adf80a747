"""The kernels as ordinary Python, where a debugger can step through them."""

from operator import attrgetter

import numpy as np
from numpy.typing import NDArray

from agvbms import Profile
from agvbms._kernels.base.estimate import Estimate
from agvbms._kernels.base.language import field_names
from agvbms._kernels.gauge import Options
from agvbms_host._arrays import Floats
from agvbms_host._profiles.store import parameters_of
from agvbms_host._targets.runtimes.micropython_loop import step_row
from agvbms_host._targets.runtimes.runner import ESTIMATE_DTYPE, Runner, started_state

_read_fields = attrgetter(*field_names(Estimate))


class PythonRunner(Runner):
    """A gauge in this interpreter."""

    def __init__(self, profile: Profile, options: Options) -> None:
        self._parameters = parameters_of(profile)
        self._state = started_state(profile, options)

    def run_batch(self, rows: Floats) -> NDArray[np.void]:
        estimates = np.empty(len(rows), ESTIMATE_DTYPE)
        for index, row in enumerate(rows.tolist()):
            step_row(self._state, self._parameters, row)
            estimates[index] = _read_fields(self._state.estimate)
        return estimates
