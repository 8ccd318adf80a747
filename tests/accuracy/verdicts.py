"""The verdict against how often the interval really held: `python -m tests.accuracy.verdicts`."""

import warnings
from collections import Counter
from dataclasses import replace

import numpy as np
from tests.accuracy import field, scoring
from tests.accuracy.suites import READINGS, SUITES
from tests.support.table import print_head, print_row

import agvbms_host
from agvbms import Profile
from agvbms_host._analysis.hindsight.verdict import VERDICTS
from agvbms_host._profiles.datasheet import datasheet_document
from agvbms_host._profiles.scaling import scale_document

OTHER_MAKES = {"nca": "lg-18650hg2", "nmc": "panasonic-18650pf", "lfp": "a123-18650"}
EXTREMES = ("lowest_cell_v", "highest_cell_v")
BANDS = {"Under 80 %": 0.8, "80 to 97 %": 0.97, "97 % or more": np.inf}


def resized(document, share):
    pack = document["pack"]
    return scale_document(document, pack["cells_series"], share * pack["capacity_ah"])


def laboratory_runs():
    """Each suite's cases with its own profile, and its clean logs with wrong ones."""
    for suite in SUITES.values():
        right = suite.profile.document
        others = (OTHER_MAKES[suite.chemistry], "nasa-b0005")
        wrong = [resized(right, 1.3), resized(right, 0.7)]
        wrong += [scale_document(field.builtin(name), 1, suite.capacity_ah) for name in others]
        for index, (_, clean) in enumerate(suite.scored_logs()):
            for changes in scoring.CASES.values():
                log = scoring.spoilt(clean, changes, suite.capacity_ah, index)
                for document in [right, *([] if changes else wrong)]:
                    yield log, document, 0.6 if "hint" in changes else None, 0.0


def field_runs():
    """From a datasheet, with its capacity off, with another chemistry's, and from another make."""
    for trial in (*field.first_day(), *field.third_day(), *field.ageing()):
        sheet, rows = datasheet_document(trial.sheet), trial.rows
        other = replace(trial.sheet, chemistry="nca" if trial.sheet.chemistry == "lco" else "lco")
        make = field.builtin("a123-lfp" if trial.sheet is field.LFP else "lg-18650hg2")
        documents = [sheet, resized(sheet, 1.3), resized(sheet, 0.7)]
        documents.append(datasheet_document(replace(other, min_v=None, max_v=None)))
        documents.append(scale_document(make, 1, trial.sheet.capacity_ah))
        log = rows | {"soc_true": np.clip(1 - rows["drawn_ah"] / rows["true_ah"], 0, 1)}
        for document in documents:
            yield log, document, None, trial.slack


def vehicle_runs():
    """From a datasheet, against the vehicle's own SOC."""
    for trial in (*field.buses(), field.car()[0]):
        log = trial.rows | {"soc_true": trial.rows["bms_soc"]}
        yield log, datasheet_document(trial.sheet), None, trial.slack


def emptyings(soc):
    """How often a log goes below 20 %, with a charge to over 80 % between."""
    low = np.append(False, soc[(soc < 0.2) | (soc > 0.8)] < 0.2)
    return np.sum(low[1:] & ~low[:-1])


def print_table():
    counts, of_cycles = Counter(), Counter()
    for runs in (laboratory_runs, field_runs, vehicle_runs):
        for log, document, soc0, slack in runs():
            readings = {name: log[name] for name in (*READINGS, *EXTREMES) if name in log}
            try:
                with warnings.catch_warnings(action="ignore"):
                    result = agvbms_host.replay(readings, Profile(document), soc0=soc0)
            except agvbms_host.InputError:
                continue  # the profile is refused as another pack's
            out = result.columns
            out |= {"soc_low": out["soc_low"] - slack, "soc_high": out["soc_high"] + slack}
            held = scoring.scored(log, out).held
            counts[next(name for name, top in BANDS.items() if held < top), result.verdict] += 1
            if emptyings(log["soc_true"]) >= 3:
                of_cycles[result.verdict] += 1
    print_head("The interval really held", *(f"`{verdict}`" for verdict in VERDICTS))
    for band in BANDS:
        print_row(band, *(str(counts[band, verdict]) for verdict in VERDICTS))
    print_row("Any, in a log of three cycles", *(str(of_cycles[one]) for one in VERDICTS))


if __name__ == "__main__":
    print_table()
