"""`agvbms convert`."""

import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from agvbms_host._logs.reader import read_log

HEADER = "Time,Current (mA),Voltage (V),Temp (K),=cmd|x"


@pytest.fixture
def log(tmp_path):
    """A coin cell's current, which rounding would lose; charge is positive."""
    rows = [
        f"2026-03-01T00:00:{k:02}.5Z,{-0.24871 * (k > 9)},{3.1 - 0.1 * (k > 9)},300,=1+1"
        for k in range(20)
    ]
    path = tmp_path / "=2+2.txt"
    path.write_text("\n".join([HEADER, *rows, ""]))
    return path


@pytest.mark.parametrize("name", ["a.csv", "a.csv.gz", "a.parquet", "a.bdf.csv", "a.bdf.parquet"])
def test_what_is_written_reads_back_equal_and_without_remark(cli, log, name):
    output = log.with_name(name)
    assert cli("convert", log, "-o", output, "--json").json()["rows"] == 20
    before, after = read_log(log), read_log(output)
    assert after.current_a[-1] == pytest.approx(0.00024871)
    for column in ("current_a", "voltage_v", "temperature_c"):
        assert_array_equal(getattr(after, column), getattr(before, column))
    assert_allclose(after.time_s, before.time_s - before.time_s[0] * ("bdf" in name))
    assert after.notes == ()


def test_bdf_counts_charge_as_positive_and_keeps_the_date(cli, log):
    cli("convert", log, "-o", output := log.with_name("a.bdf.csv"))
    row = pl.read_csv(output).row(-1, named=True)
    assert (row["Test Time / s"], row["Unix Time / s"]) == (19, 1772323219.5)
    assert row["Current / A"] == pytest.approx(-0.00024871)


def test_no_text_of_the_log_reaches_a_spreadsheet(cli, log):
    cli("convert", log, "-o", output := log.with_name("a.csv"))
    assert output.read_text().startswith("time_s,current_a,voltage_v,temperature_c\n")
    assert "=" not in output.read_text()


def test_a_testers_counter_is_kept(cli, log):
    log.write_text("time_s,current_a,voltage_v,ah_discharged\n0,1,4,0\n36,1,4,0.01\n")
    cli("convert", log, "-o", output := log.with_name("a.csv"))
    assert read_log(output).ah_discharged.tolist() == [0, 0.01]


def test_a_refusal_leaves_no_file(cli, log):
    assert "destroy" in cli("convert", log, "-o", log).refusal()
    assert ".parquet" in cli("convert", log, "-o", log.with_name("a.xlsx")).refusal()
    log.write_text(HEADER + "\n")
    assert "no rows" in cli("convert", log, "-o", log.with_name("a.csv")).refusal()
    assert list(log.parent.iterdir()) == [log]
