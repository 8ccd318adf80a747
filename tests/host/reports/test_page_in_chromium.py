"""The report as an operator meets it."""

import re

import numpy as np
import pytest
from playwright.sync_api import expect, sync_playwright
from tests.support.browser import launch_chromium

from agvbms._kernels.base.faults import VOLTAGE_STUCK
from agvbms._kernels.outputs.alerts import LOW_CHARGE
from agvbms_host._reports.replay.page import report_page
from agvbms_host._reports.replay.trace import Trace

AWKWARD = """</script></title><img src=x onerror="alert(1)">{{ 7 * 7 }} &amp; ' 倉庫"""

# Where a canvas has a colour, as shares of its width and height.
PAINTED = """(canvas, colour) => {
  const hex = getComputedStyle(canvas).getPropertyValue(`--${colour}`);
  const wanted = [1, 3, 5].map((at) => parseInt(hex.slice(at, at + 2), 16));
  const { width, height } = canvas;
  const copy = new OffscreenCanvas(width, height).getContext("2d");
  copy.drawImage(canvas, 0, 0);
  const { data } = copy.getImageData(0, 0, width, height);
  const found = [];
  for (let k = 0; k < width * height; k++) {
    const alike = wanted.every((value, c) => Math.abs(data[4 * k + c] - value) < 14);
    if (alike && data[4 * k + 3] > 110) {
      found.push([(k % width) / width, k / width / height]);
    }
  }
  return found.flat().join(" ");
}"""


def shift(rows=7201):
    """Two hours of falling charge, with a fault in the first and an alert at the end."""
    time_s = np.arange(float(rows))
    soc = np.linspace(0.9, 0.1, rows)
    return {
        "time_s": time_s,
        "soc": soc,
        "soc_low": soc - 0.03,
        "soc_high": soc + 0.03,
        "soc_reference": soc + 0.01,
        "current_a": np.where(time_s < 3600, 12.5, 4.25),
        "voltage_v": 22 + 6 * soc,
        "voltage_model_v": 22.2 + 6 * soc,
        "temperature_c": np.full(rows, -3.5),
        "capacity_ah": np.full(rows, 40.0),
        "faults": np.where((time_s > 1200) & (time_s <= 1260), VOLTAGE_STUCK, 0),
        "alerts": np.where(soc < 0.2, LOW_CHARGE, 0),
    }


@pytest.fixture(scope="module")
def browser(require_tool):
    require_tool("chromium")
    with sync_playwright() as playwright:
        yield launch_chromium(playwright)


@pytest.fixture
def show(browser, tmp_path):
    """Opens report.html, built from `logs` if given. A complaint or a fetch fails the test."""
    path = tmp_path / "report.html"
    page = browser.new_page(viewport={"width": 1200, "height": 1800}, device_scale_factor=2)
    trouble = []
    page.on("console", lambda message: trouble.append(message.text))
    page.on("pageerror", lambda error: trouble.append(str(error)))
    page.on("request", lambda sent: sent.url == path.as_uri() or trouble.append(sent.url))

    def open_report(logs=None, text="text"):
        if logs:
            traces = [Trace(name, 600.0, len(logs)) for name in logs]
            for trace, columns in zip(traces, logs.values(), strict=True):
                trace.add(columns)
                trace.finish({text: text})
            path.write_text(report_page(traces, text, "default"), encoding="utf-8")
        page.goto(path.as_uri())
        expect(page.locator(".range:visible")).to_contain_text(" to ")
        return page

    yield open_report
    page.close()
    assert trouble == []


def chart(page, title):
    return page.get_by_role("img", name=title, exact=True)


def painted(page, title, colour):
    return np.array(chart(page, title).evaluate(PAINTED, colour).split(), float).reshape(-1, 2).T


def move_to(page, share):
    """Put the pointer at a share of the time in view."""
    box = chart(page, "State of charge").bounding_box()
    page.mouse.move(box["x"] + 46 + share * (box["width"] - 52), box["y"] + 50)


def drag(page, from_share, to_share):
    move_to(page, from_share)
    page.mouse.down()
    move_to(page, to_share)
    page.mouse.up()


def readouts(page, title):
    return page.locator("figure", has=chart(page, title)).locator("output").all_inner_texts()


def view_s(page):
    clocks = re.findall(r"(\d+):(\d\d):(\d\d)", page.locator(".range:visible").inner_text())
    return (np.array(clocks, int) @ [3600, 60, 1]).tolist()


def test_every_curve_is_drawn_across_its_chart(show):
    page = show({"agv7": shift()})
    for title, colours in {
        "State of charge": ["estimate", "interval", "measured"],
        "Reference minus estimate": ["interval", "measured"],
        "Voltage": ["measured", "model"],
        "Measured minus model voltage": ["model"],
        "Current": ["current"],
        "Temperature": ["temperature"],
        "Capacity": ["estimate"],
    }.items():
        for colour in colours:
            assert np.ptp(painted(page, title, colour)[0]) > 0.9, (title, colour)
    x, y = painted(page, "State of charge", "estimate")
    assert np.corrcoef(x, y)[0, 1] > 0.99  # it falls
    assert painted(page, "Events", "fault")[0].mean() == pytest.approx(0.2, abs=0.02)


def test_the_demos_report_shows_its_shift(cli, show, tmp_path):
    assert cli("demo", "-o", tmp_path).exit_code == 0
    page = show()
    assert view_s(page) == [1, 8 * 3600]
    assert np.ptp(painted(page, "State of charge", "estimate")[0]) > 0.9
    assert np.ptp(painted(page, "Reference minus estimate", "interval")[0]) > 0.9
    expect(page.get_by_role("row").filter(has_text="gap in the log")).to_contain_text("25 min")


def test_hovering_reads_out_every_chart(show):
    page = show({"agv7": shift()})
    move_to(page, 0.25)
    assert readouts(page, "State of charge") == ["67.0 to 73.0", "71.0", "70.0"]
    assert readouts(page, "Reference minus estimate") == ["−3.00 to 3.00", "1.00"]
    assert readouts(page, "Measured minus model voltage") == ["−200"]
    assert readouts(page, "Current") == ["12.50"]
    assert readouts(page, "Temperature") == ["−3.5"]
    expect(page.locator(".cursor")).not_to_contain_text("low_charge")
    move_to(page, 0.95)
    expect(page.locator(".cursor")).to_contain_text("low_charge")


def test_zoom_moves_every_chart_and_resets(show):
    page = show({"agv7": shift()})
    before = [canvas.evaluate("c => c.toDataURL()") for canvas in page.locator("canvas").all()]
    drag(page, 0.5, 0.25)
    assert view_s(page) == pytest.approx([1800, 3600], abs=8)
    after = [canvas.evaluate("c => c.toDataURL()") for canvas in page.locator("canvas").all()]
    assert all(one != other for one, other in zip(before, after, strict=True))

    page.keyboard.press("ArrowRight")
    assert view_s(page) == pytest.approx([2700, 4500], abs=12)
    page.keyboard.down("Shift")
    drag(page, 0.25, 0.75)
    page.keyboard.up("Shift")
    assert view_s(page) == pytest.approx([1800, 3600], abs=12)
    page.get_by_role("button", name="Zoom in").click()
    assert view_s(page) == pytest.approx([2250, 3150], abs=12)
    page.get_by_role("button", name="Reset zoom").click()
    assert view_s(page) == [0, 7200]


def test_the_event_table_leads_to_the_event(show):
    page = show({"agv7": shift()})
    row = page.get_by_role("row").filter(has_text="fault: voltage_stuck")
    expect(row).to_contain_text("60 s")
    row.get_by_role("button").click()
    assert view_s(page) == [1080, 1380]


def test_a_gap_and_missing_readings_are_left_blank(show):
    columns = shift()
    columns["time_s"][3600:] += 7200
    columns["voltage_v"][5400:] = np.nan
    page = show({"agv7": columns})
    x, _ = painted(page, "Current", "current")
    assert x.max() > 0.9
    assert not ((x > 0.3) & (x < 0.74)).any()
    move_to(page, 0.5)
    expect(page.locator(".cursor")).to_contain_text("gap in the log")
    assert readouts(page, "Current") == [""]
    move_to(page, 0.95)
    assert readouts(page, "Voltage")[0] == "unknown"


def test_a_week_is_light_and_keeps_a_one_second_spike(show, tmp_path):
    rows = 7 * 86400
    columns = shift(rows)
    noise = np.random.default_rng(0)
    columns["current_a"] = noise.normal(10, 5, rows)
    columns["voltage_v"] += noise.normal(0, 0.2, rows)
    columns["current_a"][rows // 2] = 300.0
    page = show({"week": columns})

    assert (tmp_path / "report.html").stat().st_size < 2e6
    x, y = painted(page, "Current", "current")
    assert x[y < 0.4].mean() == pytest.approx(0.517, abs=0.005)
    for _ in range(16):
        page.get_by_role("button", name="Zoom in").click()
    move_to(page, 0.9)
    assert readouts(page, "Current")[0].endswith(" to 300.00")


def test_several_logs_are_chosen_by_name_and_awkward_names_stay_text(show):
    page = show({AWKWARD: shift(601)}, text=AWKWARD)
    assert page.title() == AWKWARD
    for place in ("h1", "header b", "dt", "dd"):
        assert page.locator(place).first.text_content() == AWKWARD
    page = show({"first": shift(), AWKWARD: shift(601)}, text=AWKWARD)
    assert view_s(page) == [0, 7200]

    page.get_by_role("link", name=AWKWARD).click()
    expect(page.locator("h2:visible")).to_have_text(AWKWARD)
    expect(page.locator(".range:visible")).to_have_text("00:00:00 to 00:10:00")
    assert np.ptp(painted(page, "State of charge", "estimate")[0]) > 0.9
    assert page.locator("img").count() == 0


def test_a_narrow_screen_needs_no_sideways_scrolling(show):
    page = show({"a" * 200: shift(), "second": shift()}, text="b" * 200)
    page.set_viewport_size({"width": 360, "height": 700})
    expect(chart(page, "Voltage")).to_have_attribute("width", re.compile(r"^6\d\d$"))
    assert page.evaluate("document.documentElement.scrollWidth") == 360


def test_unix_times_read_as_dates(show):
    columns = shift()
    columns["time_s"] += 1_700_000_000
    expect(show({"agv7": columns}).locator(".range")).to_have_text(
        "2023-11-14 22:13:20 to 2023-11-15 00:13:20 UTC"
    )


def test_one_row_and_absent_columns_still_give_a_page(show):
    row = {"time_s": [5.0], "soc": [0.5], "current_a": [1e25], "temperature_c": [np.inf]}
    page = show({"stub": {name: np.array(values) for name, values in row.items()}})
    titles = [canvas.get_attribute("aria-label") for canvas in page.locator("canvas").all()]
    assert titles == ["State of charge", "Current"]
    move_to(page, 0.0)
    assert readouts(page, "State of charge") == ["50.0"]


def test_the_keyboard_reads_out_values_and_escape_resets_wherever_the_focus_is(show):
    page = show({"agv7": shift()})
    page.get_by_role("button", name="Zoom in").focus()
    page.keyboard.press("Tab")
    expect(page.locator(".cursor")).to_contain_text("(time_s 0)")
    for _ in range(26):
        page.keyboard.press("Shift+ArrowRight")
    page.keyboard.press("Shift+ArrowLeft")
    assert readouts(page, "State of charge") == ["67.0 to 73.0", "71.0", "70.0"]
    for button in (page.get_by_role("button", name="Zoom in"), page.locator("[data-event]").first):
        button.click()
        assert view_s(page) != [0, 7200]
        page.keyboard.press("Escape")
        assert view_s(page) == [0, 7200]
