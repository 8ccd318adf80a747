"""The one thread that changes the fleet. Nothing is confirmed before it is committed.

Whatever arrives while one commit runs goes into the next, so a busy fleet costs few commits. If
the database fails, the same writes are repeated until it is back: each of them is idempotent.
"""

import logging
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any, TypeVar

from sqlalchemy.exc import InterfaceError, InternalError, OperationalError

from agvbms_host._fleet.server.state.fleet import MOST_VEHICLES, Fleet, Unsaved
from agvbms_host._fleet.server.state.refusals import UnavailableError
from agvbms_host._fleet.server.state.report import Report
from agvbms_host._fleet.server.store import history, state
from agvbms_host._fleet.server.store.database import Database, FileGoneError, describe
from agvbms_host._fleet.server.store.housekeeping import Housekeeper
from agvbms_host._fleet.server.threads.configuration import Configuration
from agvbms_host._fleet.server.threads.metrics import Metrics

T = TypeVar("T")
Clock = Callable[[], float]

MOST_WAITING = 50_000
DATABASE_DOWN = (OperationalError, InterfaceError, InternalError, FileGoneError)

_MOST_IN_A_COMMIT = 2000
_GATHER_S = 0.04  # a stream of reports waits this long for company; a caller does not
_TICK_S = 0.5
_TIDY_EVERY_S = 2.0
_RETRY_S = 0.25
_STALLED_S = 10.0

_log = logging.getLogger(__name__)


@dataclass
class _Job:
    reports: Sequence[Report] = ()
    change: Callable[[Fleet], Any] | None = None
    done: Future[Any] = field(default_factory=Future)
    result: Any = None
    error: Exception | None = None


class Engine:
    """Other threads hand it reports and changes, and read the fleet through `looking`."""

    def __init__(self, database: Database, configuration: Configuration, clock: Clock) -> None:
        self.database, self.configuration, self.clock = database, configuration, clock
        self.metrics = Metrics()
        self.problems: dict[str, str] = {}  # what is out of order, by link
        self.waiting = 0  # reports and changes that are not yet taken up
        with database.reading() as connection:
            self._fleet = state.load_fleet(
                connection, configuration.dispatch, configuration.stale_s, clock()
            )
        self._fleet.has_webhook = configuration.webhook is not None
        for vehicle in self._fleet.vehicles.values():
            # From when it was last heard, so that what the broker kept meanwhile is judged too.
            heard_s = vehicle.battery.time_s if vehicle.battery else clock()
            self._fleet.rules.expect(vehicle.id, min(heard_s, clock()))
        self._housekeeper = Housekeeper(configuration.retention)
        self._lock = threading.RLock()
        self._jobs: deque[_Job] = deque()
        self._jobs_lock = threading.Lock()
        self._closed = False
        self._hurry = threading.Event()
        self.excuse_silence()
        self._round_s = time.monotonic()

    @property
    def is_excusing_silence(self) -> bool:
        """While it is, no silence is raised, and a backlog's readings still raise their alerts."""
        return 0 < self._deaf_until_s - self.clock() <= self._fleet.settings.silence_s + 1

    def excuse_silence(self) -> None:
        """The server could not listen just now: give every vehicle its whole time to be heard."""
        self._deaf_until_s = self.clock() + self._fleet.settings.silence_s

    @contextmanager
    def looking(self) -> Iterator[Fleet]:
        """The fleet, held still. Be quick, and change nothing."""
        with self._lock:
            yield self._fleet

    def store(self, reports: Sequence[Report], *, hurry: bool = False) -> Future[list[str]]:
        """Its result is "stored", "duplicate" or a refusal for each report, once committed."""
        return self._enqueue(_Job(reports), hurry)

    def change(self, change: Callable[[Fleet], T], *, hurry: bool = True) -> Future[T]:
        """Its result is what `change` returns or raises, once what it did is committed."""
        return self._enqueue(_Job(change=change), hurry)

    def set_problem(self, link: str, problem: str | None) -> None:
        """Say that a link is out of order, or with None that it works. Only changes are logged."""
        if problem and link not in self.problems:
            _log.warning("%s: %s", link, problem)
        elif not problem and link in self.problems:
            _log.info("%s: working", link)
        if problem:
            self.problems[link] = problem
        else:
            self.problems.pop(link, None)

    def out_of_order(self) -> dict[str, str]:
        """The problems, with a database that hangs and so has raised no error."""
        stalled_s = time.monotonic() - self._round_s
        stall = {"database": f"nothing has been stored for {stalled_s:.0f} s."}
        return (stall if stalled_s > _STALLED_S else {}) | self.problems

    def run(self, stop: threading.Event) -> None:
        """Work until `stop` is set and nothing waits."""
        tick_s = tidy_s = 0.0
        try:
            while self._jobs or not stop.is_set():
                if time.monotonic() - self._round_s > _STALLED_S:
                    self.excuse_silence()
                self._round_s = time.monotonic()
                if self.waiting < _MOST_IN_A_COMMIT:
                    self._hurry.wait(_GATHER_S)
                self._hurry.clear()
                if time.monotonic() >= tick_s:
                    tick_s = time.monotonic() + _TICK_S
                    self.change(self.tick, hurry=False).add_done_callback(_log_failure)
                self._commit(self._take(), stop)
                if time.monotonic() >= tidy_s:
                    tidy_s = time.monotonic() + (0.0 if self.tidy() else _TIDY_EVERY_S)
            self._commit([_Job(change=_save_vehicles)], stop)
        except UnavailableError:
            _log.warning("stopped while the database was down: what waited was not acknowledged")
        finally:
            with self._jobs_lock:
                self._closed = True
            _refuse(self._jobs)

    def tidy(self) -> bool:
        """One round of housekeeping, on the engine's thread. True if it is behind."""
        try:
            with self.database.writing() as connection:
                behind = self._housekeeper.tidy(connection, self._fleet.vehicles, self.clock())
        except DATABASE_DOWN as error:
            self.set_problem("database", describe(error))
            return False
        self.set_problem("database", None)
        with self._lock:
            self._fleet.missions.drop_finished(self.clock())
        return behind

    def _enqueue(self, job: _Job, hurry: bool) -> Future[Any]:
        job.done.set_running_or_notify_cancel()  # a caller who gives up cannot take it back
        with self._jobs_lock:
            if self._closed:
                raise UnavailableError("the server is stopping.")
            if job.reports and self.waiting >= MOST_WAITING:
                raise UnavailableError("too many messages are waiting for the database.")
            self._jobs.append(job)
            self.waiting += len(job.reports) or 1
        if hurry:
            self._hurry.set()
        return job.done

    def _take(self) -> list[_Job]:
        jobs, count = [], 0
        with self._jobs_lock:
            while self._jobs and count < _MOST_IN_A_COMMIT:
                jobs.append(self._jobs.popleft())
                count += len(jobs[-1].reports) or 1
            self.waiting -= count
        if self._jobs:
            self._hurry.set()
        return jobs

    def tick(self, fleet: Fleet) -> None:
        """The change that time alone makes: red alerts and silence."""
        now_s = self.clock()
        fleet.check_queues(now_s)
        if not self.is_excusing_silence:
            fleet.note(fleet.rules.on_tick(now_s))

    def _commit(self, jobs: list[_Job], stop: threading.Event) -> None:
        try:
            self._write(jobs, stop)
        except BaseException:
            _refuse(jobs)
            raise
        for job in jobs:
            if job.error:
                job.done.set_exception(job.error)
            else:
                job.done.set_result(job.result)

    def _write(self, jobs: list[_Job], stop: threading.Event) -> None:
        fleet = self._fleet
        with self._lock:
            fleet.note_time(self.clock())
            reports = [report for job in jobs for report in job.reports if fleet.admit(report)]
            second_opinions = [fleet.is_second_opinion(report) for report in reports]
        applied = not reports
        if applied:
            self._apply(jobs, set())
            if fleet.unsaved == Unsaved() and not fleet.missions.unsaved:
                return
        while True:
            started_s = time.monotonic()
            try:
                with self.database.writing() as connection:
                    new = history.add_readings(connection, reports, second_opinions)
                    if not applied:
                        applied = True
                        self._apply(jobs, new)
                    state.save_changes(connection, fleet)
                break
            except DATABASE_DOWN as error:
                self.set_problem("database", describe(error))
                if stop.wait(_RETRY_S):
                    raise UnavailableError from error
                self.excuse_silence()
        self.set_problem("database", None)
        self.metrics.commit_s.observe(time.monotonic() - started_s)
        for job in jobs:
            self.metrics.count_stored(job.reports, job.result)
        fleet.unsaved, fleet.missions.unsaved = Unsaved(), {}

    def _apply(self, jobs: list[_Job], new: set[history.Key]) -> None:
        with self._lock:
            for job in jobs:
                if job.change is None:
                    job.result = [self._observe(report, new) for report in job.reports]
                    continue
                try:
                    job.result = job.change(self._fleet)
                except Exception as error:  # noqa: BLE001 (it goes to whoever asked)
                    job.error = error

    def _observe(self, report: Report, new: set[history.Key]) -> str:
        key = history.key_of(report)
        if key not in new:
            if report.vehicle_id in self._fleet.vehicles:
                return "duplicate"
            self.metrics.drop(report.source, "too_many_vehicles")
            return f"the server has its limit of {MOST_VEHICLES:,} vehicles."
        new.remove(key)
        try:
            self._fleet.observe(report)
        except Exception:  # noqa: BLE001 (raising would have it delivered again, for ever)
            _log.exception("a report from %r was stored, but could not be used", report.vehicle_id)
        return "stored"


def _save_vehicles(fleet: Fleet) -> None:
    fleet.unsaved.vehicles.update(fleet.vehicles)
    fleet.unsaved.alerts.update((alert.id, alert) for alert in fleet.rules.active())


def _refuse(jobs: Sequence[_Job]) -> None:
    for job in jobs:
        job.done.set_exception(UnavailableError("the server is stopping."))


def _log_failure(done: Future[None]) -> None:
    if (error := done.exception()) and not isinstance(error, UnavailableError):
        _log.error("the alert rules failed", exc_info=error)
