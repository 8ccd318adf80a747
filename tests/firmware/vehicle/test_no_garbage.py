"""Sampling and averaging leave nothing to collect, under a 32-bit MicroPython as on a board."""

import json
import subprocess

import pytest
from tests.benchmarks.board import INA228, PACK, VEDIRECT

from agvbms_host._targets.runtimes.firmware import lay_out
from agvbms_host._vehicle.config.configuration import read_configuration
from agvbms_host._vehicle.flash.image import image_files

ADC = """[sensor]
type = "adc"
shunt_ohm = 0.001
max_current_a = 50
amplifier_gain = 20
zero_v = 1.65
current_pin = 27
voltage_pin = 28
divider_top_ohm = 15e4
divider_bottom_ohm = 1e4
"""
# The devices make no garbage themselves, and the converters' results change at every sample.
SCRIPT = """
import gc, json, sys

class Hardware:
    now = count = OPEN_DRAIN = PULL_UP = IN = 0
    registers = {0x3E: 0x5449, 0x3F: 0x2281, 0x0B: 3}
    block = b""
    def Pin(self, *arguments, **settings): return self
    I2C = ADC = UART = Pin
    def __call__(self, *arguments, **settings): return self
    def value(self): return 1
    def gmtime(self, seconds): return (1970,)
    def time(self): return 0
    def ticks_ms(self): return self.now
    def ticks_diff(self, later, earlier): return later - earlier
    def sleep_ms(self, duration_ms): self.now += duration_ms
    def writeto_mem(self, address, register, data):
        self.registers[register] = data[0] << 8 | data[1]
    def read_u16(self):
        self.count += 1
        return 35_000 + self.count % 61
    def readfrom_mem_into(self, address, register, buffer):
        word = self.registers.get(register) or self.read_u16() >> 2
        buffer[0], buffer[1] = word >> 8, word & 255
    def readinto(self, buffer):
        block, self.block = self.block, b""
        if block:
            buffer[: len(block)] = block
        return len(block)

hardware = sys.modules["machine"] = sys.modules["time"] = Hardware()
hardware.Pin = hardware
from agvbms._vehicle.board import Application

def main(loop):
    for _ in range(3 * 20 + 3):
        block = b"\\r\\nV\\t26000\\r\\nI\\t-5000\\r\\nChecksum\\t"
        hardware.block = block + bytes([-sum(block) & 255])
        loop.turn()
    gc.collect()
    gc.disable()
    before = gc.mem_alloc()
    for _ in range(15):
        loop.turn()
    print(json.dumps([gc.mem_alloc() - before, loop.readings.voltage_v]))

main(Application(".").loop())
"""


@pytest.mark.parametrize("sensor", [INA228, ADC, VEDIRECT], ids=["ina228", "adc", "vedirect"])
def test_the_samples_between_two_steps_allocate_nothing(require_tool, tmp_path, sensor):
    program = require_tool(
        "micropython32", "tests/benchmarks/install_micropython32.sh ~/.local/bin"
    )
    (tmp_path / "vehicle.toml").write_text(PACK + sensor)
    lay_out(image_files(read_configuration(tmp_path / "vehicle.toml", "board")), tmp_path)
    done = subprocess.run(
        [program, "-c", SCRIPT], cwd=tmp_path, input=b"", capture_output=True, check=False
    )
    assert done.returncode == 0, done.stderr
    allocated, voltage_v = json.loads(done.stdout.splitlines()[-1])
    assert (allocated, 25.0 < voltage_v < 30.0) == (0, True)
