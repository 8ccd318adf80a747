"""A demand: stretches of constant current and constant power."""

from dataclasses import dataclass

import numpy as np

from agvbms_host._arrays import Floats
from agvbms_host._errors import InputError
from agvbms_host._logs.table.log import DEFAULT_MAX_GAP_S, Log


@dataclass(frozen=True)
class Demand:
    """Stretch k lasts from `edges_s[k]` to `edges_s[k + 1]`, on the clock of its source.

    During it the pack delivers `current_a[k] + power_w[k] / voltage`. All values are finite.
    """

    name: str
    edges_s: Floats
    current_a: Floats
    power_w: Floats
    notes: tuple[str, ...] = ()  # what was dropped or assumed, in words for the user

    @property
    def duration_s(self) -> float:
        """From the first edge to the last."""
        return float(self.edges_s[-1] - self.edges_s[0])

    def current_at(self, voltage_v: float) -> Floats:
        """Each stretch's whole current, if the pack held this voltage."""
        return self.current_a + self.power_w / voltage_v


def demand_from_log(log: Log) -> Demand:
    """The current that a log recorded. Its voltage is not used."""
    if len(log.time_s) < 2 or not np.isfinite(log.current_a[1:]).any():
        raise InputError(f"{log.name}: needs at least two rows with a time and a current.")
    # A row's current is the mean over the interval that ends there, so the first has no length.
    recorded_a = log.current_a[1:]
    known = np.isfinite(recorded_a)
    latest_known = np.maximum.accumulate(np.where(known, np.arange(len(known)), known.argmax()))
    gaps = np.diff(log.time_s) > DEFAULT_MAX_GAP_S
    notes = list(log.notes)
    if not known.all():
        notes.append(f"{np.sum(~known)} row(s) without a current keep the one before")
    if gaps.any():
        notes.append(f"{gaps.sum()} gap(s) of over {DEFAULT_MAX_GAP_S:g} s are taken as rests")
    current_a = np.where(gaps, 0.0, recorded_a[latest_known])
    return Demand(log.name, log.time_s, current_a, np.zeros(len(known)), tuple(notes))
