"""The gauge as a Python object."""

import math

from agvbms._kernels.base.estimate import Estimate
from agvbms._kernels.base.faults import fault_names
from agvbms._kernels.base.language import NAN, field_names
from agvbms._kernels.gauge import (
    ESTIMATOR_NAMES,
    GaugeState,
    Options,
    gauge_read_extremes,
    gauge_skip,
    gauge_start,
    gauge_step,
)
from agvbms._kernels.outputs.alerts import alert_names
from agvbms._profile import Profile
from agvbms._typing import Any

TYPE_CHECKING = False
_OPTION_RANGES = {
    "soc0": (0.0, 1.0),
    "cycle_time_s": (0.001, 1e9),
    "reserve": (0.0, 1.0),
    "low_charge_soc": (0.0, 1.0),
    "low_temperature_c": (-100.0, 200.0),
    "high_temperature_c": (-100.0, 200.0),
}


def make_options(
    estimator: str = "default", soc0: float | None = None, **choices: float | None
) -> Options:
    """Check a user's choices. None or NaN leaves an option at its default."""
    if estimator not in ESTIMATOR_NAMES:
        raise ValueError(
            f"estimator must be one of {', '.join(ESTIMATOR_NAMES)}, not {estimator!r}"
        )
    options = Options()
    options.estimator = ESTIMATOR_NAMES.index(estimator)
    choices["soc0"] = soc0
    for name, choice in choices.items():
        if name not in _OPTION_RANGES:
            raise TypeError(f"no option {name}; there are {', '.join(sorted(_OPTION_RANGES))}")
        value = _reading(choice, name)
        if not math.isnan(value):
            lowest, highest = _OPTION_RANGES[name]
            if not lowest <= value <= highest:
                raise ValueError(f"{name} must be from {lowest:g} to {highest:g}, not {choice}")
            setattr(options, name, value)
    if options.low_temperature_c >= options.high_temperature_c:
        raise ValueError("low_temperature_c must be below high_temperature_c")
    return options


def _reading(value: Any, name: str) -> float:
    if type(value) is float:
        return value
    if value is None:
        return NAN
    if not isinstance(value, (str, bytes, bool)):
        try:
            return float(value)
        except TypeError:
            pass
    raise TypeError(f"{name} must be a number or None, not {value!r}")


class Gauge:
    """One pack's gauge. Each output is a read-only attribute, and is NaN while unknown."""

    def __init__(
        self,
        profile: Profile,
        estimator: str = "default",
        soc0: float | None = None,
        **options: float | None,
    ) -> None:
        """Start from the first readings, or from `soc0`, a hint that may be wrong.

        The options are `cycle_time_s` and `reserve`, for `cycles_remaining`, and the alert
        levels `low_charge_soc`, `low_temperature_c` and `high_temperature_c`.
        """
        if not isinstance(profile, Profile):
            raise TypeError("profile must be a Profile: call load_profile(path) first")
        self._parameters = profile._parameters
        self._state = GaugeState()
        chosen = make_options(estimator, soc0, **options)
        for name in field_names(Options):  # one by one, since a native state is flat memory
            setattr(self._state.options, name, getattr(chosen, name))
        gauge_start(self._state, self._parameters)
        self._choose_runtime(profile)

    def step(
        self,
        current_a: float | None,
        voltage_v: float | None,
        temperature_c: float | None = None,
        lowest_cell_v: float | None = None,
        highest_cell_v: float | None = None,
        highest_temperature_c: float | None = None,
    ) -> None:
        """Advance by the profile's fixed step, given the mean readings over it.

        Current is positive on discharge. A reading that is missing is None or NaN. The last
        three are the extremes among the pack's cells, where its BMS offers them.
        """
        # The tests of type spare calls, which cost more than a compiled step does.
        if type(current_a) is not float:
            current_a = _reading(current_a, "current_a")
        if type(voltage_v) is not float:
            voltage_v = _reading(voltage_v, "voltage_v")
        if type(temperature_c) is not float:
            temperature_c = _reading(temperature_c, "temperature_c")
        if not (lowest_cell_v is None and highest_cell_v is None and highest_temperature_c is None):
            self._read_extremes(
                self._stepped_state,
                _reading(lowest_cell_v, "lowest_cell_v"),
                _reading(highest_cell_v, "highest_cell_v"),
                _reading(highest_temperature_c, "highest_temperature_c"),
            )
        self._step(self._stepped_state, self._stepped_profile, current_a, voltage_v, temperature_c)

    def skip(self, seconds: float | None) -> None:
        """Pass over a time without readings; None or NaN if its length is unknown."""
        gap_s = _reading(seconds, "seconds")
        if gap_s < 0.0:
            raise ValueError(f"seconds must not be negative, but is {seconds}")
        if gap_s != 0.0:
            known_s = gap_s if math.isfinite(gap_s) else NAN
            self._skip(self._stepped_state, self._stepped_profile, known_s)

    def _choose_runtime(self, profile: Profile) -> None:
        """A compiled gauge has its own, which takes the started state over."""
        self._run_on(gauge_step, gauge_skip, gauge_read_extremes, self._state, self._parameters)

    def _run_on(self, step: Any, skip: Any, read_extremes: Any, state: Any, profile: Any) -> None:
        """Take a runtime's entry points, and its forms of the state and the profile."""
        self._step, self._skip, self._read_extremes = step, skip, read_extremes
        self._stepped_state, self._stepped_profile = state, profile

    def _open_state(self) -> GaugeState:
        """The live state, in a form that uncompiled kernels can read and change."""
        return self._stepped_state  # type: ignore[no-any-return]

    @property
    def faults(self) -> tuple[str, ...]:
        """The names of the active faults."""
        return fault_names(self._state.estimate.faults)

    @property
    def alerts(self) -> tuple[str, ...]:
        """The names of the active alerts."""
        return alert_names(self._state.estimate.alerts)

    if TYPE_CHECKING:

        def __getattr__(self, name: str) -> float:
            """Stands for the properties that are added below."""


def _output(name: str) -> property:
    return property(lambda gauge: getattr(gauge._state.estimate, name))


for _name in field_names(Estimate):
    if not hasattr(Gauge, _name):
        setattr(Gauge, _name, _output(_name))
