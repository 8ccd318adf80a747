"""The operator's page against the real routes, on a tablet's screen and the rig's clock."""

import re
import socket
import threading
from contextlib import ExitStack

import pytest
import uvicorn
from playwright.sync_api import expect, sync_playwright
from tests.host.fleet.server.messages import telemetry, vda_state
from tests.support.browser import launch_chromium

from agvbms_host._analysis.health.assessment import findings
from agvbms_host._fleet.server.state import packs
from agvbms_host._fleet.server.state.records import PackHealth
from agvbms_host._fleet.server.store.state import health_document

MARKUP = """<img src=x onerror="alert(1)"><b>&amp; ' #?% 倉庫"""
PATIENCE_MS = 60_000
TABLET = {"width": 768, "height": 1024}
TOO_WIDE = "document.documentElement.scrollWidth > innerWidth"


@pytest.fixture(scope="module")
def browser(require_tool):
    require_tool("chromium")
    expect.set_options(timeout=PATIENCE_MS)
    with sync_playwright() as playwright:
        yield launch_chromium(playwright)
    expect.set_options(timeout=None)


@pytest.fixture
def visit(browser, make_rig):
    """Opens a rig's page. An error in a script, a dialog or a request elsewhere fails the test."""
    trouble = []
    with ExitStack() as stack:

        def visit(rig):
            listener = stack.enter_context(socket.create_server(("127.0.0.1", 0)))
            url = f"http://127.0.0.1:{listener.getsockname()[1]}/"
            web = uvicorn.Server(uvicorn.Config(rig.app, log_config=None, lifespan="off"))
            thread = threading.Thread(target=web.run, args=([listener],))
            thread.start()
            stack.callback(thread.join)
            stack.callback(setattr, web, "should_exit", True)
            page = stack.enter_context(browser.new_page(viewport=TABLET, has_touch=True))
            page.set_default_timeout(PATIENCE_MS)
            page.on("pageerror", lambda error: trouble.append(str(error)))
            page.on("dialog", lambda dialog: trouble.append(dialog.message))
            page.on("request", lambda sent: sent.url.startswith(url) or trouble.append(sent.url))
            page.on("console", lambda it: "Failed to load" in it.text or trouble.append(it.text))
            page.goto(url)
            return page

        yield visit
    assert trouble == []


def names(page):
    return page.locator(".vehicles tbody a")


def press(page, name):
    page.get_by_role("button", name=name, exact=True).tap()


def test_trouble_comes_first_with_its_numbers_and_each_queue_shows_its_charge(rig, visit):
    page = visit(rig)
    expect(page.locator("#vehicles")).to_contain_text("No vehicle has reported")
    rig.teach("trip", 0.1)
    rig.report("a-fine", 0.9, x_m=0, y_m=0)
    rig.report("b-unknown", None, temperature_c=None)
    rig.report("c-low", 0.45, x_m=30, y_m=20)
    rig.post("missions", [{"kind": "trip", "vehicle_id": "c-low"}] * 3)
    rig.plan()

    expect(names(page)).to_have_text(["c-low", "b-unknown", "a-fine"])
    expect(page.locator(".queue b")).to_have_text(["35 %", "25 %", "15 %"])
    expect(page.locator(".queue li").last.get_by_label("Below the reserve")).to_be_visible()
    expect(page.locator("#dispatch")).to_contain_text("from c-low to a-fine")
    assert not re.search(r"\d", page.locator("tr[data-id=b-unknown]").inner_text())
    near, far = (
        page.locator(f".marker[data-id={it}]").bounding_box() for it in ("a-fine", "c-low")
    )
    assert (far["x"] - near["x"]) / (near["y"] - far["y"]) == pytest.approx(1.5, abs=0.02)

    expect(page.locator("#attention")).to_contain_text(
        re.compile(r"of its 3 missions.*Clears when")
    )
    press(page, "Acknowledge")
    expect(page.locator("#attention")).to_contain_text("1 alert, 0 new")
    assert rig.get("alerts")[0]["acknowledged_s"] == rig.now_s

    press(page, "Turn control on")
    press(page, "Go back")
    assert not rig.get("control")["enabled"]
    press(page, "Turn control on")
    page.locator("#agree").tap()
    expect(page.locator(".mode")).to_have_text("Control is on")
    assert rig.get("control")["enabled"]


def test_markup_in_any_name_stays_text(rig, visit):
    rig.report("plain", 0.21, x_m=1, y_m=1, map_id="other", vehicle_type=MARKUP)
    rig.ask("PATCH", "vehicles/plain", {"name": f"named {MARKUP}"})
    errors = [{"errorType": MARKUP, "errorLevel": "WARNING"}]
    for ahead in ([MARKUP], []):
        state = vda_state(MARKUP, rig.now_s, order=(MARKUP, ahead), errors=errors)
        state["agvPosition"]["mapId"] = MARKUP
        rig.post("vda5050/state", state)
    mission = {"name": MARKUP, "distance_m": 1000}
    rig.post("missions", mission | {"id": MARKUP, "vehicle_id": "plain"})
    rig.post("missions", mission | {"distance_m": 1e6})
    rig.post("telemetry", telemetry("plain", rig.now_s, soh=MARKUP), 422)
    rig.plan()
    rig.post(f"alerts/{rig.get('alerts')[0]['id']}/acknowledge", {"by": MARKUP})

    page = visit(rig)
    expect(names(page)).to_have_text([f"named {MARKUP}", MARKUP])
    for place in (".queue", "#attention", "#dispatch", "#map"):
        expect(page.locator(place).first).to_contain_text(MARKUP)
    assert (page.locator("img").count(), page.evaluate(TOO_WIDE)) == (0, False)
    names(page).last.tap()
    expect(page.locator("#vehicle h2").first).to_have_text(MARKUP)
    expect(page.locator("#missions")).to_contain_text(MARKUP)
    assert (page.locator("img").count(), page.evaluate(TOO_WIDE)) == (0, False)
    press(page, "Put in service")
    expect(page.get_by_role("button", name="Take out of service")).to_be_visible()


def test_stale_figures_look_stale_and_so_does_a_page_without_its_server(rig, visit):
    rig.report("quiet")
    rig.post("missions", {"id": "m", "kind": "trip"})
    rig.post("missions/m/start", {"vehicle_id": "quiet"})
    page = visit(rig)
    row = page.locator("tr[data-id=quiet]")
    expect(row).to_have_css("background-image", "none")
    rig.now_s += 600
    expect(row).to_contain_text("Stale: 10 min old")
    expect(row).to_have_css("background-image", re.compile("gradient"))

    page.context.set_offline(True)
    expect(page.locator("#banners")).to_contain_text("No contact with the server")
    expect(page.get_by_role("button", name="Turn control on")).to_be_disabled()
    expect(page.locator("#fleet")).to_have_css("filter", "grayscale(1)")
    page.context.set_offline(False)
    expect(page.locator("#banners")).to_be_empty()

    row.tap()
    press(page, "Give up the mission under way")
    press(page, "Give it up")
    expect(page.locator("#queue")).to_contain_text("It has no mission")
    press(page, "Forget")
    page.locator("#agree").tap()
    expect(page.locator("#vehicle")).to_contain_text("There is no such vehicle")


def test_two_hundred_vehicles_fit_a_tablet_and_each_state_has_its_own_shape(rig, visit):
    def message(number, **more):
        place = {"x_m": number % 20 * 5, "y_m": number // 20 * 5, "soh": 1 - number / 2000}
        return telemetry(f"agv-{number}", rig.now_s, 0.9 - number / 400, **place | more)

    rig.store(map(message, range(50)))
    rig.now_s += 100
    rig.store(map(message, range(50, 197)))
    rig.store([message(197, charging=True), message(198, faults=["voltage_stuck"])])
    rig.store([message(199, temperature_c=58.0)])
    rig.tick()
    page = visit(rig)
    expect(names(page).first).to_have_text("agv-199")
    expect(page.locator(".marker")).to_have_count(200)
    expect(page.locator(".kinds span")).to_have_text(
        ["1 Pack too hot", "1 Sensor fault", "50 Silent"]
    )
    expect(page.locator(".item.alert").first).to_contain_text("58.0 °C")
    expect(page.locator(".item.alert").first).to_be_in_viewport()
    assert not page.evaluate(TOO_WIDE)
    heights = "buttons => buttons.map((button) => button.offsetHeight)"
    assert min(page.locator("button:visible").evaluate_all(heights)) >= 44
    outlines = """paths => paths.map((path) =>
        [path.getAttribute("d"), getComputedStyle(path).fill === "rgb(255, 255, 255)"].join())"""
    assert len(set(page.locator(".legend .shape").evaluate_all(outlines))) == 7

    press(page, "Health")
    expect(names(page).nth(2)).to_have_text("agv-197")
    page.get_by_role("button", name="50 Stale").tap()
    expect(page.locator(".marker")).to_have_count(50)
    page.get_by_label("Find a vehicle").fill("AGV-49")
    expect(names(page)).to_have_text(["agv-49"])
    press(page, "Acknowledge all")
    rig.store([message(100, temperature_c=58.0)])
    press(page, "Acknowledge them")
    expect(page.locator("#attention")).to_contain_text("53 alerts, 1 new")


def test_a_vehicle_shows_its_history_with_its_gaps_and_its_health(rig, visit):
    seconds = [*range(-3000, -2000, 10), *range(-1000, 1, 10)]
    rig.store(telemetry("a", rig.now_s + second, 0.5 - second / 1e4) for second in seconds)
    windows = tuple(
        findings.Window(time_s, 0, 0, 0, 0, soh=soh, soh_low=soh - 0.02, soh_high=soh + 0.02)
        for time_s, soh in ((rig.now_s - 9e5, 0.95), (rig.now_s, 0.91))
    )

    def assess(fleet):
        report = findings.PackHealth(windows, 0.8).document()
        packs.set_health(fleet, "a", PackHealth(rig.now_s, 0.91, 0.89, 0.93, 50, 40, 70), rig.now_s)
        document = {"assessed_s": rig.now_s, "note": "", "report": report}
        fleet.unsaved.documents[health_document("a")] = document

    rig.engine.change(assess).result()
    page = visit(rig)
    names(page).tap()
    line = page.get_by_role("img", name="Charge and its interval").locator(".line")
    expect(line).to_have_attribute("d", re.compile("^M[^M]+M[^M]+$"))
    expect(page.locator("#health")).to_contain_text(
        re.compile(r"91\s%89\s% to 93\s%.*40 to 70 days")
    )
    expect(page.locator("#health .dot")).to_have_count(2)
    press(page, "New pack fitted")
    press(page, "It was replaced")
    expect(page.locator("#health .dot")).to_have_count(0)


def test_it_asks_for_a_token_and_a_reader_cannot_act(make_rig, visit):
    rig = make_rig(tokens={"read": "r" * 16, "command": "c" * 16})
    rig.report("a", temperature_c=55.0)
    page = visit(rig)

    def sign_in(token):
        page.get_by_label("Token").fill(token)
        press(page, "Continue")

    sign_in("a guess")
    expect(page.locator("#token-hint")).to_contain_text("does not open")
    assert names(page).count() == 0
    sign_in("r" * 16)
    expect(page.get_by_role("button", name="Acknowledge")).to_be_disabled()
    press(page, "Sign in to act")
    sign_in("c" * 16)
    press(page, "Acknowledge")
    expect(page.locator("#attention")).to_contain_text("0 new")
    assert "cccc" not in page.url
