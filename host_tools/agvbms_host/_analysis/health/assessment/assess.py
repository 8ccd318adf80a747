"""From a pack's history to its health."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from threadpoolctl import threadpool_limits

from agvbms import Profile
from agvbms_host._analysis.health.assessment import answers
from agvbms_host._analysis.health.assessment.findings import PackHealth, Window
from agvbms_host._analysis.health.assessment.history import Record, records_of
from agvbms_host._analysis.health.assessment.observability import blind_spots
from agvbms_host._analysis.health.assessment.warnings import concerns
from agvbms_host._analysis.health.cells.blocks import CellRecorder
from agvbms_host._analysis.health.cells.findings import CellHealth, cell_health
from agvbms_host._analysis.health.model import probes, tuning
from agvbms_host._analysis.health.model import state_vector as at
from agvbms_host._analysis.health.model.aged_model import explain
from agvbms_host._analysis.health.model.baseline import Baseline
from agvbms_host._analysis.health.solver.heat import HeatModel, Warming, excess_warming, fit_heat
from agvbms_host._analysis.health.solver.remaining_life import Course, remaining_life
from agvbms_host._analysis.health.solver.smoother import track
from agvbms_host._arrays import Floats
from agvbms_host._logs.table.log import DEFAULT_MAX_GAP_S, Log

_REFERENCE_WINDOWS = 20
_NEW_PACK_RISE = 0.1
_NEAR_S = 14 * 86_400.0


def assess_log(profile: Profile, log: Log, threshold: float) -> PackHealth:
    """Assess a history that is held whole, and its cells. Rows may be a minute's means."""
    cells = CellRecorder(profile, DEFAULT_MAX_GAP_S)
    cells.add(log)
    with threadpool_limits(1):
        records = list(records_of([log], profile, DEFAULT_MAX_GAP_S))
        return assess(profile, records, threshold, math.nan, cell_health(cells))


def assess(
    profile: Profile,
    records: Sequence[Record],
    threshold: float,
    ambient_c: float,
    cells: CellHealth | None,
) -> PackHealth:
    """Assess a pack's windows. What `cells` cost the pack is taken off."""
    baseline = Baseline(profile)
    windows, states, sigmas = _judge(baseline, records)
    new_ohm = float(probes.resistance_ohm(baseline, np.zeros((1, at.COUNT)))[0])
    health = PackHealth(tuple(windows), threshold, new_resistance_ohm=new_ohm, cells=cells)
    rows = [row for row, window in enumerate(windows) if not window.declined]
    soh = np.interp(range(len(records)), rows, [windows[k].soh for k in rows]) if rows else 1.0
    own_cycles = np.array([record.cycles for record in records]) / soh
    cycles = np.cumsum(own_cycles)
    for window, middle in zip(windows, cycles - own_cycles / 2.0, strict=True):
        window.cycle = middle
    if not rows:
        return health

    blind = blind_spots(profile.chemistry, health.answered, [records[row] for row in rows])
    sigmas[rows] = blind.widened(sigmas[rows])
    lost_ah = float(np.nan_to_num(cells.below_mean_ah)) if cells else 0.0
    for row, unseen in zip(rows, blind.top_unseen, strict=True):
        answers.add_capacity(baseline, windows[row], sigmas[row], lost_ah, top_unseen=unseen)
    rows = rows[_last_change(health.answered) :]
    health.state = states[rows[-1]]
    health.heat, excesses = _judge_heat(baseline, records, states, rows, ambient_c)
    for row, excess in excesses.items():
        windows[row].warming_ratio, windows[row].excess_warming_c = excess
    answered = [windows[row] for row in rows]
    ends_s, soh = np.array([(window.end_s, window.soh) for window in answered]).T
    clock_s = ends_s if (np.diff(ends_s) > 0.0).all() else np.full(len(rows), np.nan)
    course = Course(cycles[rows], clock_s, soh, soh * sigmas[rows])
    health.life = remaining_life(course, threshold, answers.gain_sigma(baseline))
    health.warnings = concerns(health, answered, blind)
    return health


def _judge(baseline: Baseline, records: Sequence[Record]) -> tuple[list[Window], Floats, Floats]:
    """Each window's answer, its unknowns, and the standard deviation of its fade."""
    evidence = [record.evidence for record in records]
    new_ah = baseline.profile.capacity_ah
    windows = [
        Window((one.start_s + one.end_s) / 2.0, one.start_s, one.end_s, 0.0, one.swing * new_ah)
        for one in evidence
    ]
    states, sigmas = np.zeros((len(records), at.COUNT)), np.zeros(len(records))
    # On a curve of an unknown make, shallow windows take resistance for fade, and being many they
    # would outvote the deep ones near them.
    makes = np.array([baseline.make_sigma(one.swing) for one in evidence])
    times_s = np.array([window.time_s for window in windows])
    best = np.array([makes[np.abs(times_s - at_s) <= _NEAR_S].min() for at_s in times_s])
    allowed = np.minimum(best + tuning.WORSE_MAKE, tuning.VAGUEST_MAKE)
    read = [
        row
        for row, one in enumerate(evidence)
        if len(one.points) >= answers.LEAST_POINTS
        and (one.chained or one.swing >= answers.LEAST_TELLING_SWING / 2.0)
        and makes[row] <= allowed[row]
    ]
    for row in set(range(len(records))).difference(read):
        answers.decline_unread(windows[row], records[row])
    if not read:
        return windows, states, sigmas

    chain = [
        replace(evidence[row], chained=evidence[row].chained and bool(step == 1))
        for row, step in zip(read, np.diff(read, prepend=-2), strict=True)
    ]
    tracked = track(baseline, chain)
    states[read], sigmas[read] = tracked.states, np.hypot(tracked.fade_sigma, makes[read])
    answers.answer(baseline, [windows[k] for k in read], [records[k] for k in read], tracked)
    return windows, states, sigmas


def _last_change(answered: Sequence[Window]) -> int:
    """The first window of the present pack: no rest brings back as much as a change does."""
    for index in range(len(answered) - 1, 0, -1):
        before = answered[max(index - 3, 0) : index]
        lowest_after = min(window.soh for window in answered[index : index + 3])
        if all(lowest_after > max(one.soh + _NEW_PACK_RISE, one.soh_high) for one in before):
            return index
    return 0


def _judge_heat(
    baseline: Baseline,
    records: Sequence[Record],
    states: Floats,
    rows: Sequence[int],
    ambient_c: float,
) -> tuple[HeatModel | None, dict[int, tuple[float, float]]]:
    """Fit the heat balance to the first windows, and hold every window against it."""
    # The two sources of heat differ by the slowest losses, so only one is used for a pack.
    learned = 2 * sum(records[row].learned is not None for row in rows) >= len(rows)
    warmings: dict[int, Warming] = {}
    for row in rows:
        record = records[row]
        warming = record.warming and replace(record.warming, ambient_c=ambient_c)
        if warming and not learned:
            points = record.evidence.points
            drop_v = explain(baseline, [record.evidence], states[row][None]).drop_v
            middles = record.warming_along - np.diff(record.warming_along, prepend=0.0) / 2.0
            per_a2 = np.abs(drop_v * points["loads_a"][:, 0]) / (
                points["loads_a"][:, 0] ** 2 + 1e-9
            )
            ohm = np.interp(middles, points["along"], per_a2.clip(max=3.0 * np.median(per_a2)))
            warmings[row] = replace(warming, heat_w=ohm * warming.rules_a2.sum(axis=1))
        elif warming and record.learned:
            warmings[row] = warming
    first = list(warmings.values())[: min(_REFERENCE_WINDOWS, (len(warmings) + 2) // 3)]
    if not first or not (model := fit_heat(first)):
        return None, {}
    return model, {row: excess_warming(model, warming) for row, warming in warmings.items()}
