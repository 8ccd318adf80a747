"""`agvbms replay` as a user runs it."""

import signal
import subprocess
import sys
import time
from pathlib import Path

import numba
import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from agvbms import Gauge
from agvbms._kernels.base.estimate import Estimate
from agvbms._kernels.base.language import field_names
from agvbms_host._cli import compiling
from agvbms_host._logs import resample
from agvbms_host._logs.formats import csv_text
from agvbms_host._logs.writer import flag_texts


def files():
    return sorted(str(path) for path in Path().rglob("*"))


def read(path):
    return pl.read_csv(path, infer_schema_length=None)


@pytest.mark.parametrize("estimator", ["default", "qb", "ekf"])
def test_each_row_is_what_a_vehicles_gauge_would_say(replay, save, hour, profile, estimator):
    log = hour.head(400)
    options = ["--estimator", estimator, "--soc0", 0.7, "--cycle-time-s", 30, "--reserve", 0.2]
    assert replay(save(log), "-o", "out.csv", *options).exit_code == 0
    out = read("out.csv")
    assert out.columns == ["time_s", *field_names(Estimate)]

    gauge = Gauge(profile, estimator, 0.7, cycle_time_s=30, reserve=0.2)
    names = ["soc", "soc_low", "soc_high", "voltage_model_v", "cycles_remaining"]
    expected = []
    for readings in log.select("current_a", "voltage_v", "temperature_c").iter_rows():
        gauge.step(*readings)
        expected.append([getattr(gauge, name) for name in names])
    assert_allclose(out.select(names).cast(pl.Float64).to_numpy(), expected, rtol=0, atol=1e-5)


def test_times_are_exact_and_unknowns_are_empty(replay, save, hour):
    time_s = 1.7e9 + np.cumsum(np.random.default_rng(0).uniform(0.1, 3.0, len(hour)))
    log = hour.with_columns(time_s=time_s)
    log[list(range(100, 200)), "voltage_v"] = None
    replay(save(log), "-o", "out.csv")
    out = read("out.csv")
    assert_array_equal(out["time_s"], time_s)
    assert out["cycles_remaining"].null_count() == len(out)
    assert "voltage_missing" in out["faults"][190]
    text = Path("out.csv").read_text().lower()
    assert "nan" not in text
    assert '"' not in text


def test_flags_are_names_joined_by_plus():
    assert flag_texts(np.array([0, 5, 5, 2, 0]), "abc").to_list() == [None, "a+c", "a+c", "b", None]


@pytest.mark.parametrize("spacing_s", [0.01, 0.7, 1.0, 45.0])
def test_streaming_in_small_pieces_gives_the_same_file(replay, save, hour, monkeypatch, spacing_s):
    log = save(hour.head(400).with_columns(pl.col("time_s") * spacing_s))
    whole = replay(log, "-o", "whole.csv", "--reference", "soc_true", "--json").json()["logs"][0]
    monkeypatch.setattr(csv_text, "BLOCK_BYTES", 5000)
    monkeypatch.setattr(resample, "BATCH_LENGTH", 40)
    pieces = replay(log, "-o", "pieces.csv", "--reference", "soc_true", "--json").json()["logs"][0]
    assert Path("pieces.csv").read_bytes() == Path("whole.csv").read_bytes()
    assert pieces["reference"] == pytest.approx(whole["reference"])
    assert pieces["discharged_ah"] == pytest.approx(whole["discharged_ah"])


def test_parquet_and_gzip_hold_what_csv_holds(replay, save, hour, monkeypatch):
    monkeypatch.setattr(resample, "BATCH_LENGTH", 300)
    replay(save(hour), "-o", "out.csv")
    replay("log.csv", "-o", "out.csv.gz")
    hour.write_parquet("log.parquet")
    replay("log.parquet", "-o", "folder/", "--format", "parquet")
    assert read("out.csv.gz").equals(read("out.csv"))
    out = pl.read_parquet("folder/log.parquet")
    assert out.null_count().equals(read("out.csv").null_count())
    assert_allclose(out["soc"], read("out.csv")["soc"], rtol=0, atol=1e-6)
    assert pl.read_parquet_metadata("folder/log.parquet")["format_version"] == "1"
    assert [path.name for path in Path("folder").iterdir()] == ["log.parquet"]


def test_the_runtime_is_the_one_asked_for(replay, save, hour, monkeypatch):
    replay(save(hour.head(100)), "-o", "numba.csv")
    monkeypatch.setattr("agvbms_host._targets.runtimes.numba_runner.NumbaRunner", None)
    assert replay("log.csv", "-o", "python.csv", "--runtime", "python").exit_code == 0
    assert_allclose(read("python.csv")["soc"], read("numba.csv")["soc"], atol=1e-5)


def test_a_missing_program_is_status_3_and_one_message(replay, save, hour, monkeypatch):
    monkeypatch.setenv("PATH", "")
    done = replay(save(hour, "a.csv"), save(hour, "b.csv"), "--runtime", "micropython")
    assert (done.exit_code, len(done.stderr.splitlines())) == (3, 1)


def test_the_score_matches_one_worked_out_from_the_output(replay, save, hour):
    log = hour.with_columns(pl.col("soc_true") - np.linspace(0, 0.2, len(hour)))
    done = replay(save(log), "-o", "out.csv", "--reference", "soc_true", "--json")
    out, truth = read("out.csv"), log["soc_true"].clip(0, 1)
    error = (out["soc"] - truth).abs()
    score = done.json()["logs"][0]["reference"]
    assert score["rmse"] == pytest.approx((error**2).mean() ** 0.5, abs=1e-5)
    assert score["worst_error"] == pytest.approx(error.max(), abs=1e-5)
    held = (out["soc_low"] <= truth) & (truth <= out["soc_high"])
    assert 0 < score["coverage"] < 1
    assert score["coverage"] == pytest.approx(held.mean(), abs=2e-3)

    replay(save(log.drop("soc_true")), "-o", "blind.csv")
    assert Path("blind.csv").read_bytes() == Path("out.csv").read_bytes()


@pytest.mark.parametrize("counter", ["ah_discharged", "Drawn_Ah"])
def test_a_counter_is_a_reference_too(replay, save, hour, profile, counter):
    log = save(hour.with_columns(((1 - pl.col("soc_true")) * profile.capacity_ah).alias(counter)))
    by_soc, by_counter = (
        replay(log, "--reference", column, "--json").json()["logs"][0]["reference"]["rmse"]
        for column in ("soc_true", counter)
    )
    assert by_counter == pytest.approx(by_soc)


def test_summary_report_and_warnings(replay, save, hour):
    hour[50, "time_s"] = 3.0
    done = replay(save(hour, "[red]<b>.csv"), "--reference", "soc_true", "--report", "page.html")
    assert done.stderr == (
        "warning: [red]<b>.csv: dropped 1 row (line 52), with a time out of order\n"
    )
    assert done.stdout.startswith("[red]<b>\n")
    page = Path("page.html").read_text()
    assert "[red]<b>" not in page
    for text in ("3,599 rows", "points RMS"):
        assert text in done.stdout
        assert text in page
    assert files() == ["[red]<b>.csv", "page.html"]


def test_one_row_is_enough(replay, save, hour):
    (summary,) = replay(save(hour.head(1)), "--report", "page.html", "--json").json()["logs"]
    assert summary["final"]["soc_low"] <= hour["soc_true"][0] <= summary["final"]["soc_high"]


def test_one_bad_log_does_not_lose_the_others(replay, save, hour):
    logs = [save(hour, "a.csv"), save(hour.drop("current_a"), "bad.csv"), save(hour[9:], "c.1.csv")]
    done = replay(*logs, "-o", "out", "--report", "page.html", "--jobs", 3)
    assert done.exit_code == 2
    assert done.stderr.startswith("error: bad.csv: has no column current_a")
    assert "Replayed 2 of 3 logs." in done.stdout
    assert files() == [
        "a.csv",
        "bad.csv",
        "c.1.csv",
        "out",
        "out/a.csv",
        "out/c.1.csv",
        "page.html",
    ]
    replay("c.1.csv", "-o", "alone.csv")
    assert Path("alone.csv").read_bytes() == Path("out/c.1.csv").read_bytes()


def test_a_defect_found_late_leaves_the_old_output_alone(replay, save, hour, monkeypatch):
    monkeypatch.setattr(csv_text, "BLOCK_BYTES", 5000)
    Path("out.csv").write_text("old")
    done = replay(save(pl.concat([hour, hour])), "-o", "out.csv", "--report", "new/page.html")
    assert "runs backwards at line 3602" in done.refusal()
    assert (files(), Path("out.csv").read_text()) == (["log.csv", "out.csv"], "old")


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["b/log.csv", "-o", "out"], "would both be written"),
        (["-o", "./log.csv"], "destroy the input"),
        (["-o", "."], "destroy the input"),
        (["--report", "b/../log.csv"], "destroy the input"),
        (["-o", "out.csv", "--report", "out.csv"], "a name of its own"),
        (["-o", "out.csv", "--report", "log.csv/page.html"], "cannot be written"),
        (["-o", "log.csv/out.csv"], "cannot be written"),
        (["other.csv", "-o", "b/log.csv"], "need a folder"),
        (["-o", "out.csv", "--format", "parquet"], "end its name in .parquet"),
        (["--soc0", "80"], "write 80 % as 0.8"),
        (["--soc0", "nan"], "--soc0"),
        (["--cycle-time-s", "0"], "--cycle-time-s"),
        (["--max-gap-s", "0.5"], "at least the profile's step"),
        (["--estimator", "best"], "--estimator"),
        (["--reference", "truth"], "has no column truth"),
        (["-o", "out.csv", "--reference", "voltage_v"], "SOC runs from 0 to 1"),
        (["--profile", "b/log.csv"], "not valid JSON"),
    ],
)
def test_refusals_change_no_file(replay, save, hour, arguments, cause):
    save(hour, "b/log.csv")
    original = save(hour).read_bytes()
    assert cause in replay("log.csv", *arguments).refusal()
    assert (files(), Path("log.csv").read_bytes()) == (["b", "b/log.csv", "log.csv"], original)


def test_the_profile_is_never_overwritten(replay, save, hour, profile_file):
    assert "destroy the input" in replay(save(hour), "-o", profile_file).refusal()


@pytest.mark.parametrize(("stop", "status"), [(signal.SIGINT, 130), (signal.SIGTERM, 143)])
def test_stopping_is_quiet_and_leaves_nothing(save, hour, profile_file, stop, status):
    years = hour.with_columns(pl.col("time_s") * 1e6)
    arguments = [save(years, "a.csv"), save(years, "b.csv"), "-o", "out", "--max-gap-s", "1e9"]
    with subprocess.Popen(
        [sys.executable, "-m", "agvbms_host", "replay", "--profile", profile_file, *arguments],
        stderr=subprocess.PIPE,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),  # noqa: PLW1509
    ) as process:
        try:
            while process.poll() is None and not any(
                path.stat().st_size for path in Path().glob("out/.partial-*")
            ):
                time.sleep(0.05)
            process.send_signal(stop)
            assert process.wait(60) == status
        finally:
            process.kill()
        assert b"Traceback" not in process.stderr.read()
    assert [name for name in files() if name != "out"] == ["a.csv", "b.csv"]


def test_compiling_is_announced_once(capsys, monkeypatch):
    monkeypatch.setattr(compiling, "_PATIENCE_S", 0.0)
    with compiling.announce_compiling():
        numba.njit(lambda x: x + 1)(1)
        numba.njit(lambda x: x + 2)(1)
    assert capsys.readouterr().err.count("Compiling") == 1
