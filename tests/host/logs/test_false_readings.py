"""Numbers that pass for readings and are none, and signs that the evidence does not bear."""

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose

from agvbms_host import InputError
from agvbms_host._logs.formats import csv_text
from agvbms_host._logs.reader import LogStream, read_log
from agvbms_host._logs.table.options import LogOptions

ROWS = 600
TIME_S = np.arange(ROWS, dtype=float)
CURRENT_A = np.repeat([2.0, 12.5] * 15, 20)
VOLTAGE_V = np.round(13.2 - 0.01 * CURRENT_A, 3)
COUNT_AH = np.cumsum(CURRENT_A) / 3600
NATIVE = {"time_s": TIME_S, "current_a": CURRENT_A, "voltage_v": VOLTAGE_V}
PLAIN = {"Time (s)": TIME_S, "Current (A)": CURRENT_A, "Voltage (V)": VOLTAGE_V}
SOME = (TIME_S < 3) | (TIME_S % 100 == 50) | (abs(TIME_S - 400) < 20)


@pytest.fixture
def read(tmp_path):
    def write_and_read(table, **options):
        pl.DataFrame(table).write_csv(tmp_path / "log.csv")
        return read_log(tmp_path / "log.csv", LogOptions(**options))

    return write_and_read


@pytest.mark.parametrize(
    ("column", "reading", "marker"),
    [
        *(("temperature_c", 25.0, marker) for marker in (0, -40, 85, -127, 255, 6553.5, -999)),
        *(("temperature_c", 25.0, marker) for marker in (-99.9, -273.1, 2**31 - 1, 9.9e37)),
        *(("highest_temperature_c", 31.0, marker) for marker in (0, -40, 255, 65535)),
        *(("lowest_cell_v", 3.3, marker) for marker in (0, -1, 65.535, 255, 65535)),
        *(("bms_soc", 0.6, marker) for marker in (0, -1, 255, 2.55)),
        ("voltage_v", VOLTAGE_V, 655.35),
        ("voltage_v", VOLTAGE_V, 4294967.295),
        ("current_a", CURRENT_A, -327.68),
        ("current_a", CURRENT_A, 9999.9),
    ],
)
def test_a_placeholder_is_unknown_and_named(read, column, reading, marker):
    log = read(NATIVE | {column: np.where(SOME, marker, reading)})
    assert_allclose(getattr(log, column), np.where(SOME, np.nan, reading))
    (note,) = log.notes
    assert f"{column} is unknown in 48 rows (first at line 2)" in note
    assert f"{marker:g} stands for 'not measured'" in note


@pytest.mark.parametrize("name", ["Temp", "Temp (°C)", "Temp (K)", "Temp (°F)"])
@pytest.mark.parametrize("marker", [0, -40, 255])
def test_a_probe_that_was_never_read_is_unknown(read, name, marker):
    log = read(PLAIN | {name: np.full(ROWS, marker)})
    assert np.isnan(log.temperature_c).all()
    assert "temperature_c is unknown in 600 rows" in log.notes[-1]


def test_a_stated_zero_is_believed_with_a_word(read):
    zeros = np.zeros(ROWS)
    stated = read(PLAIN | {"Temp": zeros}, units={"temperature": "C"})
    for log in (read(NATIVE | {"temperature_c": zeros}), stated):
        assert not log.temperature_c.any()
        assert "exactly 0 throughout" in log.notes[0]


def test_a_temperature_that_passes_through_such_values_is_kept(read, tmp_path, monkeypatch):
    monkeypatch.setattr(csv_text, "BLOCK_BYTES", 500)
    cooling_c = np.interp(TIME_S, [0, 100, 300, 500], [10, 0, 0, -40]).round()
    log = read(NATIVE | {"temperature_c": cooling_c})
    assert_allclose(log.temperature_c, cooling_c)
    assert log.notes == ()


def test_whole_degrees_near_freezing_are_kept(read):
    freezing_c = -(TIME_S // 100 % 2)
    assert_allclose(read(PLAIN | {"Temp (°C)": freezing_c}).temperature_c, freezing_c)


def test_a_current_or_voltage_that_is_never_measured_is_named(read):
    assert "exactly 0 in every row" in read(PLAIN | {"Current (A)": 0 * TIME_S}).notes[0]
    with pytest.raises(InputError, match="no reading, only 0 for 'not measured'"):
        read(PLAIN | {"Voltage (V)": 0 * TIME_S}, sign="charge-positive")


@pytest.mark.parametrize(
    "name", ["Cell {} (mV)", "cell_voltage_{}", "Cell{}", "V{}", "CellVolt{}", "cell{}_v"]
)
@pytest.mark.parametrize("first", [0, 1])
def test_cells_have_everyday_names_and_unused_places(read, name, first):
    cell_mv = np.where(SOME, 65535, 250 * VOLTAGE_V)
    cells = {name.format(first + k): cell_mv if k < 4 else 0 * cell_mv for k in range(6)}
    log = read(PLAIN | cells)
    assert log.cells_v.shape == (ROWS, 4)
    assert_allclose(log.lowest_cell_v, np.where(SOME, np.nan, VOLTAGE_V / 4))


def test_numbered_columns_that_are_not_the_packs_cells_are_left(read):
    log = read(PLAIN | {"V1": np.full(ROWS, 3.3), "V2": np.full(ROWS, 5.0)})
    assert log.cells_v is None
    assert "do not add up" in log.notes[0]


def test_extremes_have_everyday_names_or_are_named(read):
    full = np.ones(ROWS)
    others = {"Min Cell Voltage (mV)": 3200 * full, "top": 3.4 * full, "Max Temp (°F)": 86 * full}
    log = read(PLAIN | others | {"SOC (%)": 55 * full}, columns={"highest_cell_v": "top"})
    found = log.lowest_cell_v, log.highest_cell_v, log.highest_temperature_c, log.bms_soc
    assert_allclose(found, np.outer([3.2, 3.4, 30, 0.55], full))
    assert read(NATIVE | {"soc": full}).bms_soc is None


def test_a_defect_in_a_column_of_the_bms_refuses_nothing(read):
    log = read(NATIVE | {"bms_soc": ["n.a."] * ROWS})
    assert_allclose(log.current_a, CURRENT_A)
    assert "bms_soc is unknown" in log.notes[0]


COUNTERS = {
    "once": np.where(TIME_S < 300, COUNT_AH, COUNT_AH - COUNT_AH[300]),
    "at each step": COUNT_AH - COUNT_AH[TIME_S.astype(int) // 120 * 120] * (TIME_S >= 120),
    "as it overflows": COUNT_AH % 0.5,
    "for a while": np.where(abs(TIME_S - 300) < 30, 0, COUNT_AH),
    "for good": np.where(TIME_S > 300, 0, COUNT_AH),
}


@pytest.mark.parametrize("block_bytes", [2000, 1 << 20])
@pytest.mark.parametrize("kind", COUNTERS)
def test_a_counter_that_restarts_is_carried_on(read, tmp_path, monkeypatch, kind, block_bytes):
    monkeypatch.setattr(csv_text, "BLOCK_BYTES", block_bytes)
    log = read(NATIVE | {"ah_discharged": COUNTERS[kind], "ref_ah": COUNTERS[kind]})
    assert_allclose(log.ah_discharged, COUNT_AH, atol=1e-9)
    assert "the counter ah_discharged restarts at 0" in log.notes[0]
    chunks = LogStream(tmp_path / "log.csv", "ref_ah")
    assert_allclose(np.concatenate([chunk.reference for chunk in chunks]), COUNT_AH, atol=1e-9)


@pytest.mark.parametrize(
    "count_ah", [np.minimum(COUNT_AH, 0.8), COUNT_AH - 0.3 * (TIME_S > 400), COUNT_AH / 2]
)
def test_a_counter_that_sticks_or_jumps_elsewhere_is_named(read, count_ah):
    (note,) = read(NATIVE | {"ah_discharged": count_ah}).notes
    assert f"ah_discharged ends {count_ah[-1] - COUNT_AH[-1]:+.3g} Ah from the integral" in note


def test_a_counter_that_is_set_to_0_at_full_charge_is_left_alone(read):
    current_a = np.where(TIME_S < 300, 10.0, -10.0) * (TIME_S < 570)
    count_ah = np.cumsum(current_a) / 3600 * (TIME_S < 580)
    log = read(NATIVE | {"current_a": current_a, "ah_discharged": count_ah})
    assert_allclose(log.ah_discharged, count_ah)
    assert log.notes == ()


def test_a_counter_that_restarts_in_a_gap_is_only_remarked_on(read):
    time_s = TIME_S + 9000 * (TIME_S >= 300)
    log = read(NATIVE | {"time_s": time_s, "ah_discharged": COUNTERS["once"]})
    assert_allclose(log.ah_discharged, COUNTERS["once"])
    assert "taken for a charge to full" in log.notes[0]


@pytest.mark.parametrize("polarity", [1, -1])
@pytest.mark.parametrize("fall_v", [0.0, 0.05, 0.4])
@pytest.mark.parametrize("event", ["settling", "plugged in", "unplugged"])
def test_a_loggers_start_or_stop_does_not_decide_the_sign(read, event, fall_v, polarity):
    current_a, voltage_v = np.full(ROWS, 0.8), 3.9 - fall_v * TIME_S / ROWS
    rows = slice(-3, None) if event == "unplugged" else slice(3)
    current_a[rows], voltage_v[rows] = 0.0, 3.4 if event == "settling" else 0.02
    columns = PLAIN | {"Current (A)": polarity * current_a, "Voltage (V)": voltage_v.round(3)}
    if fall_v > 0.1:
        assert read(columns).current_a.mean() > 0
    else:
        with pytest.raises(InputError, match="--sign"):
            read(columns)


@pytest.mark.parametrize("seed", range(10))
def test_noise_does_not_hide_the_drift_that_belies_a_dropout(read, seed):
    noise_v = np.random.default_rng(seed).normal(0, 0.002, ROWS)
    dropout = TIME_S == 250
    voltage_v = np.where(dropout, 2.7, 3.9 - 0.06 * TIME_S / ROWS + noise_v)
    with pytest.raises(InputError, match="--sign"):
        read(PLAIN | {"Current (A)": 0.8 * ~dropout, "Voltage (V)": voltage_v})


def test_a_name_that_may_not_be_the_packs_is_said(read):
    log = read({"Time (s)": TIME_S, "Current (A)": CURRENT_A, "Input voltage": VOLTAGE_V})
    assert "took voltage from 'Input voltage'" in log.notes[0]


def test_one_step_is_enough_where_the_drift_agrees(read):
    current_a = -0.8 * (TIME_S > 0)
    voltage_v = (3.9 + 0.05 * current_a - TIME_S / 20000).round(4)
    assert read(PLAIN | {"Current (A)": current_a, "Voltage (V)": voltage_v}).current_a[-1] == 0.8


@pytest.mark.parametrize(
    ("current", "voltage"),
    [
        ("Pack Amps", "Pack Volts"),
        ("Cur(A)", "Vol(V)"),
        ("Amps (A)", "Volts (V)"),
        ("BattAmps", "Battery volts"),
        ("hv_current", "hv_voltage"),
        ("Total current (A)", "SumVoltage"),
        ("field.current", "field.voltage"),
        ("Amperage", "Tensione [V]"),
        ("A", "V"),
        ("Battery (A)", "Battery (V)"),
        ("Load Current", "Load Voltage"),
        ("current_in", "input_voltage"),
        ("Avg Current (A)", "Potential (V)"),
        ("Gesamtstrom", "Gesamtspannung"),
    ],
)
def test_everyday_names_need_no_option(read, current, voltage):
    log = read({"Log time (s)": TIME_S, current: CURRENT_A, voltage: VOLTAGE_V})
    assert_allclose([log.current_a, log.voltage_v], [CURRENT_A, VOLTAGE_V])


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b'[{"time_s": 0, "current_a": 1}]', "JSON document"),
        (b'{\n "time_s": [0, 1],\n "current_a": [1, 1]\n}\n', "JSON document"),
        (b'{"time_s": [0, 1], "current_a": [1, 1], "voltage_v": [3, 3]}', "JSON"),
        (b"<!DOCTYPE html><html>Sign in</html>", "web page"),
        (b"version https://git-lfs.example/spec/v1\n", "Git LFS"),
        (b"\xfd7zXZ\0\0", "Unpack it"),
        (b"MDF     4.10    \0\0", "MDF"),
        (b"date Mon Jan 5 08:00:00 2026\nbase hex  timestamps absolute\n", "can_logconvert"),
        (b'bms/1 {"time_s": 0, "current_a": 1, "voltage_v": 3}\n' * 3, "JSON"),
        (b"t=0 i=1.5 v=3.7\nt=1 i=1.5 v=3.7\n", "key=value"),
        (b"time,name,value\n0,current,1.5\n0,voltage,3.7\n", "a column of its own"),
        (b"log.csv".ljust(257, b"\0") + b"ustar\0", "tar archive"),
        (b"\x89PNG\r\n\x1a\n\0\0", "an image"),
        (b"SQLite format 3\0".ljust(4096, b"\0"), "another database"),
        (b"0,1.5,3.7\n1,1.5,3.7\n", "no header"),
    ],
)
def test_a_refusal_names_what_the_file_is(tmp_path, content, cause):
    (tmp_path / "log").write_bytes(content)
    with pytest.raises(InputError, match=cause):
        read_log(tmp_path / "log")
