"""Runs a trial through the tunable C gauge, and holds its estimates against the truth."""

from functools import cache

import numpy as np
from tests.accuracy.field import DAY_S
from tests.accuracy.scoring import SETTLE_S
from tests.accuracy.tunable import Replay, as_struct

from agvbms._kernels.base.faults import FAULT_NAMES
from agvbms._kernels.outputs.alerts import LOW_CHARGE

_BLAMING = ("_stuck", "_bias", "sensor_unknown", "unmeasured_charge", "wrong_pack")
_BLAME = sum(1 << bit for bit, name in enumerate(FAULT_NAMES) if name.endswith(_BLAMING))


@cache
def _fitted(fit, step_s):
    return as_struct(fit(), step_s)


class Judge:
    """Called, it gives a trial's figures under the present settings, in points or percent.

    With `quick`, a log of many days runs at a step of 10 s, which its rows seldom beat anyway.
    """

    def __init__(self, trial, quick=False):
        self.trial, rows = trial, trial.rows
        time_s = rows["time_s"]
        long = time_s[-1] - time_s[0] > 5 * DAY_S
        self._step_s = 10.0 if quick and long else 1.0
        since_s = np.diff(time_s, prepend=time_s[0])
        since_s[since_s > 600] = 0
        slots = np.cumsum(since_s) // (120 if long else 10)
        kept = np.append(np.flatnonzero(np.diff(slots)), len(time_s) - 1)
        self._replay = Replay(rows, self._step_s, kept, trial.soc0)
        self._time_s, self._drawn_ah = time_s[kept], np.nan_to_num(rows["drawn_ah"][kept])
        self._true_ah = rows["true_ah"][kept] if "true_ah" in rows else None
        scored = self._time_s >= max(time_s[0] + SETTLE_S, trial.from_s)
        scored &= np.isfinite(rows["drawn_ah"][kept])
        self._weight = np.diff(np.cumsum(since_s)[kept], prepend=0) * scored

    def __call__(self):
        trial = self.trial
        if trial.fit:
            out = self._replay(_fitted(trial.fit, self._step_s))
        else:
            out = self._replay(as_struct(trial.document(), self._step_s))
        if trial.fault:
            return self._of_soc(out) | {"named": 100.0 * self._named(out["faults"])}
        figures = self._of_cut_off(out) if trial.ends_empty else self._of_soc(out)
        return figures | {"blamed": self._mean((out["faults"] & _BLAME) > 0)}

    def _mean(self, values, kept=True):
        weight = self._weight * kept
        return float(100 * (weight @ values) / weight.sum())

    def _of_soc(self, out):
        trial, drawn_ah = self.trial, self._drawn_ah
        soc, low, high = np.nan_to_num(out["soc"]), out["soc_low"], out["soc_high"]
        if self._true_ah is None:
            # A vehicle's BMS gives the charge drawn since full, but not the capacity.
            rated_ah, end_ah = trial.sheet.capacity_ah, trial.bms_ah
            size_ah = out["capacity_ah"].clip(0.9 * end_ah, 1.05 * rated_ah)
            margin_ah = (2 * out["capacity_sigma_ah"]).clip(0, 0.1 * rated_ah)
            error = (drawn_ah - (1 - soc) * size_ah) / rated_ah
            least_ah, most_ah = (
                (1 - high) * (size_ah - margin_ah),
                (1 - low) * (size_ah + margin_ah),
            )
            outside = np.abs(drawn_ah - drawn_ah.clip(least_ah, most_ah)) / rated_ah
        else:
            truth, end_ah = (1 - drawn_ah / self._true_ah).clip(0, 1), self._true_ah[-1]
            error, outside = soc - truth, np.abs(truth - truth.clip(low, high))
        return {
            "rmse": 10 * self._mean(error**2) ** 0.5,
            "held": self._mean(outside <= trial.slack + 1e-6),
            "reserve": self._mean(soc - low),
            "width": self._mean(high - low),
            "capacity": float(100 * abs(out["capacity_ah"][-1] / end_ah - 1)),
        }

    def _of_cut_off(self, out):
        """Over the last third of the discharge."""
        drawn_ah, whole_ah = self._drawn_ah, self._drawn_ah[-1]
        last = np.arange(len(drawn_ah)) > np.flatnonzero(drawn_ah < whole_ah * 2 / 3)[-1]
        left, left_s = 1 - drawn_ah / whole_ah, self._time_s[-1] - self._time_s
        promised_s = np.nan_to_num(out["time_to_empty_low_s"])
        true_soc = 0.0 if self._true_ah is None else 1 - whole_ah / self._true_ah[-1]
        usable = np.nan_to_num(out["usable_ah"]) / whole_ah
        return {
            "usable": 10 * self._mean((usable - left) ** 2, last) ** 0.5,
            "at_end": float(100 * (out["soc"][-1] - true_soc)),
            "warned": float(100 * left[(out["alerts"] & LOW_CHARGE) == 0][-1]),
            "late": self._mean(promised_s > left_s + 30, last),
            "early": 100
            * self._mean((left_s - promised_s).clip(0), last)
            / self._mean(left_s, last),
        }

    def _named(self, faults):
        right, wrong, allowed_s = self.trial.fault
        since_s = self._time_s - self.trial.from_s
        in_time = since_s <= allowed_s
        seen = {name: faults[in_time] >> FAULT_NAMES.index(name) & 1 for name in (right, wrong)}
        return seen[right].any() and not seen[wrong].any() and since_s[seen[right].argmax()] > 0


def summary(runs):
    """The mean of each figure; but the worst SOC at the end, and the range of the warnings."""
    figures = {name: float(np.mean([run[name] for run in runs])) for name in runs[0]}
    if "warned" in figures:
        warned = [run["warned"] for run in runs]
        figures |= {"warned": min(warned), "warned_most": max(warned)}
        figures["at_end"] = max(run["at_end"] for run in runs)
    return figures
