"""Health, routes, dates and notebooks, from Python."""

import html
import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
from tests.host.analysis.health.series_pack import SeriesPack, profile

import agvbms_host

MARCH_S = 1_772_323_200
pytestmark = pytest.mark.filterwarnings("ignore::agvbms_host.LogWarning")


def table_of(pack):
    log = pack.log()
    cells = {f"cell{k + 1:02}_v": values for k, values in enumerate(log.cells_v.T)}
    readings = {name: getattr(log, name) for name in ("current_a", "voltage_v", "temperature_c")}
    return {"time_s": log.time_s + MARCH_S, **readings, **cells}


@pytest.fixture(scope="module")
def table():
    return table_of(SeriesPack("lfp", 4, offset={3: -0.1}).cycle(3))


def dated(table, form):
    dates = pd.to_datetime(table["time_s"], unit="s", utc=True).tz_convert("Europe/Berlin")
    readings = {name: values for name, values in table.items() if name != "time_s"}
    if form == "pandas index":
        return pd.DataFrame(readings, index=dates)
    if form == "pandas column":
        return pd.DataFrame({"stamp": dates, **readings})
    stamps = pl.from_epoch("time_s").dt.replace_time_zone("UTC").dt.convert_time_zone("Asia/Tokyo")
    return pl.DataFrame(table).with_columns(time_s=stamps)


@pytest.mark.parametrize("form", ["pandas index", "pandas column", "polars"])
def test_a_frame_with_dates_goes_in_and_comes_out(table, form):
    result = agvbms_host.replay(dated(table, form), profile("lfp", 4))
    np.testing.assert_array_equal(result.columns["time_s"], table["time_s"])
    assert result.summary["start_date"] == "2026-03-01T00:00:20Z"
    frame = result.to_polars() if form == "polars" else result.to_pandas()
    assert frame["time"][0].isoformat() == "2026-03-01T00:00:20+00:00"
    assert frame["soc"][9] == result.columns["soc"][9]


def test_a_notebook_shows_the_report_that_a_file_would_hold(table, tmp_path):
    result = agvbms_host.replay(table, profile("lfp", 4), report=tmp_path / "page.html")
    shown = pickle.loads(pickle.dumps(result))._repr_html_()
    assert html.escape((tmp_path / "page.html").read_text(encoding="utf-8")) in shown
    assert f"{result.verdict}: " in shown


def test_health_of_tables_and_of_files_agree(table, tmp_path):
    pl.DataFrame(table).write_csv(tmp_path / "agv.csv")
    of_table, of_file = (
        agvbms_host.health(log, profile("lfp", 4)) for log in (table, tmp_path / "agv.csv")
    )
    (pack,) = of_table.packs
    assert (pack["action"], pack["suspect_cells"], pack["date"]) == ("balance", [3], "2026-03-01")
    assert pack["capacity_ah"] == pytest.approx(of_file.packs[0]["capacity_ah"])
    assert of_table.to_polars()["soh"][-1] == pytest.approx(pack["soh"])
    assert "Balance the pack" in of_file._repr_html_()
    assert agvbms_host.read_log(tmp_path / "agv.csv").keys() >= table.keys()


def test_a_datasheet_is_enough_for_a_verdict_and_one_state_of_health(table):
    sheet = agvbms_host.datasheet_profile("lfp", 4, 100, min_v=10)
    (pack,) = agvbms_host.health(table, sheet).packs
    assert pack["capacity_low_ah"] < 90 < pack["capacity_high_ah"]
    assert pack["gauge"]["verdict"] == agvbms_host.replay(table, sheet).verdict != "untested"
    assert "gauge_disagrees" not in [warning["name"] for warning in pack["warnings"]]


def test_each_table_can_be_a_pack(table):
    sound = table_of(SeriesPack("lfp", 4).cycle(3))
    packs = agvbms_host.health([sound, table], profile("lfp", 4), each=True).packs
    assert [(pack["name"], pack["action"]) for pack in packs] == [
        ("log 1", "balance"),
        ("log 0", "keep"),
    ]


def test_a_route_is_the_same_as_legs_a_table_or_a_file(tmp_path):
    frame = pl.DataFrame({"time_s": [0.0, 300.0, 600.0], "current_a": [0.0, 80.0, 40.0]})
    frame.write_csv(tmp_path / "route.csv")
    results = [
        agvbms_host.route(legs, profile("lfp", 4), 0.5)
        for legs in ([(300, 80), (300, 40, 0)], frame, tmp_path / "route.csv")
    ]
    assert all(result.go for result in results)
    assert [result.summary["soc_end"] for result in results] == pytest.approx([0.4] * 3, abs=0.01)
    assert not agvbms_host.route(frame, profile("lfp", 4), 0.5, reserve=0.45).go


@pytest.mark.parametrize(
    "call",
    [
        lambda _: agvbms_host.datasheet_profile("lithium", 4, 100),
        lambda pack: agvbms_host.health([], pack),
        lambda pack: agvbms_host.health(["a.csv", {}], pack),
        lambda pack: agvbms_host.health(7, pack),
        lambda pack: agvbms_host.route([], pack, 0.5),
        lambda pack: agvbms_host.route([(0, 1)], pack, 0.5),
        lambda pack: agvbms_host.route([(1, 2, 3, 4)], pack, 0.5),
        lambda pack: agvbms_host.route([(60, 1)], pack, 50),
    ],
)
def test_bad_input_is_refused(call):
    with pytest.raises(agvbms_host.InputError):
        call(profile("lfp", 4))
