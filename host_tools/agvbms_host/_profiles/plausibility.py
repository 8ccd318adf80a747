"""Whether a log and a profile belong together, judged without the estimator that is replayed."""

import itertools
import math

import numpy as np

from agvbms import Profile
from agvbms._kernels.model.tables import Circuit, circuit_resistance_ohm, model_read
from agvbms_host._arrays import Floats
from agvbms_host._errors import InputError
from agvbms_host._logs.table.log import DEFAULT_MAX_GAP_S, Log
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

# Charge against the voltage's swing needs little of the resistance, so it serves any profile.
_WINDOW_S = 12 * 3600.0  # in longer ones, a sensor's offset adds up
_WINDOW_ROWS = 2000
_ENOUGH_WINDOWS = 100
_CURVE_ERROR_V_PER_CELL = 0.06
_DROP_PER_STEP = 1.5  # the drop under a lasting load, over that of a step
_TELLING_SWING = 0.25  # of the capacity
_WRONG_WINDOWS = 0.2  # of those that could tell; on a flat curve most of them do not
_MOST_CAPACITIES = 1.8
_LEAST_CAPACITIES = 0.42  # a worn pack in the cold has more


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
    """Notices a current of the wrong sign or scale, from how the voltage answers it."""

    def __init__(self, profile: Profile) -> None:
        self._profile = profile
        self._steps = np.empty((3, 0))  # apparent resistance, temperature and duration of each
        self._windows: list[Floats] = []  # the current, voltage and charge drawn in each

    def add(self, log: Log) -> None:
        """Collect the current steps in these rows, and the charge between their gaps."""
        self._add_windows(log)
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
        """What is plainly wrong; nothing if the log holds too little to tell."""
        resistance_ohm, temperatures_c, durations_s = self._steps
        known_c = temperatures_c[~np.isnan(temperatures_c)]
        temperature_c = float(np.median(known_c)) if len(known_c) else math.nan
        expected_ohm = _resistance_ohm(self._profile, temperature_c)
        reversed_share = np.mean(resistance_ohm < 0.0) if len(resistance_ohm) >= _MIN_STEPS else 0.5
        if max(reversed_share, 1.0 - reversed_share) < _AGREEING_SHARE:
            return self._scale_by_charge(expected_ohm)
        warnings = []
        if reversed_share > 0.5:
            warnings.append(
                "current_a seems to have the wrong sign: voltage rises when it rises. "
                "It must be positive on discharge"
            )
        found_ohm = float(np.median(np.abs(resistance_ohm)))
        highest = _WRONG_SCALE if abs(temperature_c) < _NOT_CELSIUS else _WRONG_SCALE_IF_MAYBE_COLD
        if np.median(durations_s) > _FAST_S:
            highest = _WRONG_SCALE_IF_SLOW
        # A profile from a datasheet knows its resistance only within two of its deviations.
        doubt = (1.0 + parameters_of(self._profile).prior.resistance_sigma) ** 2
        lowest, highest = 1.0 / (_WRONG_SCALE * doubt), max(highest, _WRONG_SCALE * doubt)
        if expected_ohm > 0.0 and not lowest <= found_ohm / expected_ohm <= highest:
            evidence = (
                f"voltage answers its steps with {1e3 * found_ohm:.3g} mΩ, and the profile expects "
                f"{1e3 * expected_ohm:.3g} mΩ"
            )
            return [*warnings, _wrong_scale("about", expected_ohm / found_ohm, evidence)]
        return warnings or self._scale_by_charge(found_ohm)

    def _add_windows(self, log: Log) -> None:
        if len(self._windows) >= _ENOUGH_WINDOWS:
            return
        intervals_s = np.diff(log.time_s, prepend=log.time_s[:1])
        drawn_ah = np.cumsum(np.nan_to_num(log.current_a) * intervals_s) / 3600
        turns = np.searchsorted(log.time_s, log.time_s[:1] + _WINDOW_S * np.arange(_ENOUGH_WINDOWS))
        edges = np.unique([*turns, *np.flatnonzero(intervals_s > DEFAULT_MAX_GAP_S), len(drawn_ah)])
        for first, end in itertools.pairwise(edges[: _ENOUGH_WINDOWS + 1]):
            rows = slice(first, end, (end - first) // _WINDOW_ROWS + 1)
            window = np.array([log.current_a[rows], log.voltage_v[rows], drawn_ah[rows]])
            known = (window[1] > _BELOW_MIN * self._profile.min_v) & ~np.isnan(window[0])
            if known.sum() > _MIN_STEPS:
                self._windows.append(window[:, known])

    def _scale_by_charge(self, step_ohm: float) -> list[str]:
        """Compare the charge that moved with the least and the most that the voltage allows."""
        parameters, capacity_ah = parameters_of(self._profile), self._profile.capacity_ah
        curve = parameters.model.ocv_v, parameters.model.ocv_soc
        error_v = _CURVE_ERROR_V_PER_CELL * parameters.pack.cells_series
        lasting_ohm, swings = _DROP_PER_STEP * step_ohm, []
        for current_a, voltage_v, drawn_ah in self._windows:
            # The drop outlasts its load, so the heavy loads of the window stand for every row.
            low_a, high_a = np.quantile(current_a, [0.1, 0.9])
            rise_v = lasting_ohm * np.minimum(current_a, min(low_a, 0.0)) - error_v
            drop_v = lasting_ohm * np.maximum(current_a, max(high_a, 0.0)) + error_v
            soc_low, soc_high = (np.interp(voltage_v + one, *curve) for one in (rise_v, drop_v))
            least = np.quantile(soc_low, 0.98) - np.quantile(soc_high, 0.02)
            swings.append((np.ptp(drawn_ah) / capacity_ah, least, soc_high.max() - soc_low.min()))
        moved, least, most = np.reshape(swings, (-1, 3)).T
        for telling, allowed, wrong in (
            (moved > _TELLING_SWING, most, moved > _MOST_CAPACITIES * most),
            (least > _TELLING_SWING, least, moved < _LEAST_CAPACITIES * least),
        ):
            found = np.flatnonzero(telling & wrong & (moved > 0) & (allowed > 0))
            if len(found) > _WRONG_WINDOWS * np.sum(telling):
                at = found[0]
                evidence = (
                    f"{moved[at] * capacity_ah:.3g} Ah flows where the voltage shows about "
                    f"{allowed[at]:.0%} of the profile's {capacity_ah:.3g} Ah"
                )
                return [_wrong_scale("at least", moved[at] / allowed[at], evidence)]
        return []


def _wrong_scale(qualifier: str, ratio: float, evidence: str) -> str:
    times = float(f"{max(ratio, 1 / ratio):.1g}")
    return (
        f"current_a seems {qualifier} {times:,.0f} times too {'large' if ratio > 1 else 'small'}, "
        f"a matter of scale: {evidence}. Check that it is in amperes, that the sensor's range is "
        "set right, and that the profile is for a pack of this capacity"
    )


def _resistance_ohm(profile: Profile, temperature_c: float) -> float:
    """What the profile expects of a step to a working load, at half charge."""
    model, circuit = parameters_of(profile).model, Circuit()
    possible = abs(temperature_c) < _NOT_CELSIUS
    model_read(circuit, model, 0.5, temperature_c if possible else model.usual_temperature_c)
    return circuit_resistance_ohm(circuit, model, model.working_a)


def _change(values: Floats) -> Floats:
    return values[_STEP_ROWS:] - values[:-_STEP_ROWS]
