"""Each window's answer, on a simulated pack, and the windows that get none."""

import numpy as np
import polars as pl
import pytest
from tests.host.analysis.health import packs
from tests.host.analysis.health.packs import assess, days, shift

from agvbms_host._analysis.health.assessment.history import records_of
from agvbms_host._logs.table.log import Log


def names(health):
    return set(health.warnings)


def holds(window, soh):
    return window.soh_low < soh < window.soh_high


@pytest.mark.parametrize("chemistry", ["nmc", "lfp", "lead-acid"])
def test_a_shift_that_is_never_full_or_empty_holds_the_truth(chemistry):
    new, aged = (assess(shift(soh, chemistry=chemistry), chemistry) for soh in (1.0, 0.8))
    assert all(holds(window, 1.0) for window in new.windows)
    assert all(holds(window, 0.8) for window in aged.windows)
    assert aged.latest.soh < new.latest.soh - (0.05 if chemistry == "lfp" else 0.08)
    assert aged.latest.resistance_ohm / new.latest.resistance_ohm == pytest.approx(1.25, rel=0.1)
    assert names(new) == {"never_near_empty", *["never_full"] * (chemistry == "lfp")}


def test_a_window_gives_its_curve_and_peaks():
    window = assess(shift(0.9)).windows[0]
    assert window.start_s < window.time_s < window.end_s
    assert window.capacity_ah == pytest.approx(window.soh * packs.profile().capacity_ah)
    assert window.sensor["voltage_rmse_v"] < 0.05
    slow = packs.simulated(test="ocv").filter(pl.col("current_a") > 1.0).reverse()
    soc = 1.0 - window.curve.drawn_ah / window.capacity_ah
    slow_v = np.interp(soc, slow["soc_true"], slow["voltage_v"])
    assert np.median(np.abs(window.curve.ocv_v - slow_v)) < 7 * 0.025
    assert window.peaks


def test_capacity_is_followed_from_day_to_day():
    healths = np.linspace(1.0, 0.85, 8)
    health = assess(days(healths))
    truths = healths[[packs.day_of(window) for window in health.windows]]
    assert len(truths) == 16
    assert [window.soh for window in health.windows] == pytest.approx(truths, abs=0.04)
    assert all(map(holds, health.windows, truths))


def test_the_means_of_a_minute_that_the_fleet_stores_tell_much_the_same():
    assert holds(assess(shift(0.8, step_s=60)).latest, 0.8)


def test_where_the_chunks_end_does_not_move_the_windows():
    rows = days([1.0, 0.95])

    def swings(size):
        logs = (Log("log", *rows[:, k : k + size]) for k in range(0, rows.shape[1], size))
        return [record.evidence.swing for record in records_of(logs, packs.profile(), 600.0)]

    assert swings(333) == pytest.approx(swings(10**6), abs=0.002)


def test_glitches_and_missing_readings_change_little():
    rows, random = shift(0.9), np.random.default_rng(0)
    clean = assess(rows).latest.soh
    for column, value in ((1, 1e6), (1, np.nan), (2, 0.0), (2, 80.0), (2, np.nan), (3, -127.0)):
        rows[column, random.choice(rows.shape[1], 20)] = value
    assert assess(rows).latest.soh == pytest.approx(clean, abs=0.015)


@pytest.mark.parametrize(("column", "error"), [(1, 1.0), (2, 0.1), (3, np.nan)])
def test_an_offset_or_no_thermometer_stays_within_the_interval(column, error):
    rows = shift(0.9)
    rows[column] += error
    assert holds(assess(rows).latest, 0.9)


@pytest.mark.parametrize(
    ("column", "scale", "offset", "reason"),
    [
        (1, -1.0, 0.0, "misfit"),
        (1, 10.0, 0.0, "misfit"),
        (2, 0.0, 26.0, "misfit"),
        (2, np.nan, 0.0, "no_voltage"),
    ],
    ids=["reversed current", "tenfold current", "stuck voltage", "no voltage"],
)
def test_readings_that_no_age_explains_are_declined(column, scale, offset, reason):
    rows = shift(0.9)
    rows[column] = scale * rows[column] + offset
    health = assess(rows)
    assert {window.declined for window in health.windows} == {reason}
    assert health.summary()["soh"] is None


def test_a_short_window_is_declined():
    rows = shift(1.0)
    drawn = np.cumsum(rows[1]) * 5 / 3600 / packs.profile().capacity_ah
    (window,) = assess(rows[:, : np.argmax(drawn > 0.1)]).windows
    assert window.declined == "too_short"
    assert np.isnan(window.soh)


@pytest.fixture(scope="module")
def plateau_window():
    drive = packs.simulated("lfp", "drive")
    discharge = drive.head(drive["soc_true"].arg_min())
    plateau = discharge.filter(discharge["soc_true"].is_between(0.42, 0.6))
    (window,) = assess(plateau.select(packs.NAMES).to_numpy().T, "lfp").windows
    return window


def test_a_stretch_of_a_flat_plateau_claims_next_to_nothing(plateau_window):
    assert plateau_window.soh_low < 0.8
    assert plateau_window.soh_high > 1.2


@pytest.mark.xfail(strict=True, reason="it is answered, with an interval of 75 to 124 %")
def test_a_stretch_of_a_flat_plateau_is_declined(plateau_window):
    assert plateau_window.declined == "uninformative"


@pytest.mark.parametrize("rows", [0, 1, 30])
def test_next_to_no_rows_give_no_window(rows):
    assert assess(shift(1.0)[:, :rows]).windows == ()


def test_a_pack_larger_than_its_profile_is_named():
    assert "larger_than_profile" in names(assess(shift(1.33)))


def test_a_bad_joint_is_named_and_is_not_taken_for_fade():
    rows = shift(1.0)
    rows[2] -= 0.05 * rows[1]
    health = assess(rows)
    assert "high_resistance" in names(health)
    assert holds(health.latest, 1.0)


def test_a_pack_that_comes_to_run_hot_is_named():
    rows = days([0.95] * 6)
    assert "running_hot" not in names(assess(rows))
    lately = rows[0] > packs.NEW_YEAR_S + 3 * packs.DAY_S
    rows[3, lately] = 25.0 + 2.0 * (rows[3, lately] - 25.0)
    assert "running_hot" in names(assess(rows))


def test_a_changed_pack_starts_afresh():
    health = assess(days([0.76, 0.76, 0.76, 1.0, 1.0]))
    assert "pack_changed" in names(health)
    assert "below_threshold" not in names(health)
    assert holds(health.windows[0], 0.76)
    assert holds(health.latest, 1.0)


def test_fade_that_speeds_up_is_named():
    health = assess(days([*np.linspace(1.0, 0.99, 10), *np.linspace(0.97, 0.89, 5)]))
    assert "fade_accelerating" in names(health)


def test_an_answer_that_later_windows_no_longer_bear_out_is_named():
    rows = days([0.95] * 3)
    rows[2, rows[0] > packs.NEW_YEAR_S + 2 * packs.DAY_S] = 26.0
    health = assess(rows)
    assert packs.day_of(health.latest) == 1
    assert holds(health.latest, 0.95)
    assert "no_longer_fits" in names(health)
