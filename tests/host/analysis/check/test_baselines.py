"""Recording baselines, and what happens when they or their logs go astray."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from agvbms_host._analysis.check.slices import MAX_SLICES, Slicer


def test_a_missing_baseline_fails_until_it_is_recorded(team):
    done = team.check()
    assert done.exit_code == 1
    assert "--update" in done.stdout
    assert not team.baseline.exists()
    team.record()
    assert team.check().exit_code == 0


def test_a_baseline_is_small_and_recording_again_changes_nothing(team):
    team.record()
    first = team.baseline.read_bytes()
    team.record()
    assert team.baseline.read_bytes() == first
    assert len(first) < 12_000


def test_update_accepts_and_shows_a_change_but_never_a_missed_limit(team):
    team.record()
    team.worsen_profile()
    done = team.check("--update")
    assert (done.exit_code, team.check().exit_code) == (0, 0)
    assert "accepted: soc" in done.stdout
    team.configure('reference = "soc_true"\nmax_rmse = 0.00001')
    assert team.check("--update").exit_code == 1


def test_a_changed_log_is_not_blamed_on_the_gauge(team):
    team.record()
    lines = team.log.read_bytes().splitlines()
    team.log.write_bytes(b"\r\n".join([*lines, b""]))
    assert team.check().exit_code == 0
    team.log.write_bytes(b"\n".join([*lines[:-100], b""]))
    (finding,) = team.findings().values()
    assert "the log, or how it is read, has changed: rows" in finding["text"]
    assert team.check("--report", team.folder / "page.html").exit_code == 1


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        (' "scores"', '<<<<<<< HEAD\n "scores"', "merge conflict"),
        ('"format_version": 1', '"format_version": 2', "Upgrade agvbms"),
        ("agvbms-baseline", "agvbms-profile", "not a sound baseline"),
        (" soc_low", "", "not a sound baseline"),
        ("[0,", "[null,", "not a sound baseline"),
        ("[0,", "[", "not a sound baseline"),
        ('"faults": {', '"faults": {"<b>": [1, 2]', "not a sound baseline"),
    ],
)
def test_a_damaged_baseline_is_named_and_update_repairs_it(team, old, new, words):
    team.record()
    team.baseline.write_text(team.baseline.read_text().replace(old, new, 1))
    done = team.check()
    assert done.exit_code == 2
    assert words in done.stderr
    assert str(team.baseline) in done.stderr
    team.record()
    assert team.check().exit_code == 0


def test_only_touches_the_named_runs_and_a_lost_log_is_noticed(team):
    other = team.log.with_name("other.csv")
    other.write_bytes(team.log.read_bytes())
    assert list(team.runs("--update", "--only", "o*")) == ["other"]
    assert not team.baseline.exists()
    assert "no run is named 'x'" in team.check("--only", "x").refusal()
    other.unlink()
    assert "other.json: no run uses this baseline" in team.check().stderr


@given(st.lists(st.integers(1, 700), min_size=1, max_size=6), st.integers(0, 99))
def test_slices_are_the_means_of_all_rows_however_these_are_chunked(lengths, seed):
    soc = np.random.default_rng(seed).random(sum(lengths))
    time_s = np.arange(len(soc), dtype=float)
    slicer = Slicer(("soc",))
    for rows in np.split(np.arange(len(soc)), np.cumsum(lengths)[:-1]):
        slicer.add(time_s[rows], {"soc": soc[rows]})
    table = slicer.table()
    assert min(len(soc), MAX_SLICES // 2) <= len(table["soc"]) <= MAX_SLICES
    np.testing.assert_array_equal([*table["from_s"], len(soc)], [0, *table["to_s"] + 1])
    parts = np.split(soc, table["from_s"][1:].astype(int))
    np.testing.assert_allclose(table["soc"], [part.mean() for part in parts])
    if len(soc) > 1:
        assert np.nanmax(table["soc_jump"]) == np.abs(np.diff(soc)).max()
