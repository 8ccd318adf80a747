"""Longer trials: injected sensor faults, a cell's whole life, and a simulated month."""

from dataclasses import dataclass
from functools import cache

import numpy as np
import polars as pl
from fixtures.month import simulated_month
from fixtures.plant import PACKS
from tests.accuracy.scoring import faults_in, replayed, scored
from tests.accuracy.suites import DATA, READINGS, SUITES

import agvbms_host

# The column, the size of its step for a capacity, the fault's name and the time allowed.
STEPS = {
    "voltage": ("voltage_v", lambda _: 0.1, "voltage_bias", 300),
    "current": ("current_a", lambda capacity_ah: capacity_ah / 4, "current_bias", 1200),
}
_FOLLOWED_S = 2400


@dataclass(frozen=True)
class FaultTrial:
    delay_s: float  # until the right name; infinite if it never came
    named: bool  # in time, and without the wrong name meanwhile
    held: float


def faulty_logs(sensor, onsets=(0.15, 0.3, 0.45)):
    """Steps of either sign on each scored NMC and NCA log at 10 °C or above.

    They begin at the given shares of the time that the log spends under load.
    """
    column, size, _, _ = STEPS[sensor]
    for suite in (SUITES[key] for key in ("nca-warm", "nmc-lg", "nmc-samsung")):
        for label, clean in suite.scored_logs():
            if label.startswith(("n", "0c")):
                continue
            working_s = clean["time_s"][np.abs(clean["current_a"]) > 0.2 * suite.capacity_ah]
            for onset_s in np.quantile(working_s, onsets):
                kept = clean["time_s"] < onset_s + _FOLLOWED_S
                log = {key: values[kept] for key, values in clean.items()}
                for step in (size(suite.capacity_ah), -size(suite.capacity_ah)):
                    faulty = log[column] + step * (log["time_s"] > onset_s)
                    yield suite, log | {column: faulty}, onset_s


def fault_trials(sensor):
    _, _, name, allowed_s = STEPS[sensor]
    wrong_names = {step[2] for step in STEPS.values()} - {name}
    for suite, log, onset_s in faulty_logs(sensor):
        out, since_s = replayed(log, suite.profile), log["time_s"] - onset_s
        right = np.array([name in text for text in out["faults"]])
        delay_s = since_s[right].min(initial=np.inf)
        misnamed = faults_in(out["faults"][since_s <= allowed_s]) & wrong_names
        held = scored(log, out, onset_s - log["time_s"][0]).held
        yield FaultTrial(delay_s, 0 < delay_s <= allowed_s and not misnamed, held)


@cache
def _ageing_cell(cell):
    folder = DATA / "nasa_ageing"
    log = agvbms_host.read_log(folder / f"24c_{cell}.csv.gz")
    return log, pl.read_csv(folder / f"24c_{cell}_capacity.csv.gz")


def capacity_through_life(cell):
    """The learned capacity's RMSE after and before each discharge, in % of the new cell's.

    The profile is fitted to the first ten cycles of B0005, which are left out of its replay.
    Also gives the faults that were raised.
    """
    young, cycles = _ageing_cell("b0005")
    fitted_until_s = cycles["time_s"][10]
    first_ten = {name: young[name][young["time_s"] < fitted_until_s] for name in READINGS}
    profile = agvbms_host.fit([first_ten], "lco", min_v=2.7, max_v=4.2)

    log, cycles = _ageing_cell(cell)
    new_ah, from_s = cycles["capacity_ah"][0], fitted_until_s if cell == "b0005" else 0
    log = {name: log[name][log["time_s"] >= from_s] for name in READINGS}
    cycles = cycles.filter(pl.col("time_s") >= from_s)
    out = replayed(log, profile)
    starts_s, stated_ah = cycles["time_s"].to_numpy(), cycles["capacity_ah"].to_numpy()

    def rmse(times_s):
        error_ah = np.interp(times_s, log["time_s"], out["capacity_ah"]) - stated_ah
        return 100 * float(np.sqrt(np.mean(error_ah**2))) / new_ah

    ends_s = starts_s + 3600 * stated_ah / 2  # they run at 2 A
    return rmse(ends_s), rmse(starts_s), faults_in(out["faults"])


def simulated_days(chemistry, fit_logs, path, settle_s=3600):
    """The Score of a simulated log, on a profile fitted to other logs of the same plant."""
    pack = PACKS[chemistry]
    profile = agvbms_host.fit(
        fit_logs, chemistry, min_v=pack.min_v, max_v=pack.max_v, cells_series=pack.cells_series
    )
    log = {column.name: column.cast(pl.Float64).to_numpy() for column in pl.read_csv(path)}
    return scored(log, replayed(log, profile), settle_s)


def month(chemistry):
    logs = simulated_month(chemistry)
    return simulated_days(chemistry, logs.fit_logs, logs.log)
