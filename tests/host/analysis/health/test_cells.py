"""Cell by cell: imbalance against lost capacity, and the cells that are named."""

from dataclasses import replace

import numpy as np
import pytest
from tests.host.analysis.health.series_pack import RATED_AH, SeriesPack, profile

import agvbms_host
from agvbms_host._analysis.health.assessment.findings import PackHealth, Window
from agvbms_host._analysis.health.cells.blocks import CellRecorder
from agvbms_host._analysis.health.cells.findings import cell_health
from agvbms_host._logs.reader import read_log
from agvbms_host._logs.table.log import Log


def assess(log, pack_profile):
    recorder = CellRecorder(pack_profile, 600.0)
    recorder.add(log)
    return cell_health(recorder)


@pytest.mark.parametrize("chemistry", ["lfp", "nmc"])
@pytest.mark.parametrize(
    ("differs", "problem", "action"),
    [
        ({"offset": {5: -0.12}}, "low_charge", "balance"),
        ({"offset": {5: 0.12}}, "high_charge", "balance"),
        ({"capacity": {5: 0.88}}, "low_capacity", "replace_cell"),
        ({"resistance": {5: 2.0}}, "high_resistance", "inspect_cell"),
        ({}, None, "keep"),
    ],
)
def test_an_offset_is_told_from_a_small_cell(chemistry, differs, problem, action):
    pack = SeriesPack(chemistry, 16, **differs).cycle(2)
    every, extremes = (
        assess(pack.log(extremes=only), profile(chemistry, 16)) for only in (False, True)
    )
    assert every.suspect_cells == ([5] if problem else [])
    assert every.cells[4].problems == ((problem,) if problem else ())
    assert extremes.suspect_cells is None
    for found in (every, extremes):
        assert found.action == action
        assert found.balancing_ah == pytest.approx(pack.balanced_ah - pack.capacity_ah, abs=3.0)
        assert found.new_cell_ah == pytest.approx(RATED_AH - pack.balanced_ah, abs=3.0)


@pytest.mark.parametrize(
    ("low", "has_cells", "action"),
    [(0.2, False, "test"), (0.2, True, "balance"), (0, False, "keep")],
)
def test_a_low_cell_is_suspected_where_the_log_hides_it(low, has_cells, action):
    log = SeriesPack("lfp", 16, offset={5: -low}).cycle(3).log()
    names = ["time_s", "current_a", "voltage_v", "temperature_c"]
    names += ["lowest_cell_v", "highest_cell_v"] * has_cells
    table = {name: getattr(log, name) for name in names}
    sheet = agvbms_host.datasheet_profile("lfp", 16, RATED_AH)
    (found,) = agvbms_host.health(table, sheet).packs
    warnings = {warning["name"] for warning in found["warnings"]}
    assert (found["action"], "stops_early" in warnings) == (action, action == "test")
    assert action == "test" or "never_near_empty" not in warnings


def test_a_cell_that_leaks_is_named_as_sinking():
    pack = SeriesPack("lfp", 8)
    pack.leak_a[2] = 0.02
    for _ in range(3):
        pack.switch_off(4 * 86_400).cycle()
    found = assess(pack.log(), profile("lfp", 8))
    assert (found.suspect_cells, found.action) == ([3], "inspect_cell")
    assert found.cells[2].drift_ah_per_day == pytest.approx(-0.48, rel=0.3)
    assert "Inspect cell 3 now" in found.advice
    worn = Window(0, 0, 0, 0, 1, soh=0.7, soh_high=0.82, capacity_ah=70.0)
    assert PackHealth((worn,), 0.8, cells=found).advice() == ("inspect_cell", found.advice)


def test_a_plateau_alone_gives_no_figure():
    pack = SeriesPack("lfp", 4, offset={2: -0.08}).work(0.55)
    pack.rows.clear()
    found = assess(pack.rest(3600).work(0.45).log(), profile("lfp", 4))
    assert (found.action, found.suspect_cells) == ("unknown", [])
    assert np.isnan(found.balancing_ah)


def test_chunks_dead_channels_and_glitches_change_nothing():
    log = SeriesPack("nmc", 8, capacity={3: 0.88}).cycle().log()
    whole = assess(log, profile("nmc", 8))
    cells_v = log.cells_v.copy()
    cells_v[:, 6], cells_v[::7, 0], cells_v[5::50] = np.nan, 65.535, 0.0
    recorder = CellRecorder(profile("nmc", 8), 600.0)
    for rows in np.array_split(np.arange(len(cells_v)), 5):
        columns = {k: v[rows] for k, v in vars(log).items() if isinstance(v, np.ndarray)}
        recorder.add(replace(log, **columns | {"cells_v": cells_v[rows]}))
    found = cell_health(recorder)
    assert found.suspect_cells == whole.suspect_cells == [3]
    assert found.new_cell_ah == pytest.approx(whole.new_cell_ah, abs=1.0)
    assert np.isnan(found.cells[6].empty_lead_ah)


def test_too_little_is_no_error():
    def of_rows(count, cells_v=None):
        readings = np.tile([[1.0], [0.0], [7.4], [np.nan]], count)
        cells_v = cells_v and np.tile(cells_v, (count, 1))
        return assess(Log("log", *readings, cells_v=cells_v), profile("nmc", 2))

    assert of_rows(0, [3.7, 3.71]) is None
    assert of_rows(1) is None
    assert of_rows(1, [np.nan] * 2) is None
    assert of_rows(1, [3.7, 3.71]).spread_v > 0


@pytest.mark.parametrize(
    ("name", "sheet", "first"),
    [
        ("faulty_ev_packs/car2", ("nmc", 89, 125), [82]),
        ("faulty_ev_packs/car4", ("nmc", 88, 125), []),
        ("leaf_6s/discharge_0p3c", ("nmc", 6, 65), [1]),
        ("leaf_6s/discharge_2p0c", ("nmc", 6, 65), [1]),
        ("lfp_4s/cycle", ("lfp", 4, 90), [4]),
    ],
)
def test_measured_packs(measured_data, name, sheet, first):
    log = read_log(measured_data / "field" / f"{name}.csv.gz")
    assert assess(log, profile(*sheet)).suspect_cells[:1] == first
