"""Histories of a simulated pack whose state of health is known exactly.

Each day repeats PyBaMM's shift, which no profile was fitted to, with its current scaled. That is a
pack of fewer cells in parallel: capacity falls by the scale, and resistance rises by it.
"""

from functools import cache
from pathlib import Path

import numpy as np
import polars as pl

import agvbms_host
from agvbms_host._analysis.health.assessment.assess import assess_log
from agvbms_host._logs.table.log import Log
from agvbms_host._profiles.store import resolve_profile

FIXTURES = Path(__file__).parents[4] / "fixtures"
NAMES = ("time_s", "current_a", "voltage_v", "temperature_c")
DAY_S = 86_400.0
NEW_YEAR_S = 1_767_225_600.0  # 2026
_FOLDERS = {"nmc": Path(agvbms_host.__file__).parent / "_analysis" / "demo" / "logs"}


def profile_path(chemistry="nmc"):
    return FIXTURES / "check" / "profiles" / f"simulated_{chemistry}.json"


@cache
def profile(chemistry="nmc"):
    return resolve_profile(str(profile_path(chemistry)))


@cache
def simulated(chemistry="nmc", test="shift"):
    folder = _FOLDERS.get(chemistry, FIXTURES / "logs")
    return pl.read_csv(folder / f"simulated_{chemistry}_{test}.csv.gz")


def means(rows, step_s):
    """As a slower logger would have it."""
    _, starts = np.unique(np.ceil(rows[0] / step_s), return_index=True)
    counts = np.diff(starts, append=rows.shape[1])
    return np.vstack([rows[0, starts + counts - 1], np.add.reduceat(rows[1:], starts, 1) / counts])


def shift(soh, day=0, chemistry="nmc", step_s=5):
    rows = means(simulated(chemistry).select(NAMES).to_numpy().T, step_s)
    rows[0] += NEW_YEAR_S + day * DAY_S
    rows[1] *= soh
    return rows


def days(healths):
    """A shift a day, at each state of health in turn."""
    return np.hstack([shift(soh, day) for day, soh in enumerate(healths)])


def day_of(window):
    return int((window.time_s - NEW_YEAR_S) // DAY_S)


def assess_health(profile, *columns, threshold=0.8):
    return assess_log(profile, Log("history", *columns), threshold)


def assess(rows, chemistry="nmc", **options):
    return assess_health(profile(chemistry), *rows, **options)


def write(path, rows):
    path.parent.mkdir(exist_ok=True)
    pl.DataFrame(dict(zip(NAMES, rows, strict=False))).write_csv(path, float_precision=4)
    return path
