"""Counts of the server's own work, for Prometheus."""

from collections import Counter as Tally
from collections.abc import Iterable

from prometheus_client import CollectorRegistry, Counter, Histogram, ProcessCollector

from agvbms_host._fleet.server.state.report import Report


class Metrics:
    """Each server has a registry of its own."""

    def __init__(self) -> None:
        self.registry = registry = CollectorRegistry()
        ProcessCollector(registry=registry)
        self.dropped_total = 0
        self.last_drop = ""
        self._messages = Counter(
            "agvbms_messages",
            "Valid messages, by whether each was stored or was a duplicate.",
            ["source", "outcome"],
            registry=registry,
        )
        self._dropped = Counter(
            "agvbms_messages_dropped",
            "Messages that were not stored.",
            ["source", "reason"],
            registry=registry,
        )
        self.commit_s = Histogram(
            "agvbms_commit_seconds", "How long a commit took.", registry=registry
        )
        self.decision_s = Histogram(
            "agvbms_decision_seconds", "How long a dispatch decision took.", registry=registry
        )

    def count_stored(self, outcomes: Iterable[tuple[Report, str]]) -> None:
        """Count the reports of one commit."""
        for labels, count in Tally((report.source, word) for report, word in outcomes).items():
            if labels[1] in ("stored", "duplicate"):
                self._messages.labels(*labels).inc(count)

    def drop(self, source: str, reason: str, detail: str = "") -> None:
        """Count a message that will not be stored."""
        self._dropped.labels(source, reason).inc()
        self.dropped_total += 1
        self.last_drop = detail or reason
