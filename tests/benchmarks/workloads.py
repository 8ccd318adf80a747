"""Profiles and readings for the benchmarks and for the tests of the runtimes."""

import importlib.util
import os
import sys
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path

import numpy as np
from fixtures.measured_cells import MEASURED_CELLS

import agvbms_host
from agvbms import Profile
from agvbms._gauge import make_options
from agvbms_host._fit.fitting import FitSettings, fit_profile
from agvbms_host._logs.reader import log_from_arrays, read_log
from agvbms_host._profiles.store import read_document
from agvbms_host._replay.resample import Resampler
from agvbms_host._replay.settings import DEFAULT_MAX_GAP_S
from agvbms_host._runtimes import open_runner

REPOSITORY = Path(__file__).resolve().parents[2]
MEASURED_DATA = Path(os.environ.get("AGVBMS_DATA") or REPOSITORY.parent / "shared" / "data")
MEASURED_SAMPLES = {cell.settings.chemistry: cell for cell in reversed(MEASURED_CELLS)}


@dataclass(frozen=True)
class Workload:
    """A profile's document, and the four columns that `Runner.run` takes."""

    document: dict
    readings: np.ndarray

    @property
    def profile(self):
        return Profile(self.document)

    def first(self, steps):
        return replace(self, readings=self.readings[:, :steps])

    def run(self, runtime, options):
        with open_runner(runtime, self.profile, options) as runner:
            return runner.run(*self.readings)


def everything_on(estimator="default", soc0=None):
    """Options under which every output is computed."""
    return make_options(estimator, soc0, cycle_time_s=240.0, reserve=0.1)


def from_log(document, log):
    """A log at the profile's step, as replay would feed it."""
    batches = Resampler(document["pack"]["step_s"], DEFAULT_MAX_GAP_S).batches(log)
    columns = [(b.skip_s, b.current_a, b.voltage_v, b.temperature_c) for b in batches]
    return Workload(document, np.hstack(columns))


@cache
def simulated_shift():
    """The demo's simulated AGV shift, with a profile fitted to the demo's other logs."""
    folder = Path(agvbms_host.__file__).parent / "_demo" / "logs"
    ocv, drive, shift = (
        read_log(folder / f"simulated_nmc_{name}.csv.gz") for name in ("ocv", "drive", "shift")
    )
    return from_log(fit_profile([ocv, drive], FitSettings("nmc", min_v=19.6, max_v=29.4)), shift)


def measured_sample(chemistry):
    """A built-in profile, and the measured log that its fit left out."""
    cell = MEASURED_SAMPLES[chemistry]
    (log,) = cell.read(MEASURED_DATA, cell.held_out)
    return from_log(read_document(cell.settings.name), log)


@cache
def scorer():
    """The script beside the measured logs that defines their suites, or None without it."""
    path = MEASURED_DATA.parent / "score_soc.py"
    if not (path.is_file() and MEASURED_DATA.is_dir()):
        return None
    spec = importlib.util.spec_from_file_location(path.stem, path)
    module = sys.modules[path.stem] = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


def suite_logs(name, part):
    """The columns of a suite's "fit" or "test" logs, by file name."""
    suite = scorer().SUITES[name]
    paths = scorer().matching(MEASURED_DATA / suite.cell, getattr(suite, part))
    return {path.name: scorer().read_log(path) for path in paths}


def as_log(name, columns, with_counter=False):
    counter = columns["ah_discharged"] if with_counter else None
    return log_from_arrays(name, *(columns[key] for key in scorer().INPUTS), counter)


@cache
def suite_document(name):
    suite = scorer().SUITES[name]
    logs = [as_log(*item, suite.lab) for item in suite_logs(name, "fit").items()]
    return fit_profile(
        logs, FitSettings(suite.chemistry, suite.capacity_ah, suite.v_min, suite.v_max)
    )
