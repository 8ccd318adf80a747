"""A profile of a simulated 7-cell NMC pack, and a simple pack to script scenarios with."""

import math
from pathlib import Path

import numpy as np
import pytest

import agvbms_host
from agvbms import Gauge, Profile
from agvbms_host._logs.reader import read_log
from agvbms_host._profiles.fit.fitting import FitSettings, fit_profile


@pytest.fixture(scope="session")
def document():
    folder = Path(agvbms_host.__file__).parent / "_analysis" / "demo" / "logs"
    logs = [read_log(folder / f"simulated_nmc_{test}.csv.gz") for test in ("ocv", "drive")]
    settings = FitSettings("nmc", capacity_ah=40.49, min_v=19.6, max_v=29.4, cells_series=7)
    return fit_profile(logs, settings)


@pytest.fixture(scope="session")
def profile(document):
    return Profile(document)


@pytest.fixture(params=["default", "qb", "ekf"])
def estimator(request):
    return request.param


class Rig:
    """A gauge on a pack that follows the profile's own two-RC model, with a little noise."""

    def __init__(self, document, gauge, soc):
        self.gauge, self.soc = gauge, soc
        self.capacity_ah = document["pack"]["capacity_ah"]
        self._model = document["qb"]
        self._branches_v = {"fast": 0.0, "slow": 0.0}
        self._noise = np.random.default_rng(0)

    def drive(self, seconds, c_rate, watch="soc", **readings):
        """Hold a current, with any of the readings replaced. Returns one output at each step."""
        model, current_a, seen = self._model, c_rate * self.capacity_ah, []
        for _ in range(seconds):
            self.soc -= c_rate / 3600
            for name, old_v in self._branches_v.items():
                target_v = model[f"{name}_ohm"] * current_a
                self._branches_v[name] = target_v + model[f"{name}_decay"] * (old_v - target_v)
            ocv_v = np.interp(self.soc, np.linspace(0, 1, len(model["ocv_v"])), model["ocv_v"])
            loaded_v = (
                ocv_v - model["series_ohm"] * current_a - math.fsum(self._branches_v.values())
            )
            true = {
                "current_a": current_a + self._noise.normal(0, 0.02),
                "voltage_v": loaded_v + self._noise.normal(0, 0.003),
                "temperature_c": 25.0,
            }
            self.gauge.step(**true | readings)
            seen.append(getattr(self.gauge, watch))
        return seen


@pytest.fixture
def rig(document, profile):
    """`rig(soc, estimator, **options)` gives a Rig that has rested for half a minute."""

    def build(soc, estimator="qb", **options):
        built = Rig(document, Gauge(profile, estimator, **options), soc)
        built.drive(30, 0.0)
        return built

    return build
