"""Modbus TCP and CAN, as pymodbus's client and cantools read them."""

import re
import socket
import subprocess
import threading
from contextlib import ExitStack

import can
import cantools.database
import pytest
from pymodbus.client import ModbusTcpClient
from pymodbus.pdu import FileRecord
from tests.support.mosquitto import free_port, wait_until

from agvbms._kernels.base.faults import FAULT_NAMES
from agvbms._kernels.outputs.alerts import ALERT_NAMES
from agvbms._telemetry.can_frames import FLAGS, RESERVED_IDS, encode_frames
from agvbms._telemetry.message import OUTPUTS, READING_KEYS
from agvbms_host._vehicle.outputs import can_link, choice
from agvbms_host._vehicle.outputs.can_link import CanLink
from agvbms_host._vehicle.outputs.modbus_link import MOST_CLIENTS, ModbusLink
from agvbms_host._vehicle.outputs.registers import REGISTER_COUNT, REGISTER_MAP

READ_ALL = bytes.fromhex("0001 0000 0006 01 03 0000 007C")
CAN = '[can]\ninterface = "virtual"\nchannel = "robot"\n'


def connect(port):
    client = ModbusTcpClient("127.0.0.1", port=port, timeout=30, retries=0)
    wait_until(client.connect, "the server")
    return client


@pytest.fixture
def played(tmp_path):
    """A hot pack that is driven, and whose voltage sensor then fails."""
    rows = [
        f"{time},{20 + time % 7},{26 - time % 7 / 100 if time < 90 else ''},70"
        for time in range(200)
    ]
    (tmp_path / "log.csv").write_text(
        "\n".join(["time_s,current_a,voltage_v,temperature_c", *rows])
    )
    return '[sensor]\ntype = "log"\nfile = "log.csv"\nsample_hz = 1\n'


@pytest.fixture(scope="module")
def documented(repository):
    """The manual's map, by which a PLC is programmed: each value's address and step."""
    text = (repository / "docs/reference/plc-and-can.md").read_text()
    rows = re.findall(r"^\| (\d+) \| `(\w+)` \| ([\d.]+) \|", text, re.MULTILINE)
    return {name: (int(address), float(step)) for address, name, step in rows}


def read_figures(client, documented, function="read_holding_registers", unit=1):
    words = getattr(client, function)(0, count=REGISTER_COUNT, device_id=unit).registers
    figures = {}
    for name, (address, step) in documented.items():
        counts = client.convert_from_registers(words[address : address + 2], client.DATATYPE.INT32)
        figures[name] = None if counts == -(2**31) else counts * step
    return figures


def near(value, step):
    return value if value is None else pytest.approx(value, abs=0.501 * step)


def test_the_manual_lists_the_whole_map_and_the_blocks_have_room(documented):
    assert documented == {
        entry.name: (address, pytest.approx(10.0**-entry.decimals))
        for address, entry in REGISTER_MAP.items()
    }
    assert {*READING_KEYS, *(name for name, _, _ in OUTPUTS)} <= documented.keys()
    assert max(REGISTER_MAP) < REGISTER_COUNT


def test_a_plc_reads_the_figures_of_the_telemetry(configure, virtual_run, played, documented):
    port = free_port()
    with virtual_run(configure(f"{played}[modbus]\nport = {port}")) as run, connect(port) as plc:
        before = read_figures(plc, documented)
        assert (before.pop("map_version"), set(before.values())) == (1, {None})
        for function, unit in (("read_holding_registers", 1), ("read_input_registers", 255)):
            message = run.wait(80)
            figures = read_figures(plc, documented, function, unit)
            for name in documented.keys() & message.keys() - {"alerts", "faults"}:
                assert figures[name] == near(message[name], documented[name][1]), name
            for key, names in (("alerts", ALERT_NAMES), ("faults", FAULT_NAMES)):
                active = [name for bit, name in enumerate(names) if int(figures[key]) >> bit & 1]
                assert active == message[key]
            assert (figures["heartbeat"], figures["charging"]) == (run.loop.uptime_s, 0)
        assert all((figures["soc"], figures["alerts"], figures["faults"]))
        assert figures["voltage_v"] is None
        with pytest.raises(OSError, match="in use"):
            socket.create_server(("127.0.0.1", port))
        socket.create_server(("127.0.0.2", port)).close()  # so it has not taken every address


@pytest.fixture
def server(sample):
    port = free_port()
    link = ModbusLink({"host": "127.0.0.1", "port": port})
    link.send(sample)
    with connect(port) as link.plc:
        link.port = port
        yield link
    link.close()


def test_every_write_is_refused(server):
    plc = server.plc
    before = plc.read_holding_registers(0, count=REGISTER_COUNT).registers
    refusals = [
        plc.write_register(50, 1),
        plc.write_registers(50, [1, 2]),
        plc.write_coil(0, True),
        plc.write_coils(0, [True]),
        plc.mask_write_register(address=50, and_mask=0, or_mask=1),
        plc.readwrite_registers(read_address=0, read_count=1, write_address=50, values=[1]),
        plc.write_file_record([FileRecord(1, 1, b"ab")]),
        plc.diag_restart_communication(True),
    ]
    assert [refusal.exception_code for refusal in refusals] == [1] * len(refusals)
    assert plc.read_holding_registers(120, count=5).exception_code == 2
    assert plc.read_holding_registers(0, count=REGISTER_COUNT).registers == before


def test_slow_and_vanished_clients_hold_up_neither_a_step_nor_a_plc(server, sample, documented):
    def heartbeat_after(sequence):
        server.send(sample | {"sequence": sequence})
        return read_figures(server.plc, documented)["heartbeat"]

    with ExitStack() as clients:
        assert heartbeat_after(1) == 2
        for _ in range(2 * MOST_CLIENTS):  # each stops in the middle of its request
            client = clients.enter_context(socket.create_connection(("127.0.0.1", server.port)))
            client.sendall(READ_ALL[:5])
        assert heartbeat_after(2) == 3

    # Even a server that is stuck altogether is not waited for.
    stuck = threading.Event()
    server._events.call_soon_threadsafe(stuck.wait)
    server.send(sample | {"sequence": 8})
    stuck.set()
    assert read_figures(server.plc, documented)["heartbeat"] == 9


def test_a_client_that_never_reads_is_dropped(server):
    with socket.socket() as deaf:
        deaf.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1024)
        deaf.connect(("127.0.0.1", server.port))
        for _ in range(2000):
            try:
                deaf.sendall(READ_ALL * 20)
            except ConnectionError:
                break
            assert server.plc.read_holding_registers(0, count=2).registers == [0, 1]
        else:
            pytest.fail("its replies pile up")


def test_a_port_that_is_taken_is_reported_and_tried_again(configure, virtual_run, played, capsys):
    with socket.create_server(("127.0.0.1", 0)) as other:
        port = other.getsockname()[1]
        with virtual_run(configure(f"{played}[modbus]\nport = {port}")) as run:
            wait_until(lambda: run.loop._links[0].problems, "the failure")
            assert run.wait(1)["problems"] == ["modbus_down"]
            assert f"127.0.0.1, port {port}" in capsys.readouterr().err
            other.close()
            with connect(port) as plc:
                assert plc.read_holding_registers(0, count=2).registers == [0, 1]
            assert run.wait(1)["problems"] == []


def decode(database, frames):
    """The signals of one message's frames, which are pairs of an identifier and data."""
    decoded = [database.decode_message(identifier, data) for identifier, data in frames]
    assert len(decoded) == len(database.messages) <= RESERVED_IDS
    assert len({signals["counter"] for signals in decoded}) == 1
    return {
        name: None if value == "unknown" else value
        for signals in decoded
        for name, value in signals.items()
    }


def assert_same(figures, message):
    assert figures.pop("counter") == message["sequence"] % 256
    for key, names, _, bits in FLAGS:
        assert len(names) <= bits
        assert [name for name in names if figures.pop(f"{key[:-1]}_{name}")] == message[key]
    assert figures == {
        name: near(message[name], 10.0**-decimals) for name, decimals, bits in OUTPUTS if bits
    }


@pytest.mark.parametrize("first_id", ["", "first_id = 0x18FF6000"], ids=["11 bits", "29 bits"])
def test_cantools_reads_the_figures_of_the_telemetry(cli, configure, virtual_run, played, first_id):
    file = configure(played + CAN + first_id)
    database = cantools.database.load_string(cli("run", file, "--dbc").stdout, "dbc", strict=True)
    with can.Bus("robot", "virtual", ignore_config=True) as bus, virtual_run(file) as run:
        for _ in range(120):
            message = run.wait(1)
            frames = [bus.recv(30) for _ in database.messages]
            figures = decode(database, [(each.arbitration_id, each.data) for each in frames])
            assert "charge_limit_a" not in figures
            assert_same(figures, message)
    assert all((message["soc"], message["alerts"], message["faults"]))
    extended = {frame.is_extended_id for frame in frames}
    assert extended == {each.is_extended_frame for each in database.messages} == {bool(first_id)}


def test_an_adapter_that_hangs_or_fails_holds_up_no_step(monkeypatch, sample):
    answering, real_open = threading.Event(), can_link.open_bus

    def hang_once(*arguments):
        if not answering.is_set():
            answering.wait()
            raise can.CanOperationError("Network is down")
        return real_open(*arguments)

    monkeypatch.setattr(can_link, "open_bus", hang_once)
    with can.Bus("robot", "virtual", ignore_config=True) as bus:
        link = CanLink({"interface": "virtual", "channel": "robot", "bitrate": 0, "first_id": 16})
        link.send(sample)
        wait_until(lambda: not link._latest, "the first attempt")
        for sequence in range(100):
            link.send(sample | {"sequence": sequence})
        assert link.problems == ("can_failed",)
        answering.set()
        assert bus.recv(30).data[7] == 99  # and nothing stale before it
        link.close()
    assert link.problems == ()


def test_the_c_bundle_packs_the_same_frames(cli, pack_file, require_tool, sample, tmp_path):
    assert cli("bundle", "--profile", pack_file, "--target", "c", "-o", tmp_path).exit_code == 0
    message = sample | {"sequence": 7, "alerts": ["low_voltage"], "faults": ["wrong_pack"]}
    message |= {"soc_trend_per_s": -1.234e-5, "time_to_full_s": None}
    beyond = message | {"time_to_empty_s": 1e30, "soc_trend_per_s": -5.0}
    calls = ""
    for each in (message, beyond):
        for name, _, _ in OUTPUTS:
            calls += f"e.{name} = {'NAN' if each[name] is None else f'{each[name]:e}f'};\n"
        calls += "send(&e);\n"
    (tmp_path / "main.c").write_text(
        '#include <stdio.h>\n#include "agvbms_can.h"\n'
        "static void send(const agvbms_estimate *e) {\n"
        "for (unsigned i = 0; i < AGVBMS_CAN_FRAMES; i++) {\n"
        "uint8_t d[8] = {9, 9, 9, 9, 9, 9, 9, 9}; agvbms_can_frame(e, i, 7, d);\n"
        'printf("%u ", AGVBMS_CAN_FIRST_ID + i);\n'
        'for (int k = 0; k < 8; k++) { printf("%02x", d[k]); }\nputs(""); } }\n'
        "int main(void) { agvbms_estimate e;\n"
        f"e.alerts = AGVBMS_ALERT_LOW_VOLTAGE; e.faults = AGVBMS_FAULT_WRONG_PACK;\n{calls}}}\n"
    )
    flags = ["-std=c99", "-pedantic", "-Wall", "-Wextra", "-Wconversion", "-Werror"]
    subprocess.run([require_tool("gcc"), *flags, "main.c"], cwd=tmp_path, check=True)
    lines = subprocess.check_output([tmp_path / "a.out"], text=True).splitlines()
    frames = [(int(line.split()[0]), bytes.fromhex(line.split()[1])) for line in lines]
    assert [data for _, data in frames] == encode_frames(message) + encode_frames(beyond)
    database = cantools.database.load_file(tmp_path / "agvbms.dbc", strict=True)
    assert_same(decode(database, frames[: len(frames) // 2]), message)
    held = decode(database, frames[len(frames) // 2 :])
    assert (held["time_to_empty_s"], held["soc_trend_per_s"]) == (2**23 - 1, near(-0.083886, 1e-6))


@pytest.mark.parametrize(
    ("table", "words"),
    [
        (CAN + "first_id = 0x350", "0x351, which chargers"),
        (CAN + "first_id = 0x7F8", "0x7F0"),
        (CAN.replace("virtual", "socketcam"), "socketcan"),
        ("[modbus]\nport = 0", "port must be"),
    ],
)
def test_a_wrong_table_is_refused(cli, configure, played, table, words):
    assert words in cli("run", configure(played + table), "--systemd").refusal()


def test_a_board_and_a_missing_extra_are_refused(cli, configure, played, monkeypatch):
    file = configure(played + "[modbus]\nport = 502")
    assert "CAP_NET_BIND_SERVICE" in cli("run", file, "--systemd").stdout
    assert "[modbus] works only on Linux" in cli("flash", file, "--check").refusal()
    monkeypatch.setattr(choice, "find_spec", lambda name: None)
    assert "agvbms[modbus]" in cli("run", file).refusal()
