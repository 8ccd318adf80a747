"""Reading the native format: what is accepted, what is mended and what is refused."""

import gzip
import io
import re

import numpy as np
import polars as pl
import pytest
from fixtures.arrays import log_from_arrays
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from agvbms_host import InputError
from agvbms_host._logs import reader
from agvbms_host._logs.formats import csv_text
from agvbms_host._logs.formats import parquet as parquet_format
from agvbms_host._logs.reader import LogStream, log_name, read_log

ROWS = 300
HEADER = "time_s,current_a,voltage_v,temperature_c"
TIME_S = np.arange(ROWS) + 0.5
CURRENT_A = np.round(np.sin(TIME_S), 3)
VOLTAGE_V = np.round(3.9 - 0.05 * CURRENT_A, 4)
TEMPERATURE_C = np.round(25 + TIME_S / 100, 2)
LINES = [
    f"{t},{i:.3f},{v:.4f},{c:.2f}"
    for t, i, v, c in zip(TIME_S, CURRENT_A, VOLTAGE_V, TEMPERATURE_C, strict=True)
]
TEXT = "\n".join([HEADER, *LINES, ""])


@pytest.fixture
def save(tmp_path):
    def write(content, name="log.csv"):
        path = tmp_path / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return write


def each_line(change):
    return "".join(change(line) + "\n" for line in [HEADER, *LINES])


def with_lines(changes):
    return "\n".join([HEADER, *(changes.get(k, line) for k, line in enumerate(LINES)), ""])


def with_column(position, cell):
    rows = [line.split(",") for line in LINES]
    lines = [
        ",".join([*row[:position], cell(k), *row[position + 1 :]]) for k, row in enumerate(rows)
    ]
    return "\n".join([HEADER, *lines, ""])


def as_parquet(frame):
    file = io.BytesIO()
    frame.write_parquet(file)
    return file.getvalue()


def assert_rows(log, rows=slice(None)):
    assert_array_equal(log.time_s, TIME_S[rows])
    assert_array_equal(log.current_a, CURRENT_A[rows])
    assert_array_equal(log.voltage_v, VOLTAGE_V[rows])
    assert_array_equal(log.temperature_c, TEMPERATURE_C[rows])


FRAME = pl.read_csv(TEXT.encode())
HARMLESS = {
    "plain": TEXT,
    "gzip": gzip.compress(TEXT.encode()),
    "gzip in two members": gzip.compress(TEXT[:999].encode()) + gzip.compress(TEXT[999:].encode()),
    "parquet": as_parquet(FRAME),
    "parquet of text": as_parquet(FRAME.cast(pl.String)),
    "byte-order mark": "\ufeff" + TEXT,
    "CRLF": TEXT.replace("\n", "\r\n"),
    "CR": TEXT.replace("\n", "\r"),
    "no last line feed": TEXT.rstrip(),
    "upper case": TEXT.upper(),
    "spaces": TEXT.replace(",", " , "),
    "tabs": TEXT.replace(",", "\t"),
    "semicolons": TEXT.replace(",", ";"),
    "column order": each_line(lambda line: ",".join(reversed(line.split(",")))),
    "extra columns": each_line(lambda line: f'"a, b",{line},note'),
    "extra column left off": TEXT.replace(HEADER, HEADER + ",event"),
    "trailing commas": with_lines({k: line + ",," for k, line in enumerate(LINES)}),
    "quotes": each_line(lambda line: '"' + line.replace(",", '","') + '"'),
    "Latin-1 remarks": each_line(lambda line: line + ",é").encode("latin-1"),
    "title and comments": "AGV 7, night shift\n\n# " + TEXT + "# the end\n",
    "blank rows": each_line(lambda line: line + "\n\n,,,"),
    "UTF-16": TEXT.encode("utf-16"),
    "UTF-16 without a mark": TEXT.encode("utf-16-be"),
    "decimal commas": TEXT.replace(",", ";").replace(".", ","),
    "aligned with spaces": TEXT.replace(",", "   "),
    "a row of units": TEXT.replace(HEADER, HEADER + "\ns,A,V,°C"),
    "rows of commas": each_line(lambda line: line + "\n,,,"),
    "one vehicle": each_line(lambda line: line + (",vehicle" if line == HEADER else ",7")),
    "negatives in brackets": re.sub(r"-([\d.]+)", r"(\1)", TEXT),
    "trailing minus": re.sub(r"-([\d.]+)", r"\1-", TEXT),
    "a full-width digit": TEXT.replace("\n7.5,", "\n\uff17.5,"),
    "typographic minus": TEXT.replace("-", "−"),
}


@pytest.mark.parametrize("variation", HARMLESS)
def test_harmless_variations_read_the_same(save, variation):
    log = read_log(save(HARMLESS[variation]))
    assert_rows(log)
    assert log.notes == ()


REFUSED = {
    "empty": (b"", "is empty"),
    "only blank lines": ("\ufeff\n \n", "is empty"),
    "only a header": (HEADER + "\n", "has no rows"),
    "no header": ("\n".join(LINES), "has no header"),
    "missing column": (
        TEXT.replace("voltage_v", "reading"),
        "no column voltage_v.*'reading'.*--column voltage=",
    ),
    "doubled column": (
        TEXT.replace("temperature_c", "Current_A"),
        "more than one column current_a",
    ),
    "binary": (np.random.default_rng(0).bytes(5000), "binary"),
    "too many columns": (TEXT.replace(HEADER, HEADER + ",x" * 6000), "over 5,000 columns"),
    "gzip bomb": (gzip.compress(TEXT.encode() + (b" " * 9999 + b"\n") * 2000), "200 times"),
    "ULog": (b"ULog\x01\x12\x35\x01\0\0\0", "cannot be read as a PX4 ULog"),
    "workbook": (b"PK\x03\x04rest", "workbook"),
    "endless line": (b"7" * 3_000_000, "a line of over"),
    "endless header": (TEXT.replace(HEADER, HEADER + "," * 200_000), "a line of over"),
    "cut gzip": (gzip.compress(TEXT.encode())[:-20], "incomplete gzip"),
    "cut parquet": (as_parquet(FRAME)[:-20], "damaged Parquet"),
    "empty parquet": (as_parquet(FRAME.clear()), "has no rows"),
    "parquet flags": (as_parquet(FRAME.cast({"current_a": pl.Boolean})), "type Boolean"),
    "column of text": (
        with_column(1, lambda k: "high"),
        "current_a holds text such as 'high'.*line 2",
    ),
    "dates": (with_column(0, lambda k: "2026-03-01"), "stands still"),
    "epoch milliseconds": (with_column(0, lambda k: f"{1.7e12 + k}"), "impossible values"),
    "no times": (with_column(0, lambda k: ""), "time_s is missing"),
    "no voltages": (with_column(2, lambda k: ""), "voltage_v holds no reading"),
    "decimal commas among commas": (TEXT.replace(".", ","), "fields do not match"),
    "clock restarts": (with_column(0, lambda k: str(k % 150)), "runs backwards at line 152"),
    "clock stutters": (with_column(0, lambda k: str(k - 3 * (k % 4 == 3))), "runs backwards"),
    "clock stands": (with_column(0, lambda k: str(k // 10)), "stands still"),
}


@pytest.mark.parametrize("defect", REFUSED)
def test_bad_input_is_refused_in_one_line_that_names_the_file(save, defect):
    content, cause = REFUSED[defect]
    path = save(content)
    with pytest.raises(InputError, match=cause) as refusal:
        read_log(path)
    assert str(refusal.value).startswith(f"{path}: ")
    assert "\n" not in str(refusal.value)


def test_missing_file_and_folder_are_refused(tmp_path):
    with pytest.raises(InputError, match="No such file"):
        read_log(tmp_path / "absent.csv")
    with pytest.raises(InputError, match="is a folder"):
        read_log(tmp_path)


@pytest.mark.parametrize("rows", [[0], [100], [100, 101, 102], [ROWS - 2]])
@pytest.mark.parametrize("time", ["1e9", "oops", "", "inf"])
def test_a_wild_time_costs_only_its_own_row(save, rows, time):
    log = read_log(save(with_lines(dict.fromkeys(rows, f"{time},1,4,25"))))
    assert_rows(log, np.delete(np.arange(ROWS), rows))
    (note,) = log.notes
    assert f"dropped {len(rows)} row" in note
    assert f"line {rows[0] + 2}" in note


@pytest.mark.parametrize(("time", "why"), [("0", "out of order"), ("99.5", "repeated")])
def test_a_time_that_does_not_advance_is_dropped(save, time, why):
    log = read_log(save(with_lines({100: f"{time},1,4,25"})))
    assert_rows(log, np.arange(ROWS) != 100)
    assert why in log.notes[0]


def test_a_real_gap_is_kept(save):
    log = read_log(save(with_column(0, lambda k: str(k + 10**6 * (k > 99)))))
    assert (len(log.time_s), log.notes) == (ROWS, ())


@pytest.mark.parametrize("cell", ["ERR", "", "NaN", "inf", "1e38", '"3.9'])
def test_a_bad_reading_becomes_unknown_and_is_reported(save, cell):
    log = read_log(save(with_lines({7: f"7.5,0.5,{cell},25"})))
    assert_array_equal(log.time_s, TIME_S)
    assert np.flatnonzero(np.isnan(log.voltage_v)).tolist() == [7]
    assert any("voltage_v is unknown in 1 row (line 9)" in note for note in log.notes)


def test_values_of_a_ragged_row_never_slip_into_other_columns(save):
    # Together these have the right number of commas.
    log = read_log(save(with_lines({7: "7.5,3.9,25", 9: "9.5,0,5,3.9,25"})))
    assert_array_equal(log.time_s, TIME_S)
    assert np.flatnonzero(np.isnan(log.current_a)).tolist() == [7, 9]
    assert "too few or too many fields" in log.notes[0]


@pytest.mark.parametrize("kept", range(1, len(LINES[-1])))
def test_a_last_line_cut_anywhere_is_dropped(save, kept):
    log = read_log(save("\n".join([HEADER, *LINES[:-1], LINES[-1][:kept]])))
    assert_rows(log, slice(-1))
    assert log.notes == ("dropped the last line, which is cut short",)


def test_a_misnamed_temperature_is_pointed_out(save):
    log = read_log(save(TEXT.replace("temperature_c", "Motor_Temp")))
    assert np.isnan(log.temperature_c).all()
    assert "'Motor_Temp' is not read" in log.notes[0]


def test_the_counter_is_read_for_fitting_but_not_for_replay(save):
    path = save(TEXT.replace("temperature_c", "ah_discharged"))
    assert_array_equal(read_log(path).ah_discharged, TEMPERATURE_C)
    assert [chunk.ah_discharged for chunk in LogStream(path)] == [None]


def test_an_empty_counter_is_no_counter(save):
    log = read_log(save(with_column(3, lambda k: "").replace("temperature_c", "ah_discharged")))
    assert (log.ah_discharged, log.notes) == (None, ())


GLITCHES = ["1e9,1,4,25", "0,1,4,25", "x", "", '5,"', "1,2,3,4,5,6", HEADER]


@given(
    st.dictionaries(st.integers(0, ROWS - 1), st.sampled_from(GLITCHES), max_size=6),
    st.integers(50, 5000),
)
def test_where_blocks_end_changes_nothing(tmp_path_factory, glitches, block_bytes):
    path = tmp_path_factory.mktemp("blocks") / "log.csv"
    path.write_text(with_lines(glitches))
    whole = read_log(path)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(csv_text, "BLOCK_BYTES", block_bytes)
        patch.setattr(reader, "_SCRAP_ROWS", 0)
        stream = LogStream(path)
        chunks = list(stream)
    assert len(chunks) > 1
    assert_array_equal(np.concatenate([chunk.time_s for chunk in chunks]), whole.time_s)
    assert_array_equal(np.concatenate([chunk.current_a for chunk in chunks]), whole.current_a)
    assert stream.notes == whole.notes
    assert (np.diff(whole.time_s) > 0).all()


def test_parquet_comes_in_blocks(save, monkeypatch):
    monkeypatch.setattr(parquet_format, "BLOCK_ROWS", 120)
    chunks = list(LogStream(save(as_parquet(FRAME), "[odd]*.parquet")))
    assert len(chunks) > 1
    assert_array_equal(np.concatenate([chunk.voltage_v for chunk in chunks]), VOLTAGE_V)


@given(
    st.sampled_from(["plain", "gzip", "parquet", "quotes"]),
    st.lists(st.tuples(st.floats(0, 1), st.binary(max_size=8)), min_size=1, max_size=4),
)
def test_a_damaged_file_is_read_or_refused_but_never_crashes(tmp_path_factory, form, damage):
    content = HARMLESS[form]
    content = bytearray(content.encode() if isinstance(content, str) else content)
    for share, junk in damage:
        place = int(share * len(content))
        content[place : place + 4] = junk
    path = tmp_path_factory.mktemp("damaged") / "log"
    path.write_bytes(content)
    try:
        log = read_log(path)
    except InputError:
        return
    assert (np.diff(log.time_s) > 0).all()


def test_a_log_too_long_for_memory_is_refused(save, monkeypatch):
    monkeypatch.setattr(reader, "MAX_ROWS_IN_MEMORY", 100)
    with pytest.raises(InputError, match="over 100 rows"):
        read_log(save(TEXT))


def test_arrays_are_cleaned_as_files_are():
    current_a = np.ma.masked_array(CURRENT_A, TIME_S == 3.5)
    log = log_from_arrays("arrays", np.where(TIME_S == 9.5, 0, TIME_S), current_a, VOLTAGE_V, 25)
    assert len(log.time_s) == ROWS - 1
    assert np.isnan(log.current_a[3])
    assert set(log.temperature_c) == {25.0}
    assert "index 9" in log.notes[0]


@pytest.mark.parametrize(
    ("time_s", "cause"),
    [(TIME_S[1:], "shape"), (TIME_S.astype("datetime64[s]"), "plain numbers"), (["a"], "plain")],
)
def test_unusable_arrays_are_refused(time_s, cause):
    with pytest.raises(InputError, match=cause):
        log_from_arrays("arrays", time_s, CURRENT_A, VOLTAGE_V)


@pytest.mark.parametrize(
    ("path", "name"),
    [("a/b.csv.gz", "b"), ("agv7.2026-03-01.CSV", "agv7.2026-03-01"), ("run.078", "run.078")],
)
def test_a_name_loses_only_its_extensions(path, name):
    assert log_name(path) == name


def test_measured_logs_read_as_numpy_reads_them(measured_data):
    for name in ("panasonic_18650pf/25c_us06", "lead_acid_12v/room_ten_days"):
        path = measured_data / f"{name}.csv.gz"
        table, log = np.genfromtxt(path, delimiter=",", names=True), read_log(path)
        for column in table.dtype.names:
            assert_array_equal(getattr(log, column), table[column])
