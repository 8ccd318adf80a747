"""The operator's page against the real routes, on a tablet's screen and the rig's clock."""

import json
import re
import shlex
import socket
import threading
import time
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
    rig.post("missions", mission | {"id": f"m{MARKUP}", "vehicle_id": "plain"})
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
    assert len(set(page.locator(".legend .shape").evaluate_all(outlines))) == 8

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

    sign_in(page, "a guess")
    expect(page.locator("#token-hint")).to_contain_text("does not open")
    assert names(page).count() == 0
    sign_in(page, "r" * 16)
    expect(page.get_by_role("button", name="Acknowledge")).to_be_disabled()
    press(page, "Sign in to act")
    sign_in(page, "c" * 16)
    press(page, "Acknowledge")
    expect(page.locator("#attention")).to_contain_text("0 new")
    assert "cccc" not in page.url


TOKENS = {"read": "r" * 16, "command": "c" * 16}


def sign_in(page, token):
    page.get_by_label("Token", exact=True).fill(token)
    press(page, "Continue")


def save(page, name):
    with page.expect_download() as download:
        press(page, name)
    return download.value.suggested_filename, download.value.path().read_text().splitlines()


def test_a_log_is_downloaded_with_a_token(make_rig, visit):
    rig = make_rig(tokens=TOKENS)
    rig.report("a", lowest_cell_v=3.5)
    rig.now_s += 120
    rig.tidy()
    page = visit(rig)
    sign_in(page, TOKENS["read"])
    names(page).tap()
    name, (header, row) = save(page, "Download log")
    assert (name, header.split(",")[4], row.split(",")[1:5]) == (
        "a.csv",
        "lowest_cell_v",
        ["10.0", "25.0", "25.0", "3.5"],
    )


def test_a_mission_says_why_it_has_its_vehicle_and_the_others_lost(rig, visit):
    rig.report("a", 0.9)
    rig.report("b", 0.22)
    rig.ask("PATCH", "vehicles/a", {"name": "Atlas"})
    rig.ask("PATCH", "vehicles/b", {"name": "Bruno"})
    rig.post("missions", {"id": "m", "distance_m": 400})
    rig.plan()
    page = visit(rig)
    lost = re.compile(r"Atlas can start now.*Not Bruno: it may need 3.0\s%, and can spare 0.0\s%")
    expect(page.locator("#dispatch")).to_contain_text(lost)
    rig.control()
    rig.plan()
    rig.post("missions/m/start", {"vehicle_id": "a"})
    page.locator("tr[data-id=a]").tap()
    page.locator("#queue summary").tap()
    expect(page.locator("#queue")).to_contain_text(lost)
    expect(page.locator("#queue").get_by_role("link", name="Bruno")).to_be_visible()


def test_a_vehicle_is_renamed_and_parked_ones_are_listed_apart(rig, visit):
    rig.report("a")
    rig.report("b")
    page = visit(rig)
    names(page).last.tap()
    press(page, "Rename")
    page.keyboard.type("Spare")
    page.keyboard.press("Enter")
    press(page, "Take out of service")
    page.get_by_role("link", name="All vehicles").tap()
    for tile, listed in (("1 Parked", "Spare"), ("1 Idle", "a")):
        page.get_by_role("button", name=tile).tap()
        expect(names(page)).to_have_text([listed])


def test_an_alert_shows_its_present_figure(rig, visit):
    rig.report("quiet")
    rig.report("a", temperature_c=51.0)
    page = visit(rig)
    for _ in range(2):
        rig.now_s += 300
        rig.report("a", temperature_c=78.0)
        rig.tick()
    hot, silent = (page.locator(".item.alert", has_text=it) for it in ("too hot", "Silent"))
    expect(hot).to_contain_text(re.compile(r"is at 78.0\s°C.*When raised: The pack is at 51.0"))
    expect(silent).to_contain_text(re.compile(r"Nothing heard for 10\smin.*When raised.* 5\smin"))


@pytest.mark.parametrize("how", ["click", "tap", "key"])
def test_a_double_click_is_one_action(rig, visit, how):
    rig.report("a", temperature_c=60.0)
    rig.report("b", temperature_c=60.0)
    page = visit(rig)
    session, posts = page.context.new_cdp_session(page), []
    page.on("request", lambda sent: sent.method == "GET" or posts.append(sent.url))

    def twice(name, changed):
        """The second comes once the page has changed, and is dated a moment after the first."""
        button = page.get_by_role("button", name=name, exact=True).first
        button.focus()
        box, began_s = button.bounding_box(), time.time()
        for count in (1, 2):
            when = {"timestamp": began_s + 0.2 * count}
            mouse = {
                "x": box["x"] + box["width"] - 20,
                "y": box["y"] + 20,
                "button": "left",
                **when,
            }
            for down in (True, False):
                if how == "key":
                    key = {"key": "Enter", "text": "\r" * down, **when}
                    session.send(
                        "Input.dispatchKeyEvent", key | {"type": "keyDown" if down else "keyUp"}
                    )
                else:
                    kind = {"type": "mousePressed" if down else "mouseReleased"}
                    clicks = {"clickCount": count if how == "click" else 1}
                    session.send("Input.dispatchMouseEvent", mouse | kind | clicks)
            expect(page.locator("body")).to_contain_text(changed)

    twice("Acknowledge", "2 alerts, 1 new")
    names(page).first.tap()
    twice("Take out of service", "Put in service")
    press(page, "Turn control on")
    page.locator("#agree").tap()  # commands go in order, so any extra one has gone before this
    expect(page.locator(".mode")).to_have_text("Control is on")
    assert len(posts) == 3


@pytest.mark.parametrize("status", [None, 504])
def test_a_lost_answer_is_an_unknown_outcome_and_a_refusal_is_not(rig, visit, status):
    def lose(route):
        rig.ask("PATCH", "vehicles/a", route.request.post_data_json)
        return route.fulfill(status=status) if status else route.abort()

    rig.report("a")
    page = visit(rig)
    names(page).tap()
    page.route("**/vehicles/a", lose)
    press(page, "Take out of service")
    expect(page.locator("#banners")).to_contain_text("Outcome unknown")
    expect(page.get_by_role("button", name="Put in service")).to_be_visible()
    press(page, "Dismiss")
    page.route("**/vehicles/a", lambda route: route.fulfill(status=409, json={"detail": "no."}))
    press(page, "Put in service")
    expect(page.locator("#banners")).to_contain_text("That was not done: no.")


def test_a_new_pack_is_dated_keeps_the_old_log_and_ends_the_wear_alert(rig, visit):
    def report(soh):
        rig.now_s += 120
        rig.report("a", soh=soh)
        rig.tidy()

    report(0.7)
    report(0.7)
    assert rig.alerts() == [("a", "health")]
    page = visit(rig)
    names(page).tap()
    press(page, "New pack fitted")
    press(page, "It was replaced")
    expect(page.locator("#packs")).to_contain_text(
        re.compile(r"Pack 2Fitted Jan 15, 2027.*Pack 1.*removed Jan 15, 2027.*70\s%")
    )
    name, lines = save(page, "Download the log of pack 1")
    assert (name, len(lines)) == ("a-pack-1.csv", 2)
    for soh in (0.7, 0.78):  # its gauge was not told, and is slow to learn
        report(soh)
    expect(page.locator("#health")).to_contain_text("still gives the old pack's health")
    assert rig.alerts() == []
    for soh in (0.98, 0.7):
        report(soh)
    assert rig.alerts() == [("a", "health")]


def test_a_mistyped_token_is_an_error_and_reading_goes_on(make_rig, visit):
    rig = make_rig(tokens=TOKENS)
    rig.report("a")
    page = visit(rig)
    sign_in(page, TOKENS["read"])
    press(page, "Sign in to act")
    for token, words in (("c" * 15, "does not open"), (TOKENS["read"], "can only read")):
        sign_in(page, token)
        expect(page.locator("#token-hint")).to_contain_text(words)
    press(page, "Cancel")
    rig.report("b")
    expect(names(page)).to_have_text(["a", "b"])
    expect(page.locator("#banners")).to_be_empty()
    press(page, "Sign out")
    press(page, "Cancel")
    expect(page.get_by_role("button", name="Sign in", exact=True)).to_be_visible()
    assert (names(page).count(), page.evaluate("sessionStorage.length")) == (0, 0)


def test_the_empty_pages_example_works_and_its_vehicle_is_then_not_heard_from(rig, visit):
    page = visit(rig)
    _, address, _, _, body = shlex.split(page.locator("pre").first.inner_text())
    assert address == f"{page.url}api/v1/telemetry"
    rig.post("telemetry", json.loads(body))
    rig.post("missions", {"distance_m": 240})
    rig.now_s += 36
    rig.plan()
    expect(page.locator("#dispatch")).to_contain_text("No vehicle can take it: 1 not heard from.")
    expect(page.locator("tr[data-id=agv-1]")).to_contain_text("not heard from")
    assert "in service" not in page.locator("#fleet").inner_text()


@pytest.mark.parametrize("back", ["link", "browser"])
def test_going_back_keeps_the_place_and_the_keyboard_its_focus(rig, visit, back):
    rig.store(telemetry(f"agv-{number}", rig.now_s) for number in range(20))
    page = visit(rig)
    link = page.get_by_role("link", name="agv-17", exact=True)
    link.focus()
    place = page.evaluate("scrollY")
    assert place > 0
    page.keyboard.press("Enter")
    expect(page.locator("#vehicle")).to_be_focused()
    if back == "link":
        page.keyboard.press("Tab")
        page.keyboard.press("Enter")
    else:
        page.go_back()
    expect(link).to_be_focused()
    assert page.evaluate("scrollY") == place

    rig.report("agv-17", temperature_c=60.0)  # which moves its row
    expect(names(page).first).to_have_text("agv-17")
    expect(names(page).first).to_be_focused()
    page.get_by_role("button", name="Acknowledge").press("Enter")
    expect(page.locator(".item.settled:focus-within")).to_be_visible()
