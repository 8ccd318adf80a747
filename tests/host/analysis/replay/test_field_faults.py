"""Failures that users of other estimators reported, replayed through ours."""

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_array_equal

import agvbms_host

ESTIMATORS = ["default", "qb", "ekf"]


@pytest.mark.parametrize("estimator", ESTIMATORS)
@pytest.mark.parametrize("gap_s", [10, 600, 601, 86_400])
def test_gaps_keep_outputs_finite_and_long_ones_count_no_charge(shift, profile, estimator, gap_s):
    """nasa/prog_algs#218: sparse telemetry meant long steps, which made models unstable."""
    row = 3000 + int(np.argmax(shift["current_a"][3000:] > 10))
    unbroken = shift.head(row + 300)
    log = unbroken.with_columns(pl.col("time_s") + (gap_s - 1) * (np.arange(row + 300) >= row))
    result, without = (
        agvbms_host.replay(table, profile, estimator=estimator) for table in (log, unbroken)
    )
    out = result.columns
    for name in ("soc", "soc_low", "soc_high"):
        assert np.isfinite(out[name]).all()
    assert all(not np.isinf(values).any() for values in out.values() if values.dtype == float)

    added_ah = result.summary["discharged_ah"] - without.summary["discharged_ah"]
    if gap_s <= 600:
        assert added_ah == pytest.approx(log["current_a"][row] * (gap_s - 1) / 3600)
    else:
        assert added_ah == pytest.approx(0, abs=1e-9)
        assert out["soc"][row] == pytest.approx(out["soc"][row - 1], abs=0.02)
        width = out["soc_high"] - out["soc_low"]
        assert width[row] > width[row - 1]


SHORT = pytest.mark.xfail(strict=True, reason="SOC moves 0.64 % less than the charge drawn")


@pytest.mark.parametrize(
    ("estimator", "read_s", "tolerance"),
    [
        ("default", 0, 7e-3),
        pytest.param("default", 70, 1e-3, marks=SHORT),
        ("default", 70, 7e-3),
        ("qb", 0, 1e-3),
        ("ekf", 0, 1e-3),
    ],
)
def test_short_pulses_in_a_long_log_all_count(profile, estimator, read_s, tolerance):
    """pybamm-team/PyBaMM#5145: a 32,000 s profile plotted right, yet no charge moved."""
    starts_s = np.arange(read_s + 10.3, 32_000, 20.0)
    rest_s = np.arange(read_s + 1)
    time_s = np.concatenate([rest_s, np.column_stack([starts_s, starts_s + 0.4]).ravel(), [32_000]])
    pulse_a = 2 * profile.capacity_ah
    current_a = np.concatenate([0 * rest_s, np.tile([0, pulse_a], len(starts_s)), [0]])
    # A rested voltage to start from, and none after it, so that counting alone moves the estimate.
    voltage_v = np.where(time_s <= read_s, 28.0, np.nan)
    log = pl.DataFrame({"time_s": time_s, "current_a": current_a, "voltage_v": voltage_v})
    with pytest.warns(agvbms_host.LogWarning, match="voltage_v is unknown"):
        whole, start = (
            agvbms_host.replay(table, profile, estimator=estimator).columns
            for table in (log, log.head(1001))
        )
    moved_ah = (whole["soc"][read_s] - whole["soc"][-1]) * profile.capacity_ah
    assert moved_ah == pytest.approx(len(starts_s) * 0.4 * pulse_a / 3600, rel=tolerance)
    for name, values in start.items():
        assert_array_equal(values, whole[name][:1001])
