"""From a pack's history to its health."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike
from threadpoolctl import threadpool_limits

from agvbms import Profile
from agvbms_host._analysis.health.assessment import answers
from agvbms_host._analysis.health.assessment.findings import Concern, PackHealth, Window
from agvbms_host._analysis.health.assessment.history import History, Record
from agvbms_host._analysis.health.assessment.observability import blind_spots
from agvbms_host._analysis.health.assessment.warnings import concerns
from agvbms_host._analysis.health.cells.findings import CellHealth
from agvbms_host._analysis.health.model import probes, tuning
from agvbms_host._analysis.health.model import state_vector as at
from agvbms_host._analysis.health.model.aged_model import explain
from agvbms_host._analysis.health.model.baseline import Baseline
from agvbms_host._analysis.health.solver.heat import HeatModel, Warming, excess_warming, fit_heat
from agvbms_host._analysis.health.solver.remaining_life import Course, remaining_life
from agvbms_host._analysis.health.solver.smoother import track
from agvbms_host._arrays import Floats
from agvbms_host._logs.table.log import DEFAULT_MAX_GAP_S, Log

DEFAULT_THRESHOLD = 0.8

_CHUNK_ROWS = 1 << 18
_REFERENCE_WINDOWS = 20
_NEW_PACK_RISE = 0.1
_STALE_WINDOWS = 2
_NEAR_S = 14 * 86_400.0


def assess_health(
    profile: Profile,
    time_s: ArrayLike,
    current_a: ArrayLike,
    voltage_v: ArrayLike,
    temperature_c: ArrayLike | None = None,
    *,
    threshold: float = DEFAULT_THRESHOLD,
    cells: CellHealth | None = None,
) -> PackHealth:
    """Assess a history in arrays. Each row holds the means since the row before; NaN is unknown."""
    given = (time_s, current_a, voltage_v, math.nan if temperature_c is None else temperature_c)
    columns = np.broadcast_arrays(*(np.asarray(column, np.float64) for column in given))
    history = History(profile, DEFAULT_MAX_GAP_S)
    with threadpool_limits(1):
        for first in range(0, len(columns[0]), _CHUNK_ROWS):
            times_s, *readings = (column[first : first + _CHUNK_ROWS] for column in columns)
            history.add(Log("history", times_s, readings[0], readings[1], readings[2]))
        return assess(profile, history.finish(), threshold, cells=cells)


def assess(
    profile: Profile,
    records: Sequence[Record],
    threshold: float,
    ambient_c: float = math.nan,
    cells: CellHealth | None = None,
) -> PackHealth:
    """Assess the windows that a History gathered. What `cells` cost the pack is taken off."""
    baseline = Baseline(profile)
    windows, states, sigmas = _judge(baseline, records)
    rows = [row for row, window in enumerate(windows) if not window.declined]
    cycles = np.zeros(len(records))
    if records:
        soh = np.interp(range(len(records)), rows, [windows[k].soh for k in rows]) if rows else 1.0
        own = np.array([record.cycles for record in records]) / soh
        cycles = np.cumsum(own)
        windows = [replace(w, cycle=n) for w, n in zip(windows, cycles - own / 2.0, strict=True)]
    new_ohm = float(probes.resistance_ohm(baseline, np.zeros((1, at.COUNT)))[0])
    if not rows:
        return PackHealth(tuple(windows), threshold, new_resistance_ohm=new_ohm, cells=cells)

    blind = blind_spots(profile.chemistry, [windows[k] for k in rows], [records[k] for k in rows])
    sigmas[rows] = blind.widened(sigmas[rows])
    for row, unseen in zip(rows, blind.top_unseen, strict=True):
        window = answers.with_interval(baseline, windows[row], sigmas[row], top_unseen=unseen)
        windows[row] = answers.as_a_series_pack(window, cells)
    changed = _last_change([windows[row] for row in rows])
    rows = rows[changed:]
    heat, excesses = _judge_heat(baseline, records, states, rows, ambient_c)
    for row, (ratio, excess_c) in excesses.items():
        windows[row] = replace(windows[row], warming_ratio=ratio, excess_warming_c=excess_c)
    answered = [windows[row] for row in rows]
    ends_s = np.array([window.end_s for window in answered])
    soh = np.array([window.soh for window in answered])
    clock_s = ends_s if (np.diff(ends_s) > 0.0).all() else np.full(len(rows), np.nan)
    course = Course(cycles[rows], clock_s, soh, soh * sigmas[rows])
    life = remaining_life(course, threshold, answers.gain_sigma(baseline))
    warnings = list(concerns(answered, life, blind, threshold, new_ohm))
    if (misfits := sum(one.declined == "misfit" for one in windows[rows[-1] :])) >= _STALE_WINDOWS:
        text = (
            f"{misfits} windows since the last answer fit the profile at no age, so the figures "
            "are out of date: look at the sensors, and at whether the pack was changed"
        )
        warnings.insert(0, Concern("no_longer_fits", text))
    if changed:
        text = (
            f"capacity jumped up at cycle {answered[0].cycle:.0f}, as when a pack is changed: "
            "remaining life counts from there"
        )
        warnings.append(Concern("pack_changed", text))
    return PackHealth(
        tuple(windows), threshold, life, tuple(warnings), heat, new_ohm, states[rows[-1]], cells
    )


def _judge(baseline: Baseline, records: Sequence[Record]) -> tuple[list[Window], Floats, Floats]:
    """Each window's answer, its unknowns, and the standard deviation of its fade."""
    evidence = [record.evidence for record in records]
    windows = [
        Window(
            (one.start_s + one.end_s) / 2.0,
            one.start_s,
            one.end_s,
            math.nan,
            one.swing * baseline.profile.capacity_ah,
        )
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
        windows[row] = answers.decline_unread(windows[row], records[row])
    if not read:
        return windows, states, sigmas

    follows = np.diff(read, prepend=-2) == 1
    tracked = track(
        baseline,
        [
            replace(evidence[row], chained=evidence[row].chained and bool(unbroken))
            for row, unbroken in zip(read, follows, strict=True)
        ],
    )
    states[read], sigmas[read] = tracked.states, np.hypot(tracked.fade_sigma, makes[read])
    given = [windows[row] for row in read], [records[row] for row in read]
    for row, window in zip(read, answers.answer(baseline, *given, tracked), strict=True):
        windows[row] = window
    return answers.with_peaks(windows, answers.profile_curve(baseline).width_v), states, sigmas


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
