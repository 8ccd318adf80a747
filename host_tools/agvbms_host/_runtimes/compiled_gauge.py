"""The generated C behind the interface of `agvbms.Gauge`."""

from agvbms import Gauge, Profile
from agvbms._gauge import _reading
from agvbms_host._runtimes.c_library import CGauge


class CompiledGauge(Gauge):
    """A `Gauge` that runs the C of `agvbms bundle --target c`, in float32.

    The first one on a machine needs a C compiler; the library is cached after that.
    """

    def __init__(
        self,
        profile: Profile,
        estimator: str = "default",
        soc0: float | None = None,
        **options: float | None,
    ) -> None:
        super().__init__(profile, estimator, soc0, **options)
        self._c = CGauge(profile, self._state.options)
        self._state = self._c  # type: ignore[assignment]  # outputs are read from its `estimate`
        self._step = self._c.library.agvbms_step

    def step(
        self, current_a: float | None, voltage_v: float | None, temperature_c: float | None = None
    ) -> None:
        """Advance by the profile's fixed step, given the mean readings over it."""
        self._step(
            self._c.gauge,
            self._c.profile,
            current_a if type(current_a) is float else _reading(current_a, "current_a"),
            voltage_v if type(voltage_v) is float else _reading(voltage_v, "voltage_v"),
            temperature_c
            if type(temperature_c) is float
            else _reading(temperature_c, "temperature_c"),
        )

    def _skip(self, gap_s: float) -> None:
        self._c.library.agvbms_skip(self._c.gauge, self._c.profile, gap_s)
