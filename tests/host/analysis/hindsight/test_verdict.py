"""The verdict, on made-up gauges whose error is known, over a simulated pack's log."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from tests.host.analysis.health.series_pack import RATED_AH, SeriesPack, profile

from agvbms_host._analysis.hindsight import verdict
from agvbms_host._analysis.hindsight.text import verdict_fields
from agvbms_host._analysis.hindsight.verdict import Judge
from agvbms_host._analysis.rows import take


@cache
def cycles(chemistry):
    return SeriesPack(chemistry, 4).cycle(3).log()


def judge(log, soc, half_width=0.04, chemistry="lfp", rated_ah=RATED_AH, chunks=1):
    found = Judge(profile(chemistry, 4, rated_ah), 600.0)
    said = {"soc": soc, "soc_low": soc - half_width, "soc_high": soc + half_width}
    for rows in np.array_split(np.arange(len(soc)), chunks):
        part = slice(rows[0], rows[-1] + 1)
        found.add(take(log, part), {name: values[part] for name, values in said.items()})
    return found.finish()


@pytest.mark.parametrize("chemistry", ["lfp", "nmc"])
def test_three_whole_cycles_tell_a_sound_gauge_from_one_with_the_wrong_capacity(chemistry):
    log = cycles(chemistry)
    sound = judge(log, log.reference, 0.05, chemistry)
    assert sound.verdict == "confirmed"
    assert sound.test_counts["full_charge"] == sound.test_counts["cut_off"] == 3
    assert sound.rmse < 0.04
    assert sound.capacity_low_ah < RATED_AH < sound.capacity_high_ah

    wrong = judge(log, 1 - (1 - log.reference) / 1.3, 0.05, chemistry, 1.3 * RATED_AH)
    assert wrong.verdict == "contradicted"
    assert wrong.worst_error == pytest.approx(0.23, abs=0.06)
    assert "capacity: about" in wrong.next_step


def test_a_gauge_that_the_landmarks_put_right_is_judged_by_what_it_said_before():
    log = cycles("lfp")
    soc = log.reference + 0.15 * ((log.reference > 0.04) & (log.reference < 0.96))
    found = judge(log, soc)
    assert found.verdict == "contradicted"
    assert found.tests_failed >= 6


def test_the_next_step_is_the_landmark_that_is_missing():
    pack = SeriesPack("lfp", 4).work(0.7)
    pack.rows.clear()
    log = pack.work(0.4).charge(0.8).work(0.4).log()
    found = judge(log, log.reference)
    assert (found.verdict, found.next_step) == ("untested", "charge to full once")
    assert np.isnan(found.rmse)

    log = pack.charge().work(0.5).log()
    found = judge(log, log.reference)
    assert (found.verdict, found.test_counts) == ("untested", {"full_charge": 1})
    assert "cut-off" in found.next_step
    assert judge(log, log.reference - 0.3).verdict == "contradicted"


def test_a_charge_hidden_in_a_gap_is_not_held_against_a_gauge_that_saw_it():
    pack = SeriesPack("lfp", 4).cycle(2).work(0.3)
    seen = len(pack.rows)
    pack.charge(0.8).rest(3600)
    del pack.rows[seen:]
    log = pack.cycle(2).log()
    assert judge(log, log.reference).verdict == "confirmed"


def test_a_long_log_is_judged_in_sections_and_chunks_alike(monkeypatch):
    log = cycles("lfp")
    whole = judge(log, log.reference + 0.02)
    monkeypatch.setattr(verdict, "_SECTION_TICKS", 800)
    parts = judge(log, log.reference + 0.02, chunks=40)
    assert parts.verdict == whole.verdict
    assert parts.rmse == pytest.approx(whole.rmse, abs=0.01)


@pytest.mark.parametrize(("ours", "theirs", "favoured"), [(0, 0.1, "gauge"), (0.1, 0, "bms")])
def test_hindsight_chooses_between_the_gauge_and_the_bms(ours, theirs, favoured):
    log = cycles("lfp")
    found = judge(replace(log, bms_soc=log.reference + theirs), log.reference + ours)
    assert found.bms.favoured == favoured
    assert found.bms.mean_difference == pytest.approx(theirs - ours)
    assert "hindsight favours" in verdict_fields(found)["Pack's BMS"]


def test_one_cycle_does_not_confirm_a_profile_of_the_wrong_capacity():
    log = SeriesPack("lfp", 4).cycle(1).log()
    assert judge(log, log.reference, 0.08).verdict == "confirmed"
    found = judge(log, log.reference, 0.08, rated_ah=0.7 * RATED_AH)
    assert found.verdict == "untested"
    assert "capacity: about" in found.next_step


def test_a_log_of_seconds_still_gives_the_bmss_difference():
    log = take(cycles("lfp"), slice(2))
    found = judge(replace(log, bms_soc=log.reference - 0.1), log.reference)
    assert found.bms.mean_difference == pytest.approx(-0.1)


@pytest.mark.parametrize("column", ["current_a", "voltage_v"])
@pytest.mark.parametrize("value", [np.nan, 0.0, 1e30])
def test_a_dead_sensor_confirms_nothing(column, value):
    log = replace(cycles("lfp"), lowest_cell_v=None, highest_cell_v=None)
    log = replace(log, **{column: np.full(len(log.time_s), value)})
    assert judge(log, log.reference).verdict != "confirmed"
