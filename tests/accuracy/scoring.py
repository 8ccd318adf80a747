"""Replays measured logs with wrong starts and wrong sensors, and compares SOC with the truth."""

import warnings
from dataclasses import dataclass

import numpy as np
from tests.accuracy.suites import READINGS

import agvbms_host

SETTLE_S = 300
SENSOR_FAULTS = {"current_bias", "voltage_bias", "sensor_unknown", "unmeasured_charge"}

# What each case does to a log.
CASES = {
    "clean": set(),
    "wrong_soc0": {"hint"},
    "mid_start": {"late"},
    "offset": {"offset"},
    "gain": {"gain"},
    "field": {"late", "offset", "gain", "converter"},
}


@dataclass(frozen=True)
class Score:
    """In points of SOC, but for `held`, the share of the time that the interval held the truth."""

    rmse: float
    worst: float
    held: float
    half_width: float
    faults: frozenset

    @classmethod
    def over(cls, scores):
        def mean(name):
            return float(np.mean([getattr(score, name) for score in scores]))

        faults = frozenset().union(*(score.faults for score in scores))
        worst = max(score.worst for score in scores)
        return cls(mean("rmse"), worst, mean("held"), mean("half_width"), faults)


def replayed(log, profile, **options):
    """The output columns. The gauge is given the readings alone."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", agvbms_host.LogWarning)
        return agvbms_host.replay(
            {name: log[name] for name in READINGS}, profile, **options
        ).columns


def faults_in(texts):
    return frozenset(name for text in set(texts) for name in text.split("+") if name)


def scored(log, out, settle_s=SETTLE_S):
    """Compare once a second, so that sparse rows count for the time that they span."""
    seconds = np.arange(log["time_s"][0] + settle_s, log["time_s"][-1])
    truth, soc, low, high = (
        100 * np.interp(seconds, log["time_s"], column)
        for column in (log["soc_true"], out["soc"], out["soc_low"], out["soc_high"])
    )
    return Score(
        rmse=float(np.sqrt(np.mean((soc - truth) ** 2))),
        worst=float(np.abs(soc - truth).max()),
        held=float(np.mean(np.abs(truth - np.clip(truth, low, high)) <= 0.01)),
        half_width=float(np.mean(high - low) / 2),
        faults=faults_in(out["faults"]),
    )


def spoilt(log, changes, capacity_ah, index):
    """The log as a case has it. Errors change sign from one log to the next."""
    if "late" in changes:
        drawn_ah = log["ah_discharged"]
        kept = np.maximum.accumulate(drawn_ah) > 0.4 * drawn_ah.max()
        log = {name: column[kept] for name, column in log.items()}
    sign = -1 if index % 2 else 1
    current_a = log["current_a"] * (1 + 0.03 * sign * ("gain" in changes))
    current_a = current_a + sign * capacity_ah / 30 * ("offset" in changes)
    log = log | {"current_a": current_a}
    if "converter" in changes:
        random = np.random.default_rng(index)
        for name, span in (("current_a", 16 * capacity_ah), ("voltage_v", 5)):
            counts = log[name] * 4096 / span + random.normal(size=len(current_a))
            log[name] = counts.round() * span / 4096
    return log


def as_charge_drawn(out, capacity_ah):
    """SOC as it would be on this capacity, for a cell whose own is no longer known."""
    ratio = out["capacity_ah"] / capacity_ah
    margin = 2 * out["capacity_sigma_ah"] / capacity_ah
    ratios = {"soc": ratio, "soc_low": ratio + margin, "soc_high": ratio - margin}
    return out | {name: 1 - (1 - out[name]) * ratio for name, ratio in ratios.items()}


def score_suite(suite, estimator="default"):
    """The Score of each case, over the suite's logs."""
    scores = {case: [] for case in CASES}
    for index, (_, clean) in enumerate(suite.scored_logs()):
        for case, changes in CASES.items():
            log = spoilt(clean, changes, suite.capacity_ah, index)
            soc0 = 0.6 if "hint" in changes else None
            out = replayed(log, suite.profile, estimator=estimator, soc0=soc0)
            if suite.aged:
                out = as_charge_drawn(out, suite.capacity_ah)
            scores[case].append(scored(log, out))
    return {case: Score.over(runs) for case, runs in scores.items()}
