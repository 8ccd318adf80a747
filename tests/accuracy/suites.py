"""Which measured logs are fitted, and which others the gauge is then scored on."""

import os
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path

import numpy as np

import agvbms_host

DATA = Path(os.environ.get("AGVBMS_DATA") or Path(__file__).parents[3] / "shared" / "data")
READINGS = ("time_s", "current_a", "voltage_v", "temperature_c")


@dataclass(frozen=True)
class Suite:
    folder: str
    chemistry: str
    capacity_ah: float
    limits_v: tuple
    fitted: str  # patterns of file names, between spaces
    scored: str
    counters: bool = True  # whether the fit sees the tester's charge counter
    aged: bool = False  # its capacity has since fallen, so only the charge drawn is known

    def paths(self, patterns):
        folder = DATA / self.folder
        return [path for each in patterns.split() for path in sorted(folder.glob(f"{each}.csv.gz"))]

    def scored_logs(self):
        """Names and logs, each with the true SOC in `soc_true`."""
        paths = self.paths(self.scored)
        assert paths
        assert set(paths).isdisjoint(self.paths(self.fitted))
        for path in paths:
            log = read(path)
            soc = np.clip(1 - log["ah_discharged"] / self.capacity_ah, 0, 1)
            yield path.name.removesuffix(".csv.gz"), log | {"soc_true": soc}

    @property
    def profile(self):
        return _fit(replace(self, scored="", aged=False))


@cache
def read(path):
    """A log, with the chamber's temperature and a counted charge where it has none of its own."""
    log = agvbms_host.read_log(path)
    if np.isnan(log["temperature_c"]).all():
        chamber = path.name.partition("c_")[0]
        log["temperature_c"] = np.full_like(log["time_s"], float(chamber.replace("n", "-")))
    if "ah_discharged" not in log:
        moved_as = log["current_a"][1:] * np.diff(log["time_s"])
        log["ah_discharged"] = np.append(0, np.cumsum(moved_as)) / 3600
    return log


@cache
def _fit(suite):
    names = (*READINGS, "ah_discharged") if suite.counters else READINGS
    logs = [{name: read(path)[name] for name in names} for path in suite.paths(suite.fitted)]
    min_v, max_v = suite.limits_v
    return agvbms_host.fit(
        logs, suite.chemistry, capacity_ah=suite.capacity_ah, min_v=min_v, max_v=max_v
    )


_NCA = Suite(
    "panasonic_18650pf", "nca", 2.997, (2.5, 4.2), "25c_ocv_c20 *c_hppc *[05]c_cycle1 *c_us06", ""
)
_LG = Suite(
    "lg_18650hg2", "nmc", 2.781, (2.8, 4.2), "25c_ocv_c20 *c_hppc n10c_mixed3 n20c_mixed1", ""
)
_LFP = Suite(
    "a123_lfp_uccs", "lfp", 2.073, (2.0, 3.6), "*c_ocv_* 45c_dynamic 5c_dynamic n15c_dynamic", ""
)

# A log is listed twice where it is a suite's only one, so that it meets both signs of error.
SUITES = {
    "nca-warm": replace(_NCA, scored="25c_cycle3 25c_hwfet_a 10c_cycle3 10c_hwfet"),
    "nca-cold": replace(
        _NCA, scored="0c_cycle3 0c_udds n10c_cycle3 n10c_udds n20c_cycle3 n20c_udds"
    ),
    "nca-no-lab": replace(
        _NCA, fitted="25c_cycle1 25c_us06", scored="25c_cycle3 25c_hwfet_a", counters=False
    ),
    "nmc-lg": replace(_LG, scored="25c_us06 10c_us06 0c_us06 n10c_mixed7 n20c_mixed7"),
    "nmc-samsung": Suite(
        "samsung_inr18650_20r", "nmc", 2.152, (2.5, 4.2), "25c_ocv_c20 *c_dst", "*c_us06"
    ),
    "lfp": replace(_LFP, scored="25c_dynamic 25c_dynamic"),
}

# A profile that saw no discharge under load.
UNLOADED_SUITES = {
    "lfp-no-load": Suite(
        "a123_lfp_calce",
        "lfp",
        1.064,
        (2.0, 3.6),
        "25c_ocv_c22 25c_dst_precharge",
        "25c_dst 25c_dst",
        counters=False,
    ),
}

# Harder splits of the same cells.
FURTHER_SUITES = {
    "nca-warming": replace(_NCA, scored="10c_rising_cycle3 n20c_rising_cycle3", aged=True),
    "nmc-lg-coldest": replace(_LG, scored="n20c_us06 n20c_mixed5"),
    "nmc-lg-steady": replace(_LG, scored="25c_capacity_1c 10c_capacity_1c 0c_capacity_1c"),
    "lfp-cold": replace(
        _LFP, fitted="*c_ocv_* 45c_dynamic 25c_dynamic 5c_dynamic", scored="n15c_dynamic " * 2
    ),
}
