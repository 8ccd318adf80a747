"""The Pico's own firmware, under an emulator that counts its cycles. These runs are slow."""

import os
import subprocess
import tty

import numpy as np
import pytest
from tests.benchmarks import m4f, pico
from tests.benchmarks.board import INA228, PACK, PROFILE, THERMISTOR
from tests.support.workloads import Workload, everything_on

from agvbms_host._profiles.store import read_document

pytestmark = pytest.mark.soak


@pytest.fixture
def emulator(require_tool):
    require_tool(pico.FIRMWARE, "tests/benchmarks/install_pico.sh ~/.local/bin")
    for program in pico.TOOLS[1:]:
        require_tool(program, f"apt-get install {program}")


def from_c(steps):
    """What the probe prints, as the C computes it on this machine."""
    readings = np.vstack([np.zeros(steps), pico.readings()[:steps].T])
    outputs = Workload(read_document(PROFILE), readings).run("c", everything_on())
    names = ("soc", "soc_low", "soc_high", "time_to_empty_s")
    return np.column_stack([outputs[name] for name in names])


def test_a_native_step_is_quick_allocates_nothing_and_gives_the_cs_bits(emulator, tmp_path):
    found = pico.run_library(tmp_path, 3000)
    np.testing.assert_array_equal(found.pop("outputs"), from_c(3000)[9::10])
    print(found)
    assert found["allocated"] == 0
    # Emulated time, which does not depend on this machine.
    assert found["total_us"] / 3000 <= 2000
    assert found["worst_us"] <= 25_000
    assert found["start_us"] < 1_000_000


def test_the_module_for_an_rp2350_gives_the_cs_bits(require_tool, tmp_path):
    require_tool(m4f.FIRMWARE, "tests/benchmarks/install_micropython_m4f.sh ~/.local/bin")
    for program in ("qemu-system-arm", "micropython", "arm-none-eabi-gcc"):
        require_tool(program)
    found = m4f.run_library(tmp_path, 27_000)
    np.testing.assert_array_equal(found["outputs"], from_c(27_000)[9::10])
    assert found["allocated"] == 0


def test_bytecode_in_float32_agrees_with_the_c(emulator, tmp_path):
    found = pico.run_library(tmp_path, 200, None)
    np.testing.assert_allclose(found["outputs"][:, :3], from_c(200)[9::10, :3], rtol=0, atol=5e-4)


def test_no_sample_is_missed_in_ten_minutes(emulator, tmp_path):
    messages, found = pico.run_gauge(tmp_path, 603)
    print(found)
    assert [message["sequence"] for message in messages] == list(range(len(messages)))
    assert (messages[-1]["uptime_s"] >= 600, messages[-1]["overruns"]) == (True, 0)
    assert not [message for message in messages if message["problems"]]
    settled = [message for message in messages if message["uptime_s"] >= 60]
    expected = from_c(610)[[message["uptime_s"] - 1 for message in settled], 0]
    assert [message["soc"] for message in settled] == pytest.approx(expected, abs=0.001)


def test_a_lost_cable_stalls_nothing_even_on_a_release_that_would_hang(emulator, tmp_path):
    messages, found = pico.run_gauge(tmp_path, 20, unplugged_s=[4.1, 16.2])
    assert (found["restarts"], messages[-1]["overruns"]) == (0, 0)
    assert messages[-1]["uptime_s"] >= 17
    assert len(messages) < 12


def test_the_stream_keeps_up_at_100_hz(emulator, tmp_path):
    received, lost, _ = pico.run_stream(tmp_path, 32)
    assert received > 3000
    assert lost < 0.001 * received


def test_flash_installs_the_native_gauge_and_then_updates_it(emulator, cli, tmp_path):
    (tmp_path / "vehicle.toml").write_text(PACK + INA228 + THERMISTOR)
    board_end, host_end = os.openpty()
    tty.setraw(host_end)
    command = pico.command(tmp_path, {}, 1e6, real_time=True)
    with subprocess.Popen(command, stdin=board_end, stdout=board_end) as board:
        try:
            for slot in ("agvbms-a", "agvbms-b"):
                done = cli(
                    "flash", tmp_path / "vehicle.toml", "--port", os.ttyname(host_end), "--json"
                )
                answer = done.json()
                print(answer["free_heap_bytes"])
                assert (answer["native"], answer["slot"]) == (True, slot)
                assert 20.0 < answer["readings"]["voltage_v"] < 30.0
                assert "hangs if USB is lost" in done.stderr
        finally:
            board.kill()
            os.close(board_end)
            os.close(host_end)
