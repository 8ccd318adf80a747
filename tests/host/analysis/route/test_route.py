"""`agvbms route`, and the same check on the vehicle."""

import gzip
import json
import math
import os
import subprocess

import numpy as np
import polars as pl
import pytest
from tests.accuracy import routes

from agvbms import Gauge, load_profile
from agvbms.jit import JitGauge
from agvbms.route import check_route
from agvbms_host._profiles.store import builtin_names, profile_path, read_document
from agvbms_host._targets.bundle.targets import micropython_files
from agvbms_host._targets.runtimes.firmware import lay_out

CELL = "panasonic-18650pf"
LEGS = """
format_version = 1
[vehicle]
mass_kg = 10
idle_w = 1.0
acceleration_m_s2 = 0.05
speed_m_s = 0.5
carriage_kg = 1
[[leg]]
name = "to <B14>"
drive_m = 100
[[leg]]
lift_m = 1.5
payload_kg = 2
[[leg]]
wait_s = 60
power_w = 2
"""


@pytest.fixture(scope="module")
def paper_pack(tmp_path_factory):
    """A profile that is exactly the combined model of Oliveira and others."""
    document = read_document("illustrative-nicd-7v5")
    model = document["model"]
    soc = np.array(model["ocv_soc"]).clip(0.005, 0.995) + np.arange(48) * 1e-6
    ocv_v = 8.3656 + 0.0006 / soc - 0.8834 * soc + 0.5573 * np.log(soc) - 0.1022 * np.log1p(-soc)
    tables = [name for name in model if name.endswith("_ohm")] + ["hysteresis_v", "shift_v"]
    for name in tables:
        model[name] = np.full_like(model[name], 1.3416 * (name == "ohmic_ohm"), float).tolist()
    model |= {"ocv_v": ocv_v.tolist(), "depletion_s": 0.0, "cold_rate": 0.0}
    path = tmp_path_factory.mktemp("paper") / "pack.json"
    path.write_text(json.dumps(document))
    return path


@pytest.fixture
def route(cli, tmp_path):
    """`route(text, soc0, ...)` gives the JSON verdict on a file with that text."""

    def run(text, soc0, *flags, profile=CELL, name="route.csv"):
        (tmp_path / name).write_text(text)
        done = cli("route", tmp_path / name, "--profile", profile, "--soc0", soc0, "--json", *flags)
        verdict = json.loads(done.stdout)
        assert done.exit_code == (0 if verdict["go"] else 1)
        return verdict

    return run


def steady(seconds, current_a):
    rows = [f"{time_s},{current_a}\n" for time_s in range(0, seconds + 1, 10)]
    return "time_s,current_a\n" + "".join(rows)


def actuation(seconds, fork, wheels):
    rows = [f"{row / 2},1,1,{fork},{wheels},1,1\n" for row in range(2 * seconds)]
    return "t_s,laser,sonar,fork,wheels,epos1,epos5\n" + "".join(rows)


def test_the_paper_s_electronics_alone_go(route, paper_pack):
    verdict = route(actuation(1200, 0, 0), 0.9, profile=paper_pack)
    assert verdict["go"]
    assert 0.9 - verdict["soc_end"] == pytest.approx(0.2683, abs=5e-5)
    assert verdict["voltage_end_v"] == pytest.approx(6.359, abs=1e-3)


@pytest.mark.parametrize(("fork", "voltage_v"), [(1, 3.21), (0, 3.76)])
def test_the_paper_s_pack_cannot_drive(route, paper_pack, fork, voltage_v):
    verdict = route(actuation(1, fork, 1), 0.99, profile=paper_pack)
    assert verdict["lowest_voltage_v"] == pytest.approx(voltage_v, abs=0.012)
    assert (verdict["reason"], verdict["failed_at_s"]) == ("voltage", 0.5)
    assert verdict["soc_needed"] is None
    assert verdict["charge_needed_ah"] is None


def test_the_paper_s_whole_table_lasts_20_3_minutes_by_charge(route, paper_pack):
    verdict = route(actuation(600, 1, 1), 1.0, profile=paper_pack)
    assert 10 / (1 - verdict["soc_end"]) == pytest.approx(20.3, abs=0.05)


def test_the_built_in_route_is_refused_on_the_built_in_pack(cli):
    done = cli("route", "forklift-route", "--profile", "illustrative-nicd-7v5", "--soc0", 1)
    assert done.exit_code == 1
    assert "below the cut-off of 5 V" in done.stdout
    assert "even a full pack is not enough" in done.stdout


def test_a_refusal_gives_the_place_and_a_charge_that_is_just_enough(route):
    hour = steady(3600, 0.2997 * 4)  # 40 points
    verdict = route(hour, 0.6, "--reserve", 0.3)
    assert verdict["reason"] == "reserve"
    assert verdict["failed_at_s"] == pytest.approx(2700, abs=11)
    assert verdict["soc_needed"] == pytest.approx(0.7, abs=0.002)
    assert verdict["charge_needed_ah"] == pytest.approx(0.2997, abs=0.006)
    assert route(hour, verdict["soc_needed"], "--reserve", 0.3)["go"]
    assert not route(hour, verdict["soc_needed"], "--reserve", 0.3, "--soh", 0.9)["go"]


def test_cold_refuses_what_warmth_allows(route):
    assert route(steady(600, 6), 0.65, "--temperature-c", 25)["go"]
    assert route(steady(600, 6), 0.65, "--temperature-c", -20)["reason"] == "voltage"
    logged = steady(600, 6).replace("\n", ",-20\n").replace("a,-20", "a,temperature_c")
    assert not route(logged, 0.65)["go"]


def test_a_profile_that_never_saw_such_a_route_says_so(route, tmp_path):
    assert route(steady(60, 1), 0.9, "--temperature-c", -20)["warnings"] == []
    (warning,) = route(steady(60, 1), 0.9, "--temperature-c", -35)["warnings"]
    assert "-35 °C" in warning
    document = read_document(CELL)
    document["model"]["standing_error_v"] = 0.03
    (tmp_path / "slow.json").write_text(json.dumps(document))
    (warning,) = route(steady(60, 1), 0.9, profile=tmp_path / "slow.json")["warnings"]
    assert "no discharge under load" in warning


def test_more_charge_never_turns_a_yes_into_a_no(route):
    answers = [route(steady(20, 4.5), soc / 100)["go"] for soc in range(0, 101, 4)]
    assert answers == sorted(answers)
    assert set(answers) == {False, True}


@pytest.mark.parametrize("voltage", ["", "0", "99", "broken"])
def test_the_log_s_voltage_is_not_used(route, voltage):
    bare = steady(600, 3)
    logged = bare.replace("\n", f",{voltage}\n").replace(f"a,{voltage}", "a,voltage_v", 1)
    assert route(logged, 0.5) == route(bare, 0.5)


def test_a_long_row_is_not_taken_for_a_rest(route):
    verdict = route("time_s,current_a\n0,0\n3600,2\n7200,-2\n", 0.5)
    assert not verdict["go"]
    assert verdict["soc_end"] == pytest.approx(0.5 - 2 / 2.997)
    assert "a charge to add nothing" in verdict["warnings"][0]


def test_a_log_that_is_negative_on_discharge_does_not_pass_for_a_charge(cli, route, tmp_path):
    assert not route(steady(3600, -3), 0.5, "--sign", "charge-positive")["go"]
    done = cli("route", tmp_path / "route.csv", "--profile", CELL, "--soc0", 0.5)
    assert "--sign charge-positive" in done.refusal()
    assert route(steady(3600, -3), 0.5, "--sign", "discharge-positive")["go"]


def test_legs_take_the_energy_that_physics_gives(route, tmp_path):
    verdict = route(LEGS, 0.8, "-o", tmp_path / "forecast.csv", name="legs.toml")
    assert verdict["duration_s"] == pytest.approx(210 + 15 + 60)
    forecast = pl.read_csv(tmp_path / "forecast.csv")
    drawn_as = -np.diff(forecast["soc"], prepend=0.8) * 2.997 * 3600
    work_j = 10 * 9.81 * 0.02 * 100 / 0.7 + 3 * 9.81 * 1.5 / 0.5
    assert drawn_as @ forecast["voltage_v"].to_numpy() == pytest.approx(
        work_j + 285 + 120, rel=0.01
    )
    refused = route("repeat = 40\n" + LEGS, 0.5, "--reserve", 0.41, name="legs.toml")
    assert refused["failed_in"] == "leg 1 (to <B14>) of round 5"


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("mass_kg = 10", "", "[vehicle]: mass_kg is missing"),
        ("payload_kg", "payload", "leg 2: there is no key 'payload'. Did you mean payload_kg?"),
        ("drive_m = 100", "drive_m = -1", "leg 1: drive_m must be from"),
        ("wait_s = 60", "wait_s = nan", "leg 3: wait_s must be from"),
        ("wait_s = 60", "wait_s = 60\nlift_m = 1", "leg 3: needs exactly one of"),
        ("format_version = 1", "format_version = 2", "Upgrade agvbms"),
        ("format_version = 1", "repeat = 99999", "over 100,000 legs"),
        ("= 1.5", "= 1,5", "line 13"),
    ],
)
def test_a_bad_list_of_legs_is_refused(cli, tmp_path, old, new, words):
    path = tmp_path / "legs.toml"
    path.write_text(LEGS.replace(old, new))
    message = cli("route", path, "--profile", CELL, "--soc0", 1).refusal()
    assert "legs.toml" in message
    assert words in message


@pytest.mark.parametrize(
    "flags", [("--soc0", 80), ("--soc0", "nan"), ("--soc0", 1, "--temperature-c", 298)]
)
def test_a_bad_flag_is_refused(cli, flags):
    assert flags[-2] in cli("route", "forklift-route", "--profile", CELL, *flags).refusal()


@pytest.mark.parametrize("name", routes.CHOSEN_ON | routes.OTHER_CELLS)
def test_measured_runs_to_cut_off_are_refused_only_in_their_last_fifth(measured_data, name):
    shares = (routes.CHOSEN_ON | routes.OTHER_CELLS)[name][0].refused_at()
    assert shares
    assert all(0.8 < share <= 1.0 for share in shares.values()), shares


def test_whole_measured_files_are_refused_and_their_first_80_percent_go(
    cli, route, measured_data, tmp_path
):
    folder, profile = measured_data / "panasonic_18650pf", tmp_path / "fitted.json"
    fitted = [folder / f"{name}.csv.gz" for name in ("25c_ocv_c20", "25c_hppc", "10c_hppc")]
    assert cli("fit", *fitted, "--chemistry", "nca", "--v-min", 2.5, "-o", profile).exit_code == 0
    drives = [
        path for kind in ("cycle?", "us06", "hwfet*") for path in folder.glob(f"[12][05]c_{kind}.*")
    ]
    assert len(drives) == 8
    for path in drives:
        lines = gzip.decompress(path.read_bytes()).decode().splitlines(keepends=True)
        assert not route("".join(lines), 1, "--reserve", 0, profile=profile)["go"], path
        first = "".join(lines[: round(0.8 * len(lines))])
        assert route(first, 1, "--reserve", 0, profile=profile)["go"], path


@pytest.mark.parametrize("name", builtin_names())
def test_every_built_in_profile_allows_a_light_route_and_refuses_an_endless_one(route, name):
    current_a = load_profile(profile_path(name)).capacity_ah / 10
    assert route(steady(3600, current_a), 0.9, profile=name)["go"]
    assert not route(steady(36_000, current_a), 0.9, profile=name)["go"]


@pytest.mark.parametrize("kind", [Gauge, JitGauge])
@pytest.mark.parametrize("estimator", ["default", "qb", "ekf"])
def test_on_the_vehicle_it_starts_from_the_cautious_end(paper_pack, kind, estimator):
    gauge = kind(load_profile(paper_pack), estimator, reserve=0.2)
    assert not check_route(gauge, [(60, 0.1)])  # it knows nothing yet
    for _ in range(60):
        gauge.step(0.0, 7.7, 25.0)
    before = gauge.soc, gauge.soc_low
    verdict = check_route(gauge, [(30, 0.5), (30, 0.0, 3.0), (7200, 0.6)])
    assert (verdict.reason, verdict.failed_leg) == ("reserve", 2)
    assert verdict.soc_start == gauge.soc_low < gauge.soc
    assert math.isnan(verdict.charge_needed_ah)
    assert check_route(gauge, [(30, 0.5)])
    assert (gauge.soc, gauge.soc_low) == before
    for legs in ([], [(0, 1.0)], [(10, math.nan)], [(10,)]):
        with pytest.raises(ValueError, match="leg"):
            check_route(gauge, legs)


def test_micropython_gives_the_same_verdict(require_tool, tmp_path):
    require_tool("mpy-cross")
    lay_out(micropython_files(read_document(CELL)), tmp_path)
    program = """
from agvbms import Gauge, load_profile
from agvbms.route import check_route
gauge = Gauge(load_profile("pack.json"))
for _ in range(200):
    gauge.step(1.0, 3.6, 10.0)
verdict = check_route(gauge, [(120, 2.0), (10, 0.5, 25.0)] * 12)
figures = [verdict.failed_leg, verdict.soc_needed, verdict.voltage_margin_v]
"""
    done = subprocess.run(
        [require_tool("micropython"), "-c", program + "print(figures)"],
        cwd=tmp_path,
        env={**os.environ, "MICROPYPATH": "."},
        capture_output=True,
        text=True,
        check=True,
    )
    here = {}
    exec(program.replace("pack.json", str(tmp_path / "pack.json")), here)
    assert json.loads(done.stdout) == pytest.approx(here["figures"], abs=0.003)
