"""Gathers a pack's rows into windows as they are read, and keeps a few kilobytes of each."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from agvbms import Profile
from agvbms_host._analysis.health.ingest.decimation import Ticks, stretches
from agvbms_host._analysis.health.ingest.features import Condenser, Evidence, along, block_numbers
from agvbms_host._analysis.health.ingest.segmentation import cut_windows
from agvbms_host._analysis.health.solver.heat import Warming
from agvbms_host._analysis.health.solver.soft_sensor import Learned, learn_curve, rule_memberships
from agvbms_host._arrays import Floats
from agvbms_host._logs.table.log import Log
from agvbms_host._profiles.store import parameters_of

LEAST_SWING = 0.05  # less than this is a pack standing or floating, and no window at all
_LEAST_BLOCKS = 20


@dataclass(frozen=True)
class Record:
    """One window."""

    evidence: Evidence
    cycles: float  # capacities of the profile, discharged or recharged since the record before
    learned: Learned | None  # its charge counts from the window's start
    warming: Warming | None  # with the heat that `learned` gives, or NaN
    warming_along: Floats


def records_of(logs: Iterable[Log], profile: Profile, max_gap_s: float) -> Iterator[Record]:
    """The windows in one pack's rows, which come in order. A step back in time is a gap."""
    condenser, efficiency = Condenser(profile), parameters_of(profile).model.charge_efficiency
    discharged = charged = cycles = 0.0
    unbroken = False
    for ticks, chained in cut_windows(stretches(logs, profile, max_gap_s), profile):
        evidence = condenser.condense(ticks, chained=chained)
        discharged += evidence.discharged
        charged += evidence.discharged - float(evidence.end["drawn"][0])
        evidence = replace(evidence, chained=chained and unbroken)
        if not (unbroken := evidence.swing >= LEAST_SWING):
            continue
        # Where only one of the two is logged, the other must have matched it.
        before, cycles = cycles, max(discharged, charged)
        step_s = np.diff(ticks.time_s, prepend=ticks.time_s[0] - ticks.logged_s[0])
        drawn_ah = np.cumsum(np.where(ticks.drawn_ah < 0.0, efficiency, 1.0) * ticks.drawn_ah)
        voltage_v = np.where(condenser.modelled(ticks), ticks.voltage_v, np.nan)
        # A tick's voltage is its mean, so it belongs with the charge at its middle.
        drawn_ah -= ticks.drawn_ah / 2.0
        learned = learn_curve(step_s, drawn_ah, ticks.loads_a[:, 0], voltage_v, ticks.temperature_c)
        position = along(ticks, profile.capacity_ah)
        ends = np.flatnonzero(np.diff(block_numbers(position), append=-1))
        yield Record(
            evidence,
            cycles - before,
            learned and replace(learned, heat_w=np.empty(0)),
            _warming(ticks, step_s, drawn_ah, learned, ends),
            position[ends],
        )


def _warming(
    ticks: Ticks, step_s: Floats, drawn_ah: Floats, learned: Learned | None, ends: np.ndarray
) -> Warming | None:
    """The window's heat and temperature, in blocks that end at these ticks."""
    temperature_c, current_a = ticks.temperature_c[ends], ticks.loads_a[:, 0]
    if len(ends) < _LEAST_BLOCKS or not np.ptp(temperature_c) > 0.0:
        return None
    starts = np.append(0, ends[:-1] + 1)
    span_ah = np.array([drawn_ah.min(), drawn_ah.max()])
    rules_a2 = rule_memberships(drawn_ah, current_a, span_ah) * current_a[:, None] ** 2
    heat_w = learned.heat_w if learned else np.full(len(step_s), np.nan)
    block_s = np.add.reduceat(step_s, starts)
    sums = np.add.reduceat(np.column_stack([heat_w, rules_a2]) * ticks.logged_s[:, None], starts)
    means = sums / block_s[:, None]
    return Warming(block_s, means[:, 0], temperature_c, means[:, 1:])
