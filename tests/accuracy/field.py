"""Packs that no laboratory has characterised: what the gauge is given, and the truth beside it."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache

import numpy as np
import polars as pl
from fixtures.month import simulated_working_days
from fixtures.plant import PACKS
from tests.accuracy.suites import DATA

from agvbms_host._logs.table.log import Log
from agvbms_host._profiles.datasheet import Datasheet, datasheet_sections
from agvbms_host._profiles.fit.fitting import FitSettings, fit_profile
from agvbms_host._profiles.fit.signals import lag
from agvbms_host._profiles.fit.signals import steps_s as steps_of
from agvbms_host._profiles.scaling import as_another_make, scale_document
from agvbms_host._profiles.store import read_document

DAY_S = 86400
NCA = Datasheet("nca", 1, 2.9, 2.5, 4.2)
NMC = Datasheet("nmc", 1, 2.0, 2.5, 4.2)
LFP = Datasheet("lfp", 1, 1.1, 2.0, 3.6)


@dataclass(frozen=True)
class Trial:
    """`rows` holds the readings, `drawn_ah` since full and, where it is known, `true_ah`."""

    name: str
    rows: dict
    sheet: Datasheet
    builtin: str = ""  # scale this built-in, in place of the datasheet
    fit: Callable | None = None  # gives a fitted document, in place of the datasheet's
    from_s: float = 0.0  # earlier rows are not scored
    slack: float = 0.005  # the truth's own error
    bms_ah: float = 0.0  # a vehicle's own figure, where there is no true capacity
    ends_empty: bool = False
    soc0: float | None = None
    fault: tuple = ()  # the name to expect, the wrong one, and the seconds allowed

    def document(self):
        if self.fit:
            return self.fit()
        if self.builtin:
            sheet = self.sheet
            scaled = scale_document(builtin(self.builtin), sheet.cells_series, sheet.capacity_ah)
            return as_another_make(scaled)
        return datasheet_sections(self.sheet)


builtin = cache(read_document)


def as_log(rows):
    optional = ("lowest_cell_v", "highest_cell_v")
    readings = (rows[name] for name in ("time_s", "current_a", "voltage_v", "temperature_c"))
    return Log("log", *readings, **{name: rows[name] for name in optional if name in rows})


def read(name, true_ah=None):
    frame = pl.read_csv(DATA / f"{name}.csv.gz", infer_schema_length=None).cast(pl.Float64)
    rows = {column.name: column.fill_null(np.nan).to_numpy().copy() for column in frame}
    if cells := [rows.pop(key) for key in list(rows) if key.startswith("cell")]:
        rows |= {"lowest_cell_v": np.min(cells, axis=0), "highest_cell_v": np.max(cells, axis=0)}
    chamber = name.rpartition("/")[2].partition("c_")[0]
    usual_c = float(chamber) if chamber.isdigit() else np.nan
    rows.setdefault("temperature_c", np.full(len(frame), usual_c))
    counted_ah = np.cumsum(
        rows.get("current_a", 0) * np.diff(rows["time_s"], prepend=rows["time_s"][0])
    )
    rows["drawn_ah"] = rows.pop("ref_ah", rows.pop("ah_discharged", counted_ah / 3600))
    return rows | ({"true_ah": np.full(len(frame), true_ah)} if true_ah else {})


def take(rows, kept):
    return {name: column[kept] for name, column in rows.items()}


def departures(rows):
    """The row at which each discharge from full begins."""
    depth = rows["drawn_ah"] / rows["true_ah"]
    leaving = np.flatnonzero((depth < 0.01) & (rows["current_a"] > 0.05))
    deep_before = np.cumsum(depth > 0.5)[leaving]
    return leaving[np.diff(deep_before, prepend=-1) > 0]


def to_cut_off(rows):
    start = departures(rows)[-1] if "true_ah" in rows else 0
    later_ah = rows["drawn_ah"][start:]
    return take(rows, slice(start + int(np.argmax(later_ah > later_ah.max() - 1e-4)) + 1))


def installed(trial, sign, begun_soc=0.65):
    """As it is met on a vehicle: begun at work, with a cheap shunt and cables."""
    rows, rated_ah = trial.rows, trial.sheet.capacity_ah
    deep = rows["drawn_ah"] > (1 - begun_soc) * rows["true_ah"]
    rows = take(rows, slice(np.argmax(deep & (rows["current_a"] > 0)), None))
    cables_v = 0.02 * trial.sheet.cells_series * rows["current_a"] / rated_ah
    rows["voltage_v"] = rows["voltage_v"] * (1 + 0.002 * sign) - cables_v
    rows["current_a"] = rows["current_a"] * (1 + 0.02 * sign) + 0.01 * sign * rated_ah
    return replace(trial, name=f"{trial.name}, installed at {begun_soc}", rows=rows)


def as_installed(trials):
    """Each as it is, and installed."""
    for index, trial in enumerate(trials):
        yield from (trial, installed(trial, (-1) ** index))


def refined_by(rows, sheet):
    return cache(
        lambda: fit_profile(
            [as_log(rows)], FitSettings(sheet.chemistry, base=datasheet_sections(sheet))
        )
    )


def _three_days():
    return [
        Trial("panasonic-18650pf", read("field/panasonic_days/25c_days", 2.997), NCA),
        Trial("a123-18650", read("field/a123_days/25c_days", 1.064), LFP),
    ]


def first_day():
    trials = [
        replace(day, rows=to_cut_off(take(day.rows, slice(departures(day.rows)[1]))))
        for day in _three_days()
    ]
    for chamber in (0, 25, 45):
        rows = read(f"samsung_inr18650_20r/{chamber}c_us06", 2.152)
        trials.append(Trial(f"samsung-inr18650-20r {chamber} °C", rows, NMC))
    return list(as_installed(trials))


def more_first_days():
    """Other makes and drives than the above."""
    lg, a123 = Datasheet("nmc", 1, 3.0, 2.8, 4.2), Datasheet("lfp", 1, 2.2, 2.0, 3.6)
    trials = [
        Trial("lg-18650hg2 25 °C", read("lg_18650hg2/25c_us06", 2.781), lg),
        Trial("a123-lfp 25 °C", read("a123_lfp_uccs/25c_dynamic", 2.073), a123),
        Trial("a123-lfp 45 °C", read("a123_lfp_uccs/45c_dynamic", 2.073), a123),
        Trial("lg-18650hg2 0 °C", read("lg_18650hg2/0c_us06", 2.781), lg),
        Trial("panasonic-18650pf 10 °C", read("panasonic_18650pf/10c_hwfet", 2.997), NCA),
        Trial("panasonic-18650pf 25 °C", read("panasonic_18650pf/25c_us06", 2.997), NCA),
        Trial("samsung-inr18650-20r DST", read("samsung_inr18650_20r/25c_dst", 2.152), NMC),
    ]
    return list(as_installed(trials))


def other_make():
    return [
        replace(trial, builtin="a123-lfp" if trial.sheet is LFP else "lg-18650hg2")
        for trial in first_day()
    ]


def other_starts():
    """All those drives again, installed at other levels: one start may be right by luck."""
    drives = (first_day() + more_first_days())[::2] + _third_drives()
    return [
        installed(drive, (-1) ** (index + turn), soc)
        for index, drive in enumerate(drives)
        for turn, soc in enumerate((0.8, 0.6, 0.45))
    ]


def _third_drives():
    return [
        replace(day, rows=to_cut_off(take(day.rows, slice(departures(day.rows)[2], None))))
        for day in _three_days()
    ]


def third_day():
    return list(
        as_installed(
            replace(
                day, rows=to_cut_off(day.rows), from_s=day.rows["time_s"][departures(day.rows)[2]]
            )
            for day in _three_days()
        )
    )


def refined():
    """Fitted to one cycle between 100 and 30 %, and scored on a drive of another kind."""
    trials = []
    for day, later in zip(_three_days(), _third_drives(), strict=True):
        second = departures(day.rows)[1]
        cycle = take(day.rows, slice(second))
        deep = cycle["drawn_ah"] >= 0.7 * cycle["true_ah"]
        row, bottom = np.arange(second), np.argmax(cycle["drawn_ah"])
        cycle = take(cycle, (row < np.argmax(deep)) | ((row >= bottom) & ~deep))
        turn = np.argmax(deep)
        cycle["time_s"][turn:] -= cycle["time_s"][turn] - cycle["time_s"][turn - 1] - 1
        trials.append(replace(later, fit=refined_by(cycle, day.sheet)))
    return list(as_installed(trials))


def more_refined():
    """Fitted to one drive down to 30 %, without a charge, and scored on another."""
    lg, a123, a123_warm, lg_cold, nca_cool, nca, samsung = more_first_days()[::2]
    pairs = ((samsung, first_day()[6]), (lg, lg_cold), (a123, a123_warm), (nca, nca_cool))
    trials = []
    for fitted, scored in pairs:
        rows = fitted.rows
        rows = take(rows, slice(np.argmax(rows["drawn_ah"] > 0.7 * rows["true_ah"])))
        trials.append(replace(scored, fit=refined_by(rows, fitted.sheet)))
    return list(as_installed(trials))


def ageing():
    rows, tests = (read(f"field/nasa_rw26/40c_rw26{end}") for end in ("", "_capacity"))
    rows["true_ah"] = np.interp(rows["time_s"], tests["time_s"], tests["capacity_ah"])
    return [Trial("rw26", rows, Datasheet("lco", 1, 2.1, 3.2, 4.2), from_s=2 * DAY_S, slack=0.02)]


def _vehicle(name, sheet, bms_ah):
    rows = read(f"field/scut_fleet/{name}")
    rows["drawn_ah"] = (1 - rows["bms_soc"]) * bms_ah
    return Trial(name, rows, sheet, from_s=DAY_S, slack=0.03, bms_ah=bms_ah)


def buses():
    fleet = (("lfp_bus8", 156, 645, 586), ("lfp_bus9", 180, 645, 494), ("lfp_bus10", 162, 505, 455))
    return [
        _vehicle(name, Datasheet("lfp", cells, rated_ah, 2.5 * cells, 3.65 * cells), bms_ah)
        for name, cells, rated_ah, bms_ah in fleet
    ]


def car():
    trial = _vehicle("nmc_car1", Datasheet("nmc", 91, 150, 273.0, 391.3), 138)
    early = as_log(take(trial.rows, trial.rows["time_s"] < 10 * DAY_S))
    fit = cache(lambda: fit_profile([early], FitSettings("nmc", None, 273.0, 391.3, 91)))
    return [trial, replace(trial, name="nmc_car1, fitted", fit=fit, from_s=10 * DAY_S)]


def worn():
    """Packs with a sixth less capacity than their nameplate."""
    trials = first_day()[:4] + third_day()
    return [
        replace(trial, sheet=replace(trial.sheet, capacity_ah=1.2 * trial.sheet.capacity_ah))
        for trial in trials
    ]


def _with_stronger_cells(day, slow, cells):
    """The measured cell, in series with others that are 18 % larger and just as full at the top.

    Those follow the slow test at their own depth, less the measured cell's drop. Near empty that
    drop is the weak cell's own, so there it is taken from its resistance at half charge.
    """
    rows, slow = day.rows, take(slow, slice(np.argmax(slow["drawn_ah"])))
    slow = take(slow, slow["current_a"] > 0)
    depth, weak_v = rows["drawn_ah"] / rows["true_ah"], rows["voltage_v"]
    drop_v = np.interp(rows["drawn_ah"], slow["drawn_ah"], slow["voltage_v"]) - weak_v
    steps_s = steps_of(rows["time_s"])
    loads = np.column_stack([lag(rows["current_a"], steps_s, tau_s) for tau_s in (0.01, 20, 250)])
    middle = np.abs(depth - 0.45) < 0.25
    plain_v = loads @ np.linalg.lstsq(loads[middle], drop_v[middle])[0]
    drop_v += np.interp(depth, [0.6, 0.75], [0, 1]) * (plain_v - drop_v)
    strong_v = np.interp(0.85 * rows["drawn_ah"], slow["drawn_ah"], slow["voltage_v"]) - drop_v
    pack = {
        "voltage_v": weak_v + (cells - 1) * strong_v,
        "lowest_cell_v": np.minimum(weak_v, strong_v),
        "highest_cell_v": np.maximum(weak_v, strong_v),
    }
    one = day.sheet
    rated_ah = round(one.capacity_ah / 0.85, 2)
    sheet = Datasheet(one.chemistry, cells, rated_ah, cells * one.min_v, cells * one.max_v)
    return Trial(f"{day.name} in {cells}s", to_cut_off(rows | pack), sheet, ends_empty=True)


def _built_packs():
    slow = ("panasonic_18650pf/25c_ocv_c20", "a123_lfp_calce/25c_ocv_c22")
    return list(map(_with_stronger_cells, _three_days(), map(read, slow), (7, 16)))


def _small_lfp():
    rows = read("field/lfp_4s/cycle")
    rows["drawn_ah"] -= rows["drawn_ah"].min()
    return Trial("12 V LFP", to_cut_off(rows), Datasheet("lfp", 4, 90, 10, 14.6), ends_empty=True)


def weak_cell():
    """Discharges that one cell ends. Each of the Leaf's two is scored on a fit to the other."""
    sheet = Datasheet("nmc", 6, 65, 18.0, 25.2)
    slow, fast = (to_cut_off(read(f"field/leaf_6s/discharge_{rate}")) for rate in ("0p3c", "2p0c"))
    return [
        Trial("Leaf at 0.3C", slow, sheet, fit=refined_by(fast, sheet), ends_empty=True),
        Trial("Leaf at 2C", fast, sheet, fit=refined_by(slow, sheet), ends_empty=True),
        _small_lfp(),
        *_built_packs(),
    ]


def hidden_cell():
    return [
        replace(trial, rows={key: rows for key, rows in trial.rows.items() if "cell" not in key})
        for trial in _built_packs()
    ]


def lfp_knees():
    """First LFP discharges, from full and from the plateau, at the nameplate and a sixth under."""
    small = _small_lfp()
    rows = take(small.rows, slice(np.argmin(small.rows["drawn_ah"]), None))
    rows["true_ah"] = np.full(len(rows["time_s"]), rows["drawn_ah"][-1])
    trials = []
    for drive in (first_day()[2], _third_drives()[1], replace(small, rows=rows)):
        for start in (drive, *(installed(drive, 1, soc) for soc in (0.85, 0.65, 0.45))):
            for rated_ah in (drive.sheet.capacity_ah, 1.2 * drive.sheet.capacity_ah):
                sheet = replace(drive.sheet, capacity_ah=rated_ah)
                trials.append(replace(start, sheet=sheet, ends_empty=True))
    return trials


def other_cars():
    """Telemetry that no setting was chosen on. A car's size is its count for 100 BMS points."""
    trials = []
    for name in ("car1", "car3", "car4"):
        rows = read(f"field/faulty_ev_packs/{name}")
        logged = np.diff(rows["time_s"]) < 60
        moved_ah = np.abs(np.diff(rows["drawn_ah"]))
        charging = logged & (np.convolve(rows["current_a"], np.ones(21), "same")[1:] < -100)
        bms_ah = moved_ah[charging].sum() / np.diff(rows["bms_soc"])[charging].sum()
        cells = round(
            np.nanmedian(2 * rows["voltage_v"] / (rows["lowest_cell_v"] + rows["highest_cell_v"]))
        )
        top_v = round(float(np.nanmax(rows["highest_cell_v"])), 2)
        rows["drawn_ah"] = (1 - rows["bms_soc"]) * bms_ah
        sheet = Datasheet("nmc", cells, round(1.05 * bms_ah), 3.0 * cells, top_v * cells)
        trials.append(
            Trial(name, rows, sheet, from_s=rows["time_s"][0] + DAY_S, slack=0.03, bms_ah=bms_ah)
        )
    return trials


def _simulated(chemistry, seed, **options):
    design = PACKS[chemistry]
    frame = pl.read_csv(simulated_working_days(chemistry, seed, **options)).cast(pl.Float64)
    rows = {column.name: column.to_numpy().copy() for column in frame}
    rows |= {"drawn_ah": 1 - rows.pop("soc_true"), "true_ah": np.ones(len(frame))}
    sheet = Datasheet(chemistry, design.cells_series, design.nominal_ah, design.min_v, design.max_v)
    return Trial(chemistry, rows, sheet, slack=0)


def never_full():
    """Simulated, and needs PyBaMM, as do the next two."""
    return [_simulated(chemistry, 31) for chemistry in PACKS]


def never_full_refined():
    return [
        replace(_simulated(first.name, 32), fit=refined_by(first.rows, first.sheet))
        for first in never_full()
    ]


def weekly_full():
    return [replace(_simulated(kind, 33, weekly_full=True), from_s=7 * DAY_S) for kind in PACKS]


MEASURED = (
    first_day,
    more_first_days,
    other_starts,
    other_make,
    third_day,
    refined,
    more_refined,
    worn,
    ageing,
    buses,
    car,
)
TO_CUT_OFF = (weak_cell, hidden_cell, lfp_knees)
SIMULATED = (never_full, never_full_refined, weekly_full)
