"""Arithmetic failures that were reported against other battery monitors."""

import numpy as np
import pytest
from tests.benchmarks.workloads import everything_on

from agvbms import Profile
from agvbms._kernels.gauge import ESTIMATOR_NAMES
from agvbms_host._runtimes import open_runner

pytestmark = pytest.mark.parametrize("estimator", ESTIMATOR_NAMES)


def profile_with(document, **pack):
    return Profile({**document, "pack": {**document["pack"], **pack}})


def count(runner, current_a, steps):
    """The SOC after a steady current. Without a voltage, nothing corrects the count."""
    for start in range(0, steps, 100_000):
        ones = np.ones(min(100_000, steps - start))
        outputs = runner.run(0.0 * ones, current_a * ones, np.nan * ones, 25.0 * ones)
    return outputs["soc"][-1]


def test_one_ampere_hour_is_a_tenth_of_ten(shift, runtime, estimator):
    """foxBMS/foxbms-2#75: a spare division made each counted step a thousand times too small."""
    profile = profile_with(shift.document, capacity_ah=10.0)
    with open_runner(runtime, profile, everything_on(estimator, soc0=0.8)) as runner:
        assert count(runner, 1.0, 3600) == pytest.approx(0.7, abs=1e-4)


def test_a_tiny_current_still_counts_in_float32(shift, needs_runtime, estimator):
    """openshwprojects/OpenBK7231T_App#1009: a large float32 total stopped growing."""
    needs_runtime("c")
    profile = profile_with(shift.document, capacity_ah=100.0, step_s=0.01)
    change = np.float32(0.02 * 0.01 / 3600 / 100)
    assert np.float32(0.8) - change == np.float32(0.8)  # a plain sum would stall
    with open_runner("c", profile, everything_on(estimator, soc0=0.8)) as runner:
        for current_a in [200.0, -200.0] * 10:  # whatever totals it keeps grow large
            before = count(runner, current_a, 50_000)
        after = count(runner, 0.02, 10 * 3600 * 100)
    assert 100.0 * (before - after) == pytest.approx(0.2, rel=0.01)
