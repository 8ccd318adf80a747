"""The verdict in `replay` and `check`."""

import json

import polars as pl
import pytest
from tests.host.analysis.health.series_pack import RATED_AH, SeriesPack, document

MARCH_S = 1_772_323_200


@pytest.fixture(scope="module")
def table():
    log = SeriesPack("lfp", 4).rest(600).cycle(3).log()
    columns = {name: getattr(log, name) for name in ("current_a", "voltage_v", "temperature_c")}
    drawn_ah = (log.current_a * 20 / 3600).cumsum()
    return pl.DataFrame(
        {"time_s": log.time_s + MARCH_S, **columns, "bms_soc": log.reference, "drawn_ah": drawn_ah}
    )


@pytest.fixture
def folder(table, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "logs").mkdir()
    table.write_csv("logs/week.csv")
    for name, share in (("right", 1.0), ("large", 1.64)):
        (tmp_path / f"{name}.json").write_text(json.dumps(document("lfp", 4, share * RATED_AH)))
    return tmp_path


def test_the_summary_and_the_page_lead_with_the_verdict(cli, folder):
    done = cli("replay", "logs/week.csv", "--profile", "large.json", "--report", "page.html")
    assert done.exit_code == 0
    assert done.stdout.splitlines()[1].split()[:2] == ["Verdict", "contradicted:"]
    assert "from 2026-03-01 00:00:20 UTC" in done.stdout
    assert "favours the BMS" in done.stdout
    page = (folder / "page.html").read_text()
    assert page.index("contradicted: ") < page.index("The tests, in hindsight")
    assert "test failed" in page


def test_a_counter_is_not_scored_over_a_capacity_that_the_log_contradicts(cli, folder):
    def replayed(profile, *options):
        arguments = "logs/week.csv", "--profile", profile, "--reference", "drawn_ah", "--json"
        return cli("replay", *arguments, *options).json()["logs"][0]

    shown, given = replayed("large.json"), replayed("large.json", "--reference-capacity-ah", 100)
    assert shown["reference"]["capacity_source"] == "log"
    assert shown["reference"]["capacity_ah"] == pytest.approx(RATED_AH, rel=0.04)
    assert shown["reference"]["rmse"] == pytest.approx(given["reference"]["rmse"], abs=0.02)
    assert "contradicts the profile's capacity of 164 Ah" in shown["warnings"][-1]
    assert shown["start_date"] == "2026-03-01T00:00:20Z"
    assert replayed("right.json")["reference"]["capacity_source"] == "profile"


def test_check_needs_no_reference_to_fail_a_wrong_profile(cli, folder):
    (folder / "agvbms-check.toml").write_text(
        'format_version = 1\n[[check]]\nlogs = "logs/*"\nprofile = "large.json"\nbaseline = false\n'
        'verdicts = "confirmed"\nmax_hindsight_rmse = 0.02\nmax_failed_tests = 0\n'
    )
    done = cli("check", "--json")
    (run,) = json.loads(done.stdout)["runs"]
    assert (done.exit_code, run["verdict"]) == (1, "contradicted")
    limits = [finding["limit"] for finding in run["findings"]]
    assert limits == ["verdicts", "max_hindsight_rmse", "max_failed_tests"]


def test_init_allows_a_fault_that_it_saw_and_passes_once_that_is_mended(cli, folder, table):
    lost = pl.when(pl.int_range(pl.len()).is_between(50, 60)).then(None).otherwise("voltage_v")
    table.head(400).with_columns(voltage_v=lost).write_csv("logs/week.csv")
    assert cli("check", "--init", "logs", "--profile", "right.json").exit_code == 0
    written = (folder / "agvbms-check.toml").read_text()
    assert "voltage_missing" in written.partition("allow_faults = ")[2]
    assert "expect_faults" not in written
    table.head(400).write_csv("logs/week.csv")
    assert cli("check", "--update").exit_code == 0
