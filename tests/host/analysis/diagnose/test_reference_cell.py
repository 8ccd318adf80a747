"""The methods on an 80 Ah cell that matches its model, against independently computed figures.

These prove the code, not accuracy on real cells.
"""

from array import array

import numpy as np
import pytest
from scipy.signal import lfilter

from agvbms._kernels.base.pack import Pack
from agvbms._kernels.model.tables import OCV_KNOTS, TABLE_KNOTS, TABLE_SIZE, Model
from agvbms_host._analysis.diagnose import bank, ramps
from agvbms_host._analysis.diagnose.tracker import (
    CURRENT_FAULT,
    LAG2,
    LAG3,
    SOC,
    VOLTAGE_FAULT,
    Noise,
    Tracker,
    mean_of,
    new_filter,
)
from agvbms_host._profiles.fit.published.lmi import is_proved

KNOTS = [0.0, 0.1, 0.3, 0.5, 0.7, 0.9, 1.0]
OCV_V = [3.20, 3.45, 3.60, 3.71, 3.87, 4.06, 4.18]
SERIES_OHM, FAST_OHM, SLOW_OHM = 0.0015, 0.0007, 0.001
ONSET, END = 2406, 4812
TIME_S = np.arange(END)
CURRENT_A = np.where(TIME_S // 60 % 2, 20.0, 60.0)
TRUE_SOC = 0.9 - np.cumsum(CURRENT_A) / (3600 * 80)
STEP = (TIME_S >= ONSET) * 1.0
RAMP = np.clip((TIME_S - 1200) / 2400, 0, 1)
# An exact model needs no allowance for heavy tails.
RULES = bank.BankRules(
    20.0,
    0.1,
    0.0,
    0.0,
    settle_steps=60,
    trigger_sigmas=5.0,
    window_steps=120,
    penalty=3.0,
    naming_steps=0,
    least_scatter=None,
)


def reference_model():
    model = Model()
    soc = np.union1d(KNOTS, np.linspace(0.001, 0.099, OCV_KNOTS - len(KNOTS)))
    model.ocv_soc, model.ocv_v = array("d", soc), array("d", np.interp(soc, KNOTS, OCV_V))
    model.table_soc = array("d", np.linspace(0, 1, TABLE_KNOTS))
    model.temperature_count, model.table_temperature_c[1] = 2, 50.0
    model.time_constants_s = array("d", [1.0, 10.0, 200.0, 2000.0])
    for name, ohm in (("ohmic", SERIES_OHM), ("branch2", FAST_OHM), ("branch3", SLOW_OHM)):
        setattr(model, name + "_ohm", array("d", [ohm] * TABLE_SIZE))
    model.working_a = model.transfer_knee_a = model.slow_knee_a = model.charge_efficiency = 1.0
    return model


def tracker_for(seed, fault_a=0.0, fault_v=0.0):
    voltage_v = np.interp(TRUE_SOC, KNOTS, OCV_V) - SERIES_OHM * CURRENT_A
    for ohm, decay in ((FAST_OHM, np.exp(-1 / 10)), (SLOW_OHM, np.exp(-1 / 200))):
        voltage_v -= lfilter([ohm * (1 - decay)], [1, -decay], CURRENT_A)
    pack, noise, random = Pack(), Noise(), np.random.default_rng(seed)
    pack.capacity_ah, pack.min_v, pack.max_v, pack.cells_series = 80.0, 2.5, 4.2, 1
    noise.voltage_variance, noise.soc_variance, noise.branch_variance = 4.09e-6, 1e-10, 1e-9
    noise.curve_share = noise.series_share = noise.branch_share = 0.0
    noise.transient_share = noise.skew_share = noise.slope_sigmas = 0.0
    noise.slope_span, noise.outlier_sigmas = 1e-6, np.inf
    current_a = CURRENT_A + fault_a + random.normal(0, 0.2, END)
    voltage_v += fault_v + random.normal(0, 0.002, END)
    return Tracker(pack, reference_model(), noise, current_a, voltage_v, np.full(END, 25.0))


def first_belief(soc=0.85):
    return new_filter(soc, {SOC: 0.01, LAG2: 1e-6 / FAST_OHM**2, LAG3: 1e-6 / SLOW_OHM**2})


def first_trial(tracker):
    return bank.next_fault(tracker, first_belief(), 0, END, RULES)


@pytest.mark.parametrize(
    ("fault_a", "fault_v", "sensor"),
    [
        (20.0, 0.0, "current"),
        (-20.0, 0.0, "current"),
        (0.0, 0.1, "voltage"),
        (0.0, -0.1, "voltage"),
        (20.0, 0.1, "both"),
        (-20.0, -0.1, "both"),
    ],
)
def test_a_step_is_caught_at_once_isolated_and_compensated(fault_a, fault_v, sensor):
    for seed in range(10):
        tracker = tracker_for(seed, fault_a * STEP, fault_v * STEP)
        trial = first_trial(tracker)
        assert (trial.step, trial.winner, trial.abrupt) == (ONSET, sensor, True)
        ekf = bank.clone(trial.before, sensor, RULES)
        tracker.run(ekf, ONSET, END)
        # The reference's worst, 0.06 A, 0.4 mV and 0.04 points, came from other noise.
        assert mean_of(ekf, CURRENT_FAULT) == pytest.approx(fault_a, abs=0.07)
        assert mean_of(ekf, VOLTAGE_FAULT) == pytest.approx(fault_v, abs=0.0005)
        assert mean_of(ekf, SOC) == pytest.approx(TRUE_SOC[-1], abs=0.0007)


def test_healthy_runs_raise_no_alarm():
    assert [first_trial(tracker_for(seed)) for seed in range(10)] == [None] * 10


def test_an_uncompensated_current_step_shifts_the_count():
    ekf = first_belief(0.9)
    tracker_for(0, fault_a=20 * STEP).run(ekf, 0, END, np.zeros(10))
    assert TRUE_SOC[-1] - mean_of(ekf, SOC) == pytest.approx(0.167, abs=0.0005)


def test_an_uncompensated_voltage_step_shifts_the_ekf():
    ekf = first_belief()
    tracker_for(0, fault_v=0.1 * STEP).run(ekf, 0, END)
    assert mean_of(ekf, SOC) - TRUE_SOC[-1] == pytest.approx(0.146, abs=0.001)


def test_the_onset_statistic_parts_steps_from_ramps():
    steps = [first_trial(tracker_for(seed, fault_a=20 * STEP)) for seed in range(10)]
    slow = [
        first_trial(tracker_for(seed, size_a * RAMP, size_v * RAMP))
        for size_a, size_v in ((20, 0), (-20, 0), (0, 0.1), (0, -0.1))
        for seed in range(10)
    ]
    assert max(abs(trial.onset) for trial in steps) < 0.5
    assert min(abs(trial.onset) for trial in slow) > 1.0
    assert not any(trial.abrupt for trial in slow)


@pytest.fixture(scope="module")
def system():
    ohms = (SERIES_OHM, FAST_OHM, SLOW_OHM)
    return ramps.error_system(80.0, ohms, (10.0, 200.0), (0.55, 2.5), 0.25, 0.005)


@pytest.fixture(scope="module")
def design(system):
    return ramps.narrowest_design(system)


def test_the_ramp_observers_design(system, design):
    assert design.alpha == pytest.approx(6.31e-4, rel=0.001)
    assert design.gain == pytest.approx([0.00127, -0.00203, -0.00089, 1.244], rel=0.02)
    assert is_proved(system, design)


def observed_a(tracker, design):
    gain = ramps.tracker_gain(design, FAST_OHM, SLOW_OHM)
    return tracker.run(first_belief(0.9), 0, END, gain).current_fault_a


def test_the_observer_follows_a_current_ramp(design):
    fault_a = observed_a(tracker_for(0, fault_a=20 * RAMP), design)
    assert fault_a[3600] == pytest.approx(17.6, abs=0.15)
    assert fault_a[-1] == pytest.approx(20.0, abs=0.15)


def test_a_voltage_ramp_fools_the_observer_but_not_the_voltage_filter(design):
    tracker = tracker_for(0, fault_v=0.1 * RAMP)
    assert np.abs(observed_a(tracker, design)).max() == pytest.approx(16, abs=1)
    miss_v = ramps.open_loop(tracker, first_belief(0.9), 0, END).innovation_v
    assert ramps.low_passed(miss_v)[-1] == pytest.approx(0.100, abs=0.0005)
