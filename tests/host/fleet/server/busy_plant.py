"""A plant that keeps a real server busy, and keeps its own record of what was acknowledged."""

import itertools
import threading
import time
from collections import Counter, defaultdict
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, suppress

import httpx
from tests.host.fleet.server.messages import telemetry
from tests.host.fleet.server.scripted_mir import PASSWORD, USER, ScriptedMir

from agvbms._telemetry.message import KEYS
from agvbms._telemetry.mqtt_link import open_mqtt

ENVIRONMENT = {"MIR_PASSWORD": PASSWORD}
ON_MQTT = [f"agv-{number}" for number in range(10)]
ON_HTTP = "by-http"

_ROUND_S = 0.1
_HOT_EVERY = 30  # messages
_MIR_MISSIONS = 1000


class BusyPlant:
    """Vehicles publish through the firmware's own MQTT client, and each overheats now and then."""

    def __init__(self, broker):
        self.sent = Counter()  # messages by vehicle, numbered from 0
        self.overheatings = Counter()
        self.submitted = set()
        self.granted = defaultdict(set)  # the vehicles that were let start each mission
        self.finished = set()
        self.seen_alerts = set()
        self.mirs = []
        self._broker = broker
        self._stack = ExitStack()
        self._winding_down, self._stop = threading.Event(), threading.Event()
        self._tasks = []
        self._delivered = False

    def __enter__(self):
        for _ in range(2):
            self.mirs.append(self._stack.enter_context(ScriptedMir()))
            self.mirs[-1].missions = {f"mir-{k}": f"Trip {k}" for k in range(_MIR_MISSIONS)}
        self._pool = self._stack.enter_context(ThreadPoolExecutor(4))
        self._stack.callback(self._stop.set)
        return self

    def __exit__(self, *_):
        self._stack.close()

    def configuration(self):
        # A loaded test machine must not make vehicles stale or silent.
        lines = ["format_version = 1", "stale_s = 3600", "[dispatch]", "silence_s = 3600"]
        lines += ["[broker]", f'url = "mqtt://127.0.0.1:{self._broker.port}"']
        for number, mir in enumerate(self.mirs):
            lines += ["[[mir]]", f'id = "mir{number}"', f'url = "{mir.url}"', f'user = "{USER}"']
            lines += ['password_env = "MIR_PASSWORD"', "poll_s = 0.2", "timeout_s = 1"]
        return "\n".join(lines)

    def start(self, url):
        self._url = f"{url}/api/v1"
        for task in (self._publish, self._submit, self._drive, self._watch):
            self._tasks.append(self._pool.submit(task))

    def wind_down(self):
        """Make nothing new, but deliver what was made."""
        self._winding_down.set()

    def is_quiet(self):
        self.raise_failures()
        return self._delivered and self._tasks[1].done()

    def raise_failures(self):
        for task in self._tasks:
            if task.done():
                task.result()

    def times_posted(self):
        return Counter(entry["mission_id"] for mir in self.mirs for entry in list(mir.entries))

    def _message(self, name):
        number = self.sent[name]
        is_hot = number % _HOT_EVERY == _HOT_EVERY - 1
        self.sent[name] += 1
        self.overheatings[name] += is_hot
        blank = dict.fromkeys(KEYS) | {"faults": [], "alerts": [], "problems": []}
        heat = {"temperature_c": 55.0 if is_hot else 25.0}
        return blank | telemetry(name, int(time.time()), sequence=number, **heat)

    def _publish(self):
        settings = {"host": "127.0.0.1", "port": self._broker.port, "backlog": 10_000}
        links = {name: open_mqtt(name, settings) for name in ON_MQTT}
        while not self._stop.wait(_ROUND_S):
            for name, link in links.items():
                # A pack that was left hot would be given no more work.
                if self._winding_down.is_set() and self.sent[name] % _HOT_EVERY:
                    link.poll()
                else:
                    link.send(self._message(name))
            if self._winding_down.is_set():
                cool = all(self.sent[name] % _HOT_EVERY for name in links)
                self._delivered = cool and not any(link.backlog for link in links.values())
        for link in links.values():
            link.close()

    def _submit(self):
        with self._client() as http:
            for number in itertools.count():
                if self._winding_down.is_set() or self._stop.wait(_ROUND_S):
                    return
                self._insist(http, "telemetry", self._message(ON_HTTP))
                missions = []
                # No more than dispatch keeps up with, however slow the machine is.
                if len(self._ours()) - len(self.finished) < 10:
                    missions.append({"id": f"agv-{number}", "vehicle_ids": ON_MQTT})
                guid = f"mir-{len(self.submitted - self._ours())}"
                if len(self.submitted - self._ours()) - len(self.times_posted()) < 3:
                    missions.append({"id": guid, "mir_mission_id": guid, "vehicle_type": "mir"})
                if missions:
                    self._insist(http, "missions", [it | {"duration_s": 5} for it in missions])
                    self.submitted = self.submitted | {mission["id"] for mission in missions}

    def _ours(self):
        return {name for name in self.submitted if name.startswith("agv")}

    def _drive(self):
        with self._client() as http:
            while not self._stop.wait(_ROUND_S):
                for mir in self.mirs:
                    with mir.lock:
                        for entry in mir.entries:
                            entry["state"] = entry["state"].replace("Executing", "Done")
                        mir.begin()
                for order in self._read(http, "orders").get("orders", []):
                    if order["action"] != "run":
                        continue
                    name, mission = order["vehicle_id"], order["mission"]["id"]
                    assert mission not in self.finished, f"{mission} was ordered again"
                    if self._insist(http, f"missions/{mission}/start", {"vehicle_id": name}, 409):
                        self.granted[mission].add(name)
                        if self._insist(http, f"missions/{mission}/finish", {}):
                            self.finished.add(mission)

    def _watch(self):
        with self._client() as http:
            while not self._stop.wait(3 * _ROUND_S):
                self.seen_alerts |= {alert["id"] for alert in self._read(http, "alerts?limit=20")}

    def _client(self):
        return httpx.Client(base_url=self._url, timeout=60, trust_env=False)

    def _read(self, http, path):
        with suppress(httpx.TransportError):
            response = http.get(path)
            if response.status_code != 503:
                return response.raise_for_status().json()
        return {}

    def _insist(self, http, path, body, refusal=None):
        """Repeat a request until it is answered, as the manual tells clients to."""
        while not self._stop.is_set():
            with suppress(httpx.TransportError):
                response = http.post(path, json=body)
                if response.status_code != 503:
                    assert response.status_code in (200, refusal), response.text
                    return response.is_success
            self._stop.wait(_ROUND_S)
        return False
