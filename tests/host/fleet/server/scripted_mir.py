"""A MiR's REST interface on loopback, whose queue moves and whose network fails when told.

It is written apart from the simulator's robot, from MiR's published interface alone.
"""

import base64
import hashlib
import json
import threading
from contextlib import suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

USER, PASSWORD = "distributor", "a robot's secret"
ROUND, CHARGE = "guid-round", "guid-charge"
LOGIN = base64.b64encode(
    f"{USER}:{hashlib.sha256(PASSWORD.encode()).hexdigest()}".encode()
).decode()


class ScriptedMir:
    def __init__(self, percent=90.0):
        self.percent = percent
        self.state_id = 3
        self.missions = {ROUND: "Round", CHARGE: "Charge"}
        self.entries = []
        self.writes = []  # every request but GET
        self.listings = 0  # of its whole queue
        self.search = lambda *answer: answer
        self.lock = threading.RLock()
        # By method: called once in place of the work, with the work. None drops the connection.
        self.meddle = {}
        self._server = ThreadingHTTPServer(("127.0.0.1", 0), self._handler())
        self.url = f"http://127.0.0.1:{self._server.server_port}/api/v2.0.0"
        threading.Thread(target=self._server.serve_forever, args=(0.02,), daemon=True).start()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._server.shutdown()
        self._server.server_close()

    def enqueue(self, mission_id=ROUND, **more):
        with self.lock:
            entry = {"message": "", "priority": 0, "parameters": [], "started": None, **more}
            entry |= {"id": len(self.entries) + 1, "state": "Pending", "mission_id": mission_id}
            self.entries.append(entry)
            return entry

    def having(self, *states, guid=ROUND):
        return [it for it in self.entries if it["state"] in states and it["mission_id"] == guid]

    def begin(self):
        """Start the first pending entry, if there is one. Its actions write over the message."""
        with self.lock:
            entry = next((each for each in self.entries if each["state"] == "Pending"), None)
            if entry:
                entry.update(state="Executing", started="2027-01-15T08:00:00", message="Moving")
            return entry

    def _answer(self, method, path, body):
        name, _, number = path.removeprefix("/api/v2.0.0/").partition("/")
        if name == "status":
            status = {"battery_percentage": self.percent, "state_id": self.state_id, "errors": []}
            return 200, status | {"state_text": "Pause", "position": {"x": 1.0, "y": 2.0}}
        if name == "missions":
            return 200, [{"guid": guid, "name": title} for guid, title in self.missions.items()]
        if number == "search":
            (only,) = body["filters"]
            assert (only["fieldname"], only["operator"]) == ("id", ">")
            found = [each for each in self.entries if each["id"] > int(only["value"])]
            return self.search(201, [{"id": each["id"], "state": each["state"]} for each in found])
        if method == "POST":
            if body["mission_id"] not in self.missions:
                return 400, {"error_code": "bad", "error_human": "No such mission"}
            return 201, self.enqueue(**body)
        if method == "GET" and not number:
            self.listings += 1
            return 200, [{"id": each["id"], "state": each["state"]} for each in self.entries]
        chosen = [each for each in self.entries if number in ("", str(each["id"]))]
        if not chosen:
            return 404, {"error_code": "missing", "error_human": "Not found"}
        if method == "GET":
            return 200, chosen[0]
        for entry in chosen:
            if entry["state"] in ("Pending", "Executing"):
                entry["state"] = "Aborted"
        return 204, None

    def _handler(self):
        robot = self

        class Handler(BaseHTTPRequestHandler):
            def serve(self):
                body = json.loads(self.rfile.read(int(self.headers["Content-Length"] or 0)) or "0")

                def work():
                    with robot.lock:
                        status, document = robot._answer(self.command, self.path, body)
                        return status, b"" if document is None else json.dumps(document).encode()

                if self.headers["Authorization"] != f"Basic {LOGIN}":
                    answer = 401, b""
                else:
                    if self.command != "GET":
                        robot.writes.append((self.command, self.path))
                    answer = robot.meddle.pop(self.command, lambda work: work())(work)
                with suppress(ConnectionError):  # a test may have killed the client
                    self.send(answer)

            def send(self, answer):
                if answer:
                    self.send_response(answer[0])
                    self.send_header("Content-Length", str(len(answer[1])))
                    self.end_headers()
                    self.wfile.write(answer[1])

            do_GET = do_POST = do_DELETE = serve  # noqa: N815

            def log_message(self, *_):
                pass

        return Handler
