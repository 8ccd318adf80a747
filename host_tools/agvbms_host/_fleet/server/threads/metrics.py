"""Counts of the server's own work, for Prometheus."""

from collections.abc import Sequence
from functools import partial

from prometheus_client import CollectorRegistry, Counter, Histogram, ProcessCollector

from agvbms_host._fleet.server.state.report import Report


class Metrics:
    """Each server has a registry of its own."""

    def __init__(self) -> None:
        self.registry = registry = CollectorRegistry()
        ProcessCollector(registry=registry)
        self.dropped_total = 0
        self.last_drop = ""
        counter = partial(Counter, namespace="agvbms", registry=registry)
        histogram = partial(Histogram, namespace="agvbms", registry=registry)
        self._messages = counter(
            "messages", "Valid messages, stored or duplicates.", ["source", "outcome"]
        )
        self._dropped = counter("messages_dropped", "Messages not stored.", ["source", "reason"])
        self.commit_s = histogram("commit_seconds", "How long a commit took.")
        self.decision_s = histogram("decision_seconds", "How long a dispatch decision took.")

    def count_stored(self, reports: Sequence[Report], outcomes: Sequence[str]) -> None:
        """Count reports that are committed."""
        for index, report in enumerate(reports):
            if outcomes[index] in ("stored", "duplicate"):
                self._messages.labels(report.source, outcomes[index]).inc()

    def drop(self, source: str, reason: str, detail: str = "") -> None:
        """Count a message that will not be stored."""
        self._dropped.labels(source, reason).inc()
        self.dropped_total += 1
        self.last_drop = detail or reason
