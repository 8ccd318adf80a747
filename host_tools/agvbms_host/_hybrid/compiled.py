"""The controller compiled by Numba."""

from typing import Any

import numba
import numpy as np

from agvbms._hybrid.control import control_decide
from agvbms._hybrid.fault_isolation import isolator_watch
from agvbms._numba import compile_cached, to_record
from agvbms.hybrid import Controller, Parameters
from agvbms.jit import JitGauge


def _decide(states: Any, settings: Any, gauges: Any, demand_kw: float, speed_m_s: float) -> None:
    control_decide(states[0].control, settings[0], gauges[0].estimate, demand_kw, speed_m_s)


def _watch(states: Any, gauges: Any, current_a: float, voltage_v: float, expected_a: float) -> None:
    isolator_watch(states[0].isolator, gauges[0].estimate, current_a, voltage_v, expected_a)


_compiled_decide = compile_cached(_decide)
_compiled_watch = compile_cached(_watch)


class JitController(Controller):
    """A `Controller` whose steps run as machine code."""

    def __init__(self, parameters: Parameters, gauge: JitGauge, learn: bool = False) -> None:
        super().__init__(parameters, gauge, learn)
        self._records = to_record(self._state), to_record(self._settings), gauge._stepped_state
        states, settings, gauges = map(numba.typeof, self._records)
        # Entry points skip the dispatcher, and a view through ctypes is quicker than NumPy's.
        self._decide_entry = _compiled_decide.compile(
            (states, settings, gauges, *[numba.float64] * 2)
        )
        self._watch_entry = _compiled_watch.compile((states, gauges, *[numba.float64] * 3))
        record: Any = self._records[0]
        view: Any = np.ctypeslib.as_ctypes_type(record.dtype)
        self._state = view.from_buffer(record.data)

    def _decide(self, demand_kw: float, speed_m_s: float) -> None:
        self._decide_entry(*self._records, demand_kw, speed_m_s)

    def _watch(self, current_a: float, voltage_v: float, expected_a: float) -> None:
        self._watch_entry(self._records[0], self._records[2], current_a, voltage_v, expected_a)
