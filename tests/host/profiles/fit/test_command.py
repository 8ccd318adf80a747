"""`agvbms fit` as a user meets it, on logs of the scripted reference cell."""

import json

import numpy as np
import polars as pl
import pytest
from fixtures.reference_cell import CAPACITY_AH, fitting_logs, held, simulate, working

from agvbms import load_profile


@pytest.fixture
def fit(cli, tmp_path):
    """`fit(logs, *options)` writes the logs, and fits them into tmp_path/pack.json."""

    def run(logs, *options, chemistry="nmc"):
        paths = [tmp_path / f"log{index}.csv" for index in range(len(logs))]
        for path, log in zip(paths, logs, strict=True):
            pl.DataFrame(log).drop("soc_true").write_csv(path, float_precision=4)
        return cli("fit", *paths, "--chemistry", chemistry, "-o", tmp_path / "pack.json", *options)

    return run


def drive(**changes):
    log = simulate(np.append(held((60, 0)), working(8000, 32.0)), 1.0)
    return log | {name: change(log) for name, change in changes.items()}


def test_it_prints_what_it_found_and_writes_a_small_profile(fit, tmp_path):
    done = fit(fitting_logs(), "--v-min", 3.15)

    assert done.exit_code == 0, done.stderr
    for text in ("Capacity", "Resistance", "Voltage error", "0% to 100%", "25 to 25 °C", "below"):
        assert text in done.stdout
    load_profile(str(tmp_path / "pack.json"))
    assert (tmp_path / "pack.json").stat().st_size < 12_000


def test_it_recovers_the_pack_from_a_series_string(fit):
    logs = [log | {"voltage_v": 13 * log["voltage_v"]} for log in fitting_logs()]
    found = fit(logs, "--json", "--v-min", 13 * 3.15).json()

    assert found["cells_series"] == 13
    assert found["capacity_source"] == "measured"
    assert found["capacity_ah"] == pytest.approx(CAPACITY_AH, rel=0.002)
    ten_seconds_ohm = 0.0015 + 0.0007 * (1 - np.exp(-1)) + 0.001 * (1 - np.exp(-0.05))
    assert found["resistance_ohm"] == pytest.approx(13 * ten_seconds_ohm, rel=0.04)
    assert found["voltage_rmse_v"] < 13 * 0.003


@pytest.mark.parametrize(
    ("chemistry", "cells", "cell_limit_v"),
    [("lfp", 16, 3.5), ("lfp", 15, 3.65), ("nmc", 24, 4.1), ("nmc", 24, 4.2), ("nmc", 7, 4.0)],
)
def test_a_lowered_limit_does_not_change_the_cell_count(fit, chemistry, cells, cell_limit_v):
    log = simulate(working(5000, 32.0), 0.8, chemistry)
    log["voltage_v"] *= cells
    options = ("--capacity-ah", 80, "--v-max", round(cells * cell_limit_v, 2), "--json")

    assert fit([log], *options, chemistry=chemistry).json()["cells_series"] == cells


def test_declared_tolerances_and_step_are_stored(fit, tmp_path):
    options = ("--current-offset-a", 0.2, "--current-gain", 0.005, "--voltage-error-v", 0.002)
    assert fit([drive()], "--capacity-ah", 80, "--step-s", 0.5, *options).exit_code == 0

    document = json.loads((tmp_path / "pack.json").read_text())
    assert list(document["sensors"].values()) == [0.2, 0.005, 0.002]
    assert document["pack"]["step_s"] == 0.5


@pytest.mark.parametrize(
    ("log", "advice"),
    [
        (simulate(working(5000, 32.0), 0.8), "Charge until"),
        (simulate(np.append(held((60, 0)), working(4000, 32.0)), 1.0), "to the cut-off"),
        (simulate(held((600, 0), (35_000, 8), (600, 0)), 1.0), "real load"),
        (drive(), "whole charge"),
    ],
)
def test_it_names_the_test_that_is_missing(fit, log, advice):
    assert advice in fit([log], "--capacity-ah", 80, "--json").json()["next_test"]


@pytest.mark.parametrize(
    ("log", "options", "reason"),
    [
        (drive(current_a=lambda log: -log["current_a"]), (), "sign is reversed"),
        (drive(current_a=lambda log: 1000 * log["current_a"]), ("--capacity-ah", 80), "amperes"),
        (drive(voltage_v=lambda log: 1000 * log["voltage_v"]), ("--v-max", 4.2), "Check the unit"),
        (drive(voltage_v=lambda log: 0 * log["voltage_v"] + 3.7), (), "never answers"),
        (drive(temperature_c=lambda log: log["temperature_c"] + 273), (), "temperature"),
        (drive(ah_discharged=lambda log: log["soc_true"] * 80), (), "ah_discharged does not"),
        (drive(ah_discharged=lambda log: (0.5 - log["soc_true"]) * 80), (), "not 0 at full"),
        (drive(), ("--cells-series", 4), "4 nmc cell"),
        (drive(), ("--v-min", 4.3, "--v-max", 4.2), "must be below"),
        (drive(), ("--capacity-ah", "nan"), "above 0"),
        (drive(), ("--current-gain", 3), "fraction"),
        (drive(), ("--from", "a123-lfp"), "same chemistry"),
        (drive(), ("--from", "lg-18650hg2", "--capacity-ah", 80), "Scale it"),
        (simulate(held((7200, 20)), 0.9), (), "never answers"),
        (simulate(working(300, 32.0), 0.9), (), "ten minutes"),
        (simulate(working(20, 32.0), 0.9), (), "needs 30"),
        (simulate(working(900, 20.0), 0.7), (), "--capacity-ah"),
    ],
)
def test_data_that_identifies_no_model_is_refused_with_the_reason(
    fit, tmp_path, log, options, reason
):
    assert reason in fit([log], *options).refusal()
    assert not (tmp_path / "pack.json").exists()


def test_an_unknown_chemistry_is_refused_with_the_choices(fit):
    assert "lead-acid" in fit([drive()], chemistry="agm").refusal()


def test_a_few_glitched_rows_are_reported_and_change_little(fit):
    log = drive()
    clean = fit([log], "--capacity-ah", 80, "--json").json()
    log["voltage_v"][[500, 3000]] = 0.0, np.nan
    glitched = fit([log], "--capacity-ah", 80, "--json")

    assert "impossible voltage" in glitched.stderr
    assert glitched.json()["resistance_ohm"] == pytest.approx(clean["resistance_ohm"], rel=0.01)
