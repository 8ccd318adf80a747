"""The default estimator on measured cells, always on logs that its profile was not fitted to."""

from functools import cache

import numpy as np
import pytest
from tests.accuracy import trials
from tests.accuracy.scoring import SENSOR_FAULTS, Score, faults_in, replayed, score_suite
from tests.accuracy.suites import FURTHER_SUITES, SUITES, UNLOADED_SUITES

import agvbms_host

pytestmark = [
    pytest.mark.usefixtures("measured_data"),
    pytest.mark.filterwarnings("ignore::agvbms_host.LogWarning"),
]

# The most that the mean RMSE and the interval's mean half-width may be, in points.
LIMITS = {
    "nca-warm": (0.45, 2.5),
    "nca-cold": (1.1, 5),
    "nca-no-lab": (0.43, 2.5),
    "nmc-lg": (1.1, 4.5),
    "nmc-samsung": (0.6, 2.5),
    "lfp": (1.6, 7),
}


capacity_through_life = cache(trials.capacity_through_life)


@pytest.mark.parametrize("name", SUITES)
def test_soc_is_accurate_and_its_interval_honest_and_narrow(name):
    cases = score_suite(SUITES[name]).values()
    whole = Score.over(cases)

    assert whole.rmse <= LIMITS[name][0]
    assert whole.half_width <= LIMITS[name][1]
    assert whole.held >= 0.97
    assert min(case.held for case in cases) >= 0.9
    assert not whole.faults


@pytest.mark.parametrize("name", FURTHER_SUITES | UNLOADED_SUITES)
def test_further_logs_raise_no_fault_and_stay_inside_the_interval(name):
    whole = Score.over(score_suite((FURTHER_SUITES | UNLOADED_SUITES)[name]).values())

    assert not whole.faults
    assert whole.rmse < 4.5
    assert whole.held >= 0.9


@pytest.mark.parametrize("sensor", trials.STEPS)
def test_a_sensor_step_is_named_in_time_and_the_interval_keeps_holding(sensor):
    runs = list(trials.fault_trials(sensor))

    assert np.mean([run.named for run in runs]) >= 0.9
    assert np.mean([run.held for run in runs]) >= 0.97


@pytest.mark.parametrize("cell", ["b0005", "b0006"])
def test_capacity_is_tracked_through_a_cells_life(cell):
    after, before, faults = capacity_through_life(cell)

    assert after <= 2.0
    assert before <= {"b0005": 3.0, "b0006": 3.5}[cell]
    assert not faults & (SENSOR_FAULTS | {"wrong_pack", "filter_repaired"})


@pytest.mark.xfail(strict=True, reason="the estimate rises in the rests of a much aged cell")
def test_capacity_is_within_three_percent_before_each_discharge():
    assert capacity_through_life("b0006")[1] <= 3.0


def test_ten_days_of_lead_acid_fit_and_replay_without_a_fault(measured_data):
    # This is about false alarms. The log has no reference, and no accuracy is claimed from it.
    log = agvbms_host.read_log(measured_data / "lead_acid_12v" / "room_ten_days.csv.gz")
    out = replayed(log, agvbms_host.fit([log], "lead-acid"))

    assert not faults_in(out["faults"])
    assert out["soc_low"][log["voltage_v"] < 10.7].max() < 0.1
    assert out["soc"][(log["voltage_v"] > 14.3) & (log["current_a"] > -0.3)].min() > 0.9
