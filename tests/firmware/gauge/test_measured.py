"""The outlook and the screening on measured cells. Run with -s to see the figures."""

from dataclasses import replace

import numpy as np
import pytest
from tests.accuracy import scoring
from tests.accuracy.suites import SUITES, UNLOADED_SUITES, read

import agvbms_host

pytestmark = pytest.mark.usefixtures("measured_data")

PANASONIC = replace(SUITES["nca-warm"], fitted="25c_ocv_c20 *c_hppc *[05]c_cycle1")
SAMSUNG_DST = SUITES["nmc-samsung"]
SAMSUNG_US06 = replace(SAMSUNG_DST, fitted="25c_ocv_c20 *c_us06")
A123 = UNLOADED_SUITES["lfp-no-load"]


def replayed(suite, name):
    ((_, log),) = replace(suite, scored=name).scored_logs()
    return log, scoring.replayed(log, suite.profile)


REPEATING_CYCLES = [
    *[(PANASONIC, name) for name in ("25c_us06", "25c_hwfet_a", "10c_us06", "10c_hwfet")],
    *[(SAMSUNG_DST, f"{chamber}c_us06") for chamber in (0, 25, 45)],
    *[(SAMSUNG_US06, f"{chamber}c_dst") for chamber in (0, 25, 45)],
]


def judge_time_to_empty(suite, name):
    """The worst error, as a share of the run, and how often the cautious figure was late."""
    log, columns = replayed(suite, name)
    time_s, current_a = log["time_s"], log["current_a"]
    # The run is the cycling alone: from its first braking to the cut-off, without the rests.
    first_s, last_s = time_s[current_a < -0.1][0], time_s[current_a > 0.1][-1]
    judged = (time_s >= (first_s + last_s) / 2) & (time_s <= last_s)
    left_s = last_s - time_s[judged]
    error = (columns["time_to_empty_s"][judged] - left_s) / (last_s - first_s)
    late = np.mean(~(columns["time_to_empty_low_s"][judged] <= left_s))
    print(f"\n{suite.folder} {name}: {error.min():+.1%} to {error.max():+.1%}, late {late:.1%}")
    assert "low_charge" in columns["alerts"][judged][-1], name
    return np.abs(error).max(), late


def test_time_to_empty_on_repeating_cycles():
    worst, late = np.transpose([judge_time_to_empty(*run) for run in REPEATING_CYCLES])
    assert late.max() < 0.01
    assert worst.max() < 0.05


def test_time_to_empty_on_a_flat_curve_fitted_without_pulses():
    worst, late = judge_time_to_empty(A123, "25c_dst")
    assert late < 0.01
    assert worst < 0.05


def test_time_to_full_on_a_constant_current_constant_voltage_charge():
    log, columns = replayed(PANASONIC, "25c_capacity_1c_new")
    charging_s = log["time_s"][log["current_a"] < -0.03 * 2.997]
    length_s = charging_s[-1] - charging_s[0]
    judged = (log["time_s"] > charging_s[0] + 180) & (log["current_a"] < -0.1 * 2.997)
    error = (columns["time_to_full_s"] + log["time_s"] - charging_s[-1])[judged] / length_s
    print(f"\ntime to full: {error.min():+.1%} to {error.max():+.1%} of {length_s:.0f} s")
    assert np.abs(error).max() < 0.25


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
def test_no_untouched_log_raises_a_fault(measured_data, folder, profile):
    paths = sorted((measured_data / folder).glob("*.csv.gz"))
    assert paths
    for path in paths:
        log = path if profile == "lead-acid-12v" else read(path)
        columns = agvbms_host.replay(log, profile).columns
        assert not scoring.faults_in(columns["faults"]), path.name
        assert columns["rejected_readings"][-1] <= 0.001 * len(columns["faults"]) + 1, path.name
