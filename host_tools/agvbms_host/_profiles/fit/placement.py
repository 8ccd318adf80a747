"""Settles the capacity, and the state of charge of every row, before the tables are fitted."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from agvbms_host._errors import InputError
from agvbms_host._logs.table.log import Log
from agvbms_host._profiles.fit.alignment import NODE_SPACING_S, Track, align, cut_off
from agvbms_host._profiles.fit.landmarks import full_discharges, full_rows
from agvbms_host._profiles.fit.published.placed_run import Run
from agvbms_host._profiles.fit.signals import lag, steps_s
from agvbms_host._profiles.fit.survey import Survey, after_gap, drawn_ah, names, soc_from_voltage

_TRIFLING_SHARE = 0.15
_UNKNOWN_CAPACITY_SIGMA = 0.5
_LOADED_CAPACITY_SIGMA = 0.02
_DEEPEST_SHORTFALL = 1.25  # a quick discharge leaves some charge behind, but not more than this


@dataclass(frozen=True)
class Placement:
    """The logs with their SOC, and how well its scale is known."""

    runs: tuple[Run, ...]
    capacity_ah: float
    capacity_sigma: float  # a fraction
    capacity_source: str
    anchored: bool  # logs with a counter or a full charge cover nearly all of the SOC range
    charge_efficiency: float


def place_logs(survey: Survey, capacity_ah: float | None, capacity_sigma: float = 0.0) -> Placement:
    """Give each row its SOC. A capacity with a deviation, which is a fraction, is only a prior."""
    rough_ah = capacity_ah or _rough_capacity_ah(survey)
    tracks = [
        _track(log, ohm, survey, rough_ah)
        for log, ohm in zip(survey.logs, survey.step_resistance_ohm, strict=True)
    ]
    discharges = [found for t in tracks for found in full_discharges(t.log, t.full, survey)]
    deepest_ah = max((discharge.charge_ah for discharge in discharges), default=0.0)
    tests_ah = [discharge.charge_ah for discharge in discharges if discharge.steady]
    if capacity_ah and not capacity_sigma:
        source = "given"
    elif any(discharge.slow for discharge in discharges):
        capacity_ah, capacity_sigma, source = deepest_ah, 0.0, "measured"
    elif tests_ah:
        capacity_ah, source = float(np.median(tests_ah)), "measured under load"
        capacity_sigma = _LOADED_CAPACITY_SIGMA
    else:
        capacity_ah, source = rough_ah, "estimated"
    efficiency = _charge_efficiency(tracks, survey, capacity_ah)
    for track in tracks:
        if len(track.nodes):
            step_ah = np.diff(track.drawn_ah, prepend=0.0)
            track.drawn_ah = np.cumsum(np.where(step_ah < 0, efficiency * step_ah, step_ah))

    if source == "estimated":
        capacity_ah, capacity_sigma = _estimate_capacity(
            tracks, survey, capacity_ah, capacity_sigma, deepest_ah
        )
    if any(len(track.nodes) for track in tracks):
        align(tracks, survey, capacity_ah, 0.0)

    runs = tuple(run for track in tracks for run in _runs(track, capacity_ah))
    anchored = _loose_share(tracks, capacity_ah) < _TRIFLING_SHARE
    return Placement(runs, capacity_ah, capacity_sigma, source, anchored, efficiency)


def _estimate_capacity(
    tracks: Sequence[Track], survey: Survey, expected_ah: float, sigma: float, deepest_ah: float
) -> tuple[float, float]:
    """The capacity that the voltage suggests, and its deviation. A `sigma` of 0 is no prior."""
    emptied = any(len(cut_off(track, survey)[0]) for track in tracks)
    filled = any(len(track.full) for track in tracks)
    if not emptied and (survey.chemistry.flat or (sigma and not filled)):
        if sigma:  # the typical curve is too poor a ruler to better the prior
            return expected_ah, sigma
        raise InputError(
            f"{names(survey.logs)}: this chemistry's voltage is too flat to tell the capacity "
            "from partial cycles. Give --capacity-ah, or add a discharge from full to empty."
        )
    capacity_ah, sigma = align(tracks, survey, expected_ah, sigma or _UNKNOWN_CAPACITY_SIGMA)
    if deepest_ah:
        capacity_ah = float(np.clip(capacity_ah, deepest_ah, _DEEPEST_SHORTFALL * deepest_ah))
        sigma = min(sigma, (_DEEPEST_SHORTFALL - 1) / 3)
    return capacity_ah, max(sigma, _LOADED_CAPACITY_SIGMA)


def _loose_share(tracks: Sequence[Track], capacity_ah: float) -> float:
    """The share of the SOC range that only logs without a counter or a full charge cover."""
    held: set[float] = set()
    seen: set[float] = set()
    for track in tracks:
        points = set(np.unique(np.round(track.soc(capacity_ah), 2)))
        seen |= points
        if len(track.full) or not len(track.nodes):
            held |= points
    return 1 - len(held) / len(seen)


def _rough_capacity_ah(survey: Survey) -> float:
    """The charge moved within an unbroken day or so, over the SOC that voltage says it crossed."""
    charge_ah, crossed = 0.0, 0.0
    for log, ohm in zip(survey.logs, survey.step_resistance_ohm, strict=True):
        soc = soc_from_voltage(log, ohm, survey.curve_v)
        soc = lag(soc, steps_s(log.time_s), 60.0, soc[0])
        new_day = np.diff((log.time_s - log.time_s[0]) // (2 * 86400), prepend=0) > 0
        days = np.flatnonzero(new_day | after_gap(log.time_s))  # a gap may hide a charge
        for day_ah, day_soc in zip(np.split(drawn_ah(log), days), np.split(soc, days), strict=True):
            if np.ptp(day_soc) > crossed:
                charge_ah, crossed = float(np.ptp(day_ah)), float(np.ptp(day_soc))
    if crossed < 0.3 or charge_ah <= 0:
        raise InputError(
            f"{names(survey.logs)}: too little of the range from full to empty is covered to "
            "measure the capacity. Give --capacity-ah, or add a log of a deep discharge."
        )
    return charge_ah / crossed


def _track(log: Log, resistance_ohm: float, survey: Survey, capacity_ah: float) -> Track:
    full = full_rows(log, resistance_ohm, survey, capacity_ah)
    if log.ah_discharged is not None:
        _check_counter(log, resistance_ohm, survey, capacity_ah)
        return Track(log, resistance_ohm, log.ah_discharged, full, full[:0], np.zeros(0))
    resumed = np.flatnonzero(after_gap(log.time_s))
    nodes = np.concatenate([[0], full, resumed - 1, resumed])
    if log.time_s[-1] - log.time_s[0] > 2 * NODE_SPACING_S:
        ticks_s = np.arange(log.time_s[0], log.time_s[-1], NODE_SPACING_S)
        nodes = np.concatenate([nodes, np.searchsorted(log.time_s, ticks_s), [len(log.time_s) - 1]])
    nodes = np.unique(nodes)
    return Track(log, resistance_ohm, drawn_ah(log), full, nodes, np.zeros(len(nodes)))


def _check_counter(log: Log, resistance_ohm: float, survey: Survey, capacity_ah: float) -> None:
    assert log.ah_discharged is not None
    counted = np.diff(drawn_ah(log))
    logged = np.diff(log.ah_discharged)[counted != 0]
    counted = counted[counted != 0]
    agreement = logged @ np.sign(counted) / np.abs(counted).sum() if len(counted) else 1.0
    rested_v = log.voltage_v[0] + resistance_ohm * log.current_a[0]
    low = rested_v < survey.chemistry.curve_v[-6] * survey.cells_series
    calm = abs(log.current_a[0]) < 0.1 * capacity_ah
    if not 0.5 < agreement < 1.5:
        problem = "does not follow the integral of current_a in ampere-hours"
    elif log.ah_discharged.min() < -0.15 * capacity_ah or (
        low and calm and log.ah_discharged[0] < 0.02 * capacity_ah
    ):
        problem = "is not 0 at full charge"
    else:
        return
    raise InputError(f"{log.name}: ah_discharged {problem}. Correct the column or remove it.")


def _charge_efficiency(tracks: Sequence[Track], survey: Survey, capacity_ah: float) -> float:
    """Charge out over charge in, from full to full. Lithium cells lose too little to measure."""
    typical = survey.chemistry.charge_efficiency
    if typical == 1.0:
        return typical
    out_ah, in_ah = typical * 0.2 * capacity_ah, 0.2 * capacity_ah
    for track in tracks:
        if len(track.full) > 1:
            step_ah = np.diff(drawn_ah(track.log)[track.full[0] : track.full[-1] + 1])
            out_ah += step_ah[step_ah > 0].sum()
            in_ah -= step_ah[step_ah < 0].sum()
    return float(np.clip(out_ah / in_ah, 0.6, 1.0))


def _runs(track: Track, capacity_ah: float) -> list[Run]:
    """Cut a track at its gaps."""
    log, soc = track.log, track.soc(capacity_ah)
    if soc.min() < -0.25 or soc.max() > 1.25:
        raise InputError(
            f"{log.name}: it moves {np.ptp(soc) * capacity_ah:.4g} Ah, which does not fit in a "
            f"pack of {capacity_ah:.4g} Ah. Check --capacity-ah, and that current_a is in amperes."
        )
    cuts = np.flatnonzero(after_gap(log.time_s))
    columns = (log.time_s, log.current_a, log.voltage_v, log.temperature_c, soc)
    pieces = zip(*(np.split(column, cuts) for column in columns), strict=True)
    return [Run(log.name, *piece) for piece in pieces if len(piece[0]) > 2]
