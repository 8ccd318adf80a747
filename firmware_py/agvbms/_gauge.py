"""The gauge as a Python object."""

from agvbms._kernels.gauge import ESTIMATOR_NAMES, GaugeState, gauge_start, gauge_step
from agvbms._kernels.language import NAN
from agvbms._profile import Profile


class Gauge:
    """One pack's gauge."""

    def __init__(self, profile: Profile, estimator: str = "default", soc0: "float | None" = None) -> None:
        self._parameters = profile._parameters
        self._state = GaugeState()
        self._state.options.estimator = ESTIMATOR_NAMES.index(estimator)
        self._state.options.soc0 = NAN if soc0 is None else soc0
        gauge_start(self._state, self._parameters)

    def step(self, current_a: float, voltage_v: float, temperature_c: float = NAN) -> None:
        """Advance by the profile's fixed step."""
        gauge_step(self._state, self._parameters, current_a, voltage_v, temperature_c)
