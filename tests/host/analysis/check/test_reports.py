"""JUnit XML, Markdown and HTML, read back by their own kinds of parser."""

import xml.etree.ElementTree as ET

import pytest
from markdown_it import MarkdownIt
from playwright.sync_api import sync_playwright
from tests.support.browser import launch_chromium

from agvbms_host._analysis.check.configuration import read_plan
from agvbms_host._analysis.check.markdown import markdown_summary
from agvbms_host._analysis.check.running import Run
from agvbms_host._errors import InputError

AWKWARD = '<img src=x> *a* | `b` [c](d) &amp; @team ]]> "é"'


@pytest.fixture
def reports(team):
    """Two runs that fail, one that passes and one that cannot run; three have awkward names."""
    for name in (AWKWARD, "two\nlines\x1b\udcff"):
        team.log.with_name(f"{name}.csv").write_bytes(team.log.read_bytes())
    team.log.unlink()
    team.record(
        'reference = "soc_true"\n[[check]]\nname = "loose"\nlogs = "logs/two*"\n'
        'profile = "pack.json"\nbaseline = false\nforbid_faults = "filter_repaired"'
    )
    team.log.with_name(f"empty {AWKWARD}.csv").write_text("")
    team.worsen_profile()
    paths = {name: team.folder / "out" / name for name in ("junit", "markdown", "report.html")}
    done = team.check(*(word for path in paths.values() for word in (f"--{path.stem}", path)))
    assert done.exit_code == 2
    assert "4 runs: 1 could not run, 2 failed, 1 passed" in done.stdout
    return paths


def test_junit_counts_the_runs_and_keeps_names_as_text(reports):
    suite = ET.parse(reports["junit"]).find("testsuite")
    assert [suite.get(key) for key in ("tests", "failures", "errors")] == ["4", "2", "1"]
    tests = {test.get("name"): test for test in suite}
    assert "over the limit" in tests[AWKWARD].find("failure").get("message")
    assert AWKWARD in tests[f"empty {AWKWARD}"].find("error").text
    passed = tests["loose/two\\nlines\\x1b\N{REPLACEMENT CHARACTER}"]
    assert [child.tag for child in passed] == ["system-out"]


def test_markdown_keeps_names_as_text(reports):
    tokens = MarkdownIt().enable("table").parse(reports["markdown"].read_text(encoding="utf-8"))
    inline = [child for token in tokens for child in token.children or ()]
    assert {one.type for one in inline} == {"text", "code_inline", "strong_open", "strong_close"}
    assert [one.content for one in inline if one.type == "code_inline"].count(AWKWARD) == 2
    assert not any("@team" in one.content for one in inline if one.type == "text")
    assert sum(token.type == "tr_open" for token in tokens) == 5
    assert any("→" in one.content for one in inline)


def test_markdown_of_many_runs_fits_in_a_comment(team):
    (case,) = read_plan(team.config).cases
    text = markdown_summary("many", [Run(case, "c", error=InputError("x" * 80))] * 3000)
    assert len(text) < 65_536
    assert "3,000 runs" in text
    assert "more;" in text


def test_the_page_draws_before_and_after_and_keeps_names_as_text(reports, require_tool):
    require_tool("chromium")
    with sync_playwright() as playwright:
        page = launch_chromium(playwright).new_page()
        complaints = []
        page.on("console", lambda message: complaints.append(message.text))
        page.goto(reports["report.html"].as_uri())
        assert AWKWARD in page.locator("td a").all_text_contents()
        assert page.locator("img, script").count() == 0
        chart = page.locator("details[open] svg").first
        before, after = (
            chart.locator(f"[class={one}]").bounding_box() for one in ("before", "after")
        )
        assert after["width"] > 200
        assert after["height"] > before["height"] > 20  # the smaller pack empties faster
        assert chart.locator("rect").count() > 0
        assert complaints == []


def test_an_output_never_replaces_an_input_or_another_output(team):
    team.record()
    for path in (team.log, team.config, team.baseline):
        assert "would destroy" in team.check("--junit", path).refusal()
    out = team.folder / "out"
    assert "of their own" in team.check("--junit", out, "--report", out).refusal()


def test_a_missing_runtime_is_exit_3_and_the_others_still_run(team, monkeypatch):
    team.record()
    monkeypatch.setenv("PATH", str(team.folder))
    done = team.check("--runtime", "micropython", "--runtime", "numba")
    assert done.exit_code == 3
    assert "passed   shift (numba)" in done.stdout
