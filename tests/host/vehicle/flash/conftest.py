"""An emulated board, and a configuration for it."""

import time

import pytest
import serial
from tests.support.board import EmulatedBoard

from agvbms_host._vehicle.telemetry.lines import MessageDecoder

CONFIGURATION = """format_version = 1
vehicle_id = "agv-1"
profile = "panasonic-18650pf"

[thermistor]
pin = 26
beta_k = 3950

[sensor]
type = "ina228"
shunt_ohm = 0.005
max_current_a = 25
sda_pin = 4
scl_pin = 5
"""
WIRING = {
    "sensor": {"type": "ina228", "shunt_ohm": 0.005},
    "thermistor": {
        "pin": 26,
        "r25_ohm": 1e4,
        "beta_k": 3950,
        "series_ohm": 1e4,
        "reference_v": 3.3,
    },
}


class Board(EmulatedBoard):
    def output(self, rows, is_enough):
        """Play the rows, and read until `is_enough(data)`."""
        with serial.Serial(self.port, timeout=0.1) as line:
            self.play(rows)
            deadline_s = time.monotonic() + 120
            while not is_enough(line.read(line.in_waiting or 1)):
                assert time.monotonic() < deadline_s

    def messages(self, rows):
        """The telemetry of each second of the rows."""
        decoder, found, count = MessageDecoder(), [], round(sum(row[0] for row in rows))
        self.output(rows, lambda data: found.extend(decoder.feed(data)) or len(found) >= count)
        assert decoder.damaged == 0
        return found

    def restarted(self, starts):
        assert self.wait_until(lambda: self.starts >= starts)
        return self


@pytest.fixture
def configuration(tmp_path):
    path = tmp_path / "vehicle.toml"
    path.write_text(CONFIGURATION)
    return path


@pytest.fixture
def make_board(require_tool, tmp_path):
    require_tool("micropython")
    return lambda **options: Board(tmp_path / "board", WIRING, **options)


@pytest.fixture
def board(make_board):
    with make_board() as board:
        yield board


@pytest.fixture
def flash(cli, configuration):
    return lambda board, *options: cli("flash", configuration, "--port", board.port, *options)
