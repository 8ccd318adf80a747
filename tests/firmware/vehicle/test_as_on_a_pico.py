"""The flashed application in float32, in a Pico's heap and stack, and as slow as a Pico."""

import numpy as np
import pytest
from tests.benchmarks.board import (
    INA228,
    PACK,
    PICO_HEAP_KB,
    PROFILE,
    SHIFT,
    THERMISTOR,
    WATCHDOG_MS,
    Probe,
)
from tests.benchmarks.board_m0 import FIRMWARE, run_on_m0

from agvbms import Gauge, load_profile
from agvbms_host._logs.reader import read_log
from agvbms_host._vehicle.telemetry.lines import MessageDecoder


@pytest.mark.soak
def test_an_emulated_rp2040_agrees_with_a_desktop_and_feeds_its_watchdog(require_tool, tmp_path):
    require_tool(FIRMWARE, "tests/benchmarks/install_micropython_m0.sh ~/.local/bin")
    for program in ("qemu-system-arm", "micropython", "mpy-cross"):
        require_tool(program)
    probe = Probe(tmp_path / "board", PACK + INA228 + THERMISTOR)
    found, output = run_on_m0(probe, PICO_HEAP_KB, 600)
    messages = MessageDecoder().feed(output)

    log, gauge, expected = read_log(SHIFT), Gauge(load_profile(PROFILE)), []
    for row in range(len(messages)):
        gauge.step(log.current_a[row], log.voltage_v[row], log.temperature_c[row])
        expected.append(gauge.soc)
    difference = np.abs(np.array([message["soc"] for message in messages], float) - expected)
    print(f"{found}; largest difference {100 * difference.max():.3f} points")
    assert [message["sequence"] for message in messages] == list(range(599))
    assert not [message for message in messages if message["problems"]]
    assert found["longest_unfed_ms"] < WATCHDOG_MS / 2  # its speed is known only roughly
    assert difference.max() < 0.001
