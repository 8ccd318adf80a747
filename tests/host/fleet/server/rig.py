"""The server in this process, on a clock that the test moves, deciding when the test says."""

import threading
from contextlib import ExitStack

import sqlalchemy as sa
from fastapi.testclient import TestClient
from tests.host.fleet.server.messages import telemetry

from agvbms_host._fleet.dispatch.settings import Settings
from agvbms_host._fleet.server.protocols.telemetry import read_telemetry
from agvbms_host._fleet.server.store.database import Database
from agvbms_host._fleet.server.store.housekeeping import Retention
from agvbms_host._fleet.server.threads.configuration import Configuration, Webhook
from agvbms_host._fleet.server.threads.engine import Engine
from agvbms_host._fleet.server.threads.health_scheduler import Assessor
from agvbms_host._fleet.server.threads.planner import Planner
from agvbms_host._fleet.server.web.access import Tokens
from agvbms_host._fleet.server.web.app import make_app
from agvbms_host._fleet.server.web.context import Parts

START_S = 1_800_000_000.0  # a whole minute


class Rig:
    def __init__(
        self, location, *, tokens=None, profiles=None, retention=None, has_webhook=False, **settings
    ):
        self.now_s = START_S
        self.location = str(location)
        self._tokens = Tokens(tokens or {})
        self._configuration = Configuration(
            Settings(**settings),
            retention or Retention(),
            profiles=profiles or {},
            webhook=Webhook("unused") if has_webhook else None,  # a test starts its own link
            assess_every_s=3600.0,
        )
        self.start()

    def start(self):
        self._stack = ExitStack()
        self.database = Database(self.location)
        self.database.open()
        self._stack.callback(self.database.close)
        self.engine = Engine(self.database, self._configuration, lambda: self.now_s)
        stop = threading.Event()
        thread = threading.Thread(target=self.engine.run, args=(stop,))
        thread.start()
        self._stack.callback(thread.join)
        self._stack.callback(stop.set)
        self.planner = Planner(self.engine)
        self.assessor = Assessor(self.engine)
        self.app = make_app(Parts(self.engine, self.planner, self.assessor, self._tokens))
        self.http = self._stack.enter_context(TestClient(self.app, "http://127.0.0.1:8080"))

    def close(self):
        self._stack.close()

    def restart(self):
        self.close()
        self.start()

    def ask(self, method, path, body=None, status=200):
        response = self.http.request(method, f"/api/v1/{path}", json=body)
        assert response.status_code == status, response.text
        return response.json() if response.content else None

    def get(self, path, status=200):
        return self.ask("GET", path, status=status)

    def post(self, path, body=None, status=200):
        return self.ask("POST", path, body, status)

    def control(self, enabled=True):
        self.ask("PUT", "control", {"enabled": enabled})

    def report(self, vehicle_id, soc=0.8, **more):
        self.now_s += 1
        self.store([telemetry(vehicle_id, self.now_s, soc, **more)])

    def store(self, messages):
        reports = [read_telemetry(message, self.now_s) for message in messages]
        assert set(self.engine.store(reports, hurry=True).result()) == {"stored"}

    def tick(self):
        self.engine.change(self.engine.tick).result()

    def plan(self):
        self.planner.plan()
        self.tick()

    def tidy(self):
        """Housekeeping belongs to the engine's thread, between two commits."""
        while self.engine.change(lambda _: self.engine.tidy()).result():
            pass

    def order(self, vehicle_id):
        (order,) = self.get(f"orders?vehicle_id={vehicle_id}")["orders"]
        return order

    def alerts(self, query="state=open"):
        return [(alert["vehicle_id"], alert["kind"]) for alert in self.get(f"alerts?{query}")]

    def rows(self, query):
        with self.database.reading() as connection:
            return [tuple(row) for row in connection.execute(sa.text(query))]

    def teach(self, kind, drop, times=8, duration_s=60):
        """Have a vehicle that then leaves the fleet drive some missions, each for `drop`."""
        with self.engine.looking() as fleet:
            assert not fleet.control
        for index in range(times):
            mission = self.post("missions", {"kind": kind})["id"]
            self.report("teacher", 0.9)
            self.post(f"missions/{mission}/start", {"vehicle_id": "teacher"})
            self.now_s += duration_s
            self.report("teacher", 0.9 - drop * (1 + 0.01 * (index % 3 - 1)))
            self.post(f"missions/{mission}/finish")
        self.ask("DELETE", "vehicles/teacher", status=204)
