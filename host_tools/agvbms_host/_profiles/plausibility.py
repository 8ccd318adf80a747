"""Whether a log and a profile belong together, judged without the estimator that is replayed."""

import math

import numpy as np

from agvbms import Profile
from agvbms._kernels.model.tables import Circuit, circuit_resistance_ohm, model_read
from agvbms_host._arrays import Floats
from agvbms_host._errors import InputError
from agvbms_host._logs.table.log import Log
from agvbms_host._profiles.store import parameters_of

_DEAD_SENSOR_V = 0.5  # below this the sensor has failed, which the gauge reports by itself
_BELOW_MIN = 0.85
_ABOVE_MAX = 1.08
_REFUSE_OUTSIDE_SHARE = 0.9
_WARN_OUTSIDE_SHARE = 0.1

# A step is measured across a few rows, since loggers sample the two channels at different moments.
_STEP_ROWS = 2
_STEP_SHARE_OF_PEAK = 0.2
_MIN_ANSWER_V_PER_CELL = 0.003
_MIN_STEPS = 8
_ENOUGH_STEPS = 5000
_AGREEING_SHARE = 0.9
_WRONG_SCALE = 5.0
# On sound measured logs, unreported cold raised the apparent resistance 6 times and slow rows 9.
_WRONG_SCALE_IF_MAYBE_COLD = 20.0
_WRONG_SCALE_IF_SLOW = 100.0
_FAST_S = 5.0
_NOT_CELSIUS = 150.0


class VoltageCheck:
    """Refuses a log whose voltage is plainly another pack's."""

    def __init__(self, origin: str, profile: Profile) -> None:
        self._origin = origin
        self._profile = profile
        self._readings = self._live = self._outside = 0
        self._typical_outside_v = math.nan

    def add(self, log: Log) -> None:
        """Judge the rows so far, with these."""
        voltage_v = log.voltage_v
        live = np.abs(voltage_v) > _DEAD_SENSOR_V
        low_v, high_v = _BELOW_MIN * self._profile.min_v, _ABOVE_MAX * self._profile.max_v
        outside_v = voltage_v[live & ((voltage_v < low_v) | (voltage_v > high_v))]
        self._readings += int(np.count_nonzero(~np.isnan(voltage_v)))
        self._live += int(np.count_nonzero(live))
        self._outside += len(outside_v)
        if len(outside_v):
            self._typical_outside_v = float(np.median(outside_v))
        if self._outside > max(_REFUSE_OUTSIDE_SHARE * self._live, self._readings / 2):
            raise InputError(
                f"{self._origin}: its voltage is about {self._typical_outside_v:.4g} V, but "
                f"{self._limits()}. Check that voltage_v is the whole pack's, in volts, or make "
                "a profile for this pack with `agvbms fit` or `agvbms profiles`."
            )

    def warnings(self) -> list[str]:
        """A word if much of the log, though not all, is outside the pack's limits."""
        if self._outside <= _WARN_OUTSIDE_SHARE * self._readings:
            return []
        share = self._outside / self._readings
        found = f"{share:.0%} of voltages are out of range, near {self._typical_outside_v:.4g} V"
        return [f"{found}: {self._limits()}"]

    def _limits(self) -> str:
        profile = self._profile
        return f"profile {profile.name} is for a pack of {profile.min_v:g} to {profile.max_v:g} V"


class CurrentCheck:
    """Notices a current of the wrong sign or scale, from how voltage answers its steps."""

    def __init__(self, profile: Profile) -> None:
        self._profile = profile
        self._steps = np.empty((3, 0))  # apparent resistance, temperature and duration of each

    def add(self, log: Log) -> None:
        """Collect the current steps in these rows."""
        if self._steps.shape[1] >= _ENOUGH_STEPS or len(log.time_s) <= _STEP_ROWS:
            return
        change_a, change_v = _change(log.current_a), _change(log.voltage_v)
        peak_a = np.fmax.reduce(np.abs(log.current_a))
        answer_v = _MIN_ANSWER_V_PER_CELL * parameters_of(self._profile).pack.cells_series
        rows = np.flatnonzero(
            (np.abs(change_a) > _STEP_SHARE_OF_PEAK * peak_a) & (np.abs(change_v) > answer_v)
        )[:_ENOUGH_STEPS]
        duration_s = log.time_s[rows + _STEP_ROWS] - log.time_s[rows]
        found = [-change_v[rows] / change_a[rows], log.temperature_c[rows], duration_s]
        self._steps = np.hstack([self._steps, found])

    def warnings(self) -> list[str]:
        """What is plainly wrong; nothing if the log has too few steps to tell."""
        resistance_ohm, temperatures_c, durations_s = self._steps
        if len(resistance_ohm) < _MIN_STEPS:
            return []
        reversed_share = np.mean(resistance_ohm < 0.0)
        if max(reversed_share, 1.0 - reversed_share) < _AGREEING_SHARE:
            return []
        warnings = []
        if reversed_share > 0.5:
            warnings.append(
                "current_a seems to have the wrong sign: voltage rises when it rises. "
                "It must be positive on discharge"
            )
        known_c = temperatures_c[~np.isnan(temperatures_c)]
        temperature_c = float(np.median(known_c)) if len(known_c) else math.nan
        found_ohm = float(np.median(np.abs(resistance_ohm)))
        expected_ohm = _resistance_ohm(self._profile, temperature_c)
        highest = _WRONG_SCALE if abs(temperature_c) < _NOT_CELSIUS else _WRONG_SCALE_IF_MAYBE_COLD
        if np.median(durations_s) > _FAST_S:
            highest = _WRONG_SCALE_IF_SLOW
        if expected_ohm > 0.0 and not 1.0 / _WRONG_SCALE <= found_ohm / expected_ohm <= highest:
            size = "small" if found_ohm > expected_ohm else "large"
            factor = max(found_ohm / expected_ohm, expected_ohm / found_ohm)
            warnings.append(
                f"current_a seems about {float(f'{factor:.1g}'):,.0f} times too {size}: voltage "
                f"answers its steps with {1e3 * found_ohm:.3g} mΩ, and the profile expects "
                f"{1e3 * expected_ohm:.3g} mΩ. Check that it is in amperes, and that the profile "
                "is for a pack of this capacity"
            )
        return warnings


def _resistance_ohm(profile: Profile, temperature_c: float) -> float:
    """What the profile expects of a step to a working load, at half charge."""
    model, circuit = parameters_of(profile).model, Circuit()
    possible = abs(temperature_c) < _NOT_CELSIUS
    model_read(circuit, model, 0.5, temperature_c if possible else model.usual_temperature_c)
    return circuit_resistance_ohm(circuit, model, model.working_a)


def _change(values: Floats) -> Floats:
    return values[_STEP_ROWS:] - values[:-_STEP_ROWS]
