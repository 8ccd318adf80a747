"""The outlook and the screening on measured cells. Run with -s to see the figures."""

import functools

import numpy as np
import pytest

import agvbms_host
from agvbms._kernels.faults import FAULT_NAMES

SCREENING_FAULTS = set(FAULT_NAMES[:7])

# Folder, chemistry, capacity, voltage limits, and the logs that are fitted.
PANASONIC = ("panasonic_18650pf", "nca", 2.997, 2.5, 4.2, "25c_ocv_c20 *c_hppc *[05]c_cycle1")
SAMSUNG_DST = ("samsung_inr18650_20r", "nmc", 2.152, 2.5, 4.2, "25c_ocv_c20 *c_dst")
SAMSUNG_US06 = ("samsung_inr18650_20r", "nmc", 2.152, 2.5, 4.2, "25c_ocv_c20 *c_us06")
A123 = ("a123_lfp_calce", "lfp", 1.064, 2.0, 3.6, "25c_ocv_c22 25c_dst_precharge")


def read(path):
    """A log. Without a measured temperature it gets the chamber's, which its name gives."""
    log = agvbms_host.read_log(path)
    if np.isnan(log["temperature_c"]).all():
        chamber_c = float(path.name.split("c_")[0].replace("n", "-"))
        log["temperature_c"] = np.full(len(log["time_s"]), chamber_c)
    return log


@functools.cache
def fitted(data, cell):
    folder, chemistry, capacity_ah, min_v, max_v, patterns = cell
    paths = [p for each in patterns.split() for p in sorted(data.glob(f"{folder}/{each}.csv.gz"))]
    logs = [read(path) for path in paths]
    return paths, agvbms_host.fit(
        logs, chemistry, capacity_ah=capacity_ah, min_v=min_v, max_v=max_v
    )


def replayed(data, cell, name):
    paths, profile = fitted(data, cell)
    path = data / cell[0] / f"{name}.csv.gz"
    assert path not in paths
    log = read(path)
    return log, agvbms_host.replay(log, profile).columns


REPEATING_CYCLES = [
    *[(PANASONIC, name) for name in ("25c_us06", "25c_hwfet_a", "10c_us06", "10c_hwfet")],
    *[(SAMSUNG_DST, f"{chamber}c_us06") for chamber in (0, 25, 45)],
    *[(SAMSUNG_US06, f"{chamber}c_dst") for chamber in (0, 25, 45)],
]


def judge_time_to_empty(measured_data, cell, name):
    """The worst error, as a share of the run, and how often the cautious figure was late."""
    log, columns = replayed(measured_data, cell, name)
    time_s, current_a = log["time_s"], log["current_a"]
    # The run is the cycling alone: from its first braking to the cut-off, without the rests.
    first_s, last_s = time_s[current_a < -0.1][0], time_s[current_a > 0.1][-1]
    judged = (time_s >= (first_s + last_s) / 2) & (time_s <= last_s)
    left_s = last_s - time_s[judged]
    error = (columns["time_to_empty_s"][judged] - left_s) / (last_s - first_s)
    late = np.mean(~(columns["time_to_empty_low_s"][judged] <= left_s))
    print(f"\n{cell[0]} {name}: {error.min():+.1%} to {error.max():+.1%}, late {late:.1%}")
    assert "low_charge" in columns["alerts"][judged][-1], name
    return np.abs(error).max(), late


def test_time_to_empty_on_repeating_cycles(measured_data):
    worst, late = np.transpose(
        [judge_time_to_empty(measured_data, *run) for run in REPEATING_CYCLES]
    )
    assert late.max() < 0.01
    assert worst.max() < 0.08
    assert np.sum(worst < 0.05) >= 8  # the aim is all ten; the coldest and harshest are marginal


def test_time_to_empty_on_a_flat_curve_fitted_without_pulses(measured_data):
    worst, late = judge_time_to_empty(measured_data, A123, "25c_dst")
    assert late < 0.01
    assert worst < 0.05


def test_time_to_full_on_a_constant_current_constant_voltage_charge(measured_data):
    log, columns = replayed(measured_data, PANASONIC, "25c_capacity_1c_new")
    charging_s = log["time_s"][log["current_a"] < -0.03 * 2.997]
    length_s = charging_s[-1] - charging_s[0]
    judged = (log["time_s"] > charging_s[0] + 180) & (log["current_a"] < -0.1 * 2.997)
    error = (columns["time_to_full_s"] + log["time_s"] - charging_s[-1])[judged] / length_s
    print(f"\ntime to full: {error.min():+.1%} to {error.max():+.1%} of {length_s:.0f} s")
    assert np.abs(error).max() < 0.2


@pytest.mark.filterwarnings("ignore::agvbms_host.LogWarning")
@pytest.mark.parametrize(
    ("folder", "profile"),
    [
        ("panasonic_18650pf", "panasonic-18650pf"),
        ("lg_18650hg2", "lg-18650hg2"),
        ("samsung_inr18650_20r", "samsung-inr18650-20r"),
        ("a123_lfp_uccs", "a123-lfp"),
        ("a123_lfp_calce", "a123-18650"),
        ("lead_acid_12v", "lead-acid-12v"),
    ],
)
def test_no_untouched_log_raises_a_screening_fault(measured_data, folder, profile):
    paths = sorted((measured_data / folder).glob("*.csv.gz"))
    assert paths
    for path in paths:
        columns = agvbms_host.replay(path, profile, estimator="qb").columns
        raised = {name for text in set(columns["faults"]) for name in text.split("+")}
        assert not raised & SCREENING_FAULTS, path.name
        assert columns["rejected_readings"][-1] <= 0.001 * len(columns["faults"]) + 1, path.name
