"""The forecast, and the order of replacement."""

import math

import numpy as np
import pytest

from agvbms_host._analysis.health.assessment.findings import PackHealth, Window
from agvbms_host._analysis.health.assessment.packs import ranked
from agvbms_host._analysis.health.output.text import ranking_row
from agvbms_host._analysis.health.solver.remaining_life import Course, remaining_life

CYCLES = np.arange(200.0)
START_S = 1_767_225_600.0


def life(soh, seed=0, cycle_s=43_200.0):
    cycles = CYCLES[: len(soh)]
    noisy = soh + np.random.default_rng(seed).normal(0.0, 0.003, len(soh))
    course = Course(cycles, START_S + cycle_s * cycles, noisy, np.full(len(soh), 0.005))
    return remaining_life(course, 0.8, 0.01)


def pack(soh, cycle_s=43_200.0):
    end_s = START_S + cycle_s * (len(soh) - 1)
    figures = {"soh": soh[-1], "soh_low": soh[-1], "soh_high": soh[-1], "resistance_ohm": 1.0}
    window = Window(end_s, end_s, end_s, len(soh), 1.0, **figures)
    return PackHealth((window,), 0.8, life(soh, cycle_s=cycle_s), new_resistance_ohm=1.0)


@pytest.mark.parametrize("seed", range(5))
def test_a_steady_fade_is_carried_on_in_cycles_and_in_time(seed):
    found = life(1.0 - CYCLES / 2000, seed)
    assert found.cycles_low < 201 < found.cycles_high < 4.5 * found.cycles_low
    assert found.cycles == pytest.approx(201, rel=0.15)
    assert found.time_low_s < START_S + 400 * 43_200 < found.time_high_s
    assert not found.speeding_up


def test_a_fade_that_slows_as_the_root_of_age_stays_in_the_range():
    found = life(1.0 - 0.2 * np.sqrt(CYCLES / 400))
    assert found.cycles_low < 201 < found.cycles_high


def test_a_knee_is_noticed():
    found = life(1.0 - CYCLES / 5000 - (CYCLES - 140).clip(0) / 1000)
    assert found.speeding_up
    assert found.cycles_low < (0.2 - 199 / 5000 - 0.059) / 0.0012 < found.cycles_high


def test_a_pack_that_does_not_fade_has_only_a_least_life():
    found = life(np.full(200, 0.97))
    assert found.cycles_low > 1000
    assert math.isinf(found.cycles_high)
    assert ranking_row(1, "a", pack(np.full(200, 0.97)))[4].startswith("at least ")


def test_too_short_a_history_has_no_forecast():
    assert life(1.0 - CYCLES[:9] / 2000) is None


def test_without_a_clock_there_are_cycles_and_no_date():
    found = life(1.0 - CYCLES / 2000, cycle_s=math.nan)
    assert found.cycles > 0
    assert math.isnan(found.time_s)


def test_the_pack_that_is_due_soonest_ranks_first_whatever_its_health():
    found = {
        "unknown": PackHealth((), 0.8),
        "low, and idle": pack(0.93 - CYCLES / 4000, cycle_s=10 * 86_400.0),
        "high, and busy": pack(1.0 - CYCLES / 2000),
        "spent": pack(0.85 - CYCLES / 2000),
    }
    assert list(ranked(found)) == ["spent", "high, and busy", "low, and idle", "unknown"]


def test_packs_whose_logs_end_on_different_days_rank_by_date():
    found = {
        "logged to day 400, due 400 days later": pack(1.0 - CYCLES / 2000, cycle_s=2 * 86_400.0),
        "logged to day 100, due 500 days later": pack(1.0 - CYCLES / 6000),
    }
    assert list(ranked(found)) == list(found)[::-1]
