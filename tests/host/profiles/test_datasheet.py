"""Profiles from a datasheet, and what `fit --from` makes of them."""

import json

import numpy as np
import polars as pl
import pytest
from fixtures.reference_cell import CAPACITY_AH, held, simulate, working

import agvbms_host
from agvbms import Gauge, load_profile
from agvbms_host._profiles.chemistry import CHEMISTRIES

SIZE = ("--cells-series", 8, "--capacity-ah", 40)


@pytest.fixture
def made(cli, tmp_path):
    def make(*options):
        done = cli("profiles", *options, "-o", tmp_path / "sheet.json")
        assert done.exit_code == 0, done.stderr
        return json.loads((tmp_path / "sheet.json").read_text())

    return make


@pytest.mark.parametrize("chemistry", CHEMISTRIES)
def test_every_chemistry_gives_a_gauge_that_owns_how_little_it_knows(made, tmp_path, chemistry):
    document = made("--chemistry", chemistry, *SIZE)
    model = document["model"]
    assert model["charged_v"] <= document["pack"]["max_v"]
    for estimator in ("default", "qb", "ekf"):
        gauge = Gauge(load_profile(tmp_path / "sheet.json"), estimator)
        for _ in range(60):
            gauge.step(0.0, float(np.interp(0.5, model["ocv_soc"], model["ocv_v"])), 25.0)
        assert gauge.soc_low < 0.5 < gauge.soc_high
        assert gauge.soc_high - gauge.soc_low > 0.1 or estimator == "ekf"


def test_what_is_declared_is_stored_and_outlives_a_fit(cli, made, tmp_path):
    options = ("--max-charge-a", 20, "--current-dead-band-a", 0.5, "--charge-v", 4.1)
    sheet = made("--chemistry", "nmc", "--cells-series", 1, "--capacity-ah", CAPACITY_AH, *options)
    pl.DataFrame(simulate(working(3000, 32.0), 0.8)).drop("soc_true").write_csv(tmp_path / "l.csv")
    done = cli(
        "fit", tmp_path / "l.csv", "--from", tmp_path / "sheet.json", "-o", tmp_path / "p.json"
    )

    assert done.exit_code == 0, done.stderr
    assert "qb" not in done.stderr
    for document in (sheet, json.loads((tmp_path / "p.json").read_text())):
        assert document["pack"]["max_charge_a"] == 20
        assert document["sensors"]["current_dead_band_a"] == 0.5
        assert 4.0 < document["model"]["charged_v"] < 4.1
        assert document["prior"]["capacity_sigma"] >= 0.04


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (("--chemistry", "agm", *SIZE), "lead-acid"),
        (("--chemistry", "lfp", "--capacity-ah", 40), "--cells-series"),
        (("a123-lfp", "--v-max", 3.6), "no PROFILE"),
        (("--chemistry", "lfp", *SIZE, "--v-max", 3.65), "whole pack"),
        (("--chemistry", "nmc", *SIZE, "--v-min", 32), "--v-min"),
        (("--chemistry", "lfp", *SIZE, "--v-max", 28, "--charge-v", 29), "--charge-v"),
        (("--chemistry", "lfp", *SIZE, "--resistance-ohm", "nan"), "above 0"),
        (("--chemistry", "lfp", *SIZE, "--resistance-ohm", 20), "in ohms"),
    ],
)
def test_a_datasheet_that_no_pack_has_is_refused(cli, tmp_path, options, words):
    assert words in cli("profiles", *options, "-o", tmp_path / "sheet.json").refusal()
    assert not (tmp_path / "sheet.json").exists()


def test_a_scaled_built_in_is_another_pack(made):
    typical = made("--chemistry", "nmc", *SIZE)["prior"]
    assert typical.items() <= made("lg-18650hg2", *SIZE)["prior"].items()


def test_a_gentle_lfp_charger_can_reach_full():
    log = simulate(np.append(held((60, 0)), working(3000, 32.0)), 0.9, "lfp")
    document = agvbms_host.fit([log], "lfp", capacity_ah=CAPACITY_AH, max_v=3.45).document
    assert 3.35 < document["model"]["charged_v"] < 3.45


def test_partial_lfp_cycles_do_not_narrow_the_interval_round_a_wrong_soc(
    made, repository, tmp_path
):
    made("a123-lfp", "--cells-series", 8, "--capacity-ah", 46)
    frame = pl.read_csv(repository / "fixtures/logs/simulated_lfp_shift.csv.gz").cast(pl.Float64)
    first, second = (
        {column.name: column.to_numpy() for column in half}
        for half in (frame[: len(frame) // 2], frame[len(frame) // 2 :])
    )
    profile = agvbms_host.fit([first], "lfp", base=tmp_path / "sheet.json")
    out, truth = agvbms_host.replay(second, profile).columns, second["soc_true"]

    assert np.mean((out["soc_low"] <= truth) & (truth <= out["soc_high"])) > 0.95


@pytest.mark.parametrize(
    ("name", "chemistry", "hours", "true_ah"),
    [("leaf_6s/discharge_2p0c", "nmc", 1, 55.5), ("nasa_rw26/40c_rw26", "lco", 100, 2.13)],
)
def test_an_estimated_capacity_is_within_its_stated_error(
    measured_data, name, chemistry, hours, true_ah
):
    log = agvbms_host.read_log(measured_data / "field" / f"{name}.csv.gz")
    log = {
        key: rows[log["time_s"] < 3600 * hours]
        for key, rows in log.items()
        if key != "ah_discharged"
    }
    document = agvbms_host.fit([log], chemistry).document
    sigma_ah = document["fit"]["capacity_sigma_ah"]

    assert abs(document["pack"]["capacity_ah"] - true_ah) < 2.5 * sigma_ah < 0.2 * true_ah
