"""Alerts on their way to a webhook on loopback."""

import json
import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest
from tests.support.mosquitto import wait_until

from agvbms_host._errors import InputError
from agvbms_host._fleet.server.threads import webhook
from agvbms_host._fleet.server.threads.configuration import Webhook, read_configuration


@pytest.fixture
def receiver(monkeypatch):
    """It answers with its `statuses` in turn, and then with 204, while it is `open`."""
    monkeypatch.setattr(webhook, "_LOOK_EVERY_S", 0.01)
    monkeypatch.setattr(webhook, "_LONGEST_PAUSE_S", 0.05)

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            body = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
            server.asked.append((self.path, self.headers["Authorization"], body))
            server.open.wait(300)
            status = server.statuses.pop(0) if server.statuses else 204
            self.send_response(status)
            self.send_header("Location", "/elsewhere")
            self.end_headers()

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        server.asked, server.statuses, server.open = [], [], threading.Event()
        server.url = f"http://127.0.0.1:{server.server_port}/secret-path"
        server.open.set()
        threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
        yield server
        server.open.set()
        server.shutdown()


@contextmanager
def sending(rig, receiver, **options):
    link = webhook.WebhookLink(Webhook(receiver.url, timeout_s=300, **options), rig.engine)
    stop = threading.Event()
    thread = threading.Thread(target=link.run, args=(stop,))
    thread.start()
    try:
        yield
        wait_until(lambda: not rig.rows("SELECT id FROM outbox"), "an empty outbox", 300)
    finally:
        stop.set()
        thread.join()


def told(receiver):
    return [(body["alert"]["kind"], body["event"]) for _, _, body in receiver.asked]


def test_each_event_outlasts_a_restart_and_is_repeated_until_taken(make_rig, location, receiver):
    rig = make_rig(location, has_webhook=True)
    rig.report("a", faults=["voltage_stuck"])
    rig.ask("PATCH", "vehicles/a", {"name": "<!channel>"})
    rig.report("a", temperature_c=55.0)
    rig.post(f"alerts/{rig.get('alerts')[0]['id']}/acknowledge")
    rig.report("a")
    rig.restart()
    receiver.statuses = [503, 302, 429]
    with sending(rig, receiver, token="t0ken"):
        pass
    assert told(receiver) == [
        *[("temperature", "raised")] * 4,
        ("temperature", "cleared"),
        ("sensor_fault", "raised"),
    ]
    assert {asked[:2] for asked in receiver.asked} == {("/secret-path", "Bearer t0ken")}
    assert len({body["id"] for _, _, body in receiver.asked}) == 3
    assert receiver.asked[0][2]["text"].startswith("&lt;!channel&gt;, critical: The pack is at 55")
    assert rig.get("fleet")["problems"] == {}


def test_one_that_hangs_holds_up_nothing_and_one_that_fails_is_on_show(make_rig, receiver):
    rig = make_rig(has_webhook=True)
    receiver.open.clear()
    receiver.statuses = [400, 400]
    with sending(rig, receiver, severity="critical"):
        rig.report("a", temperature_c=55.0)
        wait_until(lambda: receiver.asked, "the first request", 300)
        rig.report("b", temperature_c=55.0, faults=["voltage_stuck"])
        assert len(rig.alerts()) == 3
        receiver.open.set()
    assert told(receiver) == [("temperature", "raised")] * 2
    assert rig.get("fleet")["problems"] == {"webhook": "it refused an alert with status 400."}


@pytest.mark.parametrize(
    "url", ["secret", "ftp://h/secret", "http://u:secret@h/", "http://h:0/secret"]
)
def test_a_bad_address_is_refused_without_being_shown(url):
    with pytest.raises(InputError, match="--webhook: the url must be") as refusal:
        read_configuration(None, None, url)
    assert "secret" not in str(refusal.value)
