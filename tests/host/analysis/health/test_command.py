"""`agvbms health`, from files to what it prints and writes."""

import json
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from tests.host.analysis.health import packs
from tests.host.analysis.health.packs import days, shift, write

import agvbms_host

PROFILE = ("--profile", packs.profile_path())
HEALTHS = (0.95, 0.93, 0.91)
VERSION_1 = Path(__file__).parent / "version1.json"


@pytest.fixture(scope="module")
def log(tmp_path_factory):
    return write(tmp_path_factory.mktemp("logs") / "agv-7.csv", days(HEALTHS))


@pytest.fixture(scope="module")
def findings(cli, log):
    return cli("health", log, *PROFILE, "--json").json()


@pytest.fixture(scope="module")
def fleet(tmp_path_factory):
    """A folder for each pack. One has a name that is markup."""
    root = tmp_path_factory.mktemp("fleet")
    fading = {"<img src=x>": np.linspace(1.0, 0.9, 12), "worn": [0.72]}
    for name, healths in fading.items():
        for day, soh in enumerate(healths):
            write(root / name / f"day-{day}.csv", shift(soh, day))
    write(root / "parked" / "day-0.csv", shift(1.0)[:, :40])
    return sorted(root.iterdir())


def figures(document):
    return [window["soh"] for window in document["windows"]]


def shape(value):
    if isinstance(value, dict):
        return {f"{key}.{inner}" for key, item in value.items() for inner in {"", *shape(item)}}
    return set().union(*map(shape, value)) if isinstance(value, list) else set()


def test_json_has_each_window_at_its_middle_with_an_interval(findings):
    assert len(findings["windows"]) == 2 * len(HEALTHS)
    for window in findings["windows"]:
        assert window["time_s"] == pytest.approx((window["start_s"] + window["end_s"]) / 2)
        soh = HEALTHS[int((window["time_s"] - packs.NEW_YEAR_S) // packs.DAY_S)]
        assert window["soh_low"] < min(soh, window["soh"])
        assert window["soh_high"] > max(soh, window["soh"])
        curve = window["curve"]
        moved_ah = np.trapezoid(curve["dqdv_ah_per_v"], curve["dqdv_voltage_v"])
        assert moved_ah == pytest.approx(np.ptp(curve["drawn_ah"]), rel=0.03)
    (pack,) = findings["packs"]
    assert (pack["name"], pack["soh"]) == ("agv-7", findings["windows"][-1]["soh"])


def test_many_files_in_any_order_give_what_one_file_with_gaps_does(cli, findings, tmp_path):
    paths = [
        write(tmp_path / f"{name}.csv", shift(soh, day))
        for day, (name, soh) in enumerate(zip("cab", HEALTHS, strict=True))
    ]
    found = cli("health", *sorted(paths), paths[0], *PROFILE, "--json").json()
    assert figures(found) == pytest.approx(figures(findings), abs=1e-6)
    assert found["warnings"] == []


def test_files_whose_clocks_restart_are_taken_by_number_and_get_no_date(cli, tmp_path):
    healths = {8: 1.0, 9: 0.9, 10: 0.8}
    paths = [write(tmp_path / f"day-{day}.csv", shift(soh)) for day, soh in healths.items()]
    finished = cli("health", *sorted(paths), *PROFILE, "--json")
    assert "from day-8.csv to day-10.csv, and no date" in finished.stderr
    assert figures(finished.json())[::2] == pytest.approx(list(healths.values()), abs=0.05)


@pytest.mark.filterwarnings("ignore::agvbms_host.LogWarning")
def test_dates_beside_clocks_that_restart_order_the_files_and_date_the_answer(cli, tmp_path):
    for day, soh in enumerate(np.linspace(1.0, 0.9, 12)):
        table = pl.DataFrame(dict(zip(packs.NAMES, shift(soh, day, step_s=20), strict=True)))
        table.with_columns(
            time_s=pl.col("time_s") - packs.NEW_YEAR_S - day * packs.DAY_S,
            date=pl.from_epoch(pl.col("time_s").cast(int)),
        ).rename({"time_s": "Test Time (s)"}).write_csv(tmp_path / f"{7 * day % 12}.csv")
    finished = cli("health", tmp_path, *PROFILE)
    assert "no date is predicted" not in finished.stderr
    assert "at 2026-01-12, cycle" in finished.stdout
    assert "cycles; due 2026-01-" in finished.stdout
    days_logged = agvbms_host.health(tmp_path, packs.profile()).to_polars()["time"].dt.day()
    assert days_logged.unique(maintain_order=True).to_list() == list(range(1, 13))


def test_an_answer_that_is_out_of_date_does_not_say_keep(cli, tmp_path):
    log = write(tmp_path / "log.csv", np.hstack([shift(0.95), shift(0.95, 60)[:, :40]]))
    (pack,) = cli("health", log, *PROFILE, "--json").json()["packs"]
    assert "out_of_date" in [warning["name"] for warning in pack["warnings"]]
    assert pack["action"] == "test"


def test_rows_too_far_apart_to_count_are_named(cli, tmp_path):
    finished = cli("health", write(tmp_path / "slow.csv", shift(1.0, step_s=900)), *PROFILE)
    assert "most rows are over 600 s apart" in finished.stderr


def test_each_makes_a_pack_of_each_file(cli, log, tmp_path):
    other = write(tmp_path / "agv-8.csv", shift(0.85))
    found = cli("health", log, other, "--each", *PROFILE, "--json").json()
    assert [pack["name"] for pack in found["packs"]] == ["agv-8", "agv-7"]


def test_packs_are_ranked_and_every_key_of_version_1_remains(cli, fleet):
    found = cli("health", *fleet, *PROFILE, "--json").json()
    worn, fading, parked = found["packs"]
    assert [worn["name"], fading["name"], parked["name"]] == ["worn", "<img src=x>", "parked"]
    assert worn["warnings"][0]["name"] == "below_threshold"
    assert parked["soh"] is None
    # It loses 10 points in 11 days, so it reaches 80 % on day 22.
    assert fading["life"]["date_low"] < "2026-01-23" < fading["life"]["date_high"]
    released = json.loads(VERSION_1.read_text())
    assert released["format_version"] == found["format_version"] == 1
    assert shape(released) <= shape(found)


def test_the_summary_lists_windows_and_follows_the_threshold(cli, log):
    finished = cli("health", log, *PROFILE, "--windows", "--threshold", 0.99)
    assert finished.exit_code == 0
    assert "6 of 6 answered" in finished.stdout
    assert "already there" in finished.stdout
    assert sum(line.startswith("2026-01-0") for line in finished.stdout.splitlines()) == 6


def test_the_updated_profile_gauges_the_aged_pack_better(cli, tmp_path):
    aged, out = tmp_path / "aged.json", tmp_path / "soc.csv"
    log = write(tmp_path / "log.csv", shift(0.75, step_s=1))
    assert cli("health", log, *PROFILE, "-o", aged).exit_code == 0
    assert json.loads(aged.read_text())["pack"]["capacity_ah"] == pytest.approx(30.4, rel=0.06)

    def error(profile):
        assert cli("replay", log, "--profile", profile, "-o", out).exit_code == 0
        return np.sqrt(((pl.read_csv(out)["soc"] - packs.simulated()["soc_true"]) ** 2).mean())

    assert error(aged) < min(0.9 * error(packs.profile_path()), 0.02)
    assert "had already aged" in cli("health", log, "--profile", aged).stderr


def test_no_profile_is_written_without_an_answer(cli, fleet, tmp_path):
    finished = cli("health", fleet[1], *PROFILE, "-o", tmp_path / "aged.json")
    assert finished.exit_code == 1
    assert "not written" in finished.stderr
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (("--threshold", 80), "write 80 % as 0.8"),
        (("--threshold", "nan"), "not between 0 and 1"),
        (("--ambient-c", 298), "give it in °C"),
        (("--max-gap-s", 0), "must be above 0"),
        (("-o", "same", "--report", "same"), "a file of their own"),
        (("--profile", "panasonic-18650pf"), "is for a pack of 2.5 to 4.2 V"),
        (("missing.csv",), "missing.csv"),
    ],
)
def test_bad_input_is_refused(cli, log, options, words):
    assert words in cli("health", log, *PROFILE, *options).refusal()


def test_it_overwrites_no_input_and_writes_one_pack_a_profile(cli, log, fleet, tmp_path):
    before = log.read_bytes()
    assert log.name in cli("health", log, *PROFILE, "--report", log).refusal()
    assert log.read_bytes() == before
    assert "these logs are of 3" in cli("health", *fleet, *PROFILE, "-o", tmp_path / "a").refusal()
    assert "holds no logs" in cli("health", tmp_path, *PROFILE).refusal()


def test_the_page_draws_in_chromium_and_keeps_a_name_as_text(cli, fleet, tmp_path, require_tool):
    require_tool("chromium")
    from playwright.sync_api import sync_playwright
    from tests.support.browser import launch_chromium

    path = tmp_path / "health.html"
    assert "Cycles left" in cli("health", *fleet, *PROFILE, "--report", path).stdout
    with sync_playwright() as playwright:
        page, trouble = launch_chromium(playwright).new_page(), []
        page.on("console", lambda message: trouble.append(message.text))
        page.on("request", lambda sent: sent.url == path.as_uri() or trouble.append(sent.url))
        page.goto(path.as_uri())
        assert page.locator("nav a").all_inner_texts() == ["worn", "<img src=x>", "parked"]
        assert page.locator("img").count() == 0
        assert page.locator("#pack-2 dt").first.inner_text() == "Advice"
        assert not page.locator("#pack-2 path.peak0").first.is_visible()
        page.click("#pack-2 summary:has-text('dQ/dV')")
        for kind in ("interval", "forecast", "estimate", "shade4", "peak0", "temperature"):
            assert page.locator(f"#pack-2 path.{kind}").first.bounding_box()["width"] > 50
        page.click("#pack-2 summary:has-text('Every window')")
        assert page.locator("#pack-2 tbody tr:visible").count() == 24
        page.set_viewport_size({"width": 380, "height": 800})
        assert page.evaluate("document.documentElement.scrollWidth") <= 380
    assert trouble == []
