"""Prints the tables of the health figures: `python -m tests.host.analysis.health.tables`."""

import sys
from functools import partial

import numpy as np
from fixtures import duty
from fixtures.measured_cells import MEASURED_CELLS, Part
from fixtures.plant import PACKS
from fixtures.sensors import measure, vehicle_sensors
from tests.accuracy import field
from tests.accuracy.suites import DATA
from tests.host.analysis.health import trials
from tests.host.analysis.health.aged_plant import AgedPlant, Wear, slow_test, working_cycle
from tests.host.analysis.health.packs import assess_health
from tests.host.analysis.health.trials import columns, discharge_of, nasa_cell, part, score
from tests.support.table import print_head, print_row

from agvbms import Profile
from agvbms_host._logs.reader import log_from_columns
from agvbms_host._profiles.datasheet import datasheet_document
from agvbms_host._profiles.fit.fitting import FitSettings, fit_profile
from agvbms_host._profiles.store import resolve_profile

HEADINGS = ("Windows", "Answered", "RMSE", "Intervals hold", "Half-width")
CUTS = {"anywhere": None, "100 to 60 %": 0.0, "85 to 45 %": 0.15, "70 to 30 %": 0.3}
CUTS |= {"55 to 15 %": 0.45, "40 to 0 %": 0.6}
UNFITTED_LOGS = {
    "panasonic-18650pf": ("25c_cycle3", "25c_hwfet_a", "10c_cycle3", "0c_udds"),
    "lg-18650hg2": ("25c_us06", "25c_capacity_1c", "10c_capacity_1c"),
    "samsung-inr18650-20r": ("25c_us06", "45c_us06", "0c_us06"),
    "a123-lfp": ("25c_dynamic",),
    "a123-18650": ("25c_dst",),
    "lead-acid-12v": (),
}
WEARS = {
    "NMC, lithium alone": ("nmc", Wear(0.22, 0, 0, 0.02)),
    "NMC, everything": ("nmc", Wear(0.2, 0.15, 0.15, 0.05)),
    "LFP, everything": ("lfp", Wear(0.2, 0.15, 0.15, 0.05)),
    "NMC, mostly the positive electrode": ("nmc", Wear(0.18, 0.05, 0.22, 0.08)),
    "NMC, mostly the negative electrode": ("nmc", Wear(0.2, 0.22, 0.08, 0.03)),
    "LFP, lithium alone": ("lfp", Wear(0.2, 0, 0, 0.01)),
}


def cells(found):
    figures = found.answered, found.rmse, found.held, found.half_width
    texts = (f"{x:{form}}" for x, form in zip(figures, (".0%", ".1f", ".0%", ".1f"), strict=True))
    return str(found.windows), *(text.replace("%", " %") for text in texts)


def nasa(name):
    cell = nasa_cell(DATA, name)
    print_head(name.upper(), *HEADINGS)
    print_row("Whole cycles", *cells(cell.score([cell.rows])))
    for label, start in CUTS.items():
        print_row(f"Discharges, {label}", *cells(cell.score([np.hstack([*cell.parts(start)])])))
    print_row("Discharges, anywhere, each alone", *cells(cell.score(cell.parts(None, every=3))))
    for label, start in (("anywhere", None), ("30 to 70 %", 0.3)):
        history = np.hstack([*cell.parts(start, charge=True)])
        print_row(f"Charges, {label}", *cells(cell.score([history])))
    both = sorted([*cell.parts(0.3), *cell.parts(0.3, charge=True)], key=lambda rows: rows[0, 0])
    print_row("Discharges and charges, 70 to 30 %", *cells(cell.score([np.hstack(both)])))
    print()
    print_head("Cycles seen", "Predicted", "Width", "Real")
    for seen in (84, cell.last_cycle // 2):
        low, high, real = cell.forecast(seen)
        print_row(str(seen), f"{low:.0f} to {high:.0f}", f"{high - low:.0f}", str(real))


def siblings():
    cell = nasa_cell(DATA, "b0005")
    print_head("The worst of B0005's siblings", "RMSE", "Intervals hold")
    cuts = [("Discharges, 100 to 60 %", 0.0, False), ("Discharges, 40 to 0 %", 0.6, False)]
    cuts += [("Charges, anywhere", None, True), ("Charges, 30 to 70 %", 0.3, True)]
    for label, start, charge in cuts:
        rows = np.hstack([*cell.parts(start, charge=charge, every=4)])
        found = [cell.sibling(rows, *sibling)[1] for sibling in trials.SIBLINGS]
        rmse, held = max(one.rmse for one in found), min(one.held for one in found)
        print_row(label, f"{rmse:.1f}", f"{100 * held:.0f} %")


def whole_and_cut(label, profile, histories, truth):
    """Each history is assessed whole, and then its discharge in three parts, each alone."""
    parts = [part(discharge_of(rows), start) for rows in histories for start in (0, 0.3, 0.6)]
    for kind, pieces in (("whole", histories), ("40 %, each alone", parts)):
        windows = [one for rows in pieces for one in assess_health(profile, *rows).windows]
        print_row(f"{label}, {kind}", *cells(score(windows, lambda _: truth)))


def other_cells():
    print_head("Measured logs", *HEADINGS)
    recipes = {cell.settings.name: cell for cell in MEASURED_CELLS}
    for name, patterns in UNFITTED_LOGS.items():
        logs = recipes[name].read(DATA, *(list(map(Part, patterns)) or [recipes[name].held_out]))
        whole_and_cut(f"`{name}`", resolve_profile(name), list(map(columns, logs)), 1.0)
    (aged,) = recipes["panasonic-18650pf"].read(DATA, Part("25c_capacity_1c_aged"))
    profile = resolve_profile("panasonic-18650pf")
    whole_and_cut("Panasonic aged", profile, [columns(aged)], 2.354 / 2.752)


def datasheets():
    print_head("From a datasheet", *HEADINGS, "Mean error")
    for trial in (*field.ageing(), *field._three_days()):
        log, profile = field.as_log(trial.rows), Profile(datasheet_document(trial.sheet))
        true_soh = np.broadcast_to(trial.rows["true_ah"], log.time_s.shape) / profile.capacity_ah
        truth = partial(np.interp, xp=log.time_s, fp=true_soh)
        health = assess_health(profile, *columns(log))
        error = np.mean([one.soh - truth(one.time_s) for one in health.answered])
        print_row(trial.name, *cells(score(health.windows, truth)), f"{100 * error:+.1f}")


def as_rows(log, later_s):
    rows = np.array([log[name] for name in ("time_s", "current_a", "voltage_v", "temperature_c")])
    rows[0] += later_s
    return rows


def opportunity_day(chemistry, wear, seed):
    """Eight hours between about 35 and 80 % of the pack's present capacity."""
    pack, random = AgedPlant(chemistry, wear), np.random.default_rng(seed)
    capacity_ah, rate_a = slow_test(chemistry, wear)[1], 0.7 * pack.design.nominal_ah
    pack.draw(rate_a / 2, 0.2 * capacity_ah * 7200 / rate_a)
    pack.forget()
    while pack.time_s < 8 * 3600:
        depth = random.uniform(0.55, 0.7)
        while pack.ah_discharged < depth * capacity_ah and duty._mission(pack, random):
            pass
        pack.charge(rate_a, 2.0, (pack.ah_discharged - 0.2 * capacity_ah) * 3600 / rate_a)
    return measure(chemistry, pack.truth(), vehicle_sensors(0.1), seed)


def simulated_histories(chemistry, wear):
    """A profile of the new pack, four ages of it a month apart in three guises, and the truth."""
    design, month_s = PACKS[chemistry], 3e6
    slow, new_ah = slow_test(chemistry, Wear())
    logs = [log_from_columns("new", log) for log in (slow, working_cycle(chemistry, Wear(), 1))]
    settings = FitSettings(chemistry, new_ah, design.min_v, design.max_v, design.cells_series)
    wears = [wear.times(age / 4) for age in range(1, 5)]
    truths = [slow_test(chemistry, one)[1] / new_ah for one in wears]
    cycles, days = (
        [as_rows(make(chemistry, one, 10 + age), age * month_s) for age, one in enumerate(wears)]
        for make in (working_cycle, opportunity_day)
    )
    parts = [
        part(discharge_of(rows), start) + np.array([[day * 1e5], [0], [0], [0]])
        for rows in cycles
        for day, start in enumerate((0.3, 0.05, 0.55))
    ]
    guises = {"whole cycles": cycles, "40 %, anywhere": parts, "80 to 35 %, for days": days}
    histories = {name: np.hstack(pieces) for name, pieces in guises.items()}
    return (
        Profile(fit_profile(logs, settings)),
        histories,
        lambda at_s: truths[int(at_s // month_s)],
    )


def simulated():
    print_head("Simulated packs", *HEADINGS)
    for label, (chemistry, wear) in WEARS.items():
        profile, histories, truth = simulated_histories(chemistry, wear)
        for guise, rows in histories.items():
            print_row(
                f"{label}: {guise}", *cells(score(assess_health(profile, *rows).windows, truth))
            )


def lfp():
    print_head(
        "Log", "Over each one's own capacity", "Over the slow discharge's", "The same, from 15 %"
    )
    for name in trials.LFP_LOGS:
        found_v = *trials.outside_slow_v(DATA, name), trials.outside_slow_v(DATA, name, 0.15)[1]
        print_row(f"`{name}`", *(f"{1e3 * outside_v:.1f} mV" for outside_v in found_v))


PARTS = {
    "datasheets": datasheets,
    "b0005": lambda: nasa("b0005"),
    "b0006": lambda: nasa("b0006"),
    "siblings": siblings,
    "cells": other_cells,
    "simulated": simulated,
    "lfp": lfp,
}

if __name__ == "__main__":
    for name in sys.argv[1:] or PARTS:
        PARTS[name]()
        print()
