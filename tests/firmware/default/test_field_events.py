"""What happens to packs on vehicles, on the reference cell: these prove behaviour, not accuracy."""

from functools import cache

import numpy as np
import pytest
from fixtures.reference_cell import CAPACITY_AH, fitting_logs, held, simulate, working

import agvbms_host
from agvbms import Profile
from agvbms.jit import JitGauge
from agvbms_host._profiles.datasheet import Datasheet, datasheet_document

HOUR = 3600
TOP_V = {"nmc": 4.2, "lfp": 3.6}
each_chemistry = pytest.mark.parametrize("chemistry", ["nmc", "lfp"])
pytestmark = pytest.mark.filterwarnings("ignore::agvbms_host.LogWarning")


def joined(*logs, gap_s=0.0):
    whole = dict(logs[0])
    for log in logs[1:]:
        later = log | {"time_s": log["time_s"] + whole["time_s"][-1] + 1 + gap_s}
        whole = {name: np.append(whole[name], later[name]) for name in whole}
    return whole


def from_full(soc, chemistry):
    return simulate(
        np.append(held((60, 0)), working(round((1 - soc) * 3 * HOUR), 80 / 3)), 1.0, chemistry
    )


def has(texts, name):
    return np.array([name in text for text in texts])


@cache
def sheet_profile(chemistry, cells=1, **figures):
    return Profile(datasheet_document(Datasheet(chemistry, cells, CAPACITY_AH, **figures)))


@cache
def fitted(chemistry):
    return agvbms_host.fit(fitting_logs(chemistry), chemistry, capacity_ah=CAPACITY_AH)


@each_chemistry
def test_a_chargers_voltage_without_a_current_does_not_fill_the_pack(gauged, chemistry):
    """Louisvdw/dbus-serialbattery#233: the charge switch was open."""
    before = from_full(0.45, chemistry)
    soc = before["soc_true"][-1]
    dock = simulate(held((900, 0)), soc, chemistry)
    dock["voltage_v"] += TOP_V[chemistry] - dock["voltage_v"].mean()
    out = gauged(joined(before, dock, simulate(working(1800, 24.0), soc, chemistry)), chemistry)

    assert out["held"].mean() > 0.99
    assert np.abs(out["error"][600:]).max() < 0.06
    assert "unmeasured_charge" in out["faults"][-1900]
    assert out["faults"][-1] == ""


@each_chemistry
def test_a_charge_past_the_shunt_stays_inside_the_interval(gauged, chemistry):
    current_a = [held((60, 0)), working(5000, 32.0), held((1000, -80)), working(2400, 24.0)]
    log = simulate(np.concatenate(current_a), 1.0, chemistry)
    log["current_a"][5060:6060] += 80

    assert gauged(log, chemistry)["held"].mean() > 0.95


@pytest.mark.parametrize("skipped_s", [30, 120, 600])
@pytest.mark.parametrize(("before", "after"), [(0.9, 0.35), (0.35, 0.9)])
def test_a_swap_on_the_plateau_is_inside_the_interval_in_five_minutes(before, after, skipped_s):
    """PX4/PX4-Autopilot#22409."""
    gauge, new = JitGauge(fitted("lfp")), simulate(working(1800, 16.0), after, "lfp")
    for log in (from_full(before, "lfp"), new):
        readings = zip(log["current_a"].tolist(), log["voltage_v"].tolist(), strict=True)
        bounds = [(gauge.step(*row, 25.0), gauge.soc_low, gauge.soc_high)[1:] for row in readings]
        gauge.skip(skipped_s)
    low, high = np.transpose(bounds)

    assert ((low <= new["soc_true"]) & (new["soc_true"] <= high))[300:].mean() > 0.95


@each_chemistry
@pytest.mark.parametrize(("read_s", "skipped_s"), [(5, 5), (20, 40), (60, 120)])
def test_many_short_skips_keep_the_truth_inside_the_interval(chemistry, read_s, skipped_s):
    gauge, log, misses = JitGauge(fitted(chemistry)), from_full(0.25, chemistry), []
    for second, soc in enumerate(log["soc_true"].clip(0, 1)):
        place = second % (read_s + skipped_s)
        if place < read_s:
            gauge.step(float(log["current_a"][second]), float(log["voltage_v"][second]), 25.0)
            misses.append(not gauge.soc_low - 1e-3 <= soc <= gauge.soc_high + 1e-3)
        elif place == read_s:
            gauge.skip(skipped_s)

    assert np.mean(misses) < 0.05


@each_chemistry
def test_a_night_that_hides_a_full_charge_costs_no_reserve_on_other_nights(gauged, chemistry):
    day = from_full(0.5, chemistry)
    untouched = simulate(
        np.append(held((60, 0)), working(1200, 24.0)), day["soc_true"][-1], chemistry
    )
    charged = gauged(joined(day, from_full(0.8, chemistry), gap_s=10 * HOUR), chemistry)
    idle = gauged(joined(day, untouched, gap_s=10 * HOUR), chemistry)

    assert np.abs(charged["error"][-2000:]).max() < 0.02
    assert (idle["soc"] - idle["soc_low"])[-1100:].max() < 0.05
    assert charged["held"][-2100:].all()
    assert idle["held"][-1200:].all()


@each_chemistry
@pytest.mark.parametrize(("soc", "mean_a", "seed"), [(0.8, 48, 0), (0.8, 48, 1), (0.6, 30, 4)])
def test_the_loss_of_a_parallel_pack_halves_the_time_promised(gauged, chemistry, soc, mean_a, seed):
    """pulquero/BatteryAggregator#120."""
    before = from_full(soc, chemistry)
    after = simulate(working(3600, mean_a, seed), before["soc_true"][-1], chemistry)
    after["current_a"] /= 2
    out = gauged(joined(before, after), chemistry)
    left_s = after["soc_true"] * CAPACITY_AH * HOUR / mean_a

    assert np.mean(out["time_to_empty_low_s"][-2700:] > left_s[-2700:]) < 0.1
    assert out["soh"][-1] == pytest.approx(0.5, abs=0.1)


def test_a_slow_first_voltage_is_soon_forgotten(gauged):
    """PX4/PX4-Autopilot#20729: an anti-spark connector."""
    log = from_full(0.9, "nmc")
    log["voltage_v"][:2] *= [0.85, 0.95]

    assert np.abs(gauged(log)["error"][10:]).max() < 0.05


def test_surface_charge_does_not_pass_for_a_full_lead_acid_pack():
    """PiSupply/PiJuice#221: just off the charger at 70 %."""
    time_s = np.arange(0.0, 1800.0)
    voltage_v = 12.5 + 0.3 * np.exp(-time_s / 200) + 0.45 * np.exp(-time_s / 2500)
    log = {"time_s": time_s, "current_a": 0 * time_s, "voltage_v": voltage_v}

    assert agvbms_host.replay(log, "lead-acid-12v").columns["soc_low"].max() < 0.7


def pack_of(cells, weak_share, current_a):
    """All cells start full, and the first has this share of the others' capacity."""
    weak, strong = (simulate(current_a * share, 1.0) for share in (1 / weak_share, 1))
    ends = np.flatnonzero(weak["soc_true"] > 0.02)
    log = strong | {"voltage_v": weak["voltage_v"] + (cells - 1) * strong["voltage_v"]}
    log |= {"lowest_cell_v": weak["voltage_v"], "highest_cell_v": strong["voltage_v"]}
    return {name: column[ends] for name, column in (log | {"soc_true": weak["soc_true"]}).items()}


def test_soc_alerts_and_limits_follow_the_weakest_cell():
    log = pack_of(8, 0.8, np.append(held((60, 0)), working(9000, 32.0)))
    truth = log.pop("soc_true")
    out = agvbms_host.replay(log, sheet_profile("nmc", 8)).columns
    blind = agvbms_host.replay(
        {name: log[name] for name in log if "cell" not in name}, sheet_profile("nmc", 8)
    ).columns

    assert out["soc"][-1] < 0.1 < 0.15 < blind["soc"][-1]
    assert truth[has(out["alerts"], "low_charge")][0] > 0.04
    assert out["discharge_limit_a"][-1] < 0.6 * blind["discharge_limit_a"][-1]
    assert not any(out["faults"])


@pytest.mark.parametrize(("parks", "warned"), [(False, True), (True, False)])
def test_two_cut_offs_teach_the_third_but_parking_teaches_nothing(parks, warned):
    work = np.append(held((60, 0)), held((6300, 32)))
    stop = held((20, 12), (40, 2), (600, 0)) if parks else held((660, 0))
    cycle = np.concatenate([work, stop, held((round((work.sum() + stop.sum()) / 30), -30))])
    log = simulate(np.concatenate([cycle, cycle, work]), 1.0)
    log["voltage_v"] *= 8
    log.pop("soc_true")
    alerts = agvbms_host.replay(log, sheet_profile("nmc", 8)).columns["alerts"]

    assert not has(alerts[: 2 * len(cycle) - 8000], "low_charge").any()
    assert has(alerts[-400:], "low_charge").all() == warned


def test_a_wide_interval_asks_for_a_full_charge_until_it_gets_one():
    log = simulate(np.append(working(2 * HOUR, 8.0), held((6500, -24), (900, -1))), 0.65, "lfp")
    log["voltage_v"][-900:] = np.random.default_rng(0).normal(3.6, 0.001, 900)
    log.pop("soc_true")
    due = has(agvbms_host.replay(log, sheet_profile("lfp")).columns["alerts"], "full_charge_due")

    assert (due[1800], due[2 * HOUR], due[-1]) == (False, True, False)


def test_a_dead_band_widens_the_interval_while_the_sensor_reads_nothing():
    log = simulate(held((60, 0), (HOUR, 32), (20 * HOUR, 0.6)), 1.0, "lfp")
    log["current_a"][60 + HOUR :] = 0.0
    truth = log.pop("soc_true")
    out = agvbms_host.replay(log, sheet_profile("lfp", current_dead_band_a=1.0)).columns

    assert (out["soc_low"] <= truth + 1e-3).all()


def test_the_current_limits_respect_the_ratings_and_a_full_pack():
    gauge = JitGauge(sheet_profile("nmc", max_discharge_a=120.0, max_charge_a=40.0))
    for _ in range(120):
        gauge.step(0.0, 3.75, 25.0)
    assert (gauge.discharge_limit_a, gauge.charge_limit_a) == (120.0, 40.0)
    gauge.skip(HOUR)
    for second in range(300):  # vedderb/bldc#201: braking pushed a full pack over its limit
        gauge.step(-2.0 - 1e-3 * (second % 2), 4.2, 25.0)
    assert gauge.charge_limit_a < 2.1


@pytest.mark.parametrize("probe", ["temperature_c", "highest_temperature_c"])
@pytest.mark.parametrize("rise_c", [[47, 64, 80, 92], [70, 115, 160, 160], [100, 100, 100, 100]])
def test_a_fast_rise_of_temperature_is_an_alert_within_a_minute(probe, rise_c):
    gauge, hot_s = JitGauge(fitted("nmc")), 0
    for reading_c in np.repeat([28.0, *rise_c], 30).tolist():
        gauge.step(0.0, 3.9, **{"temperature_c": 28.0, probe: reading_c})
        hot_s += reading_c > 50 and "high_temperature" not in gauge.alerts

    assert hot_s <= 60
    assert "high_temperature" in gauge.alerts


@pytest.mark.parametrize("levels", [2, 3])
def test_a_coarse_voltage_that_flickers_on_a_parked_pack_blames_nothing(levels):
    steps = np.random.default_rng(0).integers(levels, size=3600)
    log = {
        "time_s": 10.0 * np.arange(3600),
        "current_a": 0.0 * steps,
        "voltage_v": 13.1 + 0.1 * steps,
    }

    assert not any(agvbms_host.replay(log, sheet_profile("lfp", 4)).columns["faults"])


@pytest.mark.parametrize("start", [0.45, 0.8])
def test_the_knee_of_a_flat_curve_raises_low_charge_after_a_start_on_the_plateau(start):
    log = simulate(working(round(start * 3 * HOUR), 80 / 3), start, "lfp")
    truth = log.pop("soc_true")
    out = agvbms_host.replay(log, sheet_profile("lfp")).columns

    assert has(out["alerts"], "low_charge")[truth < 0.04].all()
    assert out["soc"][-1] < 0.1
