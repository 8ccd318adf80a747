"""The mission model on measured flights, cross-validated in blocks.

Rodrigues and others, Scientific Data, 2021, doi:10.1038/s41597-021-00930-x.
"""

import csv
import gzip
from typing import NamedTuple

import numpy as np
from scipy.optimize import nnls

from agvbms_host._fleet.dispatch.energy import EnergyModel
from agvbms_host._fleet.dispatch.inputs import Mission, Reading

BLOCKS = 5
CAPACITY_AH = 4.5  # only a scale: errors are given in Ah


class Score(NamedTuple):
    flights: int
    rmse_ah: float
    constant_rmse_ah: float
    held: float  # the share of flights under the bound
    mean_margin: float


def score_flights(data, knows_duration=True, least_distance_m=0.0):
    """Neighbouring flights share a charge and settings, so each block is a run of them.

    Without the flown duration, each is timed as a planner could: from its distance and height, by
    the flights of the other blocks. Flights below `least_distance_m` teach, but are not scored.
    """
    with gzip.open(data / "drone_m100" / "missions.csv.gz", "rt") as file:
        rows = [{key: float(value) for key, value in row.items()} for row in csv.DictReader(file)]
    flown_s = np.array([row["duration_s"] for row in rows])
    courses = np.array([(1.0, row["distance_m"], row["height_m"]) for row in rows])
    used_ah = np.array([row["ah"] for row in rows])
    # The data gives neither SOC nor which pack flew.
    start = Reading("m100", 0.0, 0.8, capacity_ah=CAPACITY_AH, discharged_ah=0.0, charged_ah=0.0)
    expected_ah, bound_ah, constant_ah = np.empty((3, len(rows)))
    for block in np.array_split(np.arange(len(rows)), BLOCKS):
        others = np.setdiff1d(np.arange(len(rows)), block)
        planned_s = courses @ nnls(courses[others], flown_s[others])[0]
        missions = [
            Mission(str(row["flight"]), seconds, row["distance_m"], lift_m=row["height_m"])
            for row, seconds in zip(rows, flown_s if knows_duration else planned_s, strict=True)
        ]
        energy = EnergyModel()
        for index in others:
            end = Reading("m100", 1.0, discharged_ah=used_ah[index], charged_ah=0.0)
            energy.learn("drone", missions[index], start, end)
        constant_ah[block] = used_ah[others].mean()
        for index in block:
            prediction = energy.predict("drone", start, missions[index])
            expected_ah[index] = prediction.drop * CAPACITY_AH
            bound_ah[index] = prediction.drop_high * CAPACITY_AH
    scored = courses[:, 1] >= least_distance_m
    used_ah, expected_ah, bound_ah, constant_ah = (
        column[scored] for column in (used_ah, expected_ah, bound_ah, constant_ah)
    )
    return Score(
        len(used_ah),
        float(np.sqrt(np.mean((expected_ah - used_ah) ** 2))),
        float(np.sqrt(np.mean((constant_ah - used_ah) ** 2))),
        float(np.mean(used_ah <= bound_ah)),
        float(np.mean(bound_ah / expected_ah) - 1),
    )
