"""Starts the server's threads, and stops them in order."""

import logging
import secrets
import socket
import ssl
import sys
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import uvicorn

from agvbms_host._errors import InputError, ToolError
from agvbms_host._fleet.server.mir.link import MirLink
from agvbms_host._fleet.server.mir.placing import hold_orphans
from agvbms_host._fleet.server.state.refusals import UnavailableError
from agvbms_host._fleet.server.store import documents
from agvbms_host._fleet.server.store.database import Database
from agvbms_host._fleet.server.threads.broker import BrokerLink
from agvbms_host._fleet.server.threads.configuration import Configuration, Robot
from agvbms_host._fleet.server.threads.engine import Clock, Engine
from agvbms_host._fleet.server.threads.health_scheduler import Assessor
from agvbms_host._fleet.server.threads.planner import Planner
from agvbms_host._fleet.server.threads.webhook import WebhookLink
from agvbms_host._fleet.server.web.access import Tokens
from agvbms_host._fleet.server.web.app import make_app
from agvbms_host._fleet.server.web.context import Parts

_STOP_WAIT_S = 10.0
# A thread that returns from a system call waits this long for one that is computing.
_SWITCH_INTERVAL_S = 0.001

_log = logging.getLogger(__name__)

Task = Callable[[threading.Event], object]  # it runs until the event is set


@dataclass(frozen=True)
class Listener:
    """Where to serve. It is bound first, so that a port in use is refused before anything else."""

    socket: socket.socket
    url: str
    certificate: Path | None = None
    key: Path | None = None


@contextmanager
def listen(
    host: str, port: int, certificate: Path | None = None, key: Path | None = None
) -> Iterator[Listener]:
    """Bind a port. 0 takes any that is free."""
    if key and not certificate:
        raise InputError("--tls-key needs --tls-certificate.")
    if certificate:
        try:
            ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER).load_cert_chain(certificate, key, password="")
        except OSError as error:
            raise InputError(
                f"{certificate}: cannot be loaded with its key ({error.strerror}). "
                "Give PEM files, the key without a passphrase."
            ) from error
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    try:
        bound = socket.create_server((host, port), family=family, backlog=1024)
    except (OSError, TypeError) as error:
        reason = str(getattr(error, "strerror", error)).partition(" (")[0]
        raise InputError(
            f"cannot listen on {host} port {port} ({reason}). Choose another --host or --port."
        ) from error
    with bound:
        # Otherwise an answer's body waits 40 ms for its header to be acknowledged.
        bound.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        name = f"[{host}]" if family == socket.AF_INET6 else host
        url = f"http{'s' if certificate else ''}://{name}:{bound.getsockname()[1]}"
        yield Listener(bound, url, certificate, key)


class Service:
    """The running server. If one of its threads dies it ends, so that it can be started afresh."""

    def __init__(self, parts: Parts, server_id: str) -> None:
        self.parts = parts
        self._server_id = server_id
        self._failed = threading.Event()
        self._failure = ""

    def wait(self) -> None:
        """Return never: a signal or a failure ends this."""
        while not self._failed.wait(1.0):
            pass
        raise ToolError(self._failure)

    def links_to(self, robots: Iterable[Robot]) -> dict[str, Task]:
        """Enrol MiR robots, and give the tasks that poll them."""
        tasks: dict[str, Task] = {}
        for robot in robots:
            link = MirLink(robot, self.parts.engine, self._server_id)
            self.parts.engine.change(link.enrol).result()
            tasks[f"MiR {robot.id}"] = link.run
        return tasks

    @contextmanager
    def running(
        self, tasks: dict[str, Task], on_stop: Callable[[], None] = lambda: None
    ) -> Iterator[None]:
        """Run each task on a thread, until the end of the block sets its event."""
        stop = threading.Event()
        threads = [
            threading.Thread(target=self._guard, args=(name, task, stop), name=name, daemon=True)
            for name, task in tasks.items()
        ]
        for thread in threads:
            thread.start()
        try:
            yield
        finally:
            stop.set()
            on_stop()
            deadline_s = time.monotonic() + _STOP_WAIT_S
            for thread in threads:
                thread.join(max(deadline_s - time.monotonic(), 0.0))

    def _guard(self, name: str, task: Task, stop: threading.Event) -> None:
        try:
            task(stop)
        except BaseException as error:  # noqa: BLE001 (`wait` raises in its place)
            if not isinstance(error, ToolError | UnavailableError):
                _log.exception("%s failed", name)
            unexpected = f"{name} failed. What was acknowledged is stored: start the server again."
            self._failure = self._failure or (
                str(error) if isinstance(error, ToolError) else unexpected
            )
            self._failed.set()


@contextmanager
def serve(
    listener: Listener,
    database: Database,
    configuration: Configuration,
    tokens: Tokens,
    clock: Clock = time.time,
) -> Iterator[Service]:
    """Run the server for the length of the block."""
    with ExitStack() as stack:
        database.open()
        stack.callback(database.close)
        stack.callback(sys.setswitchinterval, sys.getswitchinterval())
        sys.setswitchinterval(_SWITCH_INTERVAL_S)
        server_id = _server_id(database)
        engine = Engine(database, configuration, clock)
        planner, assessor = Planner(engine), Assessor(engine)
        service = Service(Parts(engine, planner, assessor, tokens), server_id)
        stack.enter_context(service.running({"storage": engine.run}))

        tasks = service.links_to(configuration.robots)
        engine.change(lambda fleet: hold_orphans(fleet, engine.clock())).result()
        tasks |= {"dispatch": planner.run, "health": assessor.run}
        if configuration.broker:
            tasks["MQTT"] = BrokerLink(configuration.broker, engine, server_id).run
        if configuration.webhook:
            tasks["the webhook"] = WebhookLink(configuration.webhook, engine).run
        stack.enter_context(service.running(tasks, planner.wake))

        web = uvicorn.Server(
            uvicorn.Config(
                make_app(service.parts),
                log_config=None,
                access_log=False,
                lifespan="off",
                proxy_headers=False,
                server_header=False,
                timeout_graceful_shutdown=2,
                ssl_certfile=listener.certificate,
                ssl_keyfile=listener.key,
            )
        )
        stop_web = partial(setattr, web, "should_exit", True)
        stack.enter_context(
            service.running({"HTTP": lambda _: web.run([listener.socket])}, stop_web)
        )
        yield service


def _server_id(database: Database) -> str:
    """Names this database's session at the broker, and its posts to robots."""
    with database.writing() as connection:
        server_id: str = documents.read(connection, "server_id") or secrets.token_hex(6)
        documents.write(connection, {"server_id": server_id})
    return server_id
