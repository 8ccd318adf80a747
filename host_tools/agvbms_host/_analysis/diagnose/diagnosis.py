"""A whole log's verdict: the bank for steps, then the open-loop model for drift."""

import math
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np

from agvbms import Profile
from agvbms._kernels.profile.parameters import Parameters
from agvbms_host._analysis.diagnose import bank, ramps
from agvbms_host._analysis.diagnose.steps import LogSteps, log_steps, runs_of
from agvbms_host._analysis.diagnose.tracker import (
    BRANCHES,
    CAPACITY,
    CURRENT_FAULT,
    CURVE,
    LAG1,
    LAG2,
    LAG3,
    SERIES,
    SOC,
    STEP_S,
    VOLTAGE_FAULT,
    Noise,
    Record,
    Tracker,
    mean_of,
    new_filter,
    widened,
)
from agvbms_host._errors import InputError
from agvbms_host._logs.table.log import Log
from agvbms_host._profiles.plausibility import CurrentCheck, VoltageCheck
from agvbms_host._profiles.store import parameters_of

_SHORTEST_STEPS = 600
_TRUSTED_SOC_SIGMA = 0.02
_ANCHOR_STEPS = 1800
_HORIZON_STEPS = 3 * 3600
_DRIFT_STEPS = 300
_DRIFT_SIGMAS = 3.0
_BORNE_OUT_SIGMAS = 1.5  # the open-loop miss that makes a gradual trigger a drift
_ALREADY_ASTRAY_SIGMAS = 2.0  # ... and an abrupt one
_NAMING_MARGIN = 3.0  # of log-likelihood


@dataclass(frozen=True)
class Finding:
    """One fault. A size is the reading less the truth, and NaN if it does not apply.

    Where the sensor is "unknown", the two sizes are alternatives.
    """

    kind: str  # step, drift or dropout
    sensor: str  # current, voltage, both or unknown
    time_s: float  # when it began; for a drift, when it became plain
    until_s: float  # how far its size was followed, or a dropout's end
    current_a: float = math.nan
    voltage_v: float = math.nan


@dataclass
class Diagnosis:
    """What a log holds, in order of time."""

    findings: list[Finding] = field(default_factory=list)
    judged_s: float = 0.0
    warnings: list[str] = field(default_factory=list)


def diagnose(log: Log, profile: Profile, soc0: float | None = None) -> Diagnosis:
    """Judge a log's current and voltage sensors. Raises InputError if it is too short for that."""
    voltage_check, current_check = VoltageCheck(log.name, profile), CurrentCheck(profile)
    voltage_check.add(log)
    current_check.add(log)
    steps = log_steps(log, profile)
    examiner = _Examiner(steps, parameters_of(profile))
    result = examiner.result
    result.warnings += voltage_check.warnings() + current_check.warnings()
    if parameters_of(profile).prior.hysteresis_sigma_v > 0.0:  # no fit has seen the whole curve
        result.warnings.append(
            "this profile's curve is only a guess, which can pass for a drifting sensor. "
            "Refine it first with `agvbms fit --from`, on a log of sound sensors"
        )
    for start, stop in steps.stretches:
        if (
            stop - start < _SHORTEST_STEPS
            or np.isnan(steps.voltage_v[start : start + _SHORTEST_STEPS]).all()
        ):
            continue
        ekf = examiner.locate(start, soc0 if start == 0 else None)
        if not examiner.follow(ekf, start, stop):
            break
    for sensor, start, stop in steps.dropouts:
        times_s = steps.time_s[[start, stop - 1]].tolist()
        result.findings.append(Finding("dropout", sensor, *times_s))
    result.findings.sort(key=lambda finding: finding.time_s)
    if not result.findings and not result.judged_s:
        raise InputError(
            f"{log.name}: has nothing to judge. Give a log with at least "
            f"{_SHORTEST_STEPS // 60} unbroken minutes of readings, from a pack that is not empty."
        )
    return result


@dataclass(frozen=True)
class _Drift:
    step: int
    start: int  # where the open-loop model began ...
    trusted: Record  # ... and from what


@dataclass(frozen=True)
class _Leg:
    """One filter's run, up to the next trigger that wins or the end of the stretch."""

    end: int
    ekf: Record  # at the end
    trial: bank.Trial | None
    drift: _Drift | None
    judged_steps: int

    @property
    def sound_until(self) -> int:
        return self.drift.step if self.drift else self.end


class _Examiner:
    """Works through one log's stretches, and gathers the findings in `result`."""

    def __init__(self, steps: LogSteps, parameters: Parameters) -> None:
        pack, sensors, noise = parameters.pack, parameters.sensors, Noise()
        noise.voltage_variance = (0.3 * sensors.voltage_error_v) ** 2
        noise.branch_variance = (0.02 * sensors.voltage_error_v) ** 2
        readings = steps.current_a, steps.voltage_v, steps.temperature_c
        self._tracker = Tracker(pack, parameters.model, noise, *readings)
        self._time_s, self._sensors = steps.time_s, sensors
        self._rules = bank.BankRules(
            current_sigma_a=pack.capacity_ah / 4.0,
            voltage_sigma_v=0.1 * pack.cells_series,
            least_current_a=4.0 * sensors.current_offset_a,
            least_voltage_v=10.0 * sensors.voltage_error_v,
        )
        # To add when the voltage is no longer fed back, and nothing makes up for these errors.
        self._open_variances = {
            SOC: _TRUSTED_SOC_SIGMA**2,
            CURRENT_FAULT: (0.75 * sensors.current_offset_a) ** 2,
            CAPACITY: 0.06**2,
            CURVE: 1.0,
        }
        self._standing = np.zeros(2)  # the steps found so far, in amperes and volts
        self.result = Diagnosis()

    def locate(self, start: int, soc0: float | None) -> Record:
        """A filter for the start of a stretch, at the SOC that best explains its first minutes."""
        tracker = self._tracker
        stop = start + _SHORTEST_STEPS
        past_a = float(np.mean(tracker.current_a[start:stop]))
        past_variance = past_a**2 + (0.1 * tracker.model.working_a) ** 2
        variances = dict.fromkeys((LAG1, LAG2, LAG3), past_variance) | {
            SOC: _TRUSTED_SOC_SIGMA**2,
            SERIES: 1.0,
            BRANCHES: 1.0,
            CURVE: 2.0,
        }

        def filter_at(soc: float) -> Record:
            ekf = new_filter(soc, variances)
            ekf["mean"][0, [CURRENT_FAULT, VOLTAGE_FAULT]] = self._standing
            return ekf

        def cost(soc: float) -> float:
            # The model's errors last, so all these minutes count as four readings.
            trace = ramps.open_loop(tracker, filter_at(soc), start, stop)
            return 4.0 * float(trace.cost[~np.isnan(trace.innovation_v)].mean())

        grid = np.linspace(0.0, 1.0, 51)
        costs = np.array([cost(soc) for soc in grid])
        if soc0 is not None:
            if cost(soc0) < costs.min() + 8.0:
                return filter_at(soc0)
            self.result.warnings.append(
                f"--soc0 {soc0:g} was ignored: the first readings suggest "
                f"{grid[costs.argmin()]:.2f}. It is wrong, or a sensor was from the first row"
            )
        best = float(grid[costs.argmin()])
        variance = np.average((grid - best) ** 2, weights=np.exp(costs.min() - costs))
        return widened(filter_at(best), {SOC: min(float(variance), 0.01)})

    def follow(self, ekf: Record, start: int, stop: int) -> bool:
        """Examine a stretch. False after a drift, beyond which nothing can be trusted."""
        leg = self._leg(ekf, start, stop)
        while True:
            self.result.judged_s += STEP_S * leg.judged_steps
            if leg.drift:
                self._add_drift(leg.drift, stop)
                return False
            if not leg.trial:
                return True
            if leg.trial.abrupt:
                leg = self._follow_step(leg.trial, stop)
            else:  # a slow lean that the open-loop model does not bear out
                leg = self._leg(leg.ekf, leg.end, stop)

    def _leg(self, ekf: Record, start: int, stop: int) -> _Leg:
        tracker = self._tracker
        trial = bank.next_fault(tracker, ekf, start, stop, self._rules)
        end = trial.step if trial else stop
        anchors, judged_steps = [], 0
        settled = range(start + self._rules.settle_steps, end, _ANCHOR_STEPS)
        for first, last in pairwise([start, *settled, end]):
            trusted = widened(ekf, self._open_variances)
            trace = tracker.run(ekf, first, last)
            judged_steps += int(trace.judged.sum())
            if first > start and trace.judged[0]:
                anchors.append((first, trusted))
        drift = self._first_drift(anchors, end)
        in_reach = [anchor for anchor in anchors if end - anchor[0] < _HORIZON_STEPS]
        if trial and in_reach and not drift:
            # The oldest anchor is the least likely to have been led astray.
            first, trusted = in_reach[0]
            ahead = 0 if trial.abrupt else self._rules.window_steps
            sigmas = ramps.lasting_sigmas(
                ramps.open_loop(tracker, trusted, first, min(end + ahead, stop))
            )
            if sigmas[-1] > (_ALREADY_ASTRAY_SIGMAS if trial.abrupt else _BORNE_OUT_SIGMAS):
                drift = _Drift(end, first, trusted)
        return _Leg(end, ekf, trial, drift, judged_steps)

    def _follow_step(self, trial: bank.Trial, stop: int) -> _Leg:
        """Go on with the winner, unless it drifts where a rival does not."""

        def leg_for(sensor: str) -> _Leg:
            return self._leg(bank.clone(trial.before, sensor, self._rules), trial.step, stop)

        sensor, leg = trial.winner, leg_for(trial.winner)
        sure = (
            sensor == "both"
            or abs(trial.scores["current"] - trial.scores["voltage"]) > _NAMING_MARGIN
        )
        if leg.drift and leg.drift.step < trial.step + 2 * _ANCHOR_STEPS:
            for rival in ("current", "voltage"):
                if rival != trial.winner and trial.scores[rival] > 0.0:
                    other = leg_for(rival)
                    if other.sound_until > leg.sound_until:
                        sensor, leg, sure = rival, other, not other.drift
            if leg.drift and sensor != "both" and not (other := leg_for("both")).drift:
                sensor, leg, sure = "both", other, True
        self._add_step(trial, sensor, sure, leg)
        return leg

    def _add_step(self, trial: bank.Trial, sensor: str, sure: bool, leg: _Leg) -> None:
        size_a, size_v = bank.fault_change(trial.before, leg.ekf)
        if leg.drift:  # which has spoilt the later estimates
            size_a, size_v = trial.sizes[sensor]
        if sensor == "current":
            size_v = math.nan
        elif sensor == "voltage":
            size_a = math.nan
        least_a, least_v = self._rules.least_current_a, self._rules.least_voltage_v
        if not (abs(size_a) > least_a or abs(size_v) > least_v):
            return  # it did not last
        self._standing += np.nan_to_num([size_a, size_v])
        if not sure:
            sensor, size_a, size_v = "unknown", trial.sizes["current"][0], trial.sizes["voltage"][1]
        time_s, until_s = self._time_s[[trial.step, leg.sound_until - 1]].tolist()
        self.result.findings.append(Finding("step", sensor, time_s, until_s, size_a, size_v))

    def _first_drift(self, anchors: list[tuple[int, Record]], stop: int) -> _Drift | None:
        """Where the open-loop model first misses, for long, by more than it may."""
        found: _Drift | None = None
        for start, trusted in anchors:
            end = min(start + _HORIZON_STEPS, found.step if found else stop)
            if end <= start:
                break
            trace = ramps.open_loop(self._tracker, trusted, start, end)
            beyond = trace.judged & (ramps.lasting_sigmas(trace) > _DRIFT_SIGMAS)
            for first, last in runs_of(beyond):
                if last - first >= _DRIFT_STEPS:
                    found = _Drift(start + first, start, trusted)
                    break
        return found

    def _add_drift(self, drift: _Drift, stop: int) -> None:
        tracker, step, start, trusted = self._tracker, drift.step, drift.start, drift.trusted
        stop = min(stop, step + _HORIZON_STEPS // 3)
        trace = ramps.open_loop(tracker, trusted, start, stop)
        last = max(step - start, int(np.flatnonzero(trace.judged).max(initial=0)))
        size_v = float(ramps.low_passed(trace.innovation_v)[last])
        temperature_c = float(np.median(tracker.temperature_c[start:stop]))
        gain = ramps.observer_gain(
            tracker.model, tracker.pack.capacity_ah, temperature_c, self._sensors.current_offset_a
        )
        size_a = math.nan
        if gain is not None:
            observed_a = tracker.run(trusted.copy(), start, stop, gain).current_fault_a
            size_a = float(observed_a[last]) - mean_of(trusted, CURRENT_FAULT)
        time_s, until_s = self._time_s[[step, start + last]].tolist()
        self.result.findings.append(Finding("drift", "unknown", time_s, until_s, size_a, size_v))
