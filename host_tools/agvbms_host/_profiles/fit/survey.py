"""A first look at the logs: whether they are of such a battery, and of how many cells."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from agvbms._kernels.model.tables import ROOM_C
from agvbms_host._arrays import Floats
from agvbms_host._errors import InputError
from agvbms_host._logs.table.log import DEFAULT_MAX_GAP_S, Log
from agvbms_host._profiles.chemistry import CHEMISTRIES, Chemistry
from agvbms_host._profiles.datasheet import Datasheet, charged_v, datasheet_sections
from agvbms_host._profiles.fit.base import prior_of
from agvbms_host._profiles.fit.settings import FitSettings
from agvbms_host._profiles.fit.signals import lag, steps_s
from agvbms_host._profiles.grid import OCV_SOC, step_resistance_of
from agvbms_host._profiles.typical import CORRECTION_SOC

_FEWEST_ROWS = 30
_SHORTEST_S = 600.0
_LEAST_CELL_SIGMA_V = 0.005
_PLAUSIBLE_C = (-50.0, 100.0)


@dataclass(frozen=True)
class Survey:
    """Usable rows, and the rough figures that later stages start from."""

    logs: tuple[Log, ...]  # nothing unknown is left in them
    chemistry: Chemistry
    cells_series: int
    min_v: float
    max_v: float
    curve_v: Floats  # the OCV to expect at OCV_SOC ...
    curve_sigma_v: Floats  # ... and how far it may be off, at CORRECTION_SOC
    charged_v: float  # above which a charge fills the pack
    rested_full_v: float
    step_resistance_ohm: tuple[float, ...]  # for each log
    notes: tuple[str, ...]


def after_gap(time_s: Floats) -> np.typing.NDArray[np.bool_]:
    """Which rows end a gap, in which no charge is counted."""
    return steps_s(time_s) > DEFAULT_MAX_GAP_S + 1e-3


def drawn_ah(log: Log) -> Floats:
    """The charge taken out since the log's first row."""
    step_s = np.diff(log.time_s, prepend=log.time_s[0])
    step_s[after_gap(log.time_s)] = 0.0
    return np.cumsum(log.current_a * step_s / 3600, dtype=np.float64)


def survey_logs(logs: Sequence[Log], settings: FitSettings) -> Survey:
    """Refuse logs from which no model can be identified, saying why."""
    chemistry = CHEMISTRIES[settings.chemistry]
    notes: list[str] = []
    if without := [log for log in logs if not np.isfinite(log.temperature_c).any()]:
        notes.append(f"{names(without)}: no temperature, so {ROOM_C:g} °C is assumed.")
    logs = [_known_rows(log) for log in logs]
    cells = _count_cells(logs, chemistry, settings, notes)
    min_v = round(chemistry.min_v * cells, 3) if settings.min_v is None else settings.min_v
    max_v = round(chemistry.max_v * cells, 3) if settings.max_v is None else settings.max_v
    if min_v >= max_v:
        raise InputError(f"--v-min ({min_v:g} V) must be below --v-max ({max_v:g} V).")
    logs = [_plausible_rows(log, chemistry, cells, settings, notes) for log in logs]
    if sum(log.time_s[-1] - log.time_s[0] for log in logs) < _SHORTEST_S:
        raise InputError(
            f"{names(logs)}: under ten minutes of data cannot identify a model. "
            "Log at least a good part of one discharge."
        )
    resistances = [_step_resistance_ohm(log) for log in logs]
    known = [ohm for ohm in resistances if ohm is not None]
    if not known and settings.base is not None and np.ptp(logs[0].voltage_v) > 0:
        known = [step_resistance_of(settings.base["model"], ROOM_C)]
    if not known:
        raise InputError(
            f"{names(logs)}: voltage never answers a change of current, so resistance cannot be "
            "told from open-circuit voltage. Add a pulse test or a drive log."
        )
    typical_ohm = float(np.median(known))
    filled = tuple(typical_ohm if ohm is None else ohm for ohm in resistances)
    # Without a base, a limit that is set low leaves the pack short of its chemistry's full.
    top_v = max(max_v, chemistry.max_v * cells)
    expected = settings.base or datasheet_sections(
        Datasheet(settings.chemistry, cells, 1.0, min_v, top_v)
    )
    model = expected["model"]
    curve_v = np.interp(OCV_SOC, model["ocv_soc"], model["ocv_v"])
    curve_v += np.interp(OCV_SOC, CORRECTION_SOC, prior_of(expected)["ocv_change_v"])
    sigma_v = _LEAST_CELL_SIGMA_V * cells + np.array(prior_of(expected)["ocv_sigma_v"])
    full_v = model["charged_v"]
    if not chemistry.charges_to_its_curve:  # such a pack fills at a far lower voltage too
        full_v = min(full_v, max(charged_v(chemistry, cells, max_v, None), model["rested_full_v"]))
    return Survey(
        tuple(
            _as_limiting_cell(log, ohm, cells, curve_v)
            for log, ohm in zip(logs, filled, strict=True)
        ),
        chemistry,
        cells,
        min_v,
        max_v,
        curve_v,
        sigma_v,
        full_v,
        model["rested_full_v"],
        filled,
        tuple(notes),
    )


def soc_from_voltage(log: Log, resistance_ohm: float, curve_v: Floats) -> Floats:
    """A rough SOC for each row, from its voltage alone."""
    rested_v = log.voltage_v + 1.5 * resistance_ohm * log.current_a
    soc: Floats = np.interp(rested_v, np.maximum.accumulate(curve_v), OCV_SOC)
    return soc


def _as_limiting_cell(log: Log, resistance_ohm: float, cells: int, curve_v: Floats) -> Log:
    """The voltage that the gauge follows: the lowest cell's when empty, the highest's when full."""

    def offset_v(cell_v: Floats | None) -> Floats | float:
        if cell_v is None:
            return 0.0
        apart_v = cells * cell_v - log.voltage_v
        known = np.abs(apart_v) < 0.5 * log.voltage_v
        return np.interp(log.time_s, log.time_s[known], apart_v[known]) if known.any() else 0.0

    if log.lowest_cell_v is None and log.highest_cell_v is None:
        return log
    soc = soc_from_voltage(log, resistance_ohm, curve_v)
    weight = lag(soc, steps_s(log.time_s), 60.0, soc[0]) ** 2
    moved_v = (1 - weight) * offset_v(log.lowest_cell_v) + weight * offset_v(log.highest_cell_v)
    return replace(log, voltage_v=log.voltage_v + moved_v)


def names(logs: Sequence[Log]) -> str:
    """The logs, briefly, for a message."""
    return logs[0].name if len(logs) == 1 else f"{logs[0].name} and {len(logs) - 1} more"


def _known_rows(log: Log) -> Log:
    """Bridge unknown readings, so that one blank cell does not cut a run in two."""

    def bridged(column: Floats) -> Floats:
        known = np.isfinite(column)
        return np.interp(log.time_s, log.time_s[known], column[known])

    known = np.isfinite(log.current_a) & np.isfinite(log.voltage_v)
    if known.sum() < _FEWEST_ROWS:
        raise InputError(
            f"{log.name}: only {known.sum()} rows have both current and voltage; "
            f"a fit needs {_FEWEST_ROWS} from each log. Leave it out, or log for longer."
        )
    sane = (log.temperature_c > _PLAUSIBLE_C[0]) & (log.temperature_c < _PLAUSIBLE_C[1])
    if sane.any():
        temperature_c = bridged(np.where(sane, log.temperature_c, np.nan))
    elif np.isfinite(log.temperature_c).any():
        raise InputError(
            f"{log.name}: temperature_c is about {np.nanmedian(log.temperature_c):.0f}, which is "
            "no battery's temperature in °C. Convert the column or remove it."
        )
    else:
        temperature_c = np.full(len(known), ROOM_C)
    counter = log.ah_discharged
    counter = bridged(counter) if counter is not None and np.isfinite(counter).any() else None
    return _take(replace(log, temperature_c=temperature_c, ah_discharged=counter), known)


def _take(log: Log, keep: np.typing.NDArray[np.bool_]) -> Log:
    columns: dict[str, Any] = {
        name: rows[keep] for name, rows in vars(log).items() if isinstance(rows, np.ndarray)
    }
    return replace(log, **columns)


def _count_cells(
    logs: Sequence[Log], chemistry: Chemistry, settings: FitSettings, notes: list[str]
) -> int:
    if settings.cells_series is not None:
        return settings.cells_series
    middle_v, top_v = np.percentile(np.concatenate([log.voltage_v for log in logs]), [50, 99.5])
    likeliest = middle_v / float(np.median(chemistry.curve_v))
    cells = max(1, round(likeliest), int(np.ceil(top_v / (1.03 * chemistry.max_v))))
    sure = cells == 1
    if settings.max_v is not None:
        # Owners often set the limit a little below the chemistry's, so it may allow several counts.
        at_limit = settings.max_v / chemistry.max_v
        allowed = range(int(np.ceil(at_limit / 1.015)), int(at_limit / 0.93) + 1)
        cells = min(allowed, key=lambda count: abs(count - likeliest), default=round(at_limit) or 1)
        sure = len(allowed) == 1
        if not chemistry.flat and abs(at_limit - round(at_limit)) < 0.001 * at_limit:
            cells, sure = round(at_limit), True
    if not sure:
        notes.append(f"The voltage suggests {cells} cells in series; if not, give --cells-series.")
    return cells


def _plausible_rows(
    log: Log, chemistry: Chemistry, cells: int, settings: FitSettings, notes: list[str]
) -> Log:
    cell_v = log.voltage_v / cells
    middle_v = float(np.median(cell_v))
    keep = (cell_v > 0.5 * chemistry.min_v) & (cell_v < 1.2 * chemistry.max_v)
    if not 0.9 * chemistry.min_v < middle_v < 1.03 * chemistry.max_v or keep.mean() < 0.9:
        raise InputError(
            f"{log.name}: voltage_v is mostly {middle_v * cells:.4g} V, but {cells} "
            f"{settings.chemistry} cell(s) in series give {chemistry.min_v * cells:.4g} to "
            f"{chemistry.max_v * cells:.4g} V. Check the unit, --chemistry, --cells-series and "
            "--v-max, and that all logs are of the same pack."
        )
    if not keep.all():
        notes.append(f"{log.name}: left out {(~keep).sum()} rows with an impossible voltage.")
    return _take(log, keep)


def _step_resistance_ohm(log: Log) -> float | None:
    """How far voltage falls for each ampere of a sudden rise in current; None without any."""
    largest_a = np.percentile(np.abs(log.current_a), 99.5)
    # Some loggers read current and voltage a row apart, so a wider span gets a second try.
    for span in (1, 3):
        change_s, change_a, change_v = (
            column[span:] - column[:-span] for column in (log.time_s, log.current_a, log.voltage_v)
        )
        sudden = (np.abs(change_a) > 0.25 * largest_a) & (change_s <= span * DEFAULT_MAX_GAP_S)
        if not sudden.any():
            continue
        answers_ohm = -change_v[sudden] / change_a[sudden]
        if np.mean(answers_ohm < 0) > 0.8:
            raise InputError(
                f"{log.name}: voltage rises with current_a, so its sign is reversed. "
                "Current must be positive on discharge: negate the column."
            )
        if np.mean(answers_ohm > 0) > 0.7:
            return float(np.median(answers_ohm[answers_ohm > 0]))
    return None
