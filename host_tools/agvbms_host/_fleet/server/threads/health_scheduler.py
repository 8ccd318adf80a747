"""Works out each pack's health from its stored history, now and then, and tells dispatch."""

import threading
from collections.abc import Callable
from contextlib import closing, suppress
from functools import partial
from typing import Any

from agvbms_host._fleet.server.state import packs
from agvbms_host._fleet.server.state.fleet import Fleet
from agvbms_host._fleet.server.state.records import VehicleRecord
from agvbms_host._fleet.server.state.refusals import UnavailableError
from agvbms_host._fleet.server.store import documents
from agvbms_host._fleet.server.store.state import health_document
from agvbms_host._fleet.server.threads.engine import Engine
from agvbms_host._fleet.server.threads.health_job import Assessment, Question, assess
from agvbms_host._fleet.server.threads.worker import Worker, WorkerError

_LOOK_EVERY_S = 5.0
_TIMEOUT_S = 600.0


class Assessor:
    """The sums run in a process of low priority, which is ended between rounds."""

    def __init__(self, engine: Engine) -> None:
        self._engine = engine
        self._profiles = engine.configuration.profiles
        self._every_s = engine.configuration.assess_every_s

    def latest(self, vehicle_id: str) -> dict[str, Any]:
        """The last assessment of a vehicle's present pack, or why there is none."""
        with self._engine.looking() as fleet:
            vehicle = fleet.vehicle(vehicle_id)
            assessed, obstacle = vehicle.assessed_s is not None, self._obstacle(vehicle)
        with self._engine.database.reading() as connection:
            stored = assessed and documents.read(connection, health_document(vehicle_id))
        return stored or _document(None, Assessment(obstacle or "It has not been assessed yet."))

    def run(self, stop: threading.Event) -> None:
        """Assess each pack in its turn, until `stop` is set."""
        worker = Worker(stop, niceness=15)
        while not stop.wait(_LOOK_EVERY_S):
            with closing(worker), suppress(UnavailableError):
                self.assess_due(partial(worker.call, _TIMEOUT_S, assess), stop)

    def assess_due(
        self, work: Callable[[Question], Assessment] = assess, stop: threading.Event | None = None
    ) -> None:
        """One round."""
        engine = self._engine
        with engine.looking() as fleet:
            vehicle_ids = list(fleet.vehicles)
        for question in filter(None, map(self._question, vehicle_ids)):
            try:
                assessment = work(question)
            except WorkerError as error:
                if (stop and stop.is_set()) or "database" in engine.problems:
                    return
                assessment = Assessment(f"The assessment failed: {error}", failed=True)
            engine.change(partial(self._record, question, assessment)).result()

    def _question(self, vehicle_id: str) -> Question | None:
        engine, now_s = self._engine, self._engine.clock()
        with engine.looking() as fleet:
            vehicle = fleet.vehicles.get(vehicle_id)
            if vehicle is None or self._obstacle(vehicle):
                return None
            if vehicle.assessed_s is not None and 0 <= now_s - vehicle.assessed_s < self._every_s:
                return None
            profile, threshold = self._profiles[vehicle.profile], fleet.settings.failing_soh
            since_s = vehicle.pack_since_s
        return Question(engine.database.url, vehicle_id, profile, threshold, since_s, now_s)

    def _record(self, question: Question, assessment: Assessment, fleet: Fleet) -> None:
        vehicle = fleet.vehicles.get(question.vehicle_id)
        if vehicle is None or vehicle.pack_since_s != question.from_s:
            return  # it is of a pack that has gone meanwhile
        health = vehicle.health if assessment.failed else assessment.health
        packs.set_health(fleet, vehicle.id, health, question.now_s)
        if (cells := assessment.cells) and cells["action"] != "unknown":
            advice = "" if cells["action"] == "keep" else cells["advice"]
            numbers = {key: value for key, value in cells.items() if isinstance(value, float)}
            fleet.note(fleet.rules.on_cells(vehicle.id, question.now_s, advice, **numbers))
        fleet.unsaved.documents[health_document(vehicle.id)] = _document(question.now_s, assessment)

    def _obstacle(self, vehicle: VehicleRecord) -> str | None:
        if not vehicle.profile:
            return "Health needs current, voltage and a profile's name, which our gauge reports."
        if vehicle.profile not in self._profiles:
            return f"Add the profile named {vehicle.profile!r} to `profiles` in the configuration."
        return None


def _document(now_s: float | None, assessment: Assessment) -> dict[str, Any]:
    return {
        "assessed_s": now_s,
        "note": assessment.note,
        "report": assessment.report,
        "cells": assessment.cells,
    }
