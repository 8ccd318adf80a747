"""The whole gauge: the three entry points that every runtime calls."""

from agvbms._kernels.default import Default, default_skip, default_start, default_step
from agvbms._kernels.estimate import Estimate
from agvbms._kernels.language import NAN, State, kernel, nested
from agvbms._kernels.parameters import Parameters

DEFAULT = 0
QB = 1
EKF = 2
ESTIMATOR_NAMES = ("default", "qb", "ekf")


class Options(State):
    """The user's choices, set before `gauge_start`."""

    estimator: int = DEFAULT
    soc0: float = NAN  # a hint that may be wrong
    cycle_time_s: float = NAN
    reserve: float = 0.0


class GaugeState(State):
    """All that one gauge remembers."""

    options: Options = nested(Options)
    estimate: Estimate = nested(Estimate)
    default_filter: Default = nested(Default)


@kernel
def gauge_start(gauge: GaugeState, profile: Parameters) -> None:
    """Prepare a fresh state whose options are set."""
    default_start(gauge.default_filter, profile.pack, profile.sensors, profile.model, gauge.options.soc0)


@kernel
def gauge_step(
    gauge: GaugeState, profile: Parameters, current_a: float, voltage_v: float, temperature_c: float
) -> None:
    """Advance by one fixed step. Any reading may be NaN."""
    default_step(
        gauge.default_filter,
        gauge.estimate,
        profile.pack,
        profile.sensors,
        profile.model,
        current_a,
        voltage_v,
        temperature_c,
    )


@kernel
def gauge_skip(gauge: GaugeState, profile: Parameters, seconds: float) -> None:
    """Pass over a time without readings; NaN if its length is unknown."""
    default_skip(gauge.default_filter, gauge.estimate, profile.pack, profile.sensors, profile.model, seconds)
