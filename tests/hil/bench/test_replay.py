"""`agvbms bench replay`: what it draws, what it leaves behind, and what it refuses."""

import json
import re

import numpy as np
import pytest
from tests.support.benches import CELL, LOADS, duty, read_whole_rows, table, tables

import agvbms_host
from agvbms_hil._bench.run.gauges import HostGauge
from agvbms_hil._bench.run.run_manifest import read_record
from agvbms_hil._bench.safety.limits import Freshness
from agvbms_hil._bench.setup.bench_file import read_bench_file
from agvbms_hil._bench.setup.plan import replay_draw
from agvbms_host._logs.demand.demand import Demand

STEPS = duty(*((0.5, 1 + number / 100) for number in range(120)))


@pytest.mark.parametrize("shunt", [("shunt",), ()], ids=["shunt", "own readings"])
@pytest.mark.parametrize("load", [load for load in LOADS if load != "resistors"])
def test_set_points_land_on_time_at_each_load_s_own_baud_rate(replay, load, shunt):
    run = replay("--settle-s", 10, log=STEPS, bench=tables(load, *shunt))
    assert run.exit_code == 0, run.stdout
    times_s, currents_a = np.array(
        [one for one in run.simulation.parts["load"].history if one[1]]
    ).T
    assert currents_a == pytest.approx(1 + np.arange(120) / 100)
    assert times_s - times_s[0] == pytest.approx(np.arange(120) / 2, abs=0.02)
    planned_as = currents_a.sum() / 2
    assert run.simulation.rig.circuit.drawn_as == pytest.approx(planned_as, rel=0.001)
    assert run.record["drawn_ah"] == pytest.approx(planned_as / 3600, rel=0.005)
    assert run.really_off
    assert ("no cut-off of its own" in run.stderr) == (load in ("scpi-load", "kel103"))
    run.assert_recording_intact(until_s=65)


def test_a_list_of_legs_is_replayed(simulated, tmp_path):
    (legs := tmp_path / "legs.toml").write_text(
        "[vehicle]\nmass_kg = 10\nidle_w = 2\n[[leg]]\ndrive_m = 20\n"
        "[[leg]]\nwait_s = 30\ncurrent_a = 1\n"
    )
    run = simulated("replay", legs, "--profile", CELL, "--settle-s", 10)
    assert run.exit_code == 0, run.stdout
    joules = 2 * 52 + (10 * 9.81 * 0.02 * 19 + 10 / 2) / 0.7  # idle, rolling and getting to speed
    assert run.record["drawn_ah"] == pytest.approx((30 + joules / 4.1) / 3600, rel=0.03)


def test_resistors_come_as_near_as_they_can(replay):
    run = replay(bench=tables("resistors", "shunt"))
    assert run.exit_code == 0
    assert run.record["drawn_ah"] == pytest.approx(0.02, rel=0.06)


def test_a_run_leaves_a_native_log_and_a_record_of_its_instruments(replay):
    run = replay("--json", "--scale", 0.5)
    assert json.loads(run.stdout) == run.record
    load = run.record["instruments"]["load"]
    assert (load["identity"], load["max_w"]) == ("RIGOL TECHNOLOGIES,DL3021,EMULATED,00.01.05", 200)
    assert run.record["stages"][0]["armed"] == {"cutoff_v": 2.42, "timer_s": 78}
    for name in ("log.csv", "samples.csv"):
        log = agvbms_host.read_log(run.folder / name)
        drawn_as = log["current_a"][1:] @ np.diff(log["time_s"])
        assert drawn_as == pytest.approx(36, rel=0.005)


def test_consumers_of_power_draw_more_as_the_voltage_falls(replay, tmp_path):
    (tmp_path / "table.toml").write_text("[consumers]\nlamp = { power_w = 8 }\n")
    log = "t_s,lamp\n0,1\n120,0\n"
    run = replay("--consumers", tmp_path / "table.toml", "--soc0", 0.3, log=log)
    rows = read_whole_rows(run.folder / "log.csv")
    on = (rows["time_s"] > 10) & (rows["time_s"] < 120)
    assert rows["current_a"][on] * rows["voltage_v"][on] == pytest.approx(8, rel=0.01)
    assert np.ptp(rows["voltage_v"][on]) > 0.04


def test_a_gauge_that_is_wrong_fails(replay):
    def take_charge_unseen(simulation):
        simulation.rig.battery.soc = 0.7

    run = replay("--max-error", 0.02, "--settle-s", 10, at={0: take_charge_unseen})
    assert run.exit_code == 1
    assert (run.checks["plan"], run.checks["gauge error"]) == ("passed", "failed")
    run.assert_recording_intact(until_s=50)


def test_a_gauge_that_knows_nothing_for_minutes_fails(replay, monkeypatch):
    take = HostGauge.take_estimate
    run = replay(
        log=duty((200, 1.0)),
        at={
            70: lambda _: monkeypatch.setattr(HostGauge, "take_estimate", lambda _: (np.nan,) * 3),
            190: lambda _: monkeypatch.setattr(HostGauge, "take_estimate", take),
        },
    )
    assert (run.exit_code, run.checks["gauge error"]) == (1, "failed")
    assert "no estimate for 0:02:0" in run.stdout


def test_a_load_that_draws_a_little_too_much_fails_the_charge_check(replay):
    run = replay(at={0: lambda simulation: setattr(simulation.parts["shunt"], "gain", 1.05)})
    assert (run.exit_code, run.checks["charge"]) == (1, "failed")


@pytest.mark.parametrize(("true_soc", "exit_code"), [(0.2, 0), (0.03, 1)])
def test_a_plan_beyond_the_pack_may_end_at_the_cut_off_but_not_early(replay, true_soc, exit_code):
    def fill(simulation):
        simulation.rig.battery.soc = true_soc

    run = replay("--soc0", 0.2, "--max-error", 0.5, log=duty(*[(600, 1.5)] * 30), at={0: fill})
    assert (run.exit_code, run.reason) == (exit_code, "cut_off")


def test_a_long_log_with_brief_pulses_is_followed(replay, monkeypatch):
    monkeypatch.setattr("agvbms_hil._bench.replay_command._MAX_SIMULATED_ROWS", 50)
    pulse = [(1, 2.9), (1, 2.9001), (1, 2.9), (1, 2.9002), (1, 2.9), (0.1, 2.0)]
    run = replay(log=duty(*pulse, (500, 0.0), *pulse))
    assert (run.exit_code, run.checks["charge"]) == (0, "passed"), run.stdout


def test_fast_rows_are_averaged_and_charging_is_left_out():
    edges_s = np.append(np.arange(101) / 100, [2.0, 3.0])
    current_a = np.array([4.0, 0.0] * 50 + [-1.0, 3.0])
    draw, notes = replay_draw(Demand("", edges_s, current_a, 0 * current_a), 0.5, 1.0)
    assert draw.demand.edges_s.tolist() == [0, 1, 2, 3]
    assert draw.demand.current_a.tolist() == [1, 0, 1.5]
    assert len(notes) == 2


def test_a_board_whose_clock_drifts_is_not_taken_to_be_late():
    freshness = Freshness()
    for now_s in range(0, 400_000, 10):
        freshness.check(0.999 * now_s, now_s)
    with pytest.raises(Exception, match="late"):
        [freshness.check(0.999 * now_s - 2, now_s) for now_s in range(400_000, 400_010)]


@pytest.mark.parametrize(
    ("log", "profile"),
    [("panasonic_18650pf/25c_us06", CELL), ("nasa_ageing/24c_b0005", "nasa-b0005")],
)
def test_measured_logs_replay_as_they_are(simulated, measured_data, log, profile):
    run = simulated("replay", measured_data / f"{log}.csv.gz", "--profile", profile)
    assert run.exit_code == 0, run.stdout
    assert run.record["drawn_ah"] > 0.9 * run.record["pack"]["capacity_ah"]


@pytest.mark.parametrize(
    ("flags", "bench", "words"),
    [
        (("--scale", 4), table("kel103"), "draws up to 8 A, and the pack's limit is 5.994 A"),
        (("--scale", 40), None, "Make the log smaller with --scale"),
        (("--scale", 16, "--max-current-a", 50), table("kel103"), "is rated for 30 A"),
        ((), table("kel103", more="max_w = 5"), "needs 8.4 W"),
        ((), table("kel103", more="max_v = 3"), "rated for 3 V"),
        ((), table("kel103") + table("ka3005p", more="max_v = 3"), "the supply (KORAD"),
        (("--max-drawn-ah", 0.01), None, "--max-drawn-ah is 0.01"),
        (("--max-time-s", 30), None, "--max-time-s is 30"),
        (("--max-current-a", "nan"), None, "must be a number above 0"),
        (("--max-temperature-c", "nan"), None, "at most 80"),
        (("--soc0", 80), None, "--soc0 must be"),
        (("--max-error", 2), None, "for 2 points, 0.02"),
        (("--inject", "lode:silence@1"), None, "Did you mean load?"),
        (("--inject", "load:silence"), None, "needs a time"),
        (("--scale", 0.01), tables("resistors", "shunt"), "the resistors' nearest"),
        ((), table("resistors"), "measures nothing"),
        ((), table("ka3005p"), "has no [load]"),
        ((), '[load]\ndriver = "scpi-load"\nport = "x"', "ratings of the load"),
        ((), '[load]\ndriver = "kel-103"\nport = "x"', "Did you mean kel103?"),
        ((), '[load]\ndriver = "kel103"', "[load]: port is missing"),
        ((), table("kel103", more="max_amps = 1"), "no key 'max_amps'"),
        ((), table("kel103", "x") + table("shunt", "x"), "name the same port"),
        ((), "format_version = 2", "Upgrade agvbms"),
    ],
)
def test_what_is_wrong_is_refused_before_anything_is_on(replay, flags, bench, words):
    run = replay(*flags, bench=bench)
    assert run.exit_code == 2
    (message,) = run.stderr.splitlines()
    assert words in message
    assert not run.ever_on
    assert not run.folder.exists()


def test_a_real_bench_is_never_assumed_and_a_missing_port_is_named(cli, tmp_path):
    command = "bench", "replay", "forklift-route", "--profile", CELL, "-o", tmp_path / "run"
    assert "--bench FILE, or add --simulate" in cli(*command).refusal()
    (tmp_path / "bench.toml").write_text(table("kel103", tmp_path / "absent"))
    done = cli(*command, "--bench", tmp_path / "bench.toml")
    assert done.exit_code == 3
    assert re.search("absent: cannot be opened .* Nothing was switched on", done.stderr)
    assert not (tmp_path / "run").exists()


def test_a_real_recording_is_never_overwritten(replay):
    assert replay().exit_code == 0
    run = replay()
    assert run.exit_code == 0
    (run.folder / "run.json").write_text(json.dumps(run.record | {"simulated": False}))
    before = (run.folder / "samples.csv").read_bytes()
    assert "never overwritten" in replay().stderr
    assert (run.folder / "samples.csv").read_bytes() == before


def test_a_simulation_s_folder_gives_up_only_what_the_simulation_wrote(replay, identify):
    mine = replay().folder / "profile.json"
    mine.write_text("fitted to the real pack")
    assert "already holds profile.json" in identify("capacity", "--full").stderr
    assert mine.read_text() == "fitted to the real pack"
    mine.unlink()
    for _ in range(2):
        assert identify("capacity", "--full", "--max-drawn-ah", 0.1).reason == "charge_limit"
        mine.write_text("as if it had finished")


def test_a_log_that_only_charges_is_refused_as_having_the_wrong_sign(replay):
    run = replay(log=duty((30, -2.0), (5, 0.5), (30, -1.0)))
    assert (run.exit_code, run.ever_on) == (2, False)
    assert "--sign charge-positive" in run.stderr
    assert replay("--sign", "charge-positive", log=duty((30, -2.0))).exit_code == 0


def test_the_version_1_samples_open(repository, replay):
    samples = repository / "fixtures" / "bench"
    bench = read_bench_file(samples / "bench.toml")
    assert (bench.load.driver, bench.supply.baud, bench.gauge) == (
        "rigol-dl3000",
        9600,
        bench.shunt,
    )
    record = read_record(samples / "run.json")
    assert record["format_version"] == 1
    assert set(record) <= set(replay().record)
