"""What a person sees: the progress line, and the report in Chromium."""

from playwright.sync_api import sync_playwright
from tests.support.benches import CELL, duty
from tests.support.browser import launch_chromium

from agvbms_hil._bench.run.progress import describe
from agvbms_hil._bench.run.recorder import Recorder
from agvbms_hil._bench.setup.plan import Stage
from agvbms_hil._bench.setup.sample import Sample


def test_progress_gives_the_stage_the_readings_and_the_time_left(tmp_path):
    recorder = Recorder(tmp_path, None)
    recorder.begin_stage("ocv")
    recorder.add(Sample(0.0, 0.0, 7.5, 25.0))
    recorder.add(Sample(1800.0, 2.0, 7.2, 26.0))
    recorder.close()
    plan = Stage("ocv", (), 3600.0), Stage("charge", (), 3600.0)
    assert describe(plan, recorder) == "1/2 ocv  7.20 V 2.00 A 26 C 1.000 Ah  25%, 1:30:00 left"


def test_the_report_draws_its_charts_offline_and_keeps_names_as_text(
    simulated, tmp_path, require_tool
):
    require_tool("chromium")
    log = tmp_path / "<img src=x>{{7}}.csv"
    log.write_text(duty((30, 1.0), (30, 2.0)))
    run = simulated("replay", log, "--profile", CELL, "--inject", "load:silence@50")
    address, trouble = (run.folder / "report.html").as_uri(), []
    with sync_playwright() as playwright:
        page = launch_chromium(playwright).new_page(viewport={"width": 400, "height": 800})
        page.on("console", lambda message: trouble.append(message.text))
        page.on("request", lambda sent: sent.url == address or trouble.append(sent.url))
        page.goto(address)
        assert page.inner_text("h1") == "Failed: replay of <img src=x>{{7}}"
        assert "Disconnect the pack" in page.inner_text(".alarm")
        widths = page.eval_on_selector_all("path", "all => all.map(one => one.getBBox().width)")
        assert page.locator("svg").count() == 6
        assert min(widths) > 400
        assert page.evaluate("document.documentElement.scrollWidth") <= 400
    assert trouble == []
