"""The generated C, in float32 as on a board."""

import numpy as np
from numpy.typing import NDArray

from agvbms import Profile
from agvbms._kernels.base.estimate import Estimate
from agvbms._kernels.gauge import Options
from agvbms_host._arrays import Floats
from agvbms_host._targets.cgen.structs import struct_dtype
from agvbms_host._targets.runtimes.c_library import CGauge
from agvbms_host._targets.runtimes.runner import Runner

_ESTIMATE_STRUCT = struct_dtype(Estimate)


class CRunner(Runner):
    """A gauge whose `run` releases the GIL."""

    def __init__(self, profile: Profile, options: Options) -> None:
        self._c = CGauge(profile, options)

    def run_batch(
        self,
        skip_s: Floats,
        current_a: Floats,
        voltage_v: Floats,
        temperature_c: Floats,
        extremes: Floats | None = None,
    ) -> NDArray[np.void]:
        estimates = np.empty(len(skip_s), _ESTIMATE_STRUCT)
        ffi = self._c.ffi
        columns = skip_s, current_a, voltage_v, temperature_c, extremes, estimates
        buffers = [ffi.NULL if column is None else ffi.from_buffer(column) for column in columns]
        self._c.library.agvbms_host_run(self._c.gauge, self._c.profile, len(skip_s), *buffers)
        return estimates


RUNNER = CRunner
