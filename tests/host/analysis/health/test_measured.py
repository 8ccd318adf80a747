"""The targets, on measured cells. `tables.py` prints these figures and the harder cases."""

import numpy as np
import polars as pl
import pytest
from tests.host.analysis.health import packs, trials
from tests.host.analysis.health.packs import assess_health
from tests.host.analysis.health.trials import nasa_cell

import agvbms_host
from agvbms_host._logs.reader import read_log


def meets(found, rmse):
    return found.rmse <= rmse and found.answered >= 0.9 and found.held >= 0.9


def test_whole_cycles_of_another_cell_are_within_a_point(measured_data):
    cell = nasa_cell(measured_data, "b0006")
    found = cell.score([cell.rows])
    assert found.windows >= 168
    assert meets(found, 1.0), found
    assert found.half_width < 2.5


def test_two_fifths_of_each_discharge_are_within_two_and_a_half(measured_data):
    cell = nasa_cell(measured_data, "b0006")
    found = cell.score([np.hstack([*cell.parts(None)])])
    assert found.windows == 167
    assert meets(found, 2.5), found


def test_a_long_history_of_like_windows_does_not_pile_up_a_bias(measured_data):
    cell = nasa_cell(measured_data, "b0005")
    health = assess_health(cell.profile, *np.hstack([*cell.parts(0.15)]))
    found = trials.score(health.windows, cell.truth)
    assert meets(found, 2.5), found
    assert "too_alike" in health.warnings


@pytest.mark.parametrize(
    ("start", "charge", "sibling", "warning"),
    [(0.6, False, (0.02, 1.1, 0.0), "too_alike"), (None, True, (0.0, 1.0, 0.03), "only_charges")],
    ids=["always 40 to 0 %", "charges alone"],
)
def test_the_interval_widens_in_a_blind_spot(measured_data, start, charge, sibling, warning):
    cell = nasa_cell(measured_data, "b0005")
    health, found = cell.sibling(np.hstack([*cell.parts(start, charge=charge, every=4)]), *sibling)
    assert found.answered >= 0.9
    assert found.held >= 0.9, found
    assert warning in health.warnings


@pytest.mark.parametrize("name", ["b0005", "b0006"])
def test_half_a_life_foretells_its_end(measured_data, name):
    low, high, real = nasa_cell(measured_data, name).forecast(84)
    assert low <= real <= high < low + 100


@pytest.mark.parametrize("name", trials.LFP_LOGS)
def test_a_dynamic_logs_curve_lies_between_the_slow_ones(measured_data, name):
    assert trials.outside_slow_v(measured_data, name)[0] <= 0.010


def test_a_plain_fit_and_a_file_for_each_cycle_do_as_well(measured_data, cli, tmp_path):
    """The cell is discharged below this profile's limit, and the fit is given no capacity."""
    cell, profile = nasa_cell(measured_data, "b0005"), tmp_path / "new.json"
    edges = np.searchsorted(cell.rows[0], cell.starts_s)
    new = packs.write(tmp_path / "new.csv", cell.rows[:, : edges[3]])
    assert cli("fit", new, "--chemistry", "lco", "-o", profile).exit_code == 0
    for cycle in range(5, 167, 16):
        rows = cell.rows[:, edges[cycle] : edges[cycle + 1]]
        packs.write(tmp_path / "cell" / f"{cycle}.csv", rows)
    windows = cli("health", tmp_path / "cell", "--profile", profile, "--json").json()["windows"]
    assert len(windows) >= 11
    errors_ah = [
        window["capacity_ah"] - cell.truth(window["time_s"]) * cell.profile.capacity_ah
        for window in windows
    ]
    assert np.sqrt(np.mean(np.square(errors_ah))) < 0.012 * cell.profile.capacity_ah


def test_a_datasheet_is_enough_to_follow_capacity_tests(measured_data):
    folder = measured_data / "field" / "nasa_rw26"
    tests = pl.read_csv(folder / "40c_rw26_capacity.csv.gz")
    sheet = agvbms_host.datasheet_profile("lco", 1, 2.1, min_v=3.2, max_v=4.2)
    health = assess_health(sheet, *trials.columns(read_log(folder / "40c_rw26.csv.gz")))
    found = trials.score(
        health.windows, lambda at_s: np.interp(at_s, tests["time_s"], tests["capacity_ah"]) / 2.1
    )
    assert len(health.answered) >= len(tests)
    assert found.rmse <= 3.0, found
    assert found.held >= 0.9, found
