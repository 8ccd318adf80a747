"""Kills, power cuts and wear, on real MicroPython with an emulated flash chip."""

import random
import time

import numpy as np
import pytest
from fixtures.reference_cell import held, working

from agvbms._saved.slots import Slots

RATED_ERASES = 100_000
TEN_YEARS_DAYS = 3653


@pytest.mark.parametrize("kills", [40, pytest.param(1000, marks=pytest.mark.soak)])
def test_kills_at_random_moments_lose_less_than_a_point(board, tmp_path, kills):
    """A kill between a step and its report may keep that step or drop it: nobody has seen it."""
    from tests.support.workloads import simulated_shift

    last_row = simulated_shift().readings.shape[1] - 6000  # more than a pipe's buffer holds
    chance, row, socs, shift, boot = random.Random(5), 0, [], 0, 0
    losses, unreported = [], []
    while len(losses) < kills:
        if row > last_row:
            row, socs, shift, boot = 0, [], shift + 1, 0
        boot += 1
        with board("on_board_shift.py", tmp_path / str(shift), row) as process:
            boots, restored, *notices = process.stdout.readline().split()
            lines = [process.stdout.readline() for _ in range(chance.randrange(4, 600))]
            time.sleep(chance.uniform(0, 0.002))
            process.kill()
            lines += process.stdout.readlines()
        assert (int(boots), notices) == (boot, [])
        if socs:
            differences = np.abs(float(restored) - np.array(socs))
            losses.append(differences.min())
            unreported.append(differences[-1])
        row, socs = int(lines[-1].split()[0]), [float(line.split()[1]) for line in lines[-2:]]
    print(
        f"worst loss of {kills} kills: {100 * np.max(losses):.2f} points, "
        f"or {100 * np.max(unreported):.2f} with a step that was not yet reported"
    )
    assert np.max(losses) < 0.01


@pytest.mark.parametrize("system", ["littlefs", "fat"])
@pytest.mark.parametrize("stride", [7, pytest.param(1, marks=pytest.mark.soak)])
def test_a_power_cut_inside_the_file_system_leaves_the_last_record_or_the_new(
    board, system, stride
):
    behind = board.answer("on_board_flash.py", system, 20, stride)
    assert set(behind) == {"0", "1"}


@pytest.mark.parametrize("driven_days", [3, pytest.param(30, marks=pytest.mark.soak)])
def test_a_month_of_hard_duty_projects_to_ten_years_of_flash(
    start, board, monkeypatch, driven_days
):
    """stuartpittaway/diyBMSv4ESP32#241: saving was turned down for fear of wear."""
    saves, days = [], 30
    monkeypatch.setattr(Slots, "write", lambda _, record: saves.append(record.soc))
    vehicle = start()
    work_a = working(6 * 3600, 10.0)
    shift_a = np.concatenate([work_a, held((7200, -work_a.sum() / 7200))])  # 75 % deep
    vehicle.run(np.tile(shift_a, 3 * driven_days), 0.95)
    assert np.abs(np.diff(saves[2:])).max() < 0.01
    saves *= days // driven_days  # every day's duty is the same
    erases = board.answer("on_board_flash.py", "wear", len(saves))
    print(f"{len(saves) / days:.0f} saves a day; erases in {days} days: {erases}")
    assert erases["most"] * TEN_YEARS_DAYS / days < RATED_ERASES


def test_readings_gone_wild_cannot_wear_the_flash_out(start, monkeypatch):
    saves = []
    monkeypatch.setattr(Slots, "write", lambda _, record: saves.append(record.soc))
    start().run(np.tile(held((20, 400.0), (20, -400.0)), 2160), 0.5)  # a day, 2,400 points an hour
    assert 3000 < len(saves) < 3700
