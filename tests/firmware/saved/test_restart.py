"""Restarts on a scripted cell, and on measured logs."""

import errno
import math
import shutil

import numpy as np
import pytest
from fixtures.reference_cell import CAPACITY_AH, held, working
from tests.support.workloads import measured_sample, simulated_shift

from agvbms import Gauge
from agvbms._saved.slots import Slots
from agvbms.jit import JitGauge
from agvbms.saved import SavedState
from agvbms_host import CompiledGauge

MINUTE_AT_REST = held((60, 0.0))
NOW_S = 1_800_000_000


def drawn_to(soc):
    """From full."""
    return held((60, 0.0), ((1 - soc) * 3600 * CAPACITY_AH / 40, 40.0), (600, 0.0))


def worn(start):
    """A vehicle that has learned a capacity of 85 % and an offset of 1 A, and is now at 95 %."""
    vehicle = start()
    cycle = held((7000, 28.0), (1800, 0.0), (7000, -28.0), (1800, 0.0))
    vehicle.run(np.tile(cycle, 6), 0.95, offset_a=1.0, capacity_share=0.85)
    assert vehicle.gauge.soh == pytest.approx(0.85, abs=0.02)
    vehicle.saved.save()
    return vehicle.gauge


@pytest.mark.parametrize("chemistry", ["nmc", "lfp"])
@pytest.mark.parametrize("orderly", [True, False])
def test_soc_survives_a_restart(start, chemistry, orderly):
    """stuartpittaway/diyBMSv4ESP32#271: 83 % became 17 % over a reboot."""
    vehicle = start(chemistry)
    soc = vehicle.run(drawn_to(0.83), 1.0)
    if orderly:
        vehicle.saved.save()
    vehicle = start(chemistry)
    assert vehicle.gauge.soc == pytest.approx(0.83, abs=0.01)
    vehicle.run(held((600, 0.0)), soc)
    assert vehicle.gauge.soc == pytest.approx(0.83, abs=0.01)
    assert (vehicle.saved.boot, vehicle.saved.notices) == (2, ())


@pytest.mark.parametrize("truncated", [True, False])
def test_a_save_cut_short_at_any_byte_leaves_the_one_before(start, tmp_path, truncated):
    vehicle = start()
    soc = vehicle.run(drawn_to(0.83), 1.0)
    vehicle.saved.save()
    before = {path: path.read_bytes() for path in (tmp_path / "state").iterdir()}
    vehicle.run(held((20, 40.0)), soc)
    vehicle.saved.save()
    (path,) = [path for path, data in before.items() if path.read_bytes() != data]
    new = path.read_bytes()
    for cut in range(len(new)):
        for each, data in before.items():
            each.write_bytes(data)
        path.write_bytes(new[:cut] + (b"" if truncated else before[path][cut:]))
        restarted = start(kind=Gauge)
        assert restarted.gauge.soc == pytest.approx(soc, abs=0.004)
        assert restarted.saved.notices == ()


def test_with_no_whole_record_it_starts_from_the_voltage_and_says_so(start, tmp_path):
    start("lfp").run(drawn_to(0.83), 1.0)
    for path in (tmp_path / "state").iterdir():
        path.write_bytes(path.read_bytes()[:-1])
    vehicle = start("lfp")
    assert math.isnan(vehicle.gauge.soc)
    vehicle.run(MINUTE_AT_REST, 0.4)
    assert vehicle.saved.notices == ("state_lost",)
    assert vehicle.gauge.soc_low < 0.35 < 0.45 < vehicle.gauge.soc_high
    vehicle.run(held((7200, 0.0)), 0.4)
    assert vehicle.saved.notices == ()


def test_what_was_learned_survives(start):
    before = worn(start)
    vehicle = start()
    vehicle.run(MINUTE_AT_REST, 0.95, offset_a=1.0)
    for output in ("soh", "current_offset_a", "capacity_sigma_ah", "resistance_ohm"):
        assert getattr(vehicle.gauge, output) == pytest.approx(getattr(before, output), rel=0.05)
    assert vehicle.gauge.capacity_age_s > before.capacity_age_s


def test_an_emptier_pack_is_noticed_and_the_old_one_s_health_dropped(start):
    """ArduPilot/ardupilot#12897: a part-used pack showed as full."""
    worn(start)
    vehicle = start()
    vehicle.run(MINUTE_AT_REST, 0.4, offset_a=1.0)
    assert vehicle.saved.notices == ("pack_changed",)
    assert vehicle.gauge.soc == pytest.approx(0.4, abs=0.05)
    assert math.isnan(vehicle.gauge.capacity_age_s)
    for gauge in (vehicle.gauge, start().gauge):
        assert gauge.soh == pytest.approx(1.0, abs=0.01)
        assert gauge.current_offset_a == pytest.approx(1.0, abs=0.2)  # the sensor is the same


def test_a_fuller_pack_keeps_its_health_as_a_guess(start):
    worn(start)
    vehicle = start()
    vehicle.run(held((5000, 28.0)), 0.95, offset_a=1.0, capacity_share=0.85)
    sigma_ah = vehicle.gauge.capacity_sigma_ah
    vehicle = start()
    vehicle.run(MINUTE_AT_REST, 0.9, offset_a=1.0)
    assert vehicle.saved.notices == ("charged_while_off",)
    assert vehicle.gauge.soc == pytest.approx(0.9, abs=0.03)
    assert 0.83 < vehicle.gauge.soh < 0.93  # drawn towards a new pack's, which it may be
    assert vehicle.gauge.capacity_sigma_ah > 1.5 * sigma_ah


def test_another_profile_keeps_soc_and_totals_but_not_health(start, cell_profile):
    worn(start)
    vehicle = start(profile=cell_profile("nmc", 81.0))
    assert vehicle.saved.notices == ("profile_changed",)
    assert (vehicle.gauge.soc, vehicle.gauge.soh) == pytest.approx((0.95, 1.0), abs=0.015)
    assert vehicle.saved.discharged_ah > 300
    assert start(profile=cell_profile("nmc", 81.0)).saved.notices == ()


def test_a_recalibrated_sensor_drops_the_learned_offset(start):
    worn(start)
    vehicle = start(sensor="zeroed")
    assert vehicle.saved.notices == ("sensor_changed",)
    assert vehicle.gauge.current_offset_a == 0.0


def test_the_interval_widens_with_the_time_off(start, tmp_path):
    vehicle = start("lfp")
    vehicle.run(drawn_to(0.6), 1.0)
    vehicle.saved.save(NOW_S)
    widths = []
    for now_s in (NOW_S + 10, NOW_S + 8 * 3600, None, NOW_S + 60 * 86400):
        restarted = start("lfp", now_s=now_s)
        saves = {path: path.read_bytes() for path in (tmp_path / "state").iterdir()}
        restarted.run(MINUTE_AT_REST, 0.6)
        widths.append(restarted.gauge.soc_high - restarted.gauge.soc_low)
        for path, data in saves.items():
            path.write_bytes(data)
    assert widths == sorted(set(widths))
    assert widths[-1] > 3 * widths[0]


@pytest.mark.parametrize("estimator", ["default", "qb", "ekf"])
@pytest.mark.parametrize("kind", [Gauge, JitGauge, CompiledGauge])
def test_every_gauge_and_estimator_takes_over_from_another(start, require_tool, kind, estimator):
    if kind is CompiledGauge:
        require_tool("cc", "apt-get install gcc")
    soc = start().run(drawn_to(0.7), 1.0)
    vehicle = start(estimator=estimator, kind=kind)
    soc = vehicle.run(working(600, 20.0), soc)
    assert vehicle.gauge.soc == pytest.approx(soc, abs=0.04)
    assert start().gauge.soc == pytest.approx(vehicle.gauge.soc, abs=0.01)


def test_totals_add_up_over_restarts_and_pass_over_bad_readings(start):
    for _ in range(3):
        vehicle = start()
        for reading in [(36.0, 4.0)] * 100 + [(-18.0, 4.0)] * 100:
            vehicle.saved.after_step(*reading)
        for reading in ((None, None), (math.nan, 4.0), (math.inf, 4.0), (0.0, math.inf)):
            vehicle.saved.after_step(*reading)
        vehicle.saved.save()
    saved = start().saved
    totals = (saved.discharged_ah, saved.charged_ah, saved.discharged_wh, saved.operating_s)
    assert totals == pytest.approx((3.0, 1.5, 12.0, 612.0), abs=0.004)


def test_a_store_that_fails_is_reported_and_tried_again(start, tmp_path):
    (tmp_path / "state").write_text("a file where the folder should be")
    vehicle = start()
    soc = vehicle.run(drawn_to(0.8), 1.0)
    assert vehicle.saved.failing
    (tmp_path / "state").unlink()
    vehicle.run(MINUTE_AT_REST, soc)
    assert not vehicle.saved.failing
    assert start().gauge.soc == pytest.approx(0.8, abs=0.01)


def test_a_store_that_is_down_at_the_start_loses_no_totals(start, monkeypatch):
    def fail(_):
        raise OSError(errno.EIO, "I/O error")

    soc = start().run(drawn_to(0.8), 1.0)
    with monkeypatch.context() as patch:
        patch.setattr(Slots, "read", fail)
        vehicle = start()
        soc = vehicle.run(held((720, 40.0)), soc)
    vehicle.run(MINUTE_AT_REST, soc)
    saved = start().saved
    assert (saved.boot, saved.discharged_ah) == (3, pytest.approx(24.0, abs=0.5))


def test_a_quick_swap_is_noticed_although_the_clock_shows_a_brief_stop(start):
    vehicle = start(now_s=NOW_S)
    vehicle.run(drawn_to(0.6), 1.0)
    vehicle.saved.save(NOW_S)
    vehicle = start(now_s=NOW_S + 30)
    vehicle.run(MINUTE_AT_REST, 0.4)
    assert vehicle.saved.notices == ("pack_changed",)
    assert vehicle.gauge.soc == pytest.approx(0.4, abs=0.03)


def reset_errors(workload, folder, count, has_clock):
    """Each reset's distance from a gauge that ran on: at once, and the most in five minutes."""
    profile, readings = workload.profile, workload.readings[1:].T.tolist()
    gauge = JitGauge(profile)
    saved, socs = SavedState(folder / "whole", gauge), []
    resets = set(np.random.default_rng(1).integers(30, len(readings) - 300, count).tolist())
    for row, reading in enumerate(readings):
        if row in resets:
            shutil.copytree(folder / "whole", folder / str(row))
        gauge.step(*reading)
        saved.after_step(*reading[:2], NOW_S + row)
        socs.append(gauge.soc)
    at_once, later = [], []
    for row in resets:
        gauge = JitGauge(profile)
        saved = SavedState(folder / str(row), gauge, NOW_S + row + 5 if has_clock else None)
        at_once.append(abs(gauge.soc - socs[row - 1]))
        errors = []
        for reading, soc in zip(readings[row : row + 300], socs[row : row + 300], strict=True):
            gauge.step(*reading)
            saved.after_step(*reading[:2])
            errors.append(abs(gauge.soc - soc))
        later.append(max(errors))
        assert saved.notices == ()
    print(
        f"clock {has_clock}: {100 * max(at_once):.2f} points at once, {100 * max(later):.2f} "
        f"later; {sum(error > 0.01 for error in later)} of {len(later)} went over a point"
    )
    return max(at_once), max(later)


@pytest.mark.parametrize("has_clock", [True, False])
@pytest.mark.parametrize("chemistry", ["nca", "nmc", "lfp"])
def test_resets_amid_measured_work_stay_near_a_gauge_that_ran_on(
    measured_data, tmp_path, chemistry, has_clock
):
    at_once, later = reset_errors(measured_sample(chemistry), tmp_path, 30, has_clock)
    assert at_once < 0.01
    assert later < 0.02


@pytest.mark.parametrize(("has_clock", "most"), [(True, 0.01), (False, 0.04)])
def test_resets_amid_a_shift_stay_near_a_gauge_that_ran_on(tmp_path, has_clock, most):
    """Without a clock, a pack that has not rested looks like one that was charged meanwhile."""
    at_once, later = reset_errors(simulated_shift(), tmp_path, 100, has_clock)
    assert at_once < 0.01
    assert later < most
