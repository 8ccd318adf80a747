"""Profiles and readings for the benchmarks and for the tests of the runtimes."""

from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path

import numpy as np
from fixtures.measured_cells import MEASURED_CELLS
from tests.accuracy.suites import DATA

import agvbms_host
from agvbms import Profile
from agvbms._gauge import make_options
from agvbms_host._logs.reader import read_log
from agvbms_host._logs.resample import Resampler
from agvbms_host._logs.table.log import DEFAULT_MAX_GAP_S
from agvbms_host._profiles.fit.fitting import FitSettings, fit_profile
from agvbms_host._profiles.store import read_document
from agvbms_host._targets.runtimes import open_runner

REPOSITORY = Path(__file__).resolve().parents[2]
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
    folder = Path(agvbms_host.__file__).parent / "_analysis" / "demo" / "logs"
    ocv, drive, shift = (
        read_log(folder / f"simulated_nmc_{name}.csv.gz") for name in ("ocv", "drive", "shift")
    )
    return from_log(fit_profile([ocv, drive], FitSettings("nmc", min_v=19.6, max_v=29.4)), shift)


def measured_sample(chemistry):
    """A built-in profile, and the measured log that its fit left out."""
    cell = MEASURED_SAMPLES[chemistry]
    (log,) = cell.read(DATA, cell.held_out)
    return from_log(read_document(cell.settings.name), log)
