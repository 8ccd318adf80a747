"""Arithmetic failures that were reported against other battery monitors."""

import numpy as np
import pytest
from tests.support.workloads import everything_on

from agvbms import Profile
from agvbms._kernels.base.faults import FILTER_REPAIRED
from agvbms._kernels.gauge import ESTIMATOR_NAMES
from agvbms_host._targets.runtimes import open_runner

pytestmark = pytest.mark.parametrize("estimator", ESTIMATOR_NAMES)


def profile_with(document, **pack):
    """Another pack, with a sensor so good that no steady current can pass for its offset."""
    sensors = {**document["sensors"], "current_offset_a": 1e-4}
    return Profile({**document, "pack": {**document["pack"], **pack}, "sensors": sensors})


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


def test_variances_stay_positive_for_ten_million_float32_steps(shift, needs_runtime, estimator):
    """rlabbe/filterpy#62: the covariance now and then stopped being positive definite."""
    needs_runtime("c")
    profile = shift.profile
    parameters = profile._parameters
    parameters.sensors.voltage_error_v = parameters.ekf.voltage_sigma_v = 1e-5
    parameters.ekf.step_variance = 0.0
    np.asarray(parameters.model.error_v)[:] = 1e-5

    # A day's rest, then ten minutes of pulses that leave the charge as it was.
    steps = 100_000
    current_a = np.zeros(steps)
    current_a[-600:] = np.tile(np.repeat([0.5, -0.5], 30), 10) * profile.capacity_ah
    rested_v = np.interp(0.6, parameters.model.ocv_soc, parameters.model.ocv_v)
    noise_v = np.random.default_rng(0).normal(0.0, 1e-5, steps)
    voltage_v = rested_v - parameters.qb.series_ohm * current_a + noise_v

    with open_runner("c", profile, everything_on(estimator)) as runner:
        for _ in range(100):
            outputs = runner.run(np.zeros(steps), current_a, voltage_v, np.full(steps, 25.0))
            assert np.all(outputs["soc_high"] > outputs["soc_low"])
            assert np.all(np.abs(outputs["soc"][1000:] - 0.6) < 0.15)
            state = runner.state[0]
            assert state["trend"]["slope_weight"] > 0.0
            if estimator == "ekf":
                assert 0.0 < state["ekf"]["variance"] < 1.0
            elif estimator == "default":
                repaired = np.any(outputs["faults"] & FILTER_REPAIRED)
                triangle = state["default_filter"]["kalman"]["covariance"]
                assert least_eigenvalue(triangle) > -1e-3 or repaired


def least_eigenvalue(triangle):
    """Of the correlations in a packed covariance. Unknowns that have faded away are left out."""
    size = int(np.sqrt(2 * len(triangle)))
    covariance = np.zeros((size, size))
    covariance[np.tril_indices(size)] = triangle
    variances = covariance.diagonal()
    assert np.isfinite(covariance).all()
    assert variances[0] > 0.0
    assert variances.min() >= 0.0
    live = variances > 1e-30
    sigmas = np.sqrt(variances[live])
    return np.linalg.eigvalsh(covariance[np.ix_(live, live)] / np.outer(sigmas, sigmas))[0]
