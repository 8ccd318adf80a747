"""Packs that no laboratory has characterised: what the gauge is given, and the truth beside it."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache

import numpy as np
import polars as pl
from tests.accuracy.suites import DATA

from agvbms_host._logs.table.log import Log
from agvbms_host._profiles.datasheet import Datasheet, datasheet_sections
from agvbms_host._profiles.fit.fitting import FitSettings, fit_profile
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


def as_installed(trials):
    """Each also as it is met on a vehicle: begun at work at 65 %, with a cheap shunt and cables."""
    for index, trial in enumerate(trials):
        rows, rated_ah, sign = trial.rows, trial.sheet.capacity_ah, -1 if index % 2 else 1
        begun = np.argmax((rows["drawn_ah"] > 0.35 * rows["true_ah"]) & (rows["current_a"] > 0))
        rows = take(rows, slice(begun, None))
        cables_v = 0.02 * trial.sheet.cells_series * rows["current_a"] / rated_ah
        rows["voltage_v"] = rows["voltage_v"] * (1 + 0.002 * sign) - cables_v
        rows["current_a"] = rows["current_a"] * (1 + 0.02 * sign) + 0.01 * sign * rated_ah
        yield from (trial, replace(trial, name=f"{trial.name}, installed", rows=rows))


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
    for day in _three_days():
        _, second, third = departures(day.rows)
        cycle = take(day.rows, slice(second))
        deep = cycle["drawn_ah"] >= 0.7 * cycle["true_ah"]
        row, bottom = np.arange(second), np.argmax(cycle["drawn_ah"])
        cycle = take(cycle, (row < np.argmax(deep)) | ((row >= bottom) & ~deep))
        turn = np.argmax(deep)
        cycle["time_s"][turn:] -= cycle["time_s"][turn] - cycle["time_s"][turn - 1] - 1
        later = to_cut_off(take(day.rows, slice(third, None)))
        trials.append(replace(day, rows=later, fit=refined_by(cycle, day.sheet)))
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
