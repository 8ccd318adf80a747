"""Chooses the default estimator's settings (`make tune`), and prices them (`make ablation`).

It is a coordinate search from the present values, in steps that keep two digits. It prints each
gain; copy the values into tuning.py and datasheet.py. Fitted profiles stay as they are meanwhile.
"""

import argparse
import math
import random
import re
import time
import warnings
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
from tests.accuracy import field, scoring, trials, tunable
from tests.accuracy.judging import Judge, summary
from tests.accuracy.suites import FURTHER_SUITES, SUITES
from tests.support.table import print_head, print_row

from agvbms._kernels.default import tuning

# The most that each figure should be. Every suite should also hold 97 %, and blame no sensor.
TARGETS = {
    "first_day": {"rmse": 4, "reserve": 10},
    "more_first_days": {"rmse": 4.5, "reserve": 13},
    "other_starts": {"rmse": 6, "reserve": 18},
    "other_make": {"rmse": 4.5, "reserve": 10},
    "third_day": {"rmse": 0.8, "reserve": 3},
    "refined": {"rmse": 2, "reserve": 6},
    "more_refined": {"rmse": 5, "reserve": 8},
    "worn": {"rmse": 5},
    "ageing": {"rmse": 1.2, "reserve": 4, "capacity": 5},
    "buses": {"rmse": 4, "reserve": 7},
    "car": {"rmse": 2, "reserve": 4, "capacity": 5},
    "weak_cell": {"usable": 4, "at_end": 8, "late": 1, "early": 40, "warned_most": 30},
    "lfp_knees": {"usable": 16},
    "never_full": {"rmse": 9},
    "weekly_full": {"reserve": 9},
    "nca-warm": {"rmse": 0.43},
    "nca-cold": {"rmse": 0.63},
    "nca-no-lab": {"rmse": 0.43},
    "nmc-lg": {"rmse": 0.85},
    "nmc-samsung": {"rmse": 0.58},
    "lfp": {"rmse": 1.6},
    "lfp-cold": {"rmse": 3},
    "nmc-lg-coldest": {"rmse": 1},
}
# A few cells would gladly have narrower priors, and less caution, than the next pack will.
FLOORS = {
    "CAPACITY_SIGMA": 0.06,
    "CAPACITY_NOISE": 0.006,
    "OFFSET_SIGMA": 0.5,
    "OFFSET_NOISE": 0.02,
    "OCV_NOISE_CELL_V": 0.0002,
    "BIAS_SIGMA": 0.1,
    "EMPTY_DROP": 1.8,
    "ALARM": 6,
    "EVIDENCE_PRIOR": 300,
    "INTERVAL_SIGMAS": 2.3,
    "MIN_SOC_SIGMA": 0.002,
    "DEPTH_SIGMA": 0.004,
    "datasheet.CAPACITY_SIGMA": 0.04,
    "datasheet.RESISTANCE_SIGMA": 0.5,
    "datasheet.CURVE_SPREAD": 0.9,
    "datasheet.KNEE_SPREAD": 0.4,
    "datasheet.LOAD_ERROR": 0.05,
}
# Each mechanism, and the settings that switch it off.
ABLATIONS = {
    "The floor on SOC's variance": {"SCALE_SIGMA": 1e-6},
    "The coarse slope of an unknown curve": {"COARSE_CELL_V": 1e6},
    "The slope across the interval": {"SLOPE_SIGMAS": 0.0, "SLOPE_SOC": 0.002},
    "Curvature as noise": {"NOISE_CURVATURE": 0.0},
    "The curvature's mean": {"MEAN_CURVATURE": 0.0},
    "Huber's threshold": {"HUBER_THRESHOLD": 1e6},
    "The narrow prior of the offset": {"GOOD_OFFSET_ODDS": 0.0},
    "The narrow prior of the capacity": {"GOOD_CAPACITY_ODDS": 0.0},
    "The hypothesis of a full start": {"FULL_ODDS": 0.0},
    "The hypothesis of a charge in a gap": {"CHARGED_ODDS": 0.0},
    "The anchor at full": {"MAX_TAPER_SOC": -1.0},
    "The anchor at empty": {"EMPTY_SOC": -1.0},
    "The anchor in the knee": {"KNEE_SIGMAS": 1e6},
    "Doubt of the scale that comes back": {"SCALE_NOISE": 0.0},
    "More error in a long charge": {"CHARGE_ERROR": 0.0},
    "Weak evidence against a guessed profile": {"EVIDENCE_PRIOR": 0.0},
    "Widening for a suspected fault": {"SUSPICION": 1e6},
}


def _lab_trial(name, log, suite, **more):
    rows = log | {"drawn_ah": 1 - log["soc_true"], "true_ah": np.ones(len(log["time_s"]))}
    return field.Trial(name, rows, field.NMC, fit=_document_of(suite), slack=1e-4, **more)


@cache
def _document_of(suite):
    return lambda: suite.profile.document


def _lab(suite):
    for index, (name, clean) in enumerate(suite.scored_logs()):
        for case, changes in scoring.CASES.items():
            log = scoring.spoilt(clean, changes, suite.capacity_ah, index)
            yield _lab_trial(f"{name} {case}", log, suite, soc0=0.6 if "hint" in changes else None)


def _faults(sensor):
    _, _, right, allowed_s = trials.STEPS[sensor]
    (wrong,) = {step[2] for step in trials.STEPS.values()} - {right}
    for suite, log, onset_s in trials.faulty_logs(sensor):
        yield replace(
            _lab_trial(sensor, log, suite), from_s=onset_s, fault=(right, wrong, allowed_s)
        )


def _judges():
    suites = {one.__name__: one() for one in field.MEASURED + field.TO_CUT_OFF + field.SIMULATED}
    suites |= {
        name: _lab(suite) for name, suite in (SUITES | FURTHER_SUITES).items() if name in TARGETS
    }
    suites |= {f"{sensor} steps": _faults(sensor) for sensor in trials.STEPS}
    return {name: [Judge(trial, quick=True) for trial in runs] for name, runs in suites.items()}


def _figures(judges, changes):
    tunable.apply(changes)
    return {name: summary([judge() for judge in runs]) for name, runs in judges.items()}


def _loss(figures):
    """Mostly how far figures are past their targets, on a scale of logarithms."""
    total = 0.0
    for name, found in figures.items():
        for key, target in TARGETS.get(name, {}).items():
            ratio = max(found[key] / target, 0.3)
            total += 0.25 * math.log(ratio) + 1.6 * max(math.log(ratio / 0.95), 0)
        total += math.log1p(found.get("blamed", 0))
        total += 0.12 * min(max(97 - found.get("held", 97), 0), 25)
        total += 0.04 * (100 - found.get("named", 100)) + 0.15 * max(7 - found.get("warned", 7), 0)
    return total


def search(judges, minutes):
    searched = re.findall(r"(?m)^(\w+) = .*searched", Path(tuning.__file__).read_text())
    names, best = [*searched, *tunable.DATASHEET_SETTINGS], dict(tunable.DEFAULTS)
    least, end_s, chance = (
        _loss(_figures(judges, best)),
        time.time() + 60 * minutes,
        random.Random(0),
    )
    while time.time() < end_s:
        name, factor = (
            chance.choice(names),
            chance.choice([1.15, 1.5, 2.2]) ** chance.choice([-1, 1]),
        )
        while (value := float(f"{best[name] * factor:.2g}")) >= FLOORS.get(name, 0):
            loss = _loss(_figures(judges, best | {name: value}))
            if loss > least - 0.01:
                break
            least, best[name] = loss, value
            print(f"{name} = {value}  # loss {loss:.2f}", flush=True)


def ablate(judges):
    whole = _figures(judges, {})
    print_head("Without", "What gets worst")
    for label, changes in ABLATIONS.items():
        without = _figures(judges, changes)
        losses = {name: _loss({name: without[name]}) - _loss({name: whole[name]}) for name in whole}
        worst = [name for name in sorted(losses, key=losses.get)[:-4:-1] if losses[name] > 0.02]
        print_row(label, "; ".join(_change(name, whole[name], without[name]) for name in worst))


def _change(name, before, after):
    """The figure of a suite that has cost most."""
    key = max(before, key=lambda key: _loss({name: before | {key: after[key]}}))
    return f"`{name}` {key} {before[key]:.3g} → {after[key]:.3g}"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--minutes", type=float, default=30)
    parser.add_argument("--ablate", action="store_true")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    if arguments.ablate:
        ablate(_judges())
    else:
        search(_judges(), arguments.minutes)
