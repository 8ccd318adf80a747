"""Injected trouble, against the same trouble applied by hand."""

from dataclasses import replace

import numpy as np
import pytest

from agvbms_host._analysis.check.injection import InjectedRunner
from agvbms_host._analysis.check.schema import Injection
from agvbms_host._analysis.replay.settings import ReplaySettings
from agvbms_host._logs.reader import read_log
from agvbms_host._profiles.store import resolve_profile
from agvbms_host._targets.runtimes import open_runner
from agvbms_host._targets.runtimes.numba_runner import NumbaRunner


@pytest.fixture
def settings(team):
    return ReplaySettings(resolve_profile(team.folder / "pack.json"), soc0=0.7)


@pytest.fixture
def steps(team):
    log = read_log(team.log)
    return np.array([0 * log.time_s, log.current_a, log.voltage_v, log.temperature_c])


def plain(settings, steps):
    with open_runner("numba", settings.profile, settings.options()) as runner:
        return runner.run(*steps)["soc"]


def injected(settings, steps, cuts=(), **trouble):
    with InjectedRunner(settings, Injection(**trouble)) as runner:
        return np.concatenate([runner.run(*part)["soc"] for part in np.split(steps, cuts, axis=1)])


def test_gains_and_offsets_apply_between_their_times(settings, steps):
    found = injected(
        settings,
        steps,
        current_gain=1.1,
        current_offset_a=0.5,
        voltage_gain=0.99,
        voltage_offset_v=0.1,
        temperature_offset_c=-5.0,
        from_s=300.0,
        until_s=2200.0,
    )
    steps[1:, 300:2200] = steps[1:, 300:2200] * [[1.1], [0.99], [1.0]] + [[0.5], [0.1], [-5.0]]
    np.testing.assert_array_equal(found, plain(settings, steps))


def test_the_cells_pass_through_sensor_errors_and_restarts_until_they_drop_out(
    settings, steps, monkeypatch
):
    given = []
    run_batch = NumbaRunner.run_batch
    monkeypatch.setattr(
        NumbaRunner, "run_batch", lambda *args: given.append(args[-1][:, 4:]) or run_batch(*args)
    )
    extremes = np.tile([3.6, 3.7, 30.0], (400, 1))
    trouble = {"voltage_gain": 1.1, "restart_every_s": 70.0, "from_s": 100.0, "dropout_s": 50.0}
    with InjectedRunner(settings, Injection(dropout=("cells",), **trouble)) as runner:
        runner.run(*steps[:, :400], extremes.copy())
    extremes[100:150] = np.nan
    np.testing.assert_array_equal(np.concatenate(given), extremes)


def test_a_dropout_of_cells_that_the_log_lacks_is_noticed(settings, steps):
    with InjectedRunner(settings, Injection(dropout=("cells",))) as runner:
        runner.run(*steps[:, :10])
    assert runner.unused_key() == "dropout"


def test_dropouts_repeat_and_a_gap_counts_as_time(settings, steps):
    steps[0, 50] = 700.0
    trouble = {"dropout_s": 30.0, "dropout_every_s": 1000.0, "from_s": 1000.0}
    found = injected(settings, steps, dropout=("current",), **trouble)
    for start in (300, 1300, 2300):
        steps[1, start : start + 30] = np.nan
    np.testing.assert_array_equal(found, plain(settings, steps))


@pytest.mark.parametrize("cuts", [(), (1000, 1001)])
def test_a_restart_is_a_new_gauge_without_the_hint(settings, steps, cuts):
    first, *later = np.split(steps, [1000, 2000], axis=1)
    cold = replace(settings, soc0=None)
    expected = np.concatenate([plain(settings, first), *(plain(cold, part) for part in later)])
    np.testing.assert_array_equal(injected(settings, steps, cuts, restart_every_s=1000.0), expected)


@pytest.mark.parametrize("key", ["current_noise_a", "voltage_noise_v"])
def test_noise_depends_on_the_seed_alone(settings, steps, key):
    found = injected(settings, steps, **{key: 0.05})
    np.testing.assert_array_equal(found, injected(settings, steps, (7, 900), **{key: 0.05}))
    assert not np.array_equal(found, injected(settings, steps, seed=1, **{key: 0.05}))


@pytest.mark.parametrize("key", ["from_s", "restart_every_s"])
def test_trouble_that_the_log_is_too_short_for_is_refused(team, key):
    team.configure(f'injections = "late"\n[injection.late]\ncurrent_gain = 2\n{key} = 9000')
    done = team.check("--update")
    assert done.exit_code == 2
    assert f"{key} leaves nothing" in done.stderr
