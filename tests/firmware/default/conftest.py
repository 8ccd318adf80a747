"""Profiles of the scripted reference cell, and a short way to replay on them."""

import warnings
from functools import cache

import pytest
from fixtures import reference_cell

import agvbms_host


@pytest.fixture(scope="session")
def gauged():
    """`gauged(log, chemistry, **options)` gives the output columns, and `error` in SOC."""

    @cache
    def profile(chemistry):
        logs = reference_cell.fitting_logs(chemistry)
        return agvbms_host.fit(logs, chemistry, capacity_ah=reference_cell.CAPACITY_AH)

    def replay(log, chemistry="nmc", **options):
        readings = {name: column for name, column in log.items() if name != "soc_true"}
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", agvbms_host.LogWarning)
            out = agvbms_host.replay(readings, profile(chemistry), **options).columns
        truth = log["soc_true"].clip(0, 1)
        out["error"] = out["soc"] - truth
        out["held"] = (out["soc_low"] <= truth + 1e-4) & (truth - 1e-4 <= out["soc_high"])
        out["width"] = out["soc_high"] - out["soc_low"]
        return out

    return replay
