"""Recordings: that our own commands read them, and what a cap, a clock or a disk does to them."""

import math
import resource
import threading
from types import SimpleNamespace

import numpy as np
import polars as pl
import pytest
from tests.support.mosquitto import wait_until

from agvbms._sensors.sensor import Readings
from agvbms_host._logs.reader import read_log
from agvbms_host._vehicle.run.log_files import HEADER, LogFiles
from agvbms_host._vehicle.run.recorder import Recorder

DATE_S = 1_800_000_000  # 15 January 2027, 08:00


def played(log, recording):
    return (
        f'[sensor]\ntype = "log"\nfile = "{log}"\nsample_hz = 1\n[telemetry]\nevery_s = 600\n'
        f'[recording]\nfolder = "logs"\n{recording}\n'
    )


def step(recorder, uptime_s, clock_s=None, current_a=5.0, gap_s=0.0, **more):
    readings = Readings()
    vars(readings).update(current_a=current_a, voltage_v=26.0, **more)
    recorder(
        SimpleNamespace(
            uptime_s=uptime_s,
            uptime_ms_part=0,
            gap_s=gap_s,
            clock=SimpleNamespace(time_s=lambda: clock_s),
            readings=readings,
        )
    )


def recorder_in(folder, cap_bytes=10**6, file_s=3600.0):
    return Recorder(LogFiles(folder, "agv7", cap_bytes, file_s), 1.0)


def names(folder):
    return sorted(path.name for path in folder.iterdir())


def test_replay_check_and_fit_read_what_run_recorded(
    configure, virtual_run, cli, repository, pack_file, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    file = configure(played(repository / "fixtures/logs/simulated_lfp_drive.csv.gz", ""))
    lfp = pack_file.with_name("simulated_lfp.json")
    file.write_text(file.read_text().replace(str(pack_file), str(lfp)))
    with virtual_run(file) as run:
        run.loop.run()
    (recording,) = (tmp_path / "logs").iterdir()
    assert recording.name == "agv7_000001_20270115T080001Z.csv"

    replayed = cli("replay", recording, "--profile", lfp, "-o", "out.csv")
    assert (replayed.exit_code, "warning" in replayed.stderr) == (0, False)
    soc_at = dict(pl.read_csv("out.csv").select("time_s", "soc").rows())
    assert len(run.messages) > 10
    for message in run.messages:
        assert soc_at[message["time_s"]] == pytest.approx(message["soc"], abs=1e-3)

    assert cli("check", "--init", "logs", "--profile", lfp).exit_code == 0
    assert cli("check", "--update").exit_code == cli("check").exit_code == 0
    fitted = cli(
        "fit",
        recording,
        "--chemistry",
        "lfp",
        "--capacity-ah",
        run.loop.gauge.capacity_ah,
        "-o",
        "fitted.json",
    )
    assert fitted.exit_code == 0, fitted.stderr


def test_the_folder_never_passes_its_cap_and_other_files_are_left_alone(tmp_path):
    others = ["agv7_notes.csv", "agv70_000001_undated.csv", "agv8_000001_undated.csv"]
    for name in others:
        (tmp_path / name).write_text("x" * 50_000)
    row_count = 0
    for _start in range(3):
        files = LogFiles(tmp_path, "agv7", 10_000, 3600.0)
        for _ in range(700):
            row_count += 1
            if not files.is_open or files.is_due(row_count):
                files.begin(row_count, dated=False)
            files.write(b"%d.000,5.00000,26.00000,\n" % row_count)
            kept = sorted(tmp_path.glob("agv7_0*"))
            assert sum(path.stat().st_size for path in kept) <= 10_000
        files.close()
    assert set(others) <= set(names(tmp_path))
    assert sum(path.stat().st_size for path in kept) > 8500
    times_s = np.concatenate([read_log(path).time_s for path in kept])
    assert times_s.tolist() == list(range(row_count - len(times_s) + 1, row_count + 1))


def test_files_follow_each_other_without_a_gap_and_a_set_clock_starts_another(tmp_path):
    recorder = recorder_in(tmp_path, file_s=10.0)
    for second in range(1, 26):
        clock_s = None if second <= 4 else DATE_S + second - 86_400 * (second > 20)
        step(recorder, second, clock_s)
    recorder.close()
    assert names(tmp_path) == [
        "agv7_000001_undated.csv",
        "agv7_000002_20270115T080005Z.csv",
        "agv7_000003_20270115T080015Z.csv",
        "agv7_000004_20270114T080021Z.csv",
    ]
    times_s = [read_log(tmp_path / name).time_s % 100 for name in names(tmp_path)]
    assert np.concatenate(times_s).tolist() == list(range(1, 26))


def test_unknown_readings_and_stalls_are_recorded_as_unknown(tmp_path):
    """PX4/PX4-Autopilot PR 27929: a missing value was taken for a real zero."""
    recorder = recorder_in(tmp_path)
    for second, current_a in enumerate([math.nan, math.nan, 5.0, math.nan, 0.0]):
        step(recorder, second, current_a=current_a)
    step(recorder, 65, gap_s=60.0)
    recorder.close()
    log = read_log(*tmp_path.iterdir())
    assert log.time_s.tolist() == [2, 3, 4, 64, 65]
    np.testing.assert_array_equal(log.current_a, [5.0, math.nan, 0.0, math.nan, 5.0])


def test_a_reading_that_turns_up_later_starts_a_wider_file(tmp_path):
    recorder = recorder_in(tmp_path)
    step(recorder, 1)
    step(recorder, 2, bms_soc=0.5, cells_v=(13.1, 12.9))
    step(recorder, 3, cells_v=(13.1, math.nan))
    recorder.close()
    narrow, wide = ((tmp_path / name).read_text() for name in names(tmp_path))
    assert narrow == HEADER.decode() + "1.000,5.00000,26.00000,\n"
    assert wide.splitlines() == [
        "time_s,current_a,voltage_v,temperature_c,bms_soc,cell01_v,cell02_v",
        "2.000,5.00000,26.00000,,0.5000,13.10000,12.90000",
        "3.000,5.00000,26.00000,,,,",
    ]


def test_a_played_logs_cells_reach_telemetry_and_the_recording(configure, virtual_run, tmp_path):
    cells = {f"cell{number:02d}_v": 3.7 + number / 100 for number in range(1, 8)}
    columns = {"current_a": 5.0, "voltage_v": 26.18, "temperature_c": 25.0, **cells}
    columns |= {"highest_temperature_c": 31.0, "bms_soc": 0.25}
    pl.DataFrame({"time_s": range(20), **columns}).write_csv(tmp_path / "log.csv")
    with virtual_run(configure(played(tmp_path / "log.csv", "").replace("600", "1"))) as run:
        run.loop.run()
    expected = {"lowest_cell_v": 3.71, "highest_cell_v": 3.77, "highest_temperature_c": 31.0}
    assert {key: run.messages[-1][key] for key in expected} == pytest.approx(expected)
    log = read_log(*(tmp_path / "logs").iterdir())
    np.testing.assert_allclose(log.cells_v, [list(cells.values())] * 20)
    assert (log.bms_soc[-1], log.highest_temperature_c[-1]) == (0.25, 31.0)


@pytest.mark.parametrize("rows", [0, 2])
@pytest.mark.parametrize("tail", [b"3.000,5.0", b"\0" * 5000])
def test_what_a_power_cut_left_is_mended_at_the_next_start(tmp_path, rows, tail):
    whole = HEADER + b"1.000,5.00000,26.00000,\n" * rows
    cut = tmp_path / "agv7_000041_undated.csv"
    cut.write_bytes(whole + tail)
    recorder = recorder_in(tmp_path)
    step(recorder, 1)
    recorder.close()
    assert cut.read_bytes() == whole if rows else not cut.exists()
    assert names(tmp_path)[-1] == "agv7_000042_undated.csv"


def test_a_full_disk_leaves_whole_rows(tmp_path):
    files = LogFiles(tmp_path, "agv7", 10**6, 3600.0)
    files.begin(0.0, dated=False)
    row = b"1.000,5.00000,26.00000,\n"
    files.write(row)
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (len(HEADER + row) + 9, limits[1]))
    try:
        with pytest.raises(OSError, match="full"):
            files.write(row)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert (tmp_path / "agv7_000001_undated.csv").read_bytes() == HEADER + row


def test_a_failing_disk_is_reported_and_tried_again(configure, virtual_run, repository, tmp_path):
    (tmp_path / "logs").write_text("in the way")
    (tmp_path / "vehicle.state").write_text("in the way")
    log = repository / "host_tools/agvbms_host/_analysis/demo/logs/simulated_nmc_shift.csv.gz"
    with virtual_run(configure(played(log, "").replace("600", "1"))) as run:
        wait_until(lambda: "recording_failed" in run.wait(1)["problems"], "the report")
        assert "store_failed" in run.messages[-1]["problems"]
        assert run.messages[-1]["soc"] > 0
        (tmp_path / "logs").unlink()
        wait_until(lambda: "recording_failed" not in run.wait(1)["problems"], "the recovery")
    assert len(read_log(*(tmp_path / "logs").iterdir()).time_s) > 0


def test_a_disk_that_hangs_does_not_hold_up_the_steps(tmp_path):
    answering = threading.Event()

    class SlowFiles(LogFiles):
        def write(self, row):
            answering.wait()
            super().write(row)

    recorder = Recorder(SlowFiles(tmp_path, "agv7", 10**6, 3600.0), 1.0)
    for second in range(100):
        step(recorder, second)
    answering.set()
    recorder.close()
    assert len(read_log(*tmp_path.iterdir()).time_s) == 100
