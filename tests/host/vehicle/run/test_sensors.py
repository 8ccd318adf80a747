"""Linux's own ways to a sensor: i2c-dev, a serial port and CAN."""

import errno
import importlib.util
import math
import os
import re

import can
import pytest
import smbus2.smbus2 as smbus
from hypothesis import given
from hypothesis import strategies as st
from tests.support.can_bms import CELLS_ID, DBC, PACK_ID, CanBms
from tests.support.chips.vedirect import VeDirectShunt
from tests.support.mosquitto import wait_until

from agvbms._sensors.sensor import SensorError
from agvbms._sensors.vedirect import VeDirect
from agvbms_hil._chips.ina import Ina228Chip
from agvbms_host._vehicle.config.configuration import read_configuration
from agvbms_host._vehicle.outputs import choice
from agvbms_host._vehicle.run.can_sensor import CanSensor
from agvbms_host._vehicle.run.ports import LinuxPorts

INA = '[sensor]\ntype = "ina228"\nbus = 254\nshunt_ohm = 0.0005\nmax_current_a = 100\n'
CAN = """[sensor]
type = "can"
interface = "virtual"
channel = "pack"
dbc_file = "pack.dbc"
current_signal = "PackCurrent"
current_positive = "charge"
voltage_signal = "Pack.PackVoltage"
temperature_signal = "PackTemperature"
lowest_cell_signal = ["Cell1", "Cell2", "Cell3", "Cell4"]
sample_hz = 10
"""


class Kernel:
    """Stands for i2c-dev's ioctls, with one chip at 0x40."""

    def __init__(self):
        self.chip, self.failure = Ina228Chip(0.0005), 0

    def ioctl(self, _descriptor, request, argument):
        if request == smbus.I2C_SLAVE:
            assert argument == 0x40
            if self.failure == errno.EBUSY:
                raise OSError(errno.EBUSY, "Device or resource busy")
        elif request == smbus.I2C_SMBUS:
            if self.failure:
                raise OSError(self.failure, os.strerror(self.failure))
            block = argument.data.contents.block
            span = slice(1, 1 + block[0])
            if argument.read_write == smbus.I2C_SMBUS_READ:
                block[span] = self.chip.read(argument.command, block[0])
            else:
                self.chip.write(argument.command, int.from_bytes(block[span], "big"))


def test_an_ina228_is_read_through_i2c_dev_and_found_again(
    configure, virtual_run, monkeypatch, capsys
):
    kernel, real_open = Kernel(), os.open
    monkeypatch.setattr(smbus, "ioctl", kernel.ioctl)
    monkeypatch.setattr(
        os,
        "open",
        lambda path, *rest, **more: real_open(
            os.devnull if path == "/dev/i2c-254" else path, *rest, **more
        ),
    )
    with virtual_run(configure(INA), lambda ms: kernel.chip.elapse(ms, -20.0, 27.0)) as run:
        message = run.wait(3)
        assert (message["current_a"], message["voltage_v"]) == pytest.approx((-20, 27), abs=1e-3)
        descriptors = len(os.listdir("/proc/self/fd"))  # noqa: PTH208
        for kernel.failure in (errno.EREMOTEIO, errno.EBUSY):
            assert "sensor_missing" in run.wait(4)["problems"]
        assert run.messages[-1]["current_a"] is None
        kernel.failure = 0
        assert run.wait(3)["current_a"] == pytest.approx(-20, abs=1e-3)
        assert len(os.listdir("/proc/self/fd")) == descriptors  # noqa: PTH208
    log = capsys.readouterr().err
    assert "Check the wiring" in log
    assert "a kernel driver holds that address" in log


def test_a_shunt_that_is_unplugged_is_opened_again(configure, virtual_run, cable, capsys):
    shunt = VeDirectShunt()

    def measure(span_ms):
        shunt.elapse(span_ms, 12.5, 26.0, 21.0)
        if (data := shunt.read()) and cable.name.exists():
            cable.write(data)

    def wait_for_current(current_a):
        assert any(run.wait(1)["current_a"] == current_a for _ in range(3000))

    cable.unplug()
    file = configure(f'[sensor]\ntype = "vedirect"\nport = "{cable.name}"\n')
    with virtual_run(file, measure) as run:
        assert run.wait(2)["problems"] == ["sensor_missing"]
        assert "there is no such port" in capsys.readouterr().err
        for _ in range(2):
            cable.plug()
            wait_for_current(12.5)
            cable.unplug()
            wait_for_current(None)


@pytest.fixture
def bms(tmp_path):
    (tmp_path / "pack.dbc").write_text(DBC)
    with can.Bus("pack", "virtual", ignore_config=True) as bus:
        yield CanBms(bus)
        assert bus.recv(0) is None  # we only listen


def test_a_weak_cell_on_can_raises_the_low_alert_and_silence_is_reported(
    configure, virtual_run, bms, capsys
):
    cells_v, sending = [3.7, 3.7, 3.69, 3.7], True

    def send(_ms):
        if sending:
            bms.send_pack(92.6, 25.9, 39.0)
            bms.send_cells(cells_v)

    with virtual_run(configure(CAN), send) as run:
        message = run.wait(10)
        readings = [message[key] for key in ("current_a", "voltage_v", "temperature_c")]
        assert [*readings, message["lowest_cell_v"]] == pytest.approx([92.6, 25.9, 39.0, 3.69])
        assert message["alerts"] == message["problems"] == []
        cells_v[3] = 2.7
        assert run.wait(8)["alerts"] == ["low_voltage"]
        sending = False
        message = run.wait(6)
        assert (message["current_a"], message["problems"]) == (None, ["sensor_silent"])
        assert "no good frame brings PackCurrent" in capsys.readouterr().err
        sending = True
        assert run.wait(3)["problems"] == []


@pytest.fixture
def open_can(configure, bms, tmp_path):
    opened = []

    def start(dbc=DBC, table=CAN):
        (tmp_path / "pack.dbc").write_text(dbc, encoding="cp1252")
        opened.append(
            CanSensor(LinuxPorts(), read_configuration(configure(table), "linux")["sensor"])
        )
        opened[-1].start()
        return opened[-1]

    yield start
    for sensor in opened:
        sensor.close()


def test_frames_within_a_sample_are_averaged_and_strangers_are_ignored(open_can, bms):
    sensor = open_can()
    bms.send_frame(PACK_ID, bytes.fromhex("6314 62FC 8601"))
    bms.send_pack(7.4, 52.19, 39.0)
    bms.send_frame(PACK_ID, bytes(6), is_extended_id=True)
    bms.send_frame(PACK_ID, bytes(6), is_error_frame=True)
    bms.send_frame(PACK_ID, b"", is_remote_frame=True)
    bms.send_frame(PACK_ID, bytes(3))
    bms.send_frame(0x355, bytes(6))
    sensor.sample(100)
    assert (sensor.current_a, sensor.voltage_v) == pytest.approx((50.0, 52.19))


def test_values_that_the_dbc_file_rules_out_are_unknown(open_can, bms):
    sensor = open_can()
    bms.send_pack(1.0, -1.0, math.nan)
    bms.send_cells([math.nan] * 4)
    sensor.sample(100)
    assert sensor.current_a == pytest.approx(1.0)
    assert all(map(math.isnan, (sensor.voltage_v, sensor.temperature_c, sensor.lowest_cell_v)))


def test_every_cell_the_hottest_probe_the_switches_and_the_bms_soc_are_read(open_can, bms):
    more = (
        'highest_temperature_signal = "Hottest"\nbms_soc_signal = "Soc"\n'
        'charge_enabled_signal = "ChargeFet"\ndischarge_enabled_signal = "DischargeFet"\n'
    )
    sensor = open_can(table=CAN.replace("lowest_cell_signal", "cell_signals") + more)
    bms.send_pack(1.0, 13.2, 20.0)
    bms.send_cells([3.3, 3.1, 3.5, 3.3])
    bms.send_status(0.625, 33, 0, 1)
    sensor.sample(100)
    assert sensor.cells_v == pytest.approx((3.3, 3.1, 3.5, 3.3))
    assert (sensor.lowest_cell_v, sensor.highest_cell_v) == pytest.approx((3.1, 3.5))
    assert (sensor.temperature_c, sensor.highest_temperature_c, sensor.bms_soc) == (20, 33, 0.625)
    assert (sensor.charge_enabled, sensor.discharge_enabled) == (0, 1)
    bms.send_cells([3.3, math.nan, 3.5, 3.3])
    bms.send_status(0.625, 33, 1, 3)
    sensor.sample(100)
    assert (sensor.cells_v, sensor.charge_enabled) == ((), 1)
    assert all(map(math.isnan, (sensor.lowest_cell_v, sensor.discharge_enabled)))


def test_one_message_that_stops_leaves_the_others_in_use(open_can, bms):
    sensor = open_can()
    bms.send_cells([3.5] * 4)
    for _ in range(5):
        bms.send_pack(1.0, 26.0, 20.0)
        sensor.sample(1000)
    assert (sensor.voltage_v, sensor.problems) == (26.0, ("sensor_silent",))
    assert math.isnan(sensor.lowest_cell_v)
    bms.send_frame(PACK_ID, bytes(3))
    with pytest.raises(SensorError, match="sensor_garbled"):
        sensor.sample(4000)


@pytest.mark.parametrize(("unit", "celsius"), [("°C", 300), ("K", 26.85), ("deg F", 148.889)])
def test_units_come_from_the_dbc_file(open_can, bms, unit, celsius):
    sensor = open_can(DBC.replace("degC", unit).replace('"A"', '"mA"'))
    bms.send_pack(500.0, 26.0, 300.0)
    sensor.sample(100)
    assert (sensor.current_a, sensor.temperature_c) == pytest.approx((0.5, celsius), abs=1e-3)


def test_arbitrary_frames_leave_the_next_good_one_readable(open_can, bms):
    sensor = open_can()

    @given(st.lists(st.tuples(st.sampled_from([PACK_ID, CELLS_ID]), st.binary(max_size=8))))
    def check(frames):
        for identifier, data in frames:
            bms.send_frame(identifier, data, is_extended_id=identifier == CELLS_ID)
        sensor.sample(1)
        assert not sensor.lowest_cell_v > 5.0
        bms.send_pack(5.0, 26.0, 20.0)
        sensor.sample(1)
        assert (sensor.current_a, sensor.voltage_v) == pytest.approx((5.0, 26.0))

    check()


@pytest.mark.parametrize(
    ("dbc", "table", "words"),
    [
        (DBC, CAN.replace("PackCurrent", "PackCurent"), "PackCurrent"),
        (DBC, CAN.replace('"PackCurrent"', '"Cell1"'), "is in 'mV'"),
        (DBC.replace('"A"', '"%"'), CAN, "is in '%'"),
        (DBC.replace("Cell2", "PackCurrent"), CAN, "Pack.PackCurrent or Cells.PackCurrent"),
        (DBC, CAN.replace("virtual", "socketcam"), "socketcan"),
        ("time_s,current_a\n", CAN, "is not a DBC file"),
        ("", CAN, "pack.dbc"),
    ],
)
def test_a_wrong_can_table_is_refused_with_a_remedy(cli, configure, tmp_path, dbc, table, words):
    (tmp_path / "pack.dbc").write_text(dbc)
    assert words in cli("run", configure(table), "--systemd").refusal()


def test_the_missing_extra_is_named(cli, configure, bms, monkeypatch):
    real = importlib.util.find_spec
    monkeypatch.setattr(choice, "find_spec", lambda name: name != "cantools" and real(name))
    assert "agvbms[can]" in cli("run", configure(CAN)).refusal()


def test_a_real_capture_comes_through_a_serial_port_whole(measured_data, cable):
    capture = (measured_data / "exports" / "victron_bmv.vedirect").read_bytes()
    live_blocks = list(
        re.finditer(rb"\nV\t(\d+)\r\nI\t(-?\d+)\r.*?Checksum\t.", capture, re.DOTALL)
    )
    assert len(live_blocks) == 453  # and the capture ends in the middle of one more
    sensor = VeDirect(LinuxPorts(), {"port": str(cable.name)})
    sensor.start()
    sent = 0
    for block in live_blocks:
        piece, sent = capture[sent : block.end()], block.end()
        cable.write(piece)
        wait_until(lambda piece=piece: sensor._port.in_waiting == len(piece), "the bytes")
        sensor.sample(3000)  # one missed block would make the reading stale
        assert (sensor.voltage_v, sensor.current_a) == (int(block[1]) / 1000, -int(block[2]) / 1000)
    sensor.close()


def test_this_computers_shunt_is_calibrated(cli, configure, shunt_port):
    file = configure(f'[sensor]\ntype = "vedirect"\nport = "{shunt_port}"\n')
    done = cli("calibrate", file, "--current-a", 12.75, "--voltage-v", 26.13, "--seconds", 2)
    assert done.stdout == "invert_current = false\ncurrent_gain = 1.02\nvoltage_gain = 1.005\n"


def test_calibrating_a_port_that_run_still_has_says_so(cli, configure, shunt_port):
    file = configure(f'[sensor]\ntype = "vedirect"\nport = "{shunt_port}"\n')
    with LinuxPorts().uart({"port": str(shunt_port)}, 19_200):
        done = cli("calibrate", file, "--current-a", 0, "--seconds", 2)
    assert (done.exit_code, "another program has it open" in done.stderr) == (3, True)
