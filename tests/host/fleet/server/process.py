"""The real `agvbms fleet` program, which a test can kill and start again."""

import os
import subprocess
import sys
import time

import httpx
from tests.support.mosquitto import free_port, wait_until

# What docs/reference/fleet-server.md gives a plant.
BROKER_SETTINGS = [
    "max_queued_messages 1000000",
    "autosave_on_changes false",
    "autosave_interval 5",
]


def eventually(condition, what, timeout_s=300):
    """`wait_until`, for a condition that costs the server something."""
    wait_until(lambda: condition() or time.sleep(0.1), what, timeout_s)


class ServerProcess:
    def __init__(self, folder, *arguments, command="serve", environment=None):
        self.port = free_port()
        self.url = f"http://127.0.0.1:{self.port}"
        self.folder = folder
        self.log_file = folder / "server.log"
        self.http = httpx.Client(base_url=f"{self.url}/api/v1", timeout=60, trust_env=False)
        self._command = [sys.executable, "-m", "agvbms_host", "fleet", command]
        self._command += ["--port", str(self.port), *map(str, arguments)]
        inherited = {key: value for key, value in os.environ.items() if "AGVBMS_" not in key}
        self._environment = inherited | (environment or {})
        self.process = None

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *_):
        self.kill()
        self.http.close()

    def start(self):
        with self.log_file.open("ab") as log:
            self.process = subprocess.Popen(
                self._command, cwd=self.folder, env=self._environment, stdout=log, stderr=log
            )
        try:
            eventually(self._is_ready, "the server")
        except BaseException:
            self.kill()
            raise

    def kill(self):
        self.process.kill()
        self.process.wait()

    def get(self, path):
        return self.http.get(path).raise_for_status().json()

    def metric(self, name):
        """The sum of the samples that begin so."""
        lines = self.http.get(f"{self.url}/metrics").raise_for_status().text.splitlines()
        return sum(float(line.split()[-1]) for line in lines if line.startswith(name))

    def wait_for_links(self):
        eventually(lambda: not self.get("fleet")["problems"], "the server's links")

    def _is_ready(self):
        assert self.process.poll() is None, self.log_file.read_text()
        try:
            return self.http.get(f"{self.url}/ready").is_success
        except httpx.TransportError:
            return False
