"""Prints the tables of the accuracy page: `make accuracy`. Name sections to print only those."""

import sys
import warnings

import numpy as np
from tests.accuracy import field, trials, tunable
from tests.accuracy.judging import Judge, summary
from tests.accuracy.scoring import CASES, Score, score_suite
from tests.accuracy.suites import DATA, FURTHER_SUITES, SUITES, UNLOADED_SUITES


def table(header, rows):
    print(f"\n| {' | '.join(header)} |\n{'|---' * len(header)}|")
    for row in rows:
        print(f"| {' | '.join(row)} |", flush=True)


def interval(score):
    return f"{100 * score.held:.1f} %", f"{score.half_width:.1f}"


def suite_row(name, suite):
    cases = score_suite(suite).values()
    whole = Score.over(cases)
    by_case = (f"{score.rmse:.2f}" for score in cases)
    least_held = f"{100 * min(score.held for score in cases):.1f} %"
    return f"`{name}`", f"**{whole.rmse:.2f}**", *by_case, least_held, *interval(whole)


def field_row(name, runs):
    found = summary(runs)
    return name, *(f"{value:.1f}" for key, value in found.items() if key != "capacity")


def judged(suite):
    tunable.apply({})
    return [Judge(trial)() for trial in suite]


def datasheet():
    header = ("Suite", "RMSE", "Held", "Reserve", "Width", "Blamed")
    suites = (*field.MEASURED, field.other_cars)
    rows = [field_row(f"`{suite.__name__}`", judged(suite())) for suite in suites]
    table(header, [*rows, field_row("`first_day`, each make left out", makes_left_out())])
    header = ("Suite", "Usable", "At the end", "Warned", "Late", "Early", "Blamed", "Warned, most")
    table(header, (field_row(f"`{one.__name__}`", judged(one())) for one in field.TO_CUT_OFF))


def makes_left_out():
    runs = []
    for trial in field.first_day():
        with tunable.without_make(trial.name.replace(",", " ").split()[0]):
            runs += judged([trial])
    return runs


def simulated():
    table(
        ("Plant", "RMSE", "Held", "Reserve", "Width", "Blamed"),
        (
            field_row(f"`{suite.__name__}`, {trial.name}", judged([trial]))
            for suite in field.SIMULATED
            for trial in suite()
        ),
    )


def default():
    header = ("Suite", "RMSE", *CASES, "Held, worst case", "Held", "Half-width")
    for suites in (SUITES | UNLOADED_SUITES, FURTHER_SUITES):
        table(header, (suite_row(*item) for item in suites.items()))


def published():
    def row(name, suite):
        scores = (Score.over(score_suite(suite, kind).values()) for kind in ("qb", "ekf"))
        return f"`{name}`", *(text for s in scores for text in (f"{s.rmse:.1f}", *interval(s)))

    header = ("Suite", "`qb` RMSE", "held", "half-width", "`ekf` RMSE", "held", "half-width")
    table(header, (row(*item) for item in SUITES.items()))


def faults():
    def row(sensor):
        runs = list(trials.fault_trials(sensor))
        return (
            sensor,
            f"{sum(run.named for run in runs)} of {len(runs)}",
            f"{np.median([run.delay_s for run in runs]):.0f} s",
            f"{100 * np.mean([run.held for run in runs]):.1f} %",
        )

    table(("Step in", "Named in time", "Median delay", "Held afterwards"), map(row, trials.STEPS))


def ageing():
    def row(cell):
        after, before, raised = trials.capacity_through_life(cell)
        return (
            cell.upper(),
            f"{after:.1f} %",
            f"{before:.1f} %",
            ", ".join(sorted(raised)) or "none",
        )

    header = ("Cell", "RMSE at the end of each discharge", "At its start", "Faults")
    table(header, map(row, ("b0005", "b0006")))


def month():
    def row(chemistry):
        score = trials.month(chemistry)
        return chemistry, f"{score.rmse:.2f}", f"{score.worst:.2f}", *interval(score)

    table(("Plant", "RMSE", "Worst", "Held", "Half-width"), map(row, ("nmc", "lfp", "lead-acid")))


if __name__ == "__main__":
    if not DATA.is_dir():
        sys.exit(f"no measured logs at {DATA}; set AGVBMS_DATA to their folder")
    warnings.simplefilter("ignore")
    for section in (datasheet, simulated, default, published, faults, ageing, month):
        if section.__name__ in sys.argv[1:] or len(sys.argv) == 1:
            section()
