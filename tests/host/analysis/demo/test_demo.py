import shlex
from pathlib import Path

import polars as pl
import pytest


@pytest.fixture(scope="module")
def demo(cli, tmp_path_factory):
    """The demo's folder, whose name needs quoting, and what the demo printed."""
    folder = tmp_path_factory.mktemp("demo") / "it's a demo"
    done = cli("demo", "-o", folder)
    assert done.exit_code == 0, done.stderr
    return folder, done


def test_the_demo_names_its_report_and_warns_of_nothing(demo):
    folder, done = demo
    assert f"Open {(folder / 'report.html').as_uri()}" in done.stdout
    assert "simulated_nmc_shift" in (folder / "report.html").read_text(encoding="utf-8")
    assert "warning" not in done.stderr


def test_the_gauge_follows_the_simulated_shift(demo):
    folder, _ = demo
    shift = pl.read_csv(folder / "simulated_nmc_shift.csv.gz")
    truth = shift["soc_true"]
    estimates = pl.read_csv(folder / "simulated_nmc_estimates.csv", infer_schema_length=None)
    assert ((estimates["soc"] - truth) ** 2).mean() ** 0.5 < 0.015
    assert ((estimates["soc_low"] <= truth) & (truth <= estimates["soc_high"])).mean() > 0.97
    assert ((estimates["voltage_model_v"] - shift["voltage_v"]) ** 2).mean() ** 0.5 < 0.1
    assert estimates["faults"].fill_null("").unique().to_list() == [""]


def test_the_printed_commands_can_be_typed_again(cli, demo):
    folder, done = demo
    fit, replay = (shlex.split(line)[2:] for line in done.stdout.splitlines() if line[:2] == "$ ")
    assert replay[1] not in fit  # the shift is held out
    estimates = folder / "simulated_nmc_estimates.csv"
    before = estimates.read_bytes()
    estimates.unlink()
    assert cli(*replay).exit_code == 0
    assert estimates.read_bytes() == before


def test_a_file_in_the_folders_place_is_refused(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("agvbms-demo").write_text("mine")
    assert "agvbms-demo" in cli("demo").refusal()
    assert Path("agvbms-demo").read_text() == "mine"
