"""The generated C behind the interface of `agvbms.Gauge`."""

from agvbms import Gauge, Profile
from agvbms._kernels.gauge import GaugeState
from agvbms._records import RecordView
from agvbms_host._targets.runtimes.c_runner import CRunner


class CompiledGauge(Gauge):
    """A `Gauge` that runs the C of `agvbms bundle --target c`, in float32.

    The first one on a machine needs a C compiler; the library is cached after that.
    """

    def _choose_runtime(self, profile: Profile) -> None:
        self._c = CRunner(profile, self._state.options)
        self._state = self._c  # type: ignore[assignment]  # outputs are read from its `estimate`
        library = self._c.library
        entry_points = library.agvbms_step, library.agvbms_skip, library.agvbms_read_extremes
        self._run_on(*entry_points, self._c.gauge, self._c.profile)

    def _open_state(self) -> GaugeState:
        return RecordView(self._c.state)  # type: ignore[return-value]
