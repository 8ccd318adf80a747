"""`agvbms diagnose` on a simulated shift of a 7-cell, 40 Ah pack."""

import json

import numpy as np
import polars as pl
import pytest

from agvbms_host._logs.reader import read_log
from agvbms_host._profiles.fit.fitting import fit_profile
from agvbms_host._profiles.fit.settings import FitSettings
from agvbms_host._profiles.store import write_document

LOGS = "host_tools/agvbms_host/_analysis/demo/logs"
TIME_S = pl.col("time_s")


@pytest.fixture(scope="module")
def profile(repository, tmp_path_factory):
    logs = [read_log(repository / LOGS / f"simulated_nmc_{t}.csv.gz") for t in ("ocv", "drive")]
    path = tmp_path_factory.mktemp("profile") / "pack.json"
    write_document(path, fit_profile(logs, FitSettings("nmc")))
    return path


@pytest.fixture(scope="module")
def shift(repository):
    table = pl.read_csv(repository / LOGS / "simulated_nmc_shift.csv.gz", infer_schema_length=None)
    return table.drop("soc_true")


@pytest.fixture
def run(cli, profile, tmp_path):
    def run(table, *options):
        table.write_csv(tmp_path / "log.csv")
        return cli("diagnose", tmp_path / "log.csv", "--profile", profile, *options)

    return run


def offset(table, column, size, from_s, to_s=np.inf):
    return table.with_columns(pl.col(column) + size * TIME_S.is_between(from_s, to_s, "left"))


def findings(finished):
    assert finished.exit_code == 1, finished.stdout + finished.stderr
    return json.loads(finished.stdout)["findings"]


def test_a_healthy_log_exits_0(run, shift):
    document = run(shift, "--json", "--soc0", 0.72).json()
    assert (document["healthy"], document["findings"], document["warnings"]) == (True, [], [])
    assert 0.8 < document["judged_s"] / document["duration_s"] < 1
    assert "no sensor fault found" in run(shift).stdout


@pytest.mark.parametrize(("column", "size"), [("current_a", -10.0), ("voltage_v", 0.7)])
def test_a_step_is_named_and_taken_out(run, cli, profile, shift, tmp_path, column, size):
    mended = tmp_path / "mended.csv"
    (found,) = findings(run(offset(shift, column, size, 9000), "--json", "-o", mended))
    assert (found["kind"], found["sensor"], found["time_s"]) == ("step", column[:-2], 9000)
    assert found[column] == pytest.approx(size, rel=0.05)
    assert (pl.read_csv(mended)[column] - shift[column]).abs().max() < 0.05 * abs(size)
    assert cli("diagnose", mended, "--profile", profile).exit_code == 0


def test_steps_in_both_sensors_are_told_in_words(run, shift):
    finished = run(offset(offset(shift, "current_a", 10, 9000), "voltage_v", 0.7, 9000))
    assert finished.exit_code == 1
    assert "9000 s: step, both sensors: current reads" in finished.stdout
    assert "V high" in finished.stdout


def test_a_finding_has_its_date_and_the_corrected_log_keeps_the_cells(run, shift, tmp_path):
    cells = {f"cell0{number}_v": pl.col("voltage_v") / 7 for number in range(1, 8)}
    table = offset(shift.with_columns(**cells, bms_soc=0.5), "current_a", -10.0, 9000)
    finished = run(table.with_columns(TIME_S + 1_772_323_200), "-o", tmp_path / "out.csv")
    assert "2026-03-01 02:30:00 UTC: step, current sensor" in finished.stdout
    assert {*cells, "bms_soc"} <= {*pl.read_csv(tmp_path / "out.csv").columns}


def test_a_fault_that_goes_away_is_two_steps(run, shift):
    first, second = findings(run(offset(shift, "voltage_v", -0.7, 7000, 9000), "--json"))
    assert (first["time_s"], second["time_s"]) == (7000, 9000)
    assert [first["voltage_v"], second["voltage_v"]] == pytest.approx([-0.7, 0.7], abs=0.05)


def test_a_drift_has_both_estimates_and_is_not_corrected(run, shift, tmp_path):
    ramp_a = 10 * ((TIME_S - 6000) / 2400).clip(0, 1)
    drifting = shift.with_columns(pl.col("current_a") + ramp_a)
    finished = run(drifting, "--json", "-o", tmp_path / "out.csv")
    (found,) = findings(finished)
    assert (found["kind"], found["sensor"]) == ("drift", "unknown")
    assert 6000 < found["time_s"] < 10000
    assert found["current_a"] == pytest.approx(10, rel=0.3)
    assert found["voltage_v"] > 0
    assert "still holds" in finished.stderr
    assert pl.read_csv(tmp_path / "out.csv")["current_a"].to_numpy() == pytest.approx(
        drifting["current_a"].to_numpy(), abs=1e-4
    )
    assert "drift, sensor unknown" in run(drifting).stdout


@pytest.mark.parametrize(("column", "reading"), [("voltage_v", 0.0), ("current_a", None)])
def test_a_dead_sensor_is_a_dropout(run, shift, column, reading):
    dead = pl.when(TIME_S.is_between(9000, 9500)).then(reading).otherwise(column).alias(column)
    (found,) = findings(run(shift.with_columns(dead), "--json"))
    assert (found["kind"], found["sensor"]) == ("dropout", column[:-2])
    assert (found["time_s"], found["until_s"]) == (9000, 9500)


@pytest.mark.parametrize("column", ["voltage_v", "current_a"])
def test_a_frozen_sensor_is_a_fault(run, shift, column):
    frozen = pl.when(TIME_S < 3000).then(column).forward_fill()
    assert findings(run(shift.with_columns(frozen), "--json"))[0]["time_s"] >= 3000


def test_stray_readings_are_no_fault(run, shift):
    spiked = offset(offset(shift, "voltage_v", 3, 5000, 5002), "current_a", 200, 9000, 9001)
    assert run(spiked).exit_code == 0


@pytest.mark.parametrize("rows", [10, 60])
def test_slow_rows_without_a_temperature_are_no_fault(run, shift, rows):
    slow = shift.group_by(TIME_S // rows, maintain_order=True).agg(
        TIME_S.last().alias("end_s"), pl.col("current_a", "voltage_v").mean()
    )
    assert run(slow.drop("time_s").rename({"end_s": "time_s"})).exit_code == 0


def test_only_a_guessed_profile_is_warned_of(cli, run, shift, tmp_path):
    assert "only a guess" not in run(shift[:1000]).stderr
    sheet = ("--chemistry", "nmc", "--cells-series", 7, "--capacity-ah", 40)
    cli("profiles", *sheet, "-o", tmp_path / "sheet.json")
    done = cli("diagnose", tmp_path / "log.csv", "--profile", tmp_path / "sheet.json")
    assert "only a guess" in done.stderr


def test_a_wrong_soc0_is_ignored_with_a_warning(run, shift):
    finished = run(shift, "--soc0", 0.3)
    assert finished.exit_code == 0
    assert "--soc0 0.3 was ignored" in finished.stderr


def test_bad_input_is_refused(run, shift, tmp_path):
    assert "nothing to judge" in run(shift.head(200)).refusal()
    assert "write 80 % as 0.8" in run(shift, "--soc0", 80).refusal()
    assert "destroy the input" in run(shift, "-o", tmp_path / "log.csv").refusal()
    assert "whole pack's" in run(shift.with_columns(pl.col("voltage_v") / 7)).refusal()
    assert "45 at most" in run(shift.with_columns(TIME_S * 500)).refusal()
