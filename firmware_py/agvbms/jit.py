"""The gauge compiled by Numba, for vehicles that run CPython. Needs `pip install numba`."""

from types import SimpleNamespace
from typing import Any, NoReturn

import numba
import numpy as np

from agvbms._gauge import Gauge
from agvbms._kernels.gauge import GaugeState, gauge_read_extremes, gauge_skip, gauge_step
from agvbms._numba import compile_cached, to_record
from agvbms._profile import Profile
from agvbms._records import RecordView

__all__ = ["JitGauge"]


def _step_record(
    states: Any, profiles: Any, current_a: float, voltage_v: float, temperature_c: float
) -> None:
    gauge_step(states[0], profiles[0], current_a, voltage_v, temperature_c)


def _skip_record(states: Any, profiles: Any, seconds: float) -> None:
    gauge_skip(states[0], profiles[0], seconds)


def _read_extremes_record(states: Any, lowest_v: float, highest_v: float, highest_c: float) -> None:
    gauge_read_extremes(states[0], lowest_v, highest_v, highest_c)


_compiled_read_extremes = compile_cached(_read_extremes_record)
_compiled_step = compile_cached(_step_record)
_compiled_skip = compile_cached(_skip_record)


class JitGauge(Gauge):
    """A `Gauge` whose steps run as machine code. It compiles, or loads its cache, when made."""

    def _choose_runtime(self, profile: Profile) -> None:
        states, profiles = to_record(self._state), to_record(self._parameters)
        records = numba.typeof(states), numba.typeof(profiles)
        # Entry points skip the dispatcher, which takes longer to type a record than a step takes.
        step = _compiled_step.compile((*records, *[numba.float64] * 3))
        skip = _compiled_skip.compile((*records, numba.float64))
        read_extremes = _compiled_read_extremes.compile((records[0], *[numba.float64] * 3))
        self._run_on(step, skip, read_extremes, states, profiles)
        # A view through ctypes gives Python's own numbers, and sooner than NumPy gives its own.
        kind, offset = states.dtype.fields["estimate"][:2]  # type: ignore[index]
        estimate = np.ctypeslib.as_ctypes_type(kind).from_buffer(states.data, offset)
        self._state = SimpleNamespace(estimate=estimate)  # type: ignore[assignment]

    def _open_state(self) -> GaugeState:
        return RecordView(self._stepped_state)  # type: ignore[return-value]

    def __reduce__(self) -> NoReturn:
        # A copy's outputs would be cut off from its state, and would never change again.
        raise TypeError("a JitGauge cannot be copied or pickled")
