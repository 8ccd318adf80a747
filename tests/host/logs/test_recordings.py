"""Recorded messages, in files that their makers' libraries write, against the same native log."""

import io
import json
import shutil
import sqlite3
import struct
import sys

import can
import cantools
import mcap.writer
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from pymavlink.DFReader import DFFormat, DFMessage
from pyulog import ULog
from rosbags.typesys import Stores, get_typestore
from tests.host.logs.test_formats import (
    CURRENT_A,
    READINGS,
    TIME_S,
    VOLTAGE_V,
    assert_same,
    clock,
    write_bag,
)

from agvbms_host import InputError
from agvbms_host._logs.reader import read_log
from agvbms_host._logs.table.log import date_of
from agvbms_host._logs.table.options import LogOptions

CELLS = 8
SPREAD_V = np.linspace(-0.007, 0.007, CELLS)
CELLS_V = np.round(VOLTAGE_V[:, None] / CELLS + SPREAD_V, 3)


@pytest.fixture
def read(tmp_path):
    def write_and_read(content, **options):
        (tmp_path / "log").write_bytes(content.encode() if isinstance(content, str) else content)
        return read_log(tmp_path / "log", LogOptions(**options))

    return write_and_read


def ulog(voltages=(1.0,)):
    """The library has no public way to define a topic, so it rewrites a file that does."""

    def message(kind, body):
        return struct.pack("<HB", len(body), ord(kind)) + body

    fields = "uint64_t timestamp;float voltage_v;float current_a;float temperature;float remaining;"
    content = ULog.HEADER_BYTES + struct.pack("<BQ", 1, 0)
    content += message("F", f"battery_status:{fields}float[14] voltage_cell_v;".encode())
    for battery, share in enumerate(voltages):
        content += message("A", struct.pack("<BH", battery, battery) + b"battery_status")
        for (t, i, v, c), cells_v in zip(READINGS, CELLS_V, strict=True):
            values = (int(t * 1e6), v * share, i, c, 0.5, *cells_v, *[0] * 6)
            content += message("D", struct.pack("<HQ18f", battery, *values))
    ULog(io.BytesIO(content)).write_ulog(written := io.BytesIO())
    return written.getvalue()


def dataflash(formats, rows, text=False):
    """Each row is a message's name and values, which the library packs."""
    own = DFFormat(0x80, "FMT", 89, "BBnNZ", "Type,Length,Name,Format,Columns")
    known = {"FMT": own}
    for number, (name, (types, columns)) in enumerate(formats.items(), 1):
        length = 3 + struct.calcsize(DFFormat(number, name, 0, types, columns).msg_struct)
        known[name] = DFFormat(number, name, length, types, columns)
    definitions = [
        ("FMT", one.type, one.len, one.name, one.format, ",".join(one.columns))
        for one in known.values()
    ]
    if text:
        return "".join(", ".join(map(str, row)) + "\r\n" for row in [*definitions, *rows]).encode()
    return b"".join(
        DFMessage(known[name], values, False, None).get_msgbuf()
        for name, *values in [*definitions, *rows]
    )


def ardupilot(text=False):
    formats = {
        "BAT": ("QBfffcB", "TimeUS,Inst,Volt,VoltR,Curr,Temp,RemPct"),
        "BCL": (
            "QBf" + "H" * 12,
            "TimeUS,Instance,Volt," + ",".join(f"V{k + 1}" for k in range(12)),
        ),
    }
    rows = []
    for (t, i, v, c), cells_v in zip(READINGS, CELLS_V, strict=True):
        rows.append(("BAT", int(t * 1e6), 0, v, 1.0, i, c, 50))
        rows.append(("BAT", int(t * 1e6), 1, 0.0, 0.0, 0.0, 0.0, 0))
        rows.append(
            ("BCL", int(t * 1e6), 0, v, *(round(1000 * one) + 1 for one in cells_v), *[0] * 4)
        )
    return dataflash(formats, rows, text)


@pytest.mark.parametrize("write", [ulog, ardupilot, lambda: ardupilot(text=True)])
def test_an_autopilots_log_gives_its_battery_and_cells(read, write):
    log = read(write())
    assert_same(log)
    assert_allclose(log.cells_v, CELLS_V, atol=1e-6)
    assert_allclose(log.lowest_cell_v, CELLS_V[:, 0], atol=1e-6)
    assert set(log.bms_soc) == {0.5}
    assert log.notes == ()


@pytest.mark.parametrize("write", [ulog, ardupilot])
def test_an_autopilots_log_that_was_cut_gives_what_it_holds(read, write):
    log = read(write()[:-1000])
    assert 100 < len(log.time_s) < len(TIME_S)
    assert_allclose(log.current_a, CURRENT_A[: len(log.time_s)])


def test_two_batteries_of_a_ulog_need_a_choice(read):
    with pytest.raises(InputError, match=r"several batteries: '0', '1'.*--vehicle"):
        read(ulog((0.5, 1.0)))
    assert_same(read(ulog((0.5, 1.0)), vehicle="1"))
    with pytest.raises(InputError, match="no battery_status message with a voltage"):
        read(ulog((0.0,)))


@pytest.mark.parametrize("kind", ["binary", "text", "exported"])
def test_old_ardupilot_logs_count_in_hundredths(read, kind):
    columns = "TimeMS,ThrOut,Volt,Curr,Vcc,CurrTot"
    rows = [(int(t * 1e3), 0, round(100 * v), round(100 * i), 5000, 0.0) for t, i, v, _ in READINGS]
    content = dataflash(
        {"CURR": ("Ihhhhf", columns)}, [("CURR", *row) for row in rows], kind == "text"
    )
    if kind == "exported":
        content = "\n".join([columns, *(",".join(map(str, row)) for row in rows), ""])
    log = read(content)
    assert_allclose(log.time_s, TIME_S)
    assert_allclose(log.current_a, CURRENT_A)
    assert_allclose(log.voltage_v, VOLTAGE_V, atol=0.0051)


def test_later_curr_messages_are_in_volts(read):
    rows = [("CURR", int(t * 1e6), v, i, 0.0) for t, i, v, _ in READINGS]
    content = dataflash({"CURR": ("Qfff", "TimeUS,Volt,Curr,CurrTot")}, rows)
    assert_same(read(content), temperature=False)


def test_a_missing_extra_is_named(read, monkeypatch):
    content = ulog()
    monkeypatch.setitem(sys.modules, "pyulog", None)
    with pytest.raises(InputError, match=r"pip install 'agvbms\[autopilot\]'"):
        read(content)


DBC = """VERSION ""
BU_: BMS
BO_ 256 Flow: 4 BMS
 SG_ PackCurrent : 0|32@1- (1,0) [0|0] "mA" BMS
BO_ 2566844672 Levels: 8 BMS
 SG_ PackVoltage : 0|16@1+ (0.001,0) [0|0] "V" BMS
 SG_ PackTemp : 16|16@1+ (0.01,-40) [0|0] "degC" BMS
 SG_ MinCellVoltage : 32|16@1+ (1,0) [0|0] "mV" BMS
 SG_ SOC : 48|8@1+ (0.5,0) [0|100] "%" BMS
BO_ 512 Motor: 2 BMS
 SG_ Current : 0|16@1- (0.1,0) [0|0] "A" BMS
VAL_ 2566844672 MinCellVoltage 4000 "not available" ;
"""


def candump():
    database, text = cantools.database.load_string(DBC, "dbc"), io.StringIO()
    writer = can.CanutilsLogWriter(text, channel="can0")
    for t, i, v, c in READINGS:
        levels = {"PackVoltage": v, "PackTemp": c, "MinCellVoltage": 3200 if t else 4000, "SOC": 50}
        for delay_s, name, signals in (
            (0, "Flow", {"PackCurrent": -1e3 * i}),
            (0.01, "Levels", levels),
        ):
            one = database.get_message_by_name(name)
            writer.on_message_received(
                can.Message(
                    1.7e9 + t + delay_s,
                    one.frame_id,
                    one.is_extended_frame,
                    data=one.encode(signals),
                )
            )
        writer.on_message_received(can.Message(1.7e9 + t + 0.02, 0x7FF, False, data=b"other"))
    return text.getvalue()


def on_screen(logged):
    for line in logged.splitlines():
        stamp, bus, frame = line.split()[:3]
        identifier, data = frame.split("#")
        data = bytes.fromhex(data)
        yield f" {stamp}  {bus}  {identifier}   [{len(data)}]  {data.hex(' ')}\n"


@pytest.mark.parametrize("style", [str, lambda logged: "".join(on_screen(logged))])
def test_a_candump_log_is_decoded_with_its_dbc_file(read, tmp_path, style):
    (dbc := tmp_path / "pack.dbc").write_text(DBC)
    log = read(style(candump()) + "(1700001200.0", dbc=str(dbc))
    assert_same(log, 1.7e9)
    assert_allclose(log.lowest_cell_v, [np.nan] + [3.2] * (len(TIME_S) - 1))
    assert set(log.bms_soc) == {0.5}
    assert "skipped 1 line(s)" in log.notes[0]


def test_a_candump_log_says_what_it_lacks(read, tmp_path):
    (dbc := tmp_path / "pack.dbc").write_text(DBC)
    with pytest.raises(InputError, match="Give --dbc"):
        read(candump())
    with pytest.raises(InputError, match="no frame with a time that"):
        read("(1.0) can0 123#00\n", dbc=str(dbc))
    with_motor = candump() + "(1700001200.0) can0 200#0000\n"
    with pytest.raises(InputError, match=r"'PackCurrent', 'Current'.*--column current"):
        read(with_motor, dbc=str(dbc))
    assert_same(read(with_motor, dbc=str(dbc), columns={"current": "PackCurrent"}), 1.7e9)


def json_lines(row):
    return "".join(json.dumps(row(*reading)) + "\n" for reading in READINGS)


def test_json_lines_may_be_native_or_nested_with_other_lines_between(read):
    native = json_lines(
        lambda t, i, v, c: {"time_s": t, "current_a": i, "voltage_v": v, "temperature_c": c}
    )
    assert_same(read(native))
    nested = json_lines(
        lambda t, i, v, c: {
            "ts": 1.7e12 + 1e3 * t,
            "battery": {"amps": -i, "volts": str(v), "temp": c, "cells": [v / CELLS] * CELLS},
        }
    )
    log = read('booting\n{"ts": 1.7e12, "event": "start"}\n' + nested + '{"ts": 17')
    assert_same(log, 1.7e9)
    assert log.cells_v.shape == CELLS_V.shape
    assert "skipped 2 line(s) that are not JSON (first at line 1)" in log.notes


def nested_neware():
    lines = [
        "Cycle Index,Chg. Cap.(Ah),DChg. Cap.(Ah),Chg. Time,DChg. Time",
        ",Step Index,Step Number,Step Type,Step Time,Capacity(Ah)",
        ",,DataPoint,Time,Total Time,Current(A),Voltage(V),Capacity(Ah),Date,T1(?)",
        "1,0.0,0.0006,00:00:00,00:00:02,1,1,Rest,00:00:02,0.0",
    ]
    for t, i, v, c in READINGS:
        lines += [",2,2,CC DChg,00:03:20,0.6"] * (t % 200 == 0)
        lines.append(
            f",,1,{clock(t % 200)},{clock(t)},{-i},{v},0,2026-01-05 {clock(28800 + t)},{c}"
        )
    return "\n".join([*lines, "2,0.0,0.0006,00:00:00,00:00:02"])


def test_newares_nested_export_gives_its_records_and_their_date(read):
    log = read(nested_neware())
    assert_same(log)
    assert log.notes == ()
    assert date_of(log.time_s[0] + log.unix_offset_s).isoformat() == "2026-01-05T08:00:00+00:00"


def mcap_file(**options):
    store, name = get_typestore(Stores.ROS2_HUMBLE), "sensor_msgs/msg/BatteryState"
    writer = mcap.writer.Writer(file := io.BytesIO(), **options)
    writer.start("ros2")
    schema = writer.register_schema(
        name, "ros2msg", store.generate_msgdef(name, ros_version=2)[0].encode()
    )
    channel = writer.register_channel("/battery", "cdr", schema)
    for (t, i, v, c), cells_v in zip(READINGS, CELLS_V.astype(np.float32), strict=True):
        stamp = store.types["builtin_interfaces/msg/Time"](1000 + int(t), 0)
        header = store.types["std_msgs/msg/Header"](stamp, "")
        probes_c = np.array([c, c + 1, 255], np.float32)
        state = store.types[name](
            header, v, c, -i, 0, 0, 0, 50, 0, 0, 0, True, cells_v, probes_c, "", ""
        )
        writer.add_message(channel, int(t * 1e9), bytes(store.serialize_cdr(state, name)), 0)
    writer.finish()
    return file.getvalue()


def test_a_bag_gives_cells_probes_and_a_percentage(read):
    log = read(mcap_file())
    assert_allclose(log.cells_v, CELLS_V, atol=1e-6)
    assert_allclose(log.highest_temperature_c, log.temperature_c + 1, atol=1e-5)
    assert set(log.bms_soc) == {0.5}


@pytest.mark.parametrize(
    "options",
    [
        {"compression": mcap.writer.CompressionType.NONE},
        {"compression": mcap.writer.CompressionType.ZSTD, "chunk_size": 2000},
        {"compression": mcap.writer.CompressionType.LZ4, "chunk_size": 2000},
        {"use_chunking": False},
    ],
)
@pytest.mark.parametrize("padding", [b"", bytes(4096)])
def test_a_recording_cut_by_a_power_off_gives_what_it_holds(tmp_path, options, padding):
    content = mcap_file(**options)
    (tmp_path / "run_0.mcap").write_bytes(content[: len(content) // 2] + padding)
    for path in (tmp_path, tmp_path / "run_0.mcap"):
        log = read_log(path)
        assert len(log.time_s) > len(TIME_S) / 3
        assert_allclose(log.current_a, CURRENT_A[: len(log.time_s)])
        assert_allclose(log.voltage_v, VOLTAGE_V[: len(log.time_s)], atol=1e-5)
        assert "was not closed" in log.notes[0]


def test_a_recording_with_nothing_to_save_names_its_makers_remedy(read, tmp_path):
    with pytest.raises(InputError, match="`mcap recover`"):
        read(mcap_file()[:60])
    with pytest.raises(InputError, match="`rosbag reindex`"):
        read(write_bag(tmp_path, "bag").read_bytes()[:-3000])


def test_a_database_gives_its_journal_and_what_is_left_of_it(tmp_path, read):
    (path,) = write_bag(tmp_path, "db3").glob("*.db3")
    assert 0 < len(read(path.read_bytes()[:-4096], sign="charge-positive").time_s) < len(TIME_S)

    database = sqlite3.connect(path, isolation_level=None)
    rows = database.execute("SELECT * FROM messages WHERE id > 50").fetchall()
    database.executescript("DELETE FROM messages WHERE id > 50; PRAGMA journal_mode = WAL")
    database.executemany("INSERT INTO messages VALUES (?, ?, ?, ?)", rows)
    cut = shutil.copytree(path.parent, tmp_path / "cut", ignore=shutil.ignore_patterns("*.yaml"))
    database.close()
    before = {file: file.read_bytes() for file in cut.iterdir()}
    assert_same(read_log(cut), 1000)
    assert {file: file.read_bytes() for file in cut.iterdir()} == before


@pytest.fixture(scope="module")
def sound_files():
    texts = [candump(), nested_neware(), json_lines(lambda t, i, v, c: {"t": t, "I": i, "U": [v]})]
    plain = mcap_file(compression=mcap.writer.CompressionType.NONE)
    return [ulog(), ardupilot(), ardupilot(text=True), plain, *map(str.encode, texts)]


@pytest.mark.filterwarnings("error::RuntimeWarning")
@settings(max_examples=150)
@given(data=st.data())
def test_damaged_recordings_are_read_or_refused_but_never_crash(
    tmp_path_factory, sound_files, data
):
    content = bytearray(sound_files[data.draw(st.integers(0, len(sound_files) - 1))])
    for _ in range(data.draw(st.integers(1, 4))):
        place = data.draw(st.integers(0, len(content)))
        content[place : place + data.draw(st.sampled_from([0, 1, 8, 10**6]))] = data.draw(
            st.binary(max_size=8)
        )
    (path := tmp_path_factory.getbasetemp() / "damaged").write_bytes(content)
    (dbc := path.with_name("pack.dbc")).write_text(DBC)
    try:
        log = read_log(path, LogOptions(dbc=str(dbc)))
    except InputError:
        return
    assert (np.diff(log.time_s) > 0).all()
