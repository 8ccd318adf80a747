"""The table of faults, on the virtual clock. test_ways_out.py has those that need a process."""

import pytest
from tests.support.benches import ALARM, LOADS, SUPPLIES, duty, read_whole_rows, table, tables

from agvbms_hil._bench.run.runner import Runner
from agvbms_hil._emulators.wire import FAULTS

UNREACHABLE = ("silence", "disconnection")  # no command gets through


def assert_off_or_loud(run, reachable):
    assert run.exit_code == 3
    assert run.really_off == reachable
    # With every reply spoilt, it is off but cannot be known to be.
    assert run.record["off_doubts"]
    assert ALARM in "".join(run.stderr.splitlines()[-6:])
    assert "Disconnect the pack by hand" in (run.folder / "report.html").read_text()


@pytest.mark.parametrize("fault", FAULTS)
@pytest.mark.parametrize(
    "drivers",
    [(load, "shunt") for load in LOADS] + [(load,) for load in LOADS if load != "resistors"],
    ids="+".join,
)
def test_a_load_whose_line_fails(replay, drivers, fault):
    run = replay("--inject", f"load:{fault}@20", bench=tables(*drivers))
    assert_off_or_loud(run, fault not in UNREACHABLE)
    assert run.record["ending"]["time_s"] < 24
    run.assert_recording_intact(until_s=17)


@pytest.mark.parametrize("fault", FAULTS)
@pytest.mark.parametrize("supply", SUPPLIES)
def test_a_supply_whose_line_fails(identify, supply, fault):
    run = identify("charge", "--inject", f"supply:{fault}@100", bench=tables(supply, "shunt"))
    assert_off_or_loud(run, fault not in UNREACHABLE)
    run.assert_recording_intact(until_s=95)


@pytest.mark.parametrize("fault", FAULTS)
def test_an_idle_supply_whose_line_fails_does_not_keep_the_load_on(replay, fault):
    run = replay("--inject", f"supply:{fault}@20", bench=tables("kel103", "ka3005p", "shunt"))
    assert_off_or_loud(run, reachable=True)
    run.assert_recording_intact(until_s=17)


@pytest.mark.parametrize("fault", FAULTS)
def test_a_shunt_board_whose_line_fails(replay, fault):
    run = replay("--inject", f"shunt:{fault}@20")
    assert run.exit_code == 3
    assert run.really_off
    assert run.record["off_doubts"] == []
    assert run.record["ending"]["time_s"] < 26
    run.assert_recording_intact(until_s=17)


@pytest.mark.parametrize("fault", [fault for fault in FAULTS if fault != "disconnection"])
@pytest.mark.parametrize("load", LOADS)
def test_one_bad_reply_is_got_over_and_reported(replay, load, fault):
    def spoil_one(simulation):
        simulation.rig.fail(simulation.parts["load"], fault, times=1)

    run = replay(bench=tables(load, "shunt"), at={20: spoil_one})
    assert (run.exit_code, run.reason) == (0, "finished"), run.stdout
    assert len(run.record["retries"]) == 1
    assert "1 exchange(s) were repeated" in run.stderr
    assert run.really_off


@pytest.mark.parametrize(
    "drivers", [(load, "shunt") for load in LOADS] + [("bk8500",)], ids="+".join
)
def test_a_load_that_says_off_and_still_conducts_is_found_out(replay, drivers):
    run = replay("--inject", "load:weld@20", bench=tables(*drivers))
    assert_off_or_loud(run, reachable=False)


@pytest.mark.parametrize("drivers", [("rigol-dl3000", "shunt"), ("scpi-load",)], ids="+".join)
@pytest.mark.parametrize(
    ("fault", "reason"), [("load:stop", "stopped_itself"), ("pack:open-circuit", "voltage_lost")]
)
def test_a_load_that_stops_without_a_word_ends_the_run(replay, drivers, fault, reason):
    """Field fault 24: once with the voltage rebounding, and once at 0 V."""
    run = replay("--inject", f"{fault}@30", log=duty((90, 2.0)), bench=tables(*drivers))
    assert (run.exit_code, run.reason) == (3, reason)
    assert run.record["ending"]["time_s"] < 32
    assert run.really_off
    assert run.checks["switched off"] == "passed"
    true_ah = run.simulation.rig.circuit.drawn_as / 3600
    assert run.record["drawn_ah"] == pytest.approx(true_ah, rel=0.04)
    assert true_ah > 0.012
    run.assert_recording_intact(until_s=27)


def test_an_instrument_that_goes_quiet_in_mid_reply_does_not_hang_the_run(replay):
    """Field fault 25."""
    heard = []

    def go_quiet(simulation):
        load = simulation.parts["load"]
        obey = load.obey

        def half_a_reply_and_no_more(command):
            heard.append((simulation.clock.now_s(), command))
            return obey(command)[:13] if len(heard) == 1 else b""

        load.obey = half_a_reply_and_no_more

    run = replay(bench=tables("bk8500"), at={20: go_quiet})
    assert_off_or_loud(run, reachable=False)
    assert "within 1 s" in run.record["ending"]["message"]
    off_s = next(time_s for time_s, command in heard if command[2:4] == b"\x21\x00")
    assert off_s - heard[0][0] < 2.5  # the timeout, and one more for the retry
    run.assert_recording_intact(until_s=17)


def adjusting(role, **settings):
    return lambda simulation: simulation.parts[role].adjust(**settings)


def at_celsius(degrees):
    return lambda simulation: setattr(simulation.rig.battery, "temperature_c", degrees)


def failing(role, fault):
    return lambda simulation: simulation.rig.fail(simulation.parts[role], fault)


def emptying(simulation):
    simulation.rig.battery.soc = -0.002


@pytest.mark.parametrize(
    ("act", "reason", "exit_code", "within_s"),
    [
        (emptying, "cut_off", 1, 1.1),
        (adjusting("load", sink_a=7.0), "over_current", 1, 2.1),
        (at_celsius(56.0), "temperature", 1, 1.1),
        (at_celsius(-25.0), "temperature", 1, 1.1),
        (adjusting("load", sink_a=1.0), "wrong_current", 3, 5),
        (failing("shunt", "reversal"), "over_current", 1, 1.1),
        (failing("shunt", "no-probe"), "no_temperature", 3, 5),
        (adjusting("supply", on=True), "switched_on", 3, 11),
    ],
)
def test_a_limit_ends_a_discharge(replay, act, reason, exit_code, within_s):
    bench = tables("scpi-load", "scpi-supply", "shunt")
    run = replay(log=duty((90, 2.0)), bench=bench, at={20: act})
    assert (run.exit_code, run.reason) == (exit_code, reason)
    assert run.really_off
    off_s = run.simulation.parts["load"].history[-1][0]
    assert 20 < off_s < 20.2 + within_s
    assert run.record["off_doubts"] == []
    assert read_whole_rows(run.folder / "samples.csv")["time_s"][-1] > 19


@pytest.mark.parametrize(
    ("flags", "act", "reason"),
    [
        ((), adjusting("supply", source_v=4.4), "over_voltage"),
        ((), adjusting("supply", source_a=1.6), "over_current"),
        ((), at_celsius(47.0), "temperature"),
        ((), at_celsius(2.0), "temperature"),
        (("--max-temperature-c", 30), at_celsius(32.0), "temperature"),
        ((), failing("shunt", "no-probe"), "no_temperature"),
        ((), failing("supply", "stop"), "stopped_itself"),
        ((), lambda bench: setattr(bench.rig.battery, "capacity_ah", 100.0), "charge_limit"),
        (("--max-time-s", 600), lambda _: None, "time_limit"),
    ],
)
def test_a_limit_ends_a_charge(identify, flags, act, reason):
    run = identify("charge", *flags, at={100: act})
    assert (bool(run.exit_code), run.reason) == (True, reason)
    assert run.really_off
    assert run.record["off_doubts"] == []
    run.assert_recording_intact(until_s=95)


def test_the_charge_limit_ends_a_test(identify):
    run = identify("on-off", "--full", "--max-drawn-ah", 0.1)
    assert (run.exit_code, run.reason) == (1, "charge_limit")
    assert run.simulation.rig.circuit.drawn_as / 3600 == pytest.approx(0.1, abs=0.002)
    assert run.really_off
    run.assert_recording_intact(until_s=1900)
    assert not (run.folder / "profile.json").exists()


@pytest.mark.parametrize("load", ["scpi-load", "rigol-dl3000", "bk8500"])
def test_without_a_shunt_the_load_s_own_readings_find_the_cut_off(replay, load):
    run = replay(log=duty((900, 2.0)), bench=table(load), at={20: emptying})
    assert (run.exit_code, run.reason, run.really_off) == (1, "cut_off", True)
    assert run.record["ending"]["time_s"] < 22


def test_a_shunt_board_that_reads_the_wrong_voltage_is_not_trusted(replay):
    def stick(simulation):
        shunt = simulation.parts["shunt"]
        gauss = shunt._noise.gauss
        shunt._noise.gauss = lambda mean, sigma: 3.2 if mean > 3 else gauss(mean, sigma)

    run = replay(at={20: stick})
    assert (run.exit_code, run.reason, run.really_off) == (3, "voltages_disagree", True)


def test_a_bug_of_ours_switches_off_too(replay, monkeypatch):
    run = replay(at={20: lambda _: monkeypatch.setattr(Runner, "_poll", lambda *_: 1 / 0)})
    assert (run.exit_code, run.reason, run.really_off) == (3, "error", True)
    assert "ZeroDivisionError" in run.stderr
    run.assert_recording_intact(until_s=17)


def test_a_load_left_on_goes_off_even_if_the_supply_is_missing(replay):
    run = replay(
        "--inject",
        "supply:disconnection@0",
        bench=tables("scpi-load", "ka3005p"),
        at={0: adjusting("load", on=True, sink_a=1.0)},
    )
    assert run.exit_code == 3
    assert "Check the [supply]" in run.stderr
    assert run.really_off


def test_the_supply_stays_off_while_the_load_will_not(identify):
    run = identify("charge", at={0: adjusting("load", welded=True, siemens=0.3)})
    assert run.exit_code == 3
    assert ALARM in run.stderr
    assert run.simulation.parts["supply"].history == []


@pytest.mark.parametrize(("back_at_s", "reason"), [(8, "finished"), (30, "shunt_silent")])
def test_nothing_is_on_until_the_shunt_board_has_started(replay, back_at_s, reason):
    def start(simulation):
        simulation.rig.recover(simulation.parts["shunt"])

    run = replay(at={0: failing("shunt", "silence"), back_at_s: start})
    assert (run.reason, run.ever_on) == (reason, reason == "finished")


def test_an_unplugged_thermistor_is_told_of_before_anything_is_on(replay, monkeypatch):
    warnings, said_in_time = [], []
    monkeypatch.setattr("agvbms_host._cli.console.warn", warnings.append)
    run = replay("--inject", "shunt:no-probe@0", at={4: lambda _: said_in_time.extend(warnings)})
    assert run.exit_code == 0
    assert sum("temperature" in warning for warning in said_in_time) == 1
    assert sum("temperature" in warning for warning in warnings) == 1


@pytest.mark.parametrize(
    ("flags", "bench", "exit_code"),
    [((), table("kel103"), 2), (("--inject", "shunt:no-probe@0"), None, 3)],
    ids=["no board", "no thermistor"],
)
def test_a_temperature_limit_that_nothing_can_watch_is_refused(replay, flags, bench, exit_code):
    run = replay("--max-temperature-c", 40, *flags, bench=bench)
    assert (run.exit_code, run.ever_on) == (exit_code, False)
    assert "needs a temperature sensor" in run.stderr
