"""A profile from what a datasheet says: a typical model, and priors as wide as makes differ."""

import math
from dataclasses import dataclass, fields

import numpy as np

from agvbms import Profile
from agvbms._kernels.base.pack import LONGEST_STEP_S, SHORTEST_STEP_S
from agvbms._kernels.model.tables import ROOM_C
from agvbms._profile import FORMAT, FORMAT_VERSION
from agvbms_host._arrays import Floats
from agvbms_host._errors import InputError
from agvbms_host._profiles.chemistry import CHEMISTRIES, CURVE_SOC, Chemistry, known_chemistry
from agvbms_host._profiles.grid import OCV_SOC, TABLE_SOC, dynamics_keys, rounded
from agvbms_host._profiles.store import Document
from agvbms_host._profiles.typical import CORRECTION_SOC, curve_sigma_v, typical_curve_v

MOST_CELLS = 1000

# What is unknown of a pack that nobody has measured; `make tune` chooses these too.
CAPACITY_SIGMA = 0.052  # a fraction
RESISTANCE_SIGMA = 0.81  # likewise
CURVE_SPREAD = 0.9  # of the spread between the makes
KNEE_SPREAD = 0.4  # likewise, near empty
CURVE_ERROR = 0.29  # of that spread, in detail that the gauge's knots cannot follow
KNEE_ERROR_V = 0.018  # a cell's, on top of that, near empty
FULL_SHORT_V = 0.015  # by which a full cell rests below its limit
CHARGER_SHORT_V = 0.07  # ... and by which its charger may stop below it
LOAD_ERROR = 0.07  # of the voltage drop
CHARGE_ERROR_V = 0.048  # a cell's
DEPLETION_S = 28.0  # of load, by which the electrodes' surface runs ahead

# Tolerances of an ordinary shunt and converter, for users who declare none.
_OFFSET_RATE = 1 / 30
_CURRENT_GAIN = 0.03
_CELL_VOLTAGE_ERROR_V = 0.005

_TEMPERATURES_C = np.array([-20.0, -5.0, 10.0, 25.0, 40.0, 55.0])
# For each table, its part of the chemistry's resistance, and its rise for each degree colder.
_TABLES = {
    "ohmic_ohm": (0.58, 0.012),
    "transfer_ohm": (0.11, 0.06),
    "branch1_ohm": (0.11, 0.05),
    "branch2_ohm": (0.2, 0.03),
    "branch3_ohm": (0.55, 0.025),
    "slow3_ohm": (0.75, 0.03),
    "slow4_ohm": (1.9, 0.03),
}


@dataclass(frozen=True)
class Datasheet:
    """What is declared of a pack and its sensors; voltages and currents are the pack's.

    The capacity is the one between `min_v` and `max_v`. None leaves a figure to the chemistry.
    """

    chemistry: str
    cells_series: int
    capacity_ah: float
    min_v: float | None = None
    max_v: float | None = None
    charge_v: float | None = None  # what the charger holds, if that is less than max_v
    max_discharge_a: float | None = None
    max_charge_a: float | None = None
    resistance_ohm: float | None = None  # to direct current, at room temperature
    current_offset_a: float | None = None
    current_gain: float | None = None
    voltage_error_v: float | None = None
    current_dead_band_a: float | None = None
    current_step_a: float | None = None
    voltage_step_v: float | None = None
    step_s: float | None = None
    name: str | None = None

    def __post_init__(self) -> None:
        known_chemistry(self.chemistry)
        check_figures({field.name: getattr(self, field.name) for field in fields(self)})

    @property
    def limits_v(self) -> tuple[float, float]:
        """The pack's limits: the declared ones, or the chemistry's."""
        kind, cells = CHEMISTRIES[self.chemistry], self.cells_series
        return self.min_v or round(kind.min_v * cells, 3), self.max_v or round(
            kind.max_v * cells, 3
        )


def check_figures(figures: dict[str, object]) -> None:
    """Refuse a figure that no pack has, by the name of its option."""
    for key, value in figures.items():
        flag = "--" + {"min_v": "v-min", "max_v": "v-max"}.get(key, key.replace("_", "-"))
        if not isinstance(value, int | float) or isinstance(value, bool):
            continue
        if key == "cells_series" and not 1 <= value <= MOST_CELLS:
            raise InputError(f"{flag} must be from 1 to {MOST_CELLS}.")
        if key == "step_s" and not SHORTEST_STEP_S <= value <= LONGEST_STEP_S:
            raise InputError(f"{flag} must be from {SHORTEST_STEP_S:g} to {LONGEST_STEP_S:g}.")
        if not (math.isfinite(value) and value > 0):
            raise InputError(f"{flag} must be a number above 0, not {value:g}.")
        if key == "current_gain" and value > 0.25:
            raise InputError(f"{flag} is a fraction, at most 0.25: for 1 % give 0.01.")


def datasheet_document(sheet: Datasheet) -> Document:
    """The whole profile."""
    # Listing the built-in profiles should not wait for SciPy.
    from agvbms_host._profiles.fit.published.typical_runs import typical_published_sections

    _check_voltages(sheet)
    _check_resistance(sheet)
    document = datasheet_sections(sheet)
    document |= typical_published_sections(document)
    Profile(document, "the datasheet")  # never hand over what a gauge would refuse
    return document


def datasheet_sections(sheet: Datasheet) -> Document:
    """All but the sections of the published estimators."""
    min_v, max_v = sheet.limits_v
    cells, capacity_ah = sheet.cells_series, sheet.capacity_ah
    ratings = {key: getattr(sheet, key) for key in ("max_discharge_a", "max_charge_a")}
    prior = typical_prior(sheet.chemistry, cells)
    if sheet.resistance_ohm:
        prior["resistance_sigma"] /= 2  # the harness, and the datasheet's own method, remain
    return {
        "format": FORMAT,
        "format_version": FORMAT_VERSION,
        "name": sheet.name or f"{sheet.chemistry} {cells}s {capacity_ah:g} Ah",
        "chemistry": sheet.chemistry,
        "credit": "",
        "illustrative": False,
        "pack": {
            "capacity_ah": capacity_ah,
            "min_v": min_v,
            "max_v": max_v,
            "cells_series": cells,
            "step_s": sheet.step_s or 1.0,
            **{key: value for key, value in ratings.items() if value},
        },
        "sensors": sensors_section(sheet),
        "model": _model(sheet),
        "prior": prior,
    }


def sensors_section(sheet: Datasheet) -> Document:
    """The declared tolerances, or ordinary ones."""
    working_a = CHEMISTRIES[sheet.chemistry].working_rate * sheet.capacity_ah
    coarse = ("current_dead_band_a", "current_step_a", "voltage_step_v")
    usual_error_v = rounded(_CELL_VOLTAGE_ERROR_V * sheet.cells_series)
    return {
        "current_offset_a": sheet.current_offset_a or rounded(_OFFSET_RATE * working_a),
        "current_gain": sheet.current_gain or _CURRENT_GAIN,
        "voltage_error_v": sheet.voltage_error_v or usual_error_v,
        **{key: getattr(sheet, key) for key in coarse if getattr(sheet, key)},
    }


def typical_prior(chemistry: str, cells_series: int) -> Document:
    """The "prior" section for a pack of an unknown make."""
    kind = CHEMISTRIES[chemistry]
    sigma_v = CURVE_SPREAD * cells_series * curve_sigma_v(chemistry)
    sigma_v[:3] *= KNEE_SPREAD
    return {
        "capacity_sigma": rounded(CAPACITY_SIGMA * kind.capacity_spread),
        "resistance_sigma": RESISTANCE_SIGMA,
        "hysteresis_sigma_v": rounded(0.35 * kind.hysteresis_v * cells_series),
        "ocv_sigma_v": [rounded(value, 3) for value in sigma_v],
    }


def typical_error_v(chemistry: str, cells_series: int) -> Floats:
    """What stays of the voltage's error at TABLE_SOC once the gauge has learned an unknown make."""
    detail_v = CURVE_ERROR * np.interp(TABLE_SOC, CORRECTION_SOC, curve_sigma_v(chemistry))
    ends = np.exp(-TABLE_SOC / 0.06) + CHEMISTRIES[chemistry].flat * 0.5 * (TABLE_SOC == 1)
    volts_a_cell = CHEMISTRIES[chemistry].max_v / 4.2
    error_v: Floats = cells_series * np.hypot(detail_v, KNEE_ERROR_V * volts_a_cell * ends)
    return error_v


def expected_ocv_v(chemistry: str, cells_series: int, min_v: float, max_v: float) -> Floats:
    """The typical curve at OCV_SOC, stretched so that it runs between the pack's own limits."""
    kind = CHEMISTRIES[chemistry]
    socs, volts = np.array(CURVE_SOC), typical_curve_v(chemistry)
    lowest = float(np.interp(min_v / cells_series + 0.02 * kind.min_v, volts, socs))
    highest = 1.0
    if kind.charges_to_its_curve:
        top_v = max_v / cells_series - FULL_SHORT_V
        socs, volts = np.append(socs, 1.5), np.append(volts, volts[-1] + volts[-1] - volts[7])
        highest = float(np.interp(top_v, volts, socs))
    curve_v: Floats = cells_series * np.interp(lowest + (highest - lowest) * OCV_SOC, socs, volts)
    return curve_v


def charged_v(kind: Chemistry, cells_series: int, max_v: float, charge_v: float | None) -> float:
    """The voltage above which a charger is in its last phase."""
    held_v = min(max_v, charge_v or max_v) / cells_series
    cell_v = held_v - CHARGER_SHORT_V
    if not kind.charges_to_its_curve:
        cell_v = min(cell_v, kind.max_v - kind.charged_margin_v)
    # Between rounded readings, so that float32 and float64 put each on the same side.
    return round(cell_v * cells_series - 0.00005, 5)


def _check_voltages(sheet: Datasheet) -> None:
    kind, cells = CHEMISTRIES[sheet.chemistry], sheet.cells_series
    curve_v = kind.curve_v
    for flag, value_v, lowest_v, highest_v in (
        ("--v-min", sheet.min_v, 0.6 * kind.min_v, curve_v[5]),
        ("--v-max", sheet.max_v, curve_v[-5], 1.12 * kind.max_v),
        ("--charge-v", sheet.charge_v, curve_v[-5], sheet.limits_v[1] / cells),
    ):
        if value_v is not None and not lowest_v <= value_v / cells <= highest_v + 1e-9:
            raise InputError(
                f"{flag} is {value_v:g} V, but for {cells} {sheet.chemistry} cell(s) in series it "
                f"is from {lowest_v * cells:.4g} to {highest_v * cells:.4g} V. Give the whole "
                "pack's voltage, and check --chemistry and --cells-series."
            )


def _check_resistance(sheet: Datasheet) -> None:
    usual_ohm = CHEMISTRIES[sheet.chemistry].ohm_ah * sheet.cells_series / sheet.capacity_ah
    if sheet.resistance_ohm and not 0.02 < sheet.resistance_ohm / usual_ohm < 50:
        raise InputError(
            f"--resistance-ohm is {sheet.resistance_ohm:g}, but such a pack has about "
            f"{usual_ohm:.2g}. Give the whole pack's, in ohms."
        )


def _model(sheet: Datasheet) -> Document:
    kind, cells = CHEMISTRIES[sheet.chemistry], sheet.cells_series
    min_v, max_v = sheet.limits_v
    ocv_v = expected_ocv_v(sheet.chemistry, cells, min_v, max_v)
    ohm = sheet.resistance_ohm or kind.ohm_ah * cells / sheet.capacity_ah
    colder_c = (ROOM_C - _TEMPERATURES_C)[:, None]
    everywhere = np.ones((len(_TEMPERATURES_C), len(TABLE_SOC)))
    tables = {
        name: ohm * part * np.exp(per_c * colder_c) * everywhere
        for name, (part, per_c) in _TABLES.items()
    }
    tables["hysteresis_v"] = kind.hysteresis_v * cells * everywhere
    tables["shift_v"] = 0 * everywhere
    tables["error_v"] = typical_error_v(sheet.chemistry, cells) * (1 + np.abs(colder_c) / 40)
    rested_full_v = kind.rested_full_v * cells
    if kind.charges_to_its_curve:
        rested_full_v += max_v - kind.max_v * cells
    return {
        **dynamics_keys(kind.working_rate * sheet.capacity_ah),
        "depletion_s": DEPLETION_S,
        "charge_efficiency": kind.charge_efficiency,
        "charged_v": charged_v(kind, cells, max_v, sheet.charge_v),
        "rested_full_v": round(rested_full_v, 3),
        "charged_a": rounded(kind.charged_rate * sheet.capacity_ah),
        "load_error": LOAD_ERROR,
        "charge_error_v": rounded(CHARGE_ERROR_V * cells),
        "standing_error_v": 0.0,
        "soc_error": 0.0,
        "usual_temperature_c": ROOM_C,
        "ocv_soc": OCV_SOC.tolist(),
        "ocv_v": np.round(ocv_v, 5).tolist(),
        "table_soc": TABLE_SOC.tolist(),
        "temperature_count": len(_TEMPERATURES_C),
        "table_temperature_c": _TEMPERATURES_C.tolist(),
        **{name: [[rounded(x, 3) for x in row] for row in table] for name, table in tables.items()},
    }
