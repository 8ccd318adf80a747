"""A simulated vehicle behind the part of MiR's REST interface, version 2.0.0, that we use."""

import base64
import hashlib
import json
import threading
from contextlib import suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import Any

from agvbms_host._fleet.dispatch.inputs import Mission
from agvbms_host._fleet.server.threads.configuration import Robot
from agvbms_host._fleet.warehouse.driver import Driver
from agvbms_host._fleet.warehouse.floor import MAP_ID
from agvbms_host._fleet.warehouse.work import Job

USER = "distributor"
CHARGE_GUID = "00000000-0000-4000-8000-00000000000c"
ROUNDS = {
    f"00000000-0000-4000-8000-00000000000{aisle}": Job(
        Mission(f"Round of aisle {aisle + 1}", distance_m=distance_m, payload_kg=100.0, stops=4),
        aisle,
        1.0,
    )
    for aisle, distance_m in ((1, 200.0), (4, 320.0), (6, 440.0))
}

_BASE = "/api/v2.0.0"
_LARGEST_BODY = 65_536
_CHARGED_SOC = 0.97
_POLL_S = 0.5  # on the wall, since its time runs faster
_READY, _EXECUTING, _ERROR = (3, "Ready"), (5, "Executing"), (12, "Error")
_EMERGENCY_STOP = 10, "EmergencyStop"

Answer = tuple[int, Any]


class MirRobot:
    """It listens on a free loopback port until closed. Its owner moves its time."""

    def __init__(self, driver: Driver, password: str) -> None:
        self.driver = driver
        self._queue: dict[int, dict[str, Any]] = {}
        self._open: list[dict[str, Any]] = []  # executing, then pending
        self._timestamp = ""
        self._lock = threading.RLock()
        digest = hashlib.sha256(password.encode()).hexdigest()
        self._authorization = "Basic " + base64.b64encode(f"{USER}:{digest}".encode()).decode()
        self._server = ThreadingHTTPServer(("127.0.0.1", 0), _handler_for(self))
        url = f"http://127.0.0.1:{self._server.server_port}{_BASE}"
        name = driver.body.vehicle_id
        self.address = Robot(name, url, USER, password, "mir", CHARGE_GUID, _POLL_S)
        threading.Thread(target=self._server.serve_forever, args=(0.1,), daemon=True).start()

    def close(self) -> None:
        """Stop listening."""
        self._server.shutdown()
        self._server.server_close()

    def open_guids(self) -> list[str]:
        """The missions that are executing or pending."""
        with self._lock:
            return [entry["mission_id"] for entry in self._open]

    def enqueue(self, guid: str, message: str = "") -> dict[str, Any]:
        """Append a mission, as its own screen would."""
        with self._lock:
            number = len(self._queue) + 1
            entry = {
                "id": number,
                "state": "Pending",
                "url": f"/v2.0.0/mission_queue/{number}",
                "mission_id": guid,
                "message": message,
                "priority": 0,
                "parameters": [],
                "started": None,
                "finished": None,
            }
            self._queue[number] = entry
            self._open.append(entry)
            return dict(entry)

    def abort(self) -> None:
        """Give up the mission under way. Some robots then say `Abort`, and not `Aborted`."""
        with self._lock:
            if self.driver.job:
                self._end(self._open[0], "Abort")

    def advance(self, until_s: int, timestamp: str) -> None:
        """Work on the queue. A pending mission starts only at the end of a call."""
        with self._lock:
            driver, body = self.driver, self.driver.body
            body.advance(until_s)
            self._timestamp = timestamp
            if driver.has_arrived or (body.on_charger and driver.soc >= _CHARGED_SOC):
                self._end(self._open[0], "Aborted" if body.is_stranded else "Done")
            elif self._open and self._open[0]["state"] == "Pending" and not driver.is_stopped:
                entry = self._open[0]
                entry["state"], entry["started"] = "Executing", timestamp
                if entry["mission_id"] == CHARGE_GUID:
                    body.on_charger = True
                else:
                    driver.start(ROUNDS[entry["mission_id"]])

    def answer(self, method: str, path: str, authorization: str, body: bytes) -> Answer:
        """The status and the JSON for one request."""
        if authorization != self._authorization:
            return _failure(401, "Not authorized")
        base, _, resource = path.partition("?")[0].partition(_BASE + "/")
        name, _, number = resource.partition("/")
        with self._lock:
            match base, method, name, number:
                case "", "GET", "status", "":
                    return 200, self._status()
                case "", "GET", "missions", "":
                    return 200, [
                        {"guid": guid, "name": _name(guid), "url": f"/v2.0.0/missions/{guid}"}
                        for guid in (*ROUNDS, CHARGE_GUID)
                    ]
                case "", "GET", "mission_queue", "":
                    return 200, self._listing(0)
                case "", "POST", "mission_queue", "search":
                    return self._search(body)
                case "", "POST", "mission_queue", "":
                    return self._post(body)
                case "", "DELETE", "mission_queue", "":
                    for entry in list(self._open):
                        self._end(entry, "Aborted")
                    return 204, None
                case "", "GET" | "DELETE", "mission_queue", _:
                    return self._entry(method, number)
        return _failure(404, "Not found")

    def _listing(self, after_id: int) -> list[dict[str, Any]]:
        entries = (entry for entry in self._queue.values() if entry["id"] > after_id)
        return [{key: entry[key] for key in ("id", "state", "url")} for entry in entries]

    def _search(self, body: bytes) -> Answer:
        with suppress(ValueError, TypeError, KeyError):
            (only,) = json.loads(body)["filters"]
            if (only["fieldname"], only["operator"]) == ("id", ">"):
                return 201, self._listing(int(only["value"]))
        return _failure(400, "Invalid filters")

    def _post(self, body: bytes) -> Answer:
        try:
            request = json.loads(body)
            guid, message = request["mission_id"], str(request.get("message", ""))
        except (ValueError, TypeError, KeyError):
            return _failure(400, "Invalid JSON, or no mission_id")
        if guid not in (*ROUNDS, CHARGE_GUID):
            return _failure(400, "No such mission")
        return 201, self.enqueue(guid, message)

    def _entry(self, method: str, number: str) -> Answer:
        entry = self._queue.get(int(number[:18])) if number.isdecimal() else None
        if entry is None:
            return _failure(404, "Not found")
        if method == "GET":
            return 200, dict(entry)
        if entry in self._open:
            self._end(entry, "Aborted")
        return 204, None

    def _end(self, entry: dict[str, Any], state: str) -> None:
        if entry["state"] == "Executing":
            self.driver.stop()
            self.driver.body.on_charger = False
        self._open.remove(entry)
        entry["state"], entry["finished"] = state, self._timestamp

    def _status(self) -> dict[str, Any]:
        body = self.driver.body
        entry = self._open[0] if self._open and self._open[0]["state"] == "Executing" else None
        state_id, state_text = _ERROR if body.is_stranded else _EXECUTING if entry else _READY
        if self.driver.is_stopped:
            state_id, state_text = _EMERGENCY_STOP
        x_m, y_m = self.driver.place()
        return {
            "robot_name": body.vehicle_id,
            "battery_percentage": round(100 * self.driver.soc, 1),
            "battery_time_remaining": round(self.driver.soc * 4 * 3600),
            "state_id": state_id,
            "state_text": state_text,
            "mode_id": 7,
            "mission_text": _name(entry["mission_id"]) if entry else "Waiting for new missions...",
            "mission_queue_id": entry["id"] if entry else None,
            "map_id": MAP_ID,
            "position": {"x": x_m, "y": y_m, "orientation": 0.0},
            "velocity": {"linear": 1.0 if self.driver.job else 0.0, "angular": 0.0},
            "uptime": body.time_s,
            "errors": [],
        }


def _name(guid: str) -> str:
    return "Charge" if guid == CHARGE_GUID else ROUNDS[guid].mission.mission_id


def _failure(status: int, words: str) -> Answer:
    return status, {"error_code": str(status), "error_human": words}


def _handler_for(robot: MirRobot) -> type[BaseHTTPRequestHandler]:
    class Handler(BaseHTTPRequestHandler):
        timeout = 30

        def serve(self) -> None:
            length = self.headers.get("Content-Length", "0")
            if length.isdecimal() and int(length[:18]) <= _LARGEST_BODY:
                login, body = self.headers.get("Authorization", ""), self.rfile.read(int(length))
                status, document = robot.answer(self.command, self.path, login, body)
            else:
                status, document = _failure(400, "Bad length")
            content = b"" if document is None else json.dumps(document).encode()
            self.send_response(status)
            self.send_header("Content-Type", "application/json")
            self.send_header("Content-Length", str(len(content)))
            self.end_headers()
            self.wfile.write(content)

        do_GET = do_POST = do_DELETE = serve  # noqa: N815

        def log_message(self, *_: Any) -> None:
            """Keep the terminal for the demo's own words."""

    return Handler
