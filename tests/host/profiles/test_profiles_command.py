import json

import numpy as np
import polars as pl
import pytest

from agvbms import load_profile
from agvbms_host._profiles.store import builtin_names, builtin_path, read_document, write_document


def test_the_list_has_every_built_in(cli):
    listed = cli("profiles", "--json").json()["profiles"]
    assert [profile["name"] for profile in listed] == builtin_names()
    lines = cli("profiles").stdout.splitlines()[1:]
    assert [line.split()[0] for line in lines] == builtin_names()


def test_showing_a_profile_gives_its_credit(cli):
    shown = cli("profiles", "panasonic-18650pf")
    assert "Kollmeyer" in shown.stdout
    assert shown.stderr == ""


def test_an_export_is_the_built_in_itself(cli, tmp_path):
    assert cli("profiles", "a123-lfp", "-o", tmp_path / "pack.json").exit_code == 0
    assert read_document(tmp_path / "pack.json") == read_document("a123-lfp")


def test_scaling_keeps_the_credit_and_the_illustrative_mark(cli, tmp_path):
    done = cli("profiles", "illustrative-nicd-7v5", "--cells-series", 12, "-o", tmp_path / "p.json")
    profile = load_profile(tmp_path / "p.json")
    assert (profile.illustrative, profile.min_v, profile.capacity_ah) == (True, 10.0, 1.2)
    assert "Oliveira" in profile.credit
    assert "illustrative" in done.stderr


def test_a_scaled_file_scales_back_to_its_source(cli, tmp_path):
    big, small = tmp_path / "big.json", tmp_path / "small.json"
    cli("profiles", "lg-18650hg2", "-o", small)
    cli("profiles", small, "--cells-series", 13, "--capacity-ah", 90, "-o", big)
    facts = cli("profiles", big, "--cells-series", 1, "--capacity-ah", 2.781, "-o", small, "--json")
    assert facts.json()["name"] == "lg-18650hg2 1s 2.781 Ah"
    source, back = read_document("lg-18650hg2"), read_document(small)
    for section in ("pack", "sensors", "model"):
        for key, value in source[section].items():
            np.testing.assert_allclose(back[section][key], value, rtol=2e-6, err_msg=key)


@pytest.mark.parametrize("estimator", ["default", "qb", "ekf"])
@pytest.mark.parametrize(("series", "capacity_ratio"), [(14, 5.0), (1, 0.05)])
def test_a_scaled_profile_on_a_scaled_log_gives_the_same_soc(
    cli, repository, tmp_path, estimator, series, capacity_ratio
):
    shift = pl.read_csv(
        repository / "host_tools/agvbms_host/_analysis/demo/logs/simulated_nmc_shift.csv.gz"
    )

    def replay(series, capacity_ratio):
        profile, log, out = (tmp_path / f"{series}{end}" for end in (".json", ".csv", "-out.csv"))
        size = "--cells-series", series, "--capacity-ah", 40 * capacity_ratio
        cli("profiles", builtin_path("lg-18650hg2"), *size, "-o", profile, "--json").json()
        shift.with_columns(
            pl.col("voltage_v") * series / 7, pl.col("current_a") * capacity_ratio
        ).write_csv(log)
        cli(
            "replay", log, "--profile", profile, "--estimator", estimator, "-o", out, "--json"
        ).json()
        return pl.read_csv(out, columns=["soc", "soc_low", "soc_high"]).to_numpy()

    expected = replay(7, 1.0)
    assert np.ptp(expected[:, 0]) > 0.3
    np.testing.assert_allclose(replay(series, capacity_ratio), expected, atol=2e-4)


@pytest.mark.parametrize(
    ("arguments", "expected"),
    [
        (["--cells-series", "7"], "name the profile"),
        (["a123-lfp", "--cells-series", "0"], "--cells-series"),
        (["a123-lfp", "--cells-series", "1001"], "--cells-series"),
        (["a123-lfp", "--capacity-ah", "0"], "--capacity-ah"),
        (["a123-lfp", "--capacity-ah", "nan"], "--capacity-ah"),
        (["a123"], "did you mean a123-18650 or a123-lfp"),
    ],
)
def test_bad_usage_is_refused_and_writes_nothing(cli, tmp_path, arguments, expected):
    assert expected in cli("profiles", *arguments, "-o", tmp_path / "pack.json").refusal()
    assert list(tmp_path.iterdir()) == []


def test_scaling_never_replaces_its_source(cli, tmp_path):
    path = tmp_path / "pack.json"
    write_document(path, read_document("a123-lfp"))
    assert "destroy" in cli("profiles", path, "--cells-series", 8, "-o", path).refusal()


def test_scaling_without_an_output_says_that_nothing_was_kept(cli):
    assert "Nothing was written" in cli("profiles", "a123-lfp", "--cells-series", 8).stderr


def test_a_damaged_file_is_refused(cli, tmp_path):
    (tmp_path / "pack.json").write_text(json.dumps(read_document("a123-lfp"))[:900])
    assert "pack.json" in cli("profiles", tmp_path / "pack.json").refusal()


@pytest.mark.parametrize("fit", [None, "text", {"scaled_from": 3, "temperature_range_c": ["a", 1]}])
def test_a_users_own_notes_do_not_upset_scaling(cli, tmp_path, fit):
    document = read_document("a123-lfp") | {"fit": fit}
    document["pack"]["trip_v"] = "see the wiring diagram"
    document["qb"]["note"] = "checked in March"
    write_document(tmp_path / "pack.json", document)
    facts = cli("profiles", tmp_path / "pack.json", "--cells-series", 8, "--json").json()
    assert (facts["min_v"], facts["temperature_range_c"]) == (16.0, None)
