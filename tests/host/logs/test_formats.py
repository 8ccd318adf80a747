"""Formats and dialects, on files that these tests write."""

import gzip
import io
import zipfile
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import polars as pl
import pytest
import xlsxwriter
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from rosbags import rosbag1, rosbag2
from rosbags.typesys import Stores, get_typestore

import agvbms_host
from agvbms_host import InputError, LogWarning
from agvbms_host._logs.reader import LogStream, read_log
from agvbms_host._logs.table import sheet
from agvbms_host._logs.table.options import LogOptions

ROWS = 120
TIME_S = 10.0 * np.arange(ROWS)
CURRENT_A = np.repeat([0.0, 12.5, 3.25, -8.0, 20.0, 0.5], ROWS // 6)
VOLTAGE_V = np.round(26.0 - 0.02 * CURRENT_A - 1e-4 * TIME_S, 3)
TEMPERATURE_C = np.round(20 + TIME_S / 200, 2)
READINGS = list(
    zip(*(x.tolist() for x in (TIME_S, CURRENT_A, VOLTAGE_V, TEMPERATURE_C)), strict=True)
)
PLAIN = "Time (s),Current (A),Voltage (V),Temperature (°C)"
BERLIN = ZoneInfo("Europe/Berlin")
START = datetime(2026, 1, 20, 23, 50, tzinfo=UTC)


def text(header, row=lambda t, i, v, c: f"{t},{i},{v},{c}"):
    return "\n".join([header, *(row(*reading) for reading in READINGS), ""])


def dated(spell, start=START):
    return text(
        PLAIN.replace("Time (s)", "Time"),
        lambda t, i, v, c: f"{spell(start + timedelta(seconds=t))},{i},{v},{c}",
    )


def clock(seconds):
    return f"{seconds // 3600:02.0f}:{seconds // 60 % 60:02.0f}:{seconds % 60:06.3f}"


def assert_same(log, start_s=0.0, temperature=True):
    assert_allclose(log.time_s - start_s, TIME_S, atol=1e-5)
    assert_allclose(log.current_a, CURRENT_A, atol=1e-5)
    assert_allclose(log.voltage_v, VOLTAGE_V, atol=1e-5)
    if temperature:
        assert_allclose(log.temperature_c, TEMPERATURE_C, atol=1e-5)


@pytest.fixture
def read(tmp_path):
    def write_and_read(content, **options):
        path = tmp_path / "log"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_log(path, LogOptions(**options))

    return write_and_read


KNOWN = {
    "PX4": text(
        "timestamp,voltage_v,voltage_filtered_v,current_a,discharged_mah,remaining,temperature",
        lambda t, i, v, c: f"{t * 1e6:.0f},{v},1,{i},0,1,{c}",
    ),
    "ArduPilot": text(
        "timestamp,TimeUS,Inst,Volt,VoltR,Curr,CurrTot,EnrgTot,Temp,Res",
        lambda t, i, v, c: f"{1.7e9 + t},{t * 1e6:.0f},0,{v},1,{i},0,0,{c},0",
    ),
    "Battery Data Format": text(
        "Test Time / s,Voltage / V,Current / A,"
        "Ambient Temperature / degC,Surface Temperature / degC",
        lambda t, i, v, c: f"{t},{v},{-i},5,{c}",
    ),
    "Maccor": text(
        "Today's Date,1/2/2026\nRec,Cycle,Step,Test Time (sec),Current,Voltage,MD,Temp 1",
        lambda t, i, v, c: f'1,1,1,"{t:,.2f}",{abs(i)},{v},{"RDC"[int(np.sign(i))]},{c}',
    ),
    "Neware": text(
        "工步类型,时间,总时间,电流(mA),电压(V),温度(℃)",
        lambda t, i, v, c: f"x,{clock(t % 200)},{clock(t)},{-1000 * i},{v},{c}",
    ),
    "Arbin": text(
        "Data Point,Date Time,Test Time (s),Step Index,"
        "Current (A),Voltage (V),Aux_Temperature_1 (C)",
        lambda t, i, v, c: f"1,\t01/02/2026 10:00:00,{t},1,{-i},{v},{c}",
    ),
    "BioLogic": text(
        "time/s\tEwe/V\t<I>/mA\tTemperature/°C\t",
        lambda t, i, v, c: f"{t:E}\t{v:E}\t{-1000 * i:E}\t{c:E}".replace(".", ","),
    ),
    "BaSyTec": text(
        "~Resultfile from Basytec\n~Time[h]\tU[V]\tI[A]\tT1[°C]",
        lambda t, i, v, c: f"{t / 3600}\t{v}\t{-i}\t{c}",
    ),
    "Digatron": text(
        "Step,Status,Program Duration#s,Voltage#V,Current#A,Temperature",
        lambda t, i, v, c: f"1,{'DCH' if i > 0 else 'CHA'},{t},{v},{-i},{c}",
    ),
}


@pytest.mark.parametrize("name", KNOWN)
def test_a_known_format_fixes_sign_and_units(tmp_path, name):
    path = tmp_path / "log"
    path.write_text(KNOWN[name], "gb18030" if name == "Neware" else "latin-1")
    stream = LogStream(path)
    assert_same(*stream)
    assert stream.understanding.format == name


def test_px4_marks_unknown_readings_with_numbers(read):
    log = read(KNOWN["PX4"] + "1300000000,0,1,-1,0,1,25\n")
    assert np.isnan([log.current_a[-1], log.voltage_v[-1]]).all()


def test_a_format_whose_sign_the_voltage_contradicts_is_questioned(read):
    log = read(text("Test Time / s,Current / A,Voltage / V,x"))
    assert "needs --sign discharge-positive" in log.notes[0]


TIMES = {
    "Time (s)": lambda t: (t, 0),
    "time_ms": lambda t: (1000 * t, 0),
    "Elapsed [h]": lambda t: (t / 3600, 0),
    "timestamp": lambda t: (1000 * (START.timestamp() + t), START.timestamp()),
    "Test time": lambda t: (clock(t + 86000), 86000),
    **{
        name: lambda t, form=form: (
            (START + timedelta(seconds=t)).strftime(form),
            START.timestamp(),
        )
        for name, form in {
            "DateTime": "%Y-%m-%dT%H:%M:%S.%fZ",
            "Date/Time": "%m/%d/%Y %I:%M:%S %p",
            "Zeit": "%d.%m.%y %H:%M:%S",
            "Date": "%b %d, %Y %H:%M:%S",
            "time stamp": "%d-%b-%Y %H:%M:%S +0000",
        }.items()
    },
}
CURRENTS = {"Current (A)": 1, "I [mA]": 1000, "battery_current_ma": 1000, "Amps": 1}
VOLTAGES = {"Voltage (V)": 1, "U/mV": 1000, "packVoltage": 1, "Vbat_mV": 1000}
TEMPERATURES = {"Temp (°C)": (1, 0), "Temperature °F": (1.8, 32), "temp_k": (1, 273.15)}


@settings(max_examples=150)
@given(st.data())
def test_random_logs_in_random_dialects_read_back_equal(tmp_path_factory, data):
    def pick(*choices):
        return data.draw(st.sampled_from(choices))

    random = np.random.default_rng(data.draw(st.integers(0, 999)))
    time_s = np.cumsum(random.integers(1, 30, 60)).astype(float)
    current_a = np.repeat(random.permutation([0, 9, -7, 20, 4, -15]), 10) + random.normal(
        0, 0.1, 60
    )
    current_a, temperature_c = current_a.round(3), random.uniform(-5, 40, 60).round(1)
    voltage_v = (pick(3.7, 25.0, 48.0) * (1 - 0.002 * current_a)).round(4)
    names = [pick(*choices) for choices in (TIMES, CURRENTS, VOLTAGES, TEMPERATURES)]
    slope, zero = TEMPERATURES[names[3]]
    columns = [
        [TIMES[names[0]](t)[0] for t in time_s],
        current_a * CURRENTS[names[1]] * pick(1, -1),
        voltage_v * VOLTAGES[names[2]],
        temperature_c * slope + zero,
        ["é; a, b"] * 60,
    ]
    separator, form = pick(",", ";", "\t", "|"), pick(".9f", ",.9f", ".14e")
    marks = str.maketrans(",.", pick(",.", ".,", " ,", "'."))
    case, order = pick(str, str.upper, str.lower), data.draw(st.permutations(range(5)))

    def line(cells):
        cells = [x if isinstance(x, str) else format(x, form).translate(marks) for x in cells]
        return separator.join(f'"{cells[k]}"' if separator in cells[k] else cells[k] for k in order)

    lines = [line(row) for row in zip(*columns, strict=True)][:: pick(1, -1)]
    lines.insert(pick(0, 30, 60), pick("", separator * 4))
    title = pick([], ["Night shift, AGV 7", ""], [f"sep={separator}"])
    content = pick("\n", "\r\n", "\r").join([*title, line([*map(case, names), "note"]), *lines, ""])
    path = tmp_path_factory.mktemp("dialect") / "log"
    encoded = content.encode(pick("utf-8", "utf-8-sig", "utf-16", "latin-1"))
    path.write_bytes(pick(bytes, gzip.compress)(encoded))

    log = read_log(path)
    assert_allclose(log.time_s - TIMES[names[0]](0.0)[1], time_s, atol=1e-4)
    assert_allclose(log.current_a, current_a, atol=1e-8)
    assert_allclose(log.voltage_v, voltage_v, atol=1e-8)
    assert_allclose(log.temperature_c, temperature_c, atol=1e-8)


def two_vehicles(header):
    return text(f"{PLAIN},{header}", lambda t, i, v, c: f"{t},{i},{v},{c},a\n{t},1,24,9,b")


SPRING, AUTUMN = (datetime(2026, m, d, 0, 50, tzinfo=UTC) for m, d in ((3, 29), (10, 25)))
EARLY = datetime(2026, 2, 1, 12, tzinfo=UTC)


def berlin(moment):
    return f"{moment.astimezone(BERLIN):%Y-%m-%d %H:%M:%S}"


# The file, the option that the refusal must name, the options that settle it, and the first time.
DOUBTS = {
    "milliamperes": (
        text("time_s,current,voltage_v,temp", lambda t, i, v, c: f"{t},{1000 * i},{v},{c}"),
        "--unit current=",
        {"units": {"current": "mA"}},
        0,
    ),
    "millivolts": (
        text("time_s,current_a,voltage,temp", lambda t, i, v, c: f"{t},{i},{1000 * v},{c}"),
        "--unit voltage=",
        {"units": {"voltage": "mV"}},
        0,
    ),
    "milliseconds": (
        text("time,current_a,voltage_v,temp", lambda t, i, v, c: f"{1000 * t},{i},{v},{c}"),
        "--unit time=",
        {"units": {"time": "ms"}},
        0,
    ),
    "Fahrenheit in a native log": (
        text("time_s,current_a,voltage_v,temp", lambda t, i, v, c: f"{t},{i},{v},{1.8 * c + 32}"),
        "--unit temperature=",
        {"units": {"temperature": "°F"}},
        0,
    ),
    "a strange unit": (
        text(PLAIN.replace("(A)", "(raw)")),
        "--unit",
        {"units": {"current": "A"}},
        0,
    ),
    "a strange name": (
        text(PLAIN.replace("Current (A)", "ch2 [A]")),
        "--column current=",
        {"columns": {"current": "CH2 [A]"}},
        0,
    ),
    "two currents": (
        text(PLAIN + ",Pack current (A)", lambda t, i, v, c: f"{t},7,{v},{c},{i}"),
        "--column current=",
        {"columns": {"current": "Pack current (A)"}},
        0,
    ),
    "day first": (dated("{:%d/%m/%Y %X}".format, EARLY), "--dates", {"dates": "dmy"}, EARLY),
    "month first": (dated("{:%m/%d/%Y %X}".format, EARLY), "--dates", {"dates": "mdy"}, EARLY),
    "spring": (dated(berlin, SPRING), "--timezone", {"timezone": "Europe/Berlin"}, SPRING),
    "autumn": (dated(berlin, AUTUMN), "--timezone", {"timezone": "Europe/Berlin"}, AUTUMN),
    "vehicles": (two_vehicles("AGV id"), "'a', 'b'.*--vehicle", {"vehicle": "a"}, 0),
    "unmarked vehicles": (
        two_vehicles("who"),
        "--column vehicle=",
        {"vehicle": "a", "columns": {"vehicle": "who"}},
        0,
    ),
}


@pytest.mark.parametrize("doubt", DOUBTS)
def test_a_doubt_stops_with_the_option_that_settles_it(read, doubt):
    content, option, options, start = DOUBTS[doubt]
    with pytest.raises(InputError, match=option):
        read(content)
    assert_same(read(content, **options), start and start.timestamp())


def test_a_sign_that_the_voltage_does_not_show_is_asked_for(read):
    noise = np.random.default_rng(1)
    content = text(PLAIN, lambda t, i, v, c: f"{t},{i},{26 + noise.normal(0, 0.01)},{c}")
    with pytest.raises(InputError, match="--sign"):
        read(content)
    assert_allclose(read(content, sign="charge-positive").current_a, -CURRENT_A)


@pytest.mark.parametrize("written_a", [5, -5])
def test_a_steady_discharge_shows_its_sign_by_the_falling_voltage(read, written_a):
    log = read(text(PLAIN, lambda t, i, v, c: f"{t},{written_a},{27 - t / 400},{c}"))
    assert set(log.current_a) == {5}
    assert "falls under its steady current" in log.notes[0]


def test_a_current_that_may_be_a_magnitude_is_questioned(read):
    log = read(text(PLAIN, lambda t, i, v, c: f"{t},{abs(i)},{v},{c}"))
    assert "logged unsigned" in log.notes[0]


def test_a_workbook_that_lost_its_middle_is_refused(read):
    content = workbook({"a": READINGS})
    with pytest.raises(InputError, match="damaged workbook"):
        read(content[:100] + content[120:])


def test_a_comma_that_may_group_thousands_is_asked_about(read):
    content = "time_s;current_a;voltage_v\n0;1;3,912\n1;1;3,911\n"
    with pytest.raises(InputError, match=r"'3,912'.*--decimal"):
        read(content)
    assert read(content, decimal="comma").voltage_v[0] == 3.912
    assert read(content, decimal="point").voltage_v[0] == 3912


def test_offsets_carry_a_log_across_a_clock_change(read):
    log = read(dated(lambda moment: moment.astimezone(BERLIN).isoformat(), AUTUMN))
    assert_same(log, AUTUMN.timestamp())


def test_date_and_time_in_two_columns_and_a_time_of_day_alone(read):
    both = dated("{:%d/%m/%Y,%X}".format).replace("Time", "Date,Time")
    assert_same(read(both), START.timestamp())
    assert_same(read(dated("{:%X}".format)), 23 * 3600 + 50 * 60)


def test_a_two_digit_year_may_come_first(read):
    assert_same(read(dated("{:%y-%m-%d %X}".format)), START.timestamp())


def test_another_current_column_of_a_native_log_has_its_sign_inferred(read):
    content = text(
        "time_s,current_a,voltage_v,temp,bms [A]", lambda t, i, v, c: f"{t},0,{v},{c},{-i}"
    )
    assert_same(read(content, columns={"current": "bms [A]"}))


def test_units_may_follow_each_value(read):
    assert_same(read(text("time,I,U,T", lambda t, i, v, c: f"{t} s,{1000 * i}mA,{v} V,{c} °C")))


@pytest.mark.parametrize("header", [PLAIN, "time_s,current_a,voltage_v,temperature_c"])
def test_sensors_on_separate_rows_are_merged(read, header):
    log = read(text(header, lambda t, i, v, c: f"{t},,{v},\n{t},{i},,\n{t},,,{c}"))
    assert_same(log)
    assert "merged 240 rows" in log.notes[0]


def test_a_clock_coarser_than_the_rows_loses_none(read):
    assert_same(read(dated("{:%Y-%m-%d %H:%M}".format)), START.timestamp())


def test_a_table_too_long_to_hold_is_refused(read, monkeypatch):
    monkeypatch.setattr(sheet, "MAX_ROWS_HELD", 100)
    with pytest.raises(InputError, match="over 100 rows"):
        read(text(PLAIN))


@pytest.mark.parametrize("kind", ["naive", "zoned", "duration"])
def test_parquet_times_keep_their_meaning(read, kind):
    frame = pl.read_csv(text(PLAIN.replace(" (s)", "")).encode())
    time = pl.duration(seconds=pl.col("Time"))
    time = time if kind == "duration" else time + START.replace(tzinfo=None)
    if kind == "zoned":
        time = time.dt.replace_time_zone("UTC").dt.convert_time_zone("Asia/Kolkata")
    frame.with_columns(Time=time).write_parquet(file := io.BytesIO())
    assert_same(read(file.getvalue()), 0 if kind == "duration" else START.timestamp())


def workbook(sheets, time=float, number_format="General"):
    with xlsxwriter.Workbook(file := io.BytesIO(), {"remove_timezone": True}) as book:
        book.add_worksheet("Info").write(0, 0, "A test")
        style = book.add_format({"num_format": number_format})
        for name, readings in sheets.items():
            page = book.add_worksheet(name)
            page.write(1, 1, "Night shift")
            page.write_row(3, 1, ["Time", "Current", "Voltage", "Temperature"])
            page.write_row(4, 1, ["", "A", "V", "°C"])
            for row, (t, *others) in enumerate(readings, 5):
                page.write(row, 1, time(t), style)
                page.write_row(row, 2, others)
    return file.getvalue()


def test_a_workbook_is_read_across_the_sheets_that_continue_it(read):
    assert_same(read(workbook({"Channel_1": READINGS[:50], "Channel_1_1": READINGS[50:]})))


def test_a_workbook_of_several_logs_needs_a_choice(read):
    content = workbook({"Channel_1": READINGS[:50], "Channel_2": READINGS})
    with pytest.raises(InputError, match=r"several sheets.*--vehicle"):
        read(content)
    assert_same(read(content, vehicle="Channel_2"))


def test_a_workbooks_dates_and_durations_are_times(read):
    dates = workbook(
        {"a": READINGS}, lambda t: START + timedelta(seconds=t + 0.25), "yyyy-mm-dd h:mm"
    )
    assert_same(read(dates), START.timestamp() + 0.25)
    log = read(workbook({"a": READINGS}, lambda t: (t + 86000) / 86400, "[h]:mm:ss"))
    assert_same(log, log.time_s[0])


def test_a_workbook_with_one_far_cell_is_refused_before_it_fills_memory(read):
    with xlsxwriter.Workbook(file := io.BytesIO()) as book:
        page = book.add_worksheet()
        page.write(0, 0, 1)
        page.write(1_000_000, 60, 1)
    with pytest.raises(InputError, match="cells"):
        read(file.getvalue())


def test_a_zip_archive_is_no_workbook(read):
    with zipfile.ZipFile(file := io.BytesIO(), "w") as archive:
        archive.writestr("log.csv", text(PLAIN))
    with pytest.raises(InputError, match="Unpack it"):
        read(file.getvalue())


def vedirect_block(fields):
    block = "".join(f"\r\n{label}\t{value}" for label, value in fields.items()) + "\r\nChecksum\t"
    return block.encode() + bytes([-sum(block.encode()) % 256])


CAPTURE = b"".join(
    vedirect_block({"V": 25000 + k, "I": -12500, "T": "---", "P": "9" * (k % 40)})
    + vedirect_block({"H1": k})
    for k in range(400)
)


def test_vedirect_survives_any_checksum_byte_hex_frames_and_a_damaged_block(read):
    for byte in (b"\r", b"\n", b":"):
        assert b"Checksum\t" + byte in CAPTURE
    capture = CAPTURE.replace(b"\r\nI\t", b":7FF0F0040\n\r\nI\t").replace(b"25100", b"95100")
    log = read(capture[5:])
    assert_allclose(log.time_s, np.arange(399))
    assert np.flatnonzero(log.current_a != 12.5).tolist() == [99]
    assert log.voltage_v[-1] == 25.399
    assert "1 block(s) with a wrong checksum" in log.notes[1]


def test_vedirect_has_no_vehicle_to_choose(read):
    with pytest.raises(InputError, match="leave out --vehicle"):
        read(CAPTURE, vehicle="agv-1")


def write_bag(folder, kind, topics=("/battery",)):
    store = get_typestore(Stores.ROS1_NOETIC if kind == "bag" else Stores.ROS2_HUMBLE)
    name, types, none = "sensor_msgs/msg/BatteryState", store.types, np.zeros(0, np.float32)
    if kind == "bag":
        path = folder / "run.bag"
        writer, serialize, sequence = rosbag1.Writer(path), store.serialize_ros1, [0]
    else:
        path, plugin = (
            folder / "run",
            rosbag2.StoragePlugin["MCAP" if kind == "mcap" else "SQLITE3"],
        )
        writer = rosbag2.Writer(path, version=9, storage_plugin=plugin)
        serialize, sequence = store.serialize_cdr, []
    with writer:
        for topic in topics:
            connection = writer.add_connection(topic, name, typestore=store)
            for t, i, v, c in READINGS:
                stamp = types["builtin_interfaces/msg/Time"](1000 + int(t), 0)
                header = types["std_msgs/msg/Header"](*sequence, stamp, "")
                state = types[name](header, v, c, -i, 0, 0, 0, 0, 0, 0, 0, True, none, none, "", "")
                writer.write(connection, int((5000 + t) * 1e9), serialize(state, name))
    return path


@pytest.mark.parametrize("kind", ["bag", "mcap", "db3"])
def test_a_bag_is_read_whole_or_as_a_file_of_any_name(tmp_path, read, kind):
    path = write_bag(tmp_path, kind)
    assert_same(read_log(path), 1000)
    assert_same(read(next(tmp_path.rglob(f"*.{kind}")).read_bytes()), 1000)


def test_a_bag_of_several_batteries_needs_a_choice(tmp_path):
    path = write_bag(tmp_path, "mcap", ["/a", "/b"])
    with pytest.raises(InputError, match=r"'/a', '/b'.*--vehicle"):
        read_log(path)
    assert_same(read_log(path, LogOptions(vehicle="/b")), 1000)


@pytest.fixture(scope="module")
def sound_files(tmp_path_factory):
    files = [one.encode() for one in (*KNOWN.values(), *(case[0] for case in DOUBTS.values()))]
    files += [CAPTURE, workbook({"a": READINGS}), dated(str).encode("utf-16"), dated(str).encode()]
    for kind in ("bag", "mcap", "db3"):
        write_bag(folder := tmp_path_factory.mktemp("bag"), kind)
        files.append(next(folder.rglob(f"*.{kind}")).read_bytes())
    return files


@pytest.mark.filterwarnings("error::RuntimeWarning")
@settings(max_examples=300)
@given(data=st.data())
def test_damaged_files_are_read_or_refused_but_never_crash(tmp_path_factory, sound_files, data):
    content = bytearray(sound_files[data.draw(st.integers(0, len(sound_files) - 1))])
    junk = st.binary(max_size=8) | st.sampled_from([b"1e308", b"inf", b'"', b"\n", b",", b"9" * 30])
    for _ in range(data.draw(st.integers(1, 4))):
        place = data.draw(st.integers(0, len(content)))
        content[place : place + data.draw(st.sampled_from([0, 1, 8, 10**6]))] = data.draw(junk)
    path = tmp_path_factory.getbasetemp() / "damaged"
    path.write_bytes(content)
    try:
        log = read_log(path)
    except InputError:
        return
    assert (np.diff(log.time_s) > 0).all()


def test_python_takes_the_same_options(tmp_path):
    path = tmp_path / "fleet.csv"
    path.write_text(two_vehicles("robot"), "utf-8")
    with pytest.warns(LogWarning) as caught:
        log = agvbms_host.read_log(path, log_options={"vehicle": "a"})
    assert_allclose(log["current_a"], CURRENT_A)
    assert any("left out 120 rows" in str(warning.message) for warning in caught)
    for options in ({"sing": "x"}, {"sign": "up"}, {"units": "mA"}, {"columns": {"soc": "x"}}):
        with pytest.raises(InputError, match="log option"):
            agvbms_host.read_log(path, log_options=options)
