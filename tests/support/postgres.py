"""A real PostgreSQL cluster on a free loopback port, which a test can kill and start again."""

import itertools
import os
import shutil
import signal
import subprocess
import tempfile
from contextlib import suppress
from pathlib import Path
from typing import Any, Self

import psycopg
from tests.support.mosquitto import HOST, free_port, wait_until

USER = "agvbms"
PASSWORD = "not-for-any-log"


def find_postgres() -> str:
    """Its path, or its bare name. Debian keeps it off the PATH, in a folder for each version."""
    installed = sorted(Path("/usr/lib/postgresql").glob("*/bin/postgres"))
    return shutil.which("postgres") or (str(installed[-1]) if installed else "postgres")


class Postgres:
    """Use it in a `with` block, after `require_tool(find_postgres(), ...)`.

    PostgreSQL refuses to run as root, so under root it runs as `nobody`, in a folder of its own.
    """

    def __init__(self) -> None:
        self.port = free_port()
        self._folder = Path(tempfile.mkdtemp(prefix="agvbms-postgres-"))
        self._programs = Path(find_postgres()).resolve().parent
        self._process: subprocess.Popen[bytes] | None = None
        self._names = (f"fleet_{number}" for number in itertools.count())
        self._as_owner: dict[str, Any] = {"cwd": self._folder}
        if os.geteuid() == 0:
            shutil.chown(self._folder, "nobody")
            self._as_owner |= {"user": "nobody", "extra_groups": []}

    def __enter__(self) -> Self:
        (self._folder / "password").write_text(PASSWORD)
        (self._folder / "password").chmod(0o644)
        command = [str(self._programs / "initdb"), "--no-sync", "--no-locale", "--encoding=UTF8"]
        command += [f"--username={USER}", "--pwfile=password", "--auth=scram-sha-256", "data"]
        try:
            subprocess.run(command, check=True, capture_output=True, **self._as_owner)
            self.start()
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        if self._process:
            self._process.send_signal(signal.SIGQUIT)  # unlike a kill, it frees shared memory
            self._process.wait()
        shutil.rmtree(self._folder)

    def new_database(self) -> str:
        """The URL of an empty database."""
        name = next(self._names)
        with psycopg.connect(self._url("postgres"), autocommit=True) as connection:
            connection.execute(f"CREATE DATABASE {name}")
        return self._url(name)

    def start(self) -> None:
        """Start it, on the same port each time, and wait until it has recovered."""
        wait_until(self._started_and_answers, "PostgreSQL to answer")

    def kill(self) -> None:
        """End it and all its sessions, with no chance to tidy up."""
        assert self._process
        process_id = self._process.pid
        os.kill(process_id, signal.SIGSTOP)  # or it would start others in their place
        listing = subprocess.run(["pgrep", "-P", str(process_id)], capture_output=True, check=False)
        for victim in (*map(int, listing.stdout.split()), process_id):
            with suppress(ProcessLookupError):
                os.kill(victim, signal.SIGKILL)
        self._process.wait()
        self._process = None

    def _url(self, name: str) -> str:
        return f"postgresql://{USER}:{PASSWORD}@{HOST}:{self.port}/{name}"

    def _started_and_answers(self) -> bool:
        # It refuses to start while a killed session has yet to let go of the shared memory.
        if self._process is None or self._process.poll() is not None:
            command = [str(self._programs / "postgres"), "-D", "data", "-h", HOST, "-k", ""]
            command += ["-p", str(self.port), "-c", "shared_buffers=32MB"]
            with (self._folder / "log").open("ab") as log:
                self._process = subprocess.Popen(command, stdout=log, stderr=log, **self._as_owner)
        try:
            psycopg.connect(self._url("postgres"), connect_timeout=5).close()
        except psycopg.OperationalError:
            return False
        return True
