"""Asks dispatch for a decision every few seconds, and at once when missions change."""

import threading
import time
from collections.abc import Callable
from contextlib import closing, suppress
from functools import partial
from typing import Any

from agvbms_host._fleet.dispatch.decision import Decision
from agvbms_host._fleet.dispatch.scheduler import decide
from agvbms_host._fleet.server.state.control import apply_decision
from agvbms_host._fleet.server.state.fleet import Fleet
from agvbms_host._fleet.server.state.refusals import UnavailableError
from agvbms_host._fleet.server.threads.engine import Engine
from agvbms_host._fleet.server.threads.worker import Worker, WorkerError

LINK = "dispatch"

_START_UP_S = 60.0  # allowed beyond the scheduler's own limit
_SHORTEST_REST_S = 0.1


class Planner:
    """One decision at a time, each on the fleet as the one before left it."""

    def __init__(self, engine: Engine) -> None:
        self._engine = engine
        self._wanted = threading.Event()

    def wake(self) -> None:
        """Decide soon."""
        self._wanted.set()

    def run(self, stop: threading.Event) -> None:
        """Decide until `stop` is set, and `wake` is called."""
        every_s = self._engine.configuration.decide_every_s
        timeout_s = self._engine.configuration.dispatch.time_limit_s + _START_UP_S
        with closing(Worker(stop, niceness=5)) as worker:
            while not stop.is_set():
                self._wanted.clear()
                started_s = time.monotonic()
                try:
                    with suppress(UnavailableError):
                        self.plan(partial(worker.call, timeout_s, decide))
                    self._engine.set_problem(LINK, None)
                except WorkerError as error:
                    if not stop.is_set():
                        self._engine.set_problem(LINK, f"no decision was reached: {error}")
                # However often it is woken, it leaves half of a core to the rest.
                rest_s = min(max(time.monotonic() - started_s, _SHORTEST_REST_S), every_s)
                if not stop.wait(rest_s):
                    self._wanted.wait(every_s - rest_s)

    def plan(self, solve: Callable[..., Decision] = decide) -> None:
        """Make one decision, and apply it."""
        engine = self._engine
        question = engine.change(self._question).result()
        started_s = time.monotonic()
        decision = solve(*question)
        engine.metrics.decision_s.observe(time.monotonic() - started_s)

        def apply(fleet: Fleet) -> None:
            if abs(engine.clock() - decision.time_s) <= fleet.stale_s + fleet.settings.time_limit_s:
                apply_decision(fleet, decision, engine.clock())

        engine.change(apply).result()

    def _question(self, fleet: Fleet) -> tuple[Any, ...]:
        now_s = self._engine.clock()
        fleet.check_queues(now_s)  # red is raised before a hand-over can hide the need for it
        vehicles = [fleet.facts(vehicle, now_s) for vehicle in fleet.vehicles.values()]
        waiting = [fleet.plan(mission) for mission in fleet.missions.in_state("waiting")]
        return now_s, vehicles, waiting, fleet.energy.copy(), fleet.settings
