"""Posts each alert that is raised or cleared to the operator's webhook, until it is taken.

Events are committed to an outbox with their alerts, so none is lost to an outage or a restart, and
nothing waits for this thread. One may come twice, under the same `id`.
"""

import html
import threading
from contextlib import suppress
from typing import Any

import httpx

from agvbms_host._fleet.server.state.refusals import UnavailableError
from agvbms_host._fleet.server.store import state
from agvbms_host._fleet.server.threads.configuration import Webhook
from agvbms_host._fleet.server.threads.engine import DATABASE_DOWN, Engine

LINK = "webhook"
FORMAT_VERSION = 1

_LOOK_EVERY_S = 0.5
_LONGEST_PAUSE_S = 60.0
_BATCH = 20
_HOPELESS = (400, 413, 422)  # it is this event that is refused, and it must not hold up the rest


class WebhookLink:
    """The address may be a secret, so no message gives it."""

    def __init__(self, webhook: Webhook, engine: Engine) -> None:
        self._webhook = webhook
        self._engine = engine

    def run(self, stop: threading.Event) -> None:
        """Deliver until `stop` is set."""
        webhook, pause_s = self._webhook, 0.0
        headers = {"Authorization": f"Bearer {webhook.token}"} if webhook.token else {}
        with httpx.Client(
            headers=headers, timeout=webhook.timeout_s, trust_env=False, verify=webhook.tls or False
        ) as http:
            while not stop.wait(pause_s):
                try:
                    pause_s = 0.0 if self._deliver(http, stop) else _LOOK_EVERY_S
                except (UnavailableError, *DATABASE_DOWN):
                    pause_s = _LOOK_EVERY_S  # the database's own problem is on show
                except httpx.HTTPError as error:
                    self._engine.set_problem(LINK, f"{_describe(error)}. Alerts wait for it.")
                    pause_s = min(2 * max(pause_s, _LOOK_EVERY_S), _LONGEST_PAUSE_S)

    def _deliver(self, http: httpx.Client, stop: threading.Event) -> bool:
        """False if nothing was waiting."""
        with self._engine.database.reading() as connection:
            events = state.next_events(connection, _BATCH)
        delivered = []
        try:
            for event in events:
                if stop.is_set():
                    break
                if self._webhook.severity in ("warning", event["alert"]["severity"]):
                    self._post(http, event)
                delivered.append(event["id"])
        finally:
            if delivered:
                with suppress(UnavailableError):
                    self._engine.change(lambda it: it.unsaved.delivered.extend(delivered)).result()
        return bool(events)

    def _post(self, http: httpx.Client, event: dict[str, Any]) -> None:
        alert = event["alert"]
        with self._engine.looking() as fleet:
            vehicle = fleet.vehicles.get(alert["vehicle_id"])
            name = vehicle.title if vehicle else alert["vehicle_id"]
        if event["event"] == "raised":
            text = f"{name}, {alert['severity']}: {alert['message']}"
        else:
            text = f"{name}: the {alert['kind'].replace('_', ' ')} alert has cleared."
        # Chat services show `text`, and take angle brackets in it for links and mentions.
        more = {"vehicle_name": name, "text": html.escape(text, quote=False)}
        body = {"format_version": FORMAT_VERSION, **event, **more}
        with http.stream("POST", self._webhook.url, json=body) as response:
            if response.status_code in _HOPELESS:
                problem = f"it refused an alert with status {response.status_code}."
                self._engine.set_problem(LINK, problem)
                return
            response.raise_for_status()
        self._engine.set_problem(LINK, None)


def _describe(error: httpx.HTTPError) -> str:
    if isinstance(error, httpx.HTTPStatusError):
        return f"it answers with status {error.response.status_code}"
    return f"it does not answer ({type(error).__name__})"
