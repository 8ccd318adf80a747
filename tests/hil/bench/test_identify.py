"""From an unknown pack to a judged gauge, as the guide does it, and the rules of charging."""

import json

import numpy as np
import pytest
from tests.support.benches import read_whole_rows, table, tables

from agvbms import load_profile
from agvbms_hil._bench.setup.pack import RECIPES
from agvbms_hil._emulators.rig import DEVICES
from agvbms_host._profiles.chemistry import CHEMISTRIES


def identify_and_replay(cli, folder, label, *flags):
    done = cli("bench", "identify", "--simulate", *label.split(), "-o", folder / "pack", "--json")
    assert done.json()["passed"]
    profile = folder / "pack" / "profile.json"
    record = cli(
        *("bench", "replay", "forklift-route", "--profile", profile, "--simulate", "--json"),
        *("--max-error", 0.02, "-o", folder / "route", *flags),
    ).json()
    log = read_whole_rows(folder / "route" / "log.csv")
    assert log["time_s"][-1] > 1200
    assert log["soc_plant"][0] - log["soc_plant"][-1] > 0.35
    assert np.nanmax(np.abs(log["soc"] - log["soc_plant"])[log["time_s"] > 60]) < 0.02
    return profile, record


def test_an_unknown_nicd_pack_is_identified_and_finishes_the_route(cli, tmp_path):
    label = "--chemistry nicd --cells-series 6 --capacity-ah 2.5"
    profile, _ = identify_and_replay(cli, tmp_path, label)
    assert load_profile(profile).capacity_ah == pytest.approx(2.4, rel=0.01)
    assert json.loads(profile.read_text())["fit"]["resistance_ohm"] == pytest.approx(0.2, rel=0.2)
    assert load_profile(profile).illustrative
    verdict = cli("route", "forklift-route", "--profile", profile, "--soc0", 1, "--json").json()
    assert 0.44 < verdict["soc_needed"] < 0.57  # from 0.43, the pack does not quite get there

    # Under the route's load, this pack shows the same voltage at 70 % as when it is full.
    part_used = ("--simulate", "--soc0", 0.7, "--max-error", 0.2, "-o", tmp_path / "part", "--json")
    assert cli("bench", "replay", "forklift-route", "--profile", profile, *part_used).json()[
        "passed"
    ]


def test_a_24_v_lfp_pack_does_the_same_with_the_gauge_on_micropython(cli, tmp_path, require_tool):
    require_tool("micropython")
    require_tool("mpy-cross")
    label = "--chemistry lfp --cells-series 8 --capacity-ah 10 --protection-board"
    _, record = identify_and_replay(cli, tmp_path, label, "--scale", 4, "--gauge", "board")
    assert record["gauge"]["description"] == "on the board emulated"


@pytest.mark.soak
@pytest.mark.parametrize("chemistry", CHEMISTRIES)
def test_every_chemistry_does_the_same(cli, tmp_path, chemistry):
    label = f"--chemistry {chemistry} --cells-series 6 --capacity-ah 10 --protection-board"
    identify_and_replay(cli, tmp_path, label, "--scale", 4)


def test_the_paper_s_test_runs_on_the_paper_s_one_resistor(identify):
    load = table("resistors").partition("resistors_ohm")[0]
    bench = f"{load}resistors_ohm = [4.7]\nresistors_w = [20]\n{table('shunt')}"
    run = identify("on-off", "--full", pack=("nicd", 6, 1.2), bench=bench)
    assert run.exit_code == 0, run.stdout + run.stderr
    assert load_profile(run.folder / "profile.json").capacity_ah == pytest.approx(1.15, rel=0.07)


def test_the_paper_s_own_pack_fails_on_the_bench_as_route_says_it_will(simulated):
    run = simulated("replay", "forklift-route", "--profile", "illustrative-nicd-7v5")
    assert (run.exit_code, run.reason, run.really_off) == (1, "cut_off", True)


def test_one_test_of_a_full_pack_needs_only_a_load(identify):
    run = identify("capacity", "--full", bench=table("kel103"))
    assert run.exit_code == 0, run.stdout
    assert load_profile(run.folder / "profile.json").capacity_ah == pytest.approx(1.92, rel=0.02)
    assert run.record["stages"][0]["armed"]["cutoff_v"] > 0


def test_every_chemistry_has_a_recipe():
    assert set(RECIPES) == set(CHEMISTRIES)


@pytest.mark.parametrize(
    ("chemistry", "cell_v", "rate"),
    [
        *[(name, 4.2, 0.5) for name in ("nmc", "nca", "lco")],
        *[("lfp", 3.6, 0.5), ("lto", 2.7, 0.5), ("lead-acid", 2.4, 0.2)],
    ],
)
def test_lithium_and_lead_get_a_constant_current_and_then_voltage(
    identify, chemistry, cell_v, rate
):
    bench = tables("scpi-supply", "shunt")
    run = identify("charge", "--protection-board", pack=(chemistry, 2, 2.0), bench=bench)
    assert run.exit_code == 0, run.stdout
    log = read_whole_rows(run.folder / "log.csv")
    charging_a = -log["current_a"][log["current_a"] < -0.005]
    assert charging_a.max() == pytest.approx(2 * rate, rel=0.01)
    assert charging_a[-2] < 0.15 * charging_a.max()
    assert log["voltage_v"].max() == pytest.approx(2 * cell_v, abs=0.005)
    assert run.simulation.plant_soc() > 0.95
    assert run.really_off


def test_nickel_gets_c_10_for_16_hours(identify):
    run = identify("charge", pack=("nimh", 4, 2.0))
    assert run.exit_code == 0
    assert run.record["stages"][0]["to_s"] == pytest.approx(16 * 3600, abs=60)
    assert run.simulation.rig.circuit.drawn_as / 3600 == pytest.approx(-3.2, rel=0.01)


@pytest.mark.parametrize(
    ("tests", "flags", "options", "words"),
    [
        ("charge", (), {"pack": ("lfp", 8, 2)}, "say so with --protection-board"),
        ("charge", (), {"bench": table("ka3005p")}, "needs a temperature sensor"),
        ("ocv", (), {"bench": tables("kel103", "shunt")}, "has no [supply]"),
        ("charge", (), {"pack": ("nmc", 1, 20)}, "Lower --charge-current-a"),
        ("charge", ("--v-max", 5), {}, "cannot be the limits of 1 nmc"),
        ("charge", ("--charge-current-a", 0.01), {}, "would never fill"),
        ("on-off", ("--test-current-a", 9), {}, "Lower --test-current-a"),
        ("pulse", (), {}, "Did you mean pulses?"),
        ("ocv", (), {"pack": ("nmc", 0, 2)}, "--cells-series"),
        ("ocv", (), {"pack": ("nmc", 1, "nan")}, "--capacity-ah"),
        ("ocv", (), {"pack": ("lipo", 1, 2)}, "chemistry"),
    ],
)
def test_an_unsafe_test_is_refused_before_anything_is_on(identify, tests, flags, options, words):
    run = identify(tests, *flags, **options)
    assert run.exit_code == 2
    assert words in run.stderr
    assert not run.ever_on


def test_a_missing_thermistor_is_found_before_the_discharge_and_not_after(identify):
    run = identify("capacity,charge", "--full", "--inject", "shunt:no-probe@0")
    assert (run.exit_code, run.reason, run.ever_on) == (3, "no_temperature", False)


@pytest.mark.parametrize(
    ("cells", "soc", "reason"), [(2, 0.5, "over_voltage"), (1, -0.015, "cut_off")]
)
def test_a_pack_that_is_not_what_was_said_or_is_ruined_gets_no_charge(identify, cells, soc, reason):
    def swap(simulation):
        battery = simulation.rig.battery
        battery.soc, curve = soc, battery._curve
        battery._curve = lambda surface: cells * curve(surface)

    run = identify("charge", at={0: swap})
    assert (run.reason, run.ever_on) == (reason, False)


def test_the_slowest_supply_charges_a_pack(identify, monkeypatch):
    monkeypatch.setattr(DEVICES["ka3005p"], "identity", b"VELLEMANPS3005DV1.3")
    run = identify("charge")
    assert run.exit_code == 0, run.stderr
    assert run.really_off
    assert not run.record["retries"]


def test_a_trip_that_shows_only_while_on_is_read_back_in_a_run(identify, monkeypatch):
    monkeypatch.setattr(DEVICES["ka3005p"], "identity", b"VELLEMANLABPS3005DV2.0")
    run = identify("charge", at={90: lambda bench: bench.parts["supply"].obey(b"OVP1")})
    assert (run.reason, run.really_off) == ("instrument", True)
    assert "OVP reads back as on" in run.stderr
