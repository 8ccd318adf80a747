"""Scripted situations on the reference cell: these prove behaviour, not accuracy."""

import numpy as np
import pytest
from fixtures.reference_cell import CAPACITY_AH, held, simulate, working

import agvbms_host

HOUR = 3600
THREE_POINTS_A_DAY_A = 0.03 * CAPACITY_AH / 24


def raised(out):
    return {name for names in set(out["faults"]) for name in names.split("+") if name}


def shifts(days):
    """Work for three hours and charge for two, between about 75 % and 30 %."""
    work = working(3 * HOUR, 12.0)
    cycle = np.concatenate([work, held((600, 0), (2 * HOUR, -work.sum() / (2 * HOUR)), (600, 0))])
    return np.tile(cycle, round(days * 24 * HOUR / len(cycle)))


@pytest.mark.parametrize("chemistry", ["nmc", "lfp"])
def test_an_offset_does_not_drag_soc_away_without_full_charges(gauged, chemistry):
    """Louisvdw/dbus-serialbattery PR 868: 2 to 3 points a day were lost."""
    log = simulate(shifts(14), 0.75, chemistry)
    log["current_a"] += THREE_POINTS_A_DAY_A
    out = gauged(log, chemistry)

    assert out["held"].all()
    assert not raised(out)
    if chemistry == "nmc":
        assert np.abs(out["error"][HOUR:]).max() < 0.03
        assert out["current_offset_a"][-1] == pytest.approx(THREE_POINTS_A_DAY_A, abs=0.06)


@pytest.mark.parametrize("read", [True, False])
def test_a_trickle_charge_is_followed_even_if_the_sensor_reads_none(gauged, read):
    """dalathegreat/Battery-Emulator#86: SOC stayed near 65 % while the pack reached 96 %."""
    log = simulate(held((60 * HOUR, -CAPACITY_AH / 200)), 0.65)
    if not read:
        log["current_a"] += CAPACITY_AH / 200
    out = gauged(log)

    assert out["soc"][-1] - out["soc"][600] == pytest.approx(0.30, abs=0.02)
    assert out["held"].mean() > 0.99


def test_a_wrong_hint_on_a_plateau_keeps_the_interval_wide_and_the_alert_in_time(gauged):
    """attractify-logan/pecron-monitor#57: units shut down while showing 15 to 50 %."""
    current_a = working(4 * HOUR, 12.0)
    log = simulate(current_a[np.cumsum(current_a) < 0.48 * CAPACITY_AH * HOUR], 0.48, "lfp")
    out = gauged(log, "lfp", soc0=0.78)

    assert out["width"][log["soc_true"] > 0.42].min() > 0.15
    assert out["held"].all()
    alerted = np.flatnonzero(["low_charge" in alerts for alerts in out["alerts"]])
    assert log["soc_true"][alerted[0]] > 0.08


@pytest.mark.parametrize("estimator", ["default", "qb", "ekf"])
def test_no_edge_of_load_or_charge_moves_soc(gauged, estimator):
    """mowglinext/mowglinext#577: SOC fell 28 points under load and rebounded on the charger."""
    log = simulate(held((1800, 0), (600, CAPACITY_AH), (600, -CAPACITY_AH / 2), (600, 0)), 0.7)
    out = gauged(log, estimator=estimator)

    for edge in (1800, 2400, 3000):
        assert np.ptp(out["error"][edge - 1 : edge + 10]) < 0.01
    if estimator == "default":
        assert np.ptp(out["error"][1799:]) < 0.01


@pytest.mark.parametrize("estimator", ["default", "qb", "ekf"])
@pytest.mark.parametrize("net_a", [-30, 30])
def test_soc_is_continuous_when_a_charge_follows_a_rest(gauged, estimator, net_a):
    """foxBMS/foxbms-2#82: recalibrating at rest dropped the sign of the counted charge."""
    log = simulate(held((600, 0), (1800, net_a), (3 * HOUR, 0), (900, -30)), 0.5)
    out = gauged(log, estimator=estimator)

    assert np.abs(np.diff(out["soc"][600:])).max() < 0.002
    assert np.ptp(out["error"][-901:-840]) < 0.01


@pytest.mark.parametrize("soc0", [None, 0.1, 0.95])
@pytest.mark.parametrize("start", [0.3, 0.6, 0.9])
def test_any_start_under_load_begins_wide_and_narrows_onto_the_truth(gauged, start, soc0):
    log = simulate(working(2400, 24.0), start + 0.08)
    out = gauged({name: column[1000:] for name, column in log.items()}, soc0=soc0)

    assert out["held"][15:].all()
    assert out["width"][15] > 2 * out["width"][-1]
    assert np.abs(out["error"][300:]).max() < (0.02 if soc0 is None else 0.05)


def test_without_a_voltage_or_a_hint_soc_is_unknown(gauged):
    log = simulate(working(600, 24.0), 0.6)
    log["voltage_v"][:100] = np.nan
    out = gauged(log)

    assert np.isnan(out["soc"][:100]).all()
    assert (out["width"][:100] == 1).all()
    assert np.abs(out["error"][400:]).max() < 0.02


def test_a_finished_charge_settles_a_flat_curve(gauged):
    log = simulate(held((600, 0), (2 * HOUR, -20), (900, -1)), 0.497, "lfp")
    log["voltage_v"][-900:] = np.random.default_rng(0).normal(3.6, 0.001, 900)
    out = gauged(log, "lfp")

    assert out["width"][600] > 0.2
    assert out["soc"][-1] > 0.99
    assert out["width"][-1] < 0.04


@pytest.mark.parametrize(("chemistry", "after"), [("lfp", 0.6), ("nmc", 0.6), ("nmc", 0.25)])
def test_a_night_off_keeps_the_estimate_unless_the_pack_has_changed(gauged, chemistry, after):
    before = simulate(held((60, 0), (HOUR, 32), (600, 0)), 1.0, chemistry)
    later = simulate(held((600, 0)), after, chemistry)
    later["time_s"] += 12 * HOUR
    out = gauged({name: np.append(before[name], later[name]) for name in before}, chemistry)

    assert np.abs(out["error"][-540:]).max() < 0.02
    assert out["held"][-600:].all()


@pytest.mark.parametrize(("before", "after"), [(0.85, 0.35), (0.2, 0.98)])
@pytest.mark.parametrize("max_gap_s", [30, 600])  # the gap is skipped, or its last row is held
def test_a_quick_swap_of_packs_is_followed(gauged, before, after, max_gap_s):
    old = simulate(np.append(working(1200, 24.0), held((60, 0))), before)
    new = simulate(np.append(held((60, 0)), working(1800, 24.0)), after)
    new["time_s"] += old["time_s"][-1] + 90
    out = gauged({name: np.append(old[name], new[name]) for name in old}, max_gap_s=max_gap_s)

    assert out["held"][-(1700 if after < 0.95 else 900) :].all()  # 98 % passes for full at first
    assert np.abs(out["error"][-1500:]).max() < 0.02
    # A pack that fills at rest, with no gap in the readings, looks like a charger past the shunt.
    assert raised(out) <= ({"sensor_unknown", "unmeasured_charge"} if max_gap_s > 90 else set())


@pytest.mark.parametrize(
    ("name", "volts", "current_a", "lowest"),
    [("a123-lfp", (3.58, 3.36), 0.0, 0.99), ("lead-acid-12v", (14.4, 13.6), -0.03, 0.97)],
)
def test_a_full_pack_that_relaxes_or_floats_for_days_stays_full(name, volts, current_a, lowest):
    time_s = np.arange(0.0, 72 * HOUR, 10.0)
    noise = np.random.default_rng(0).normal(0, 0.001, (2, len(time_s)))
    voltage_v = volts[1] + (volts[0] - volts[1]) * np.exp(-time_s / (3 * HOUR))
    log = {"time_s": time_s, "current_a": current_a + noise[0], "voltage_v": voltage_v + noise[1]}
    out = agvbms_host.replay(log, name).columns

    assert out["soc"][100:].min() > lowest
    assert out["soc_high"][100:].min() > 0.999
    assert not raised(out)


def test_a_smaller_capacity_is_learned_and_a_rest_teaches_nothing(gauged):
    log = simulate(np.append(held((10 * HOUR, 0)), shifts(2)), 0.75)
    log["current_a"] *= 0.85  # the same voltages on less charge
    out = gauged(log)

    assert out["soh"][10 * HOUR] == pytest.approx(1.0, abs=0.002)
    assert np.isnan(out["capacity_age_s"][10 * HOUR])
    assert out["soh"][-1] == pytest.approx(0.85, abs=0.02)
    assert out["resistance_ohm"][-1] / out["resistance_ohm"][60] == pytest.approx(
        1 / 0.85, rel=0.08
    )
    assert out["capacity_age_s"][-1] < 6 * HOUR
    # The sensor's declared 3 % can never be learned away.
    assert out["capacity_sigma_ah"][-1] > 0.015 * out["capacity_ah"][-1]
    assert out["held"].mean() > 0.99


def test_the_interval_is_wider_where_the_profile_has_not_been(gauged):
    log = simulate(working(1800, 24.0), 0.7)
    cold = log | {"temperature_c": log["temperature_c"] - 25}

    assert gauged(cold)["width"][-1] > 1.5 * gauged(log)["width"][-1]


def test_with_the_current_lost_the_voltage_carries_on_with_a_wider_interval(gauged):
    log = simulate(working(2 * HOUR, 24.0), 0.9)
    log["current_a"][HOUR:] = np.nan
    out = gauged(log)

    assert out["held"].all()
    assert 2 * out["width"][HOUR] < out["width"][-1] < 0.7
    assert raised(out) == {"current_missing"}


@pytest.mark.parametrize(
    ("column", "size", "fault"),
    [("current_a", 20.0, "current_bias"), ("voltage_v", 0.1, "voltage_bias")],
)
@pytest.mark.parametrize("sign", [-1, 1])
def test_a_sensor_step_is_named_compensated_and_cleared(gauged, column, size, fault, sign):
    log = simulate(working(4 * HOUR, 14.0), 0.94)
    log[column][2406 : 2406 + HOUR] += sign * size
    out = gauged(log)

    assert fault in out["faults"][2406 + 1200]
    assert raised(out) <= {fault, "sensor_unknown"}
    assert abs(out["error"][2400 + HOUR]) < 0.02
    assert out["held"].mean() > 0.97
    assert out["faults"][-1] == ""


@pytest.mark.parametrize(("column", "size"), [("current_a", 20.0), ("voltage_v", 0.1)])
def test_a_drifting_sensor_raises_a_fault(gauged, column, size):
    log = simulate(working(2 * HOUR, 24.0), 0.95)
    log[column] += np.interp(log["time_s"], [1200, 3600], [0, size])
    out = gauged(log)

    assert not any(out["faults"][:1200])
    assert raised(out) & {"current_bias", "voltage_bias", "sensor_unknown"}
    if column == "current_a":  # a drifting voltage passes for SOC until it is noticed
        assert out["held"].mean() > 0.9


def test_a_charger_that_bypasses_the_shunt_is_noticed(gauged):
    current_a = [working(1800, 24.0), held((300, 0), (HOUR, -24), (60, 0)), working(1800, 24.0)]
    log = simulate(np.concatenate(current_a), 0.55)
    log["current_a"][2100 : 2100 + HOUR] += 24
    out = gauged(log)

    assert "unmeasured_charge" in out["faults"][2100 + 1800]
    assert out["faults"][-1] == ""
    assert abs(out["error"][-1]) < 0.03


@pytest.mark.parametrize("scale", [-1.0, 10.0, 0.1])
def test_a_current_of_the_wrong_sign_or_scale_raises_a_fault(gauged, scale):
    log = simulate(working(2 * HOUR, 24.0), 0.95)
    log["current_a"] *= scale
    out = gauged(log)

    assert raised(out) & {"wrong_pack", "current_bias", "voltage_bias", "sensor_unknown"}
