import gzip

import numpy as np
import polars as pl
import pytest

from agvbms_host._errors import InputError
from agvbms_host._logs.demand.reader import read_demand
from agvbms_host._logs.table.options import LogOptions

HEADER = "t_s,laser,sonar,fork,wheels,epos1,epos5\n"


def test_the_version_1_samples_open(repository):
    samples = repository / "fixtures" / "bench"
    demand = read_demand(samples / "actuation.csv", samples / "consumers.toml")
    assert demand.edges_s.tolist() == [0, 0.5, 1, 1.5, 2, 2.5]
    assert demand.current_at(12.0) == pytest.approx([0.5, 1.0, 3.16, 3.16, 0])


def test_the_forklift_draws_what_the_paper_tabulates(tmp_path):
    path = tmp_path / "all.csv.gz"
    path.write_bytes(gzip.compress(f"\ufeff{HEADER}0,1,1,1,1,1,1\r\n0.5,1,1,0,1,1,1\r\n".encode()))
    assert read_demand(path).current_a == pytest.approx([3.54, 3.126])


def test_the_route_takes_twenty_minutes_and_lifts_twice_in_each_of_twelve_tasks():
    route = read_demand("forklift-route")
    assert route.duration_s == 1200
    lifting = np.isclose(route.current_a, 0.966 + 0.414)
    assert np.sum(np.diff(lifting.astype(int)) == 1) == 24


def test_a_recorded_current_belongs_to_the_interval_that_ends_at_its_row(tmp_path):
    path = tmp_path / "drive.csv"
    path.write_text("time_s,current_a,voltage_v\n0,9,4\n1,2,3.9\n3,,3.9\n4,1,3.95\n904,1,3.95\n")
    demand = read_demand(path)
    assert demand.current_a.tolist() == [2, 2, 1, 0]
    assert any("taken as rests" in note for note in demand.notes)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (HEADER, "no rows"),
        (HEADER + "0,1,1,1,1,1,2\n", "line 2: epos5 is '2', which is neither 0 nor 1"),
        (HEADER + "0,1,1,1,1,1,1\n0.5,1,1\n", "line 3"),
        (HEADER + "1,1,1,1,1,1,1\n1,1,1,1,1,1,1\n", "line 3: t_s is '1', which is not after"),
        (HEADER + "nan,1,1,1,1,1,1\n", "line 2: t_s is 'nan'"),
        ("t_s,wheel\n0,1\n", "Did you mean wheels?"),
        ("t_s,,fork\n0,1,1\n", "column 2: the header must name"),
        ("t_s,fork,fork\n0,1,1\n", "each consumer once"),
    ],
)
def test_a_bad_actuation_log_is_refused_with_its_place(tmp_path, text, words):
    (tmp_path / "bad.csv").write_text(text)
    with pytest.raises(InputError, match=words):
        read_demand(tmp_path / "bad.csv")


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("[consumers", "not valid TOML"),
        ("format_version = 2", "Upgrade"),
        ("wheels = 2", "must hold only"),
        ("[consumers]\nwheels = 2", "wheels: needs one of"),
        ("[consumers]\nwheels = { current_a = 1, power_w = 1 }", "needs one of"),
        ("[consumers]\nwheels = { current_a = -1 }", "from 0"),
        ("[consumers]\nwheels = { power_w = nan }", "from 0"),
        ("[consumers]\nwheels = { power_w = 1 }", "no consumer 'laser'"),
    ],
)
def test_a_bad_table_of_consumers_is_refused(tmp_path, text, words):
    (tmp_path / "table.toml").write_text(text)
    with pytest.raises(InputError, match=words):
        read_demand("forklift-route", tmp_path / "table.toml")


@pytest.mark.parametrize(
    "saved",
    [
        b"t_s;Wheels;laser;\r\n0;1;0;\r\n0,5;0;1;\r\n;;;\r\n",
        b'Shift 2\n\n"laser","t_s","wheels"\nFALSE,0,TRUE\n\non, 0.5, off',
        b",t_s,wheels,laser\n0,0.0,1.0,0.0\n1,5e-1,0.0,1.0\n",
        "t_s\twheels\tlaser\r\n0\t1\t0\r\n0.5\t0\t1\r\n".encode("utf-16"),
    ],
)
def test_an_actuation_log_is_read_as_spreadsheets_save_it(tmp_path, saved):
    (tmp_path / "log.csv").write_bytes(saved)
    demand = read_demand(tmp_path / "log.csv")
    assert (demand.edges_s.tolist(), demand.current_a.tolist()) == ([0, 0.5, 1], [2.16, 0.5])
    assert demand.notes[0].endswith("taken as off: sonar, fork, epos1, epos5")


def test_a_log_of_current_is_not_taken_for_switches(tmp_path):
    (tmp_path / "log.csv").write_text("t_s,current_a,voltage_v\n0,0,1\n1,1,1\n2,2.5,1\n")
    options = LogOptions(sign="discharge-positive")
    assert read_demand(tmp_path / "log.csv", options=options).current_a.tolist() == [1, 2.5]


@pytest.mark.parametrize(
    "saved",
    [
        't_s,wheels,laser,Remarks\n0,1,0,"to the dock,\nslowly"\n0.5,0,1\n',
        "Time (ms),Wheels,Laser,Speed\n0,1,0,1.2\n500,0,1,0.3\n",
        "t_s,wheels,laser,Notes\n0,Y,N,on\n0.5,N,Y,off\n",
        "Time,Wheels,Laser\ns,,\n0,yes,no\n0.5,no,yes\n",
        "Date;Time;Wheels;Laser\n2026-03-01;23:59:59,5;WAHR;FALSCH\n2026-03-02;00:00:00;0;1\n",
        '{"t_s": 0, "wheels": true, "laser": false}\n{"t_s": 0.5, "wheels": false, "laser": true}',
    ],
)
def test_an_actuation_log_has_the_dialects_of_a_log(tmp_path, saved):
    (tmp_path / "log").write_text(saved)
    demand = read_demand(tmp_path / "log")
    assert (demand.duration_s, demand.current_a.tolist()) == (1, [2.16, 0.5])


def test_an_actuation_log_may_be_a_workbook_or_parquet(tmp_path):
    table = pl.DataFrame({"t_s": [0.0, 0.5], "wheels": [True, False], "laser": [0, 1]})
    table.write_excel(tmp_path / "log.xlsx")
    table.write_parquet(tmp_path / "log.parquet")
    for path in tmp_path.iterdir():
        assert read_demand(path).current_a.tolist() == [2.16, 0.5]


def test_a_column_that_is_ignored_is_named(tmp_path):
    (tmp_path / "log.csv").write_text("t_s,wheels,Remarks\n0,1,parked\n")
    assert "ignored: 'Remarks'" in read_demand(tmp_path / "log.csv").notes[0]


def test_a_measurement_that_is_mostly_0_is_no_consumer(tmp_path):
    (tmp_path / "log.csv").write_text("t_s,wheels,Speed\n0,0,0\n1,1,1.2\n2,0,0\n")
    assert read_demand(tmp_path / "log.csv").current_a.tolist() == [0, 2.16, 0]
