"""`agvbms hybrid`, its files and its page."""

import gzip
import json
import math
import re
from pathlib import Path

import numpy as np
import pytest

from agvbms import Gauge
from agvbms.hybrid import Controller, ParametersError, load_parameters
from agvbms_host._hybrid.pack import pack_profile
from agvbms_host._hybrid.trace import demand_of
from agvbms_host._hybrid.trace_file import read_trace
from agvbms_host._hybrid.vehicle import read_vehicle

VERSION_1 = Path(__file__).with_name("version1")
SHORT = ("--duration-s", 300)


def demand_from(tmp_path, text, speed_unit=None, encoding="utf-8"):
    path = tmp_path / "trace.csv"
    path.write_bytes(text.encode(encoding))
    return demand_of(read_trace(path, speed_unit)[0], read_vehicle("bus"))


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("time_s,speed_m_s\n0,10\n4,10\n", {}),
        ("Time (s);Speed (km/h)\r\n0;36,0\r\n0,5;36\r\n4;36\r\n\r\n", {"encoding": "utf-16"}),
        ("# a remark\nt\tspeed_mph\n1700000000\t22.36936\n1700000004\t22.36936\n", {}),
        ("A title\nTest Time, secs\tTarget Speed, mph\n0\t22.36936\n4\t22.36936\n", {}),
        ("sep=;\ntime;speed\n[s];km/h\n0;36\n4;36\n", {}),
        ("cycSecs,cycMps,cycGrade,\n0,10,0,\n4,10.000,0,\n", {"encoding": "utf-8-sig"}),
        ("Time (ms)|Speed (km/h)\n0|36\n4 000|36\n", {}),
        ("Time,Speed (km/h)\n23:59:58,36\n00:00:02,36\n", {}),
        ('{"time_s": 0, "speed_m_s": 10}\n{"time_s": 4, "speed_m_s": 10}\n', {}),
        ("time,speed\n0,36\n4,36\n", {"speed_unit": "km/h"}),
    ],
)
def test_units_and_layouts_give_one_demand(tmp_path, text, options):
    wheels_kw = (0.008 * 10_000 * 9.81 + 0.5 * 1.2 * 5 * 100) * 10 / 1000
    assert demand_from(tmp_path, text, **options).power_kw == pytest.approx([wheels_kw / 0.95] * 4)


def test_a_gzipped_trace_is_read_and_a_cut_one_refused(cli, tmp_path):
    path, packed = tmp_path / "trace.csv.gz", gzip.compress(b"time_s,power_kw\n0,0\n2,7\n")
    path.write_bytes(packed)
    assert list(read_trace(path)[0].power_kw) == [0.0, 7.0]
    path.write_bytes(packed[:-12])
    assert "incomplete gzip" in cli("hybrid", path).refusal()


def test_grade_payload_and_work_add_to_the_demand(tmp_path):
    text = "time_s,speed_m_s,grade (%),payload_t,work_kw\n0,10,0,0,0\n1,10,5,2,7\n"
    slope = math.atan(0.05)
    force_n = 12_000 * 9.81 * (0.008 * math.cos(slope) + math.sin(slope)) + 300
    assert demand_from(tmp_path, text).power_kw == pytest.approx([force_n / 100 / 0.95 + 7])


def test_a_decimal_comma_shows_that_points_group_thousands(tmp_path):
    assert demand_from(tmp_path, "time_s;power_w\n0;0,5\n1;1.500\n").power_kw == [1.5]


def test_a_power_trace_keeps_its_energy(tmp_path):
    demand = demand_from(tmp_path, "time_s,power_w\n0,0\n0.5,8000\n1,0\n3,-2000\n")
    assert demand.power_kw == pytest.approx([4.0, -2.0, -2.0])
    assert np.isnan(demand.speed_m_s).all()


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("", "is empty"),
        ("rpm,speed_mph\n0,1\n1,1\n", "no column of time"),
        ("time_s,rpm\n0,1\n1,1\n", "no column of speed or power"),
        ("time_s,speed\n0,1\n1,1\n", "--speed-unit"),
        ("time_s,speed_mph,speed_m_s\n0,1,1\n1,1,1\n", "give the same thing"),
        ("time_s,speed_mph\n0,1\n", "fewer than two rows"),
        ("time_s,speed_mph\n0,1\n1,nan\n", "line 3: speed_mph is 'nan'"),
        ("time_s,speed_mph\n0,1\n#N/A,9\n2,1\n", "line 3: time_s is '#N/A'"),
        ("time_s,speed_mph\n0,1\n#DIV/0!,9\n2,1\n", "line 3: time_s is '#DIV/0!'"),
        ("time_s,speed_mph\n0,1\n1,\n", "line 3: speed_mph is ''"),
        ("time_s,speed_mph\n0,1\n1,1,5\n", "line 3: does not have the header's 2 fields"),
        ('time_s,power_w\n0,1\n1,"1,500"\n', "'1,500' in row or line 3 may have"),
        ("time_s\tpower_w\n0\t1\n1\t1,500\n", "Give --decimal"),
        ("time_s;power_w\n0;1\n1;1.500\n", "'1.500' in row or line 3 may have"),
        ("time_s,speed_mph\n0,1\n2,1\n2,1\n", "line 4: time_s is '2', which is not after"),
        ("time_s,speed_mph\n0,1\n1e9,1\n", "from 1 s to a day"),
        ("time_s,speed_m_s\n0,1\n1,120\n", "Check the unit"),
        ("time_s,speed_m_s,grade\n0,1,0\n1,1,4\n", "grade_percent"),
        ("time_s,speed_m_s,grade_deg\n0,1,0\n1,1,4\n", "'grade_deg'"),
        ("\0\1\2", "is a binary file"),
    ],
)
def test_a_bad_trace_is_refused_with_its_place(cli, tmp_path, text, words):
    (tmp_path / "bad.csv").write_text(text)
    line = cli("hybrid", tmp_path / "bad.csv").refusal()
    assert "bad.csv" in line
    assert words in line


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (["nowhere.csv"], "no such file"),
        (["--vehicle", "tram"], "bus or forklift"),
        (["--soc0", "60"], "write 60 % as 0.6"),
        (["--soc0", "nan"], "--soc0 must be"),
        (["--cell-voltage-bias-v", "16"], "for one cell"),
        (["--current-bias-a", "20", *SHORT], "when the drive is over"),
        (["--duration-s", "0"], "--duration-s must be"),
        (["--bundle", "out"], "go together"),
        (["--profile", "a.json", "--profile", "b.json"], "Give --profile once"),
        (["--bundle", "out", "--target", "c", "--profile", "a123-lfp"], "the vehicle's has 600 V"),
        (["--parameters", VERSION_1 / "hybrid.json"], "was trained for 'forklift'"),
        (["--parameters", VERSION_1 / "vehicle.toml"], "not valid JSON"),
        (["city", "--vehicle", "own.toml", "--save", "own.toml"], "would destroy the input"),
    ],
)
def test_bad_options_are_refused(cli, options, words, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("own.toml").write_text(cli("hybrid", "--show-vehicle").stdout)
    assert words in cli("hybrid", *options).refusal()
    assert [path.name for path in tmp_path.iterdir()] == ["own.toml"]


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("mass_kg", "mas_kg", "Did you mean mass_kg?"),
        ("floor_soc = 0.1", "floor_soc = 10", "[control]: floor_soc must be from 0 to 1"),
        ("floor_soc = 0.1", "floor_soc = 0.5", "control.floor_soc, control.rule_soc and"),
        ("min_kw = 0", "min_kw = 200", "engine.min_kw must be from 0 to engine.max_kw"),
        ("resistance_ohm = 0.4", "resistance_ohm = 4", "pack.max_discharge_a would drop"),
        ("cells_series = 160", "cells_series = 16", "pack.nominal_v over pack.cells_series"),
        ("auxiliary_kw = 3", "", "[pack]: auxiliary_kw is missing"),
        ("format_version = 1", "format_version = 2", "Upgrade agvbms"),
    ],
)
def test_a_bad_vehicle_is_refused_in_its_own_words(cli, tmp_path, old, new, words):
    (tmp_path / "own.toml").write_text(cli("hybrid", "--show-vehicle").stdout.replace(old, new))
    assert words in cli("hybrid", "city", "--vehicle", tmp_path / "own.toml").refusal()


def test_a_vehicle_without_a_control_section_gets_the_buses_scaled(cli, tmp_path):
    own = tmp_path / "own.toml"
    own.write_text(cli("hybrid", "--show-vehicle").stdout.partition("[control]")[0])
    assert cli("hybrid", "city", *SHORT, "--vehicle", own).stdout == cli("hybrid", *SHORT).stdout
    own.write_text(own.read_text().replace("max_kw = 150", "max_kw = 50"))
    assert read_vehicle(str(own)).settings.policy.rule_demand_kw == 20.0


def test_the_verdict_on_fuel_follows_the_table(cli):
    for trace, soc0, word in (("warehouse", 0.6, "more"), ("city", 0.3, "less")):
        rule, *_, ours = cli("hybrid", trace, "--soc0", soc0, "--json").json()["controllers"]
        extra_mj = ours["equalised_fuel_mj"] - rule["equalised_fuel_mj"]
        assert (extra_mj > 0.0) == (word == "more")
        told = cli("hybrid", trace, "--soc0", soc0).stdout
        assert re.search(rf"{abs(extra_mj):.2f} MJ \(.* %\) {word} than the rule's", told)


def test_a_demand_beyond_the_vehicle_is_told_and_is_no_saving(cli, tmp_path):
    (tmp_path / "steep.csv").write_text("time_s,power_kw,rpm\n0,0,1\n10,300,1\n60,50,1\n")
    done = cli("hybrid", tmp_path / "steep.csv", "--json")
    assert "for 10 s the trace asks for more than the vehicle's 253 kW" in done.stderr
    assert "ignored the columns 'rpm'" in done.stderr
    assert done.json()["distance_m"] is None
    for row in done.json()["controllers"]:
        assert row["unmet_mj"] == pytest.approx(0.47)
        assert row["fuel_mj"] >= row["optimum_fuel_mj"] - 1e-9


@pytest.mark.parametrize(("trace", "soc0", "told"), [("city", 0.9, True), ("jam", 0.8, False)])
def test_lost_fuel_is_blamed_on_braking_only_where_some_was_turned_away(cli, trace, soc0, told):
    done = cli("hybrid", trace, "--soc0", soc0, "--json")
    assert done.json()["controllers"][-1]["above_optimum"] > 0.02
    assert ("starts nearly full" in done.stderr) == told


def test_a_long_stand_sheds_the_auxiliaries_and_keeps_the_floor(cli, tmp_path):
    (tmp_path / "parked.csv").write_text("time_s,power_kw\n0,0\n9000,0\n9100,60\n")
    done = cli("hybrid", tmp_path / "parked.csv", "--soc0", 0.2, "--json")
    assert "or the auxiliaries off" in done.stderr
    for row in done.json()["controllers"]:
        assert 0.1 - 1e-9 <= row["lowest_soc"] < 0.13
        assert row["unmet_s"] > 3000
        assert row["fuel_mj"] >= row["optimum_fuel_mj"] > 0.9 * row["fuel_mj"]


def test_a_fault_after_the_trace_repeats_it(cli):
    done = cli("hybrid", "city", "--current-bias-a", -20, "--cell-voltage-bias-v", 0.1)
    assert "a voltage bias at 25" in done.stdout
    assert "repeated to 4812 s" in done.stderr
    assert "a current bias at 24" in done.stdout
    assert "always met" in done.stdout


def test_a_fault_just_before_the_end_gets_time_to_show(cli):
    done = cli("hybrid", "suburb", "--cell-voltage-bias-v", 0.1)
    assert "repeated to 4812 s" in done.stderr
    assert "a voltage bias at 25" in done.stdout


def test_a_fault_that_the_isolator_cannot_see_is_told_and_so_is_a_wrong_interval(cli):
    done = cli("hybrid", "city", "--cell-voltage-bias-v", 0.1, "--fault-at-s", 0)
    assert "in the isolator's first 300 s" in done.stderr
    done = cli("hybrid", "city", "--cell-voltage-bias-v", -0.1, "--fault-ramp-s", 2400)
    assert "outside the gauge's interval" in done.stderr
    assert "warning" not in cli("hybrid", "city", "--current-bias-a", -20).stderr


def test_a_trace_that_teaches_nothing_is_told(cli, tmp_path):
    (tmp_path / "idle.csv").write_text("time_s,power_kw\n0,0\n100,0\n")
    assert "taught nothing" in cli("hybrid", *SHORT, "--train-on", tmp_path / "idle.csv").stderr
    assert "taught nothing" not in cli("hybrid", *SHORT, "--train-on", "city").stderr


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("floor_soc = 0.1", "floor_soc = 0.25", "control.floor_soc is 0.1, not 0.25"),
        ("high_soc = 0.8", "high_soc = 0.7", "control.high_soc is 0.8, not 0.7"),
        ("max_kw = 12", "max_kw = 13", "engine.max_kw is 12, not 13"),
    ],
)
def test_saved_parameters_never_overrule_an_edited_vehicle(cli, tmp_path, old, new, words):
    own = tmp_path / "own.toml"
    own.write_text((VERSION_1 / "vehicle.toml").read_text().replace(old, new))
    done = cli(
        "hybrid", "yard", *SHORT, "--vehicle", own, "--parameters", VERSION_1 / "hybrid.json"
    )
    assert words in done.refusal()


def test_a_profile_of_another_capacity_is_not_bundled(cli, tmp_path):
    pack, folder = tmp_path / "pack.json", tmp_path / "out"
    cli("profiles", "lg-18650hg2", "--cells-series", 160, "-o", pack)
    done = cli("hybrid", *SHORT, "--bundle", folder, "--target", "c", "--profile", pack)
    assert "the vehicle's has 80 Ah" in done.refusal()
    assert not folder.exists()


def test_saved_parameters_drive_as_the_training_did(cli, tmp_path):
    saved, drive = tmp_path / "h.json", ("hybrid", "hills", *SHORT, "--soc0", 0.3, "--json")
    first = cli(*drive, "--train-on", "city", "--save", saved).json()["controllers"]
    assert cli(*drive, "--parameters", saved).json()["controllers"] == first
    assert cli(*drive).json()["controllers"][-1] != first[-1]


def test_files_of_version_1_open(cli):
    files = "--vehicle", VERSION_1 / "vehicle.toml", "--parameters", VERSION_1 / "hybrid.json"
    assert cli("hybrid", "yard", *files, *SHORT, "--json").json()["vehicle"] == "forklift"


@pytest.mark.parametrize(
    ("section", "key", "value", "words"),
    [
        (None, "format_version", 2, "upgrade"),
        (None, "format", "agvbms-profile", "format is not"),
        ("policy", "floor_soc", None, "policy.floor_soc must be a finite number"),
        ("sharing", "widths", [0.0] * 27, "in section sharing, widths"),
        ("rules", "modes", [1.0] * 26, "rules.modes has 26 numbers"),
        ("rules", "modes", [7.0] * 27, "each of modes"),
    ],
)
def test_damaged_parameters_are_refused(tmp_path, section, key, value, words):
    document = json.loads((VERSION_1 / "hybrid.json").read_text())
    (document[section] if section else document)[key] = value
    (tmp_path / "h.json").write_text(json.dumps(document))
    with pytest.raises(ParametersError, match=words):
        load_parameters(tmp_path / "h.json")


def test_the_public_controller_takes_missing_readings_and_gaps():
    gauge = Gauge(pack_profile(read_vehicle("forklift")))
    controller = Controller(load_parameters(VERSION_1 / "hybrid.json"), gauge)
    controller.decide(8.0)
    assert (controller.safe_rule, controller.unmet_kw) == (True, 0.0)
    for _ in range(40):
        controller.step(0.0, 22 * 3.9)
    controller.step(None, None)
    controller.skip(5.0)
    for _ in range(40):
        controller.decide(None, None)
    assert (controller.mode, controller.safe_rule, controller.brake_kw) == ("electric", False, 0.0)
    with pytest.raises(TypeError, match="demand_kw must be a number"):
        controller.decide("8")


def test_a_bundle_holds_the_gauge_and_the_controller(cli, tmp_path):
    pack, folder = tmp_path / "pack.json", tmp_path / "out"
    cli("profiles", "lg-18650hg2", "--cells-series", 160, "--capacity-ah", 80, "-o", pack)
    cli("hybrid", *SHORT, "--bundle", folder, "--target", "c", "--profile", pack, "--json").json()
    cli("bundle", "--target", "c", "--profile", pack, "-o", tmp_path / "plain")
    assert (folder / "agvbms.c").read_text() == (tmp_path / "plain" / "agvbms.c").read_text()
    assert "agvbms_hybrid.c" in (folder / "CMakeLists.txt").read_text()
    assert "Vehicle: bus" in (folder / "agvbms_hybrid.c").read_text()


def test_the_page_draws_in_chromium_and_keeps_a_name_as_text(cli, tmp_path, require_tool):
    require_tool("chromium")
    from playwright.sync_api import sync_playwright
    from tests.support.browser import launch_chromium

    trace, path = tmp_path / "<img src=x>.csv", tmp_path / "page.html"
    trace.write_text("time_s,speed_m_s\n0,0\n20,14\n60,14\n80,0\n100,0\n")
    cli("hybrid", trace, "--current-bias-a", 20, "--fault-at-s", 500, "--report", path)
    with sync_playwright() as playwright:
        page, complaints = launch_chromium(playwright).new_page(), []
        page.on("console", lambda message: complaints.append(message.text))
        page.goto(path.as_uri())
        assert "<img src=x>.csv" in page.inner_text("header")
        assert page.locator("img").count() == 0
        assert page.locator("tbody tr").count() == 5
        for kind in ("lane.electric", "lane.regeneration", "by-engine", "truth", "estimated"):
            box = page.locator(f"details[open] path.{kind}").first.bounding_box()
            assert box["width"] > 300
            assert box["height"] > 10
    assert complaints == []
