"""Where the route check first refuses measured discharges that really reached cut-off."""

from dataclasses import dataclass, replace

import numpy as np
from tests.accuracy.suites import DATA, FURTHER_SUITES, READINGS, SUITES, UNLOADED_SUITES, read
from tests.support.table import print_head, print_row

import agvbms_host
from agvbms_host._analysis.route.driving import judge_demand
from agvbms_host._logs.demand.demand import Demand

_OCV, _WARM = "25c_ocv_c20", "[12][05]c"
_NCA_RUNS = f"{_WARM}_cycle? {_WARM}_us06 {_WARM}_hwfet* 25c_capacity_1c_new"


@dataclass(frozen=True)
class Files:
    """A run in each scored file that was not fitted."""

    suite: object

    def refused_at(self):
        suite, shares = self.suite, {}
        for path in sorted(set(suite.paths(suite.scored)) - set(suite.paths(suite.fitted))):
            log = read(path)
            moving = np.flatnonzero(
                np.abs(log["current_a"][: log["ah_discharged"].argmax() + 1]) > 0.05
            )
            rows = slice(max(moving[0], 1), moving[-1] + 1)
            shares[path.name.removesuffix(".csv.gz")] = _share(log, rows, suite.profile)
        return shares


@dataclass(frozen=True)
class LongLog:
    """Steady discharges in one file: those in `scored_rows`, after a fit to all before."""

    name: str
    chemistry: str
    min_v: float
    scored_rows: range

    def refused_at(self):
        log, first = read(DATA / f"{self.name}.csv.gz"), self.scored_rows.start
        fitted = {name: log[name][:first] for name in READINGS}
        profile = agvbms_host.fit([fitted], self.chemistry, min_v=self.min_v)
        drawing = log["current_a"][first : self.scored_rows.stop] > 0.3
        edges = first + np.flatnonzero(np.diff(drawing, prepend=False, append=False))
        shares = {}
        for start, end in edges.reshape(-1, 2):
            reached = np.flatnonzero(log["voltage_v"][start:end] <= self.min_v)
            if len(reached):
                shares[f"row {start}"] = _share(log, slice(start, start + reached[0] + 1), profile)
        return shares


def _share(log, rows, profile):
    """Of the discharge's time, after which it is refused; NaN if it never is."""
    edges_s, current_a = log["time_s"][rows.start - 1 : rows.stop], log["current_a"][rows]
    demand = Demand("", edges_s, current_a, np.zeros_like(current_a))
    known = np.isfinite(log["temperature_c"])
    temperature_c = np.interp(edges_s[1:], log["time_s"][known], log["temperature_c"][known])
    verdict, _ = judge_demand(demand, temperature_c, profile, 1.0)
    return verdict.failed_at_s / demand.duration_s


def _splits(name, runs, *fitted):
    return [Files(replace(SUITES[name], fitted=patterns, scored=runs)) for patterns in fitted]


def _nca(*fitted):
    return _splits("nca-warm", _NCA_RUNS, *fitted)


def _samsung(*fitted):
    return _splits("nmc-samsung", "*c_dst *c_us06", *fitted)


def _lg(*fitted):
    """Its drives end on a fixed charge, so only the steady runs count."""
    return _splits("nmc-lg", FURTHER_SUITES["nmc-lg-steady"].scored, *fitted)


# The margins were chosen on these. The tests run the first of each.
CHOSEN_ON = {
    "Panasonic NCA, fitted at 10 °C or below too": _nca(
        SUITES["nca-warm"].fitted,
        *(f"{_OCV} {more}" for more in ("10c_hppc", "*c_hppc", "25c_hppc 0c_hppc")),
        *(f"{_OCV} {_WARM}_{kind}" for kind in ("hppc", "us06")),
        *(f"{_OCV} {_WARM}_hppc {_WARM}_{kind}" for kind in ("cycle1", "us06", "hwfet*")),
        f"{_OCV} {_WARM}_hppc {_WARM}_cycle3 {_WARM}_hwfet*",
        *(f"{_WARM}_{kind}" for kind in ("hwfet*", "cycle1", "cycle3")),
    ),
    "Panasonic NCA, fitted to pulses at 25 °C": _nca(
        *(f"{_OCV} 25c_hppc {more}" for more in ("", "25c_us06", "25c_cycle1")),
        f"{_OCV} 25c_hppc 25c_cycle3 25c_capacity_1c_new",
        "25c_hppc",
    ),
    "Panasonic NCA, fitted to discharges at 25 °C": [
        *_nca(*(f"{_OCV} 25c_{kind}" for kind in ("cycle3", "hwfet_a", "capacity_1c_new"))),
        Files(replace(SUITES["nca-no-lab"], scored=_NCA_RUNS)),
    ],
    "Samsung NMC, drives at 0 to 45 °C": _samsung(
        *(f"{_OCV} {more}" for more in ("*c_dst", "*c_us06", "25c_dst", "25c_us06")),
        "0c_us06 45c_dst",
    ),
    "LG NMC, 1C at 0 to 25 °C": _lg(
        SUITES["nmc-lg"].fitted,
        *(f"{_OCV} {_WARM}_{kind} 0c_{kind}" for kind in ("hppc", "us06")),
        *(f"{_OCV} 25c_{kind}" for kind in ("hppc", "us06")),
    ),
    "A123 LFP, DST at 25 °C": [Files(replace(UNLOADED_SUITES["lfp-no-load"], scored="25c_dst"))],
}
# These played no part in that.
OTHER_CELLS = {
    "NASA B0005 and B0006, 1C at 24 °C": [
        LongLog("nasa_ageing/24c_b0005", "lco", 2.7, range(1800, 4500)),
        LongLog("nasa_ageing/24c_b0006", "lco", 2.5, range(1800, 4500)),
    ],
    "12 V lead-acid, 0.5 to 1.5 A to 10.8 V": [
        LongLog("lead_acid_12v/room_ten_days", "lead-acid", 10.8, range(4400, 12726))
    ],
}
OTHER_FITS = {
    "Panasonic NCA, other fits": _nca(
        *(f"{_OCV} {more}" for more in ("25c_us06", "25c_cycle1", "10c_cycle1", "10c_hwfet")),
        f"{_OCV} 25c_hppc 25c_hwfet_a",
        f"{_OCV} *c_hppc 25c_capacity_1c_new 0c_udds 10c_rising_cycle1",
        f"{_OCV} 0c_cycle1 n10c_udds 25c_cycle1",
        f"{_WARM}_hppc",
        "25c_cycle3 10c_us06",
    ),
    "Panasonic NCA, fitted to C/20 alone": _nca(_OCV),
}


def print_table():
    print_head(
        "Cell and profile", "Fits", "Runs", "Accepted", "Refused before 80 %", "Refused after"
    )
    for name, cases in (CHOSEN_ON | OTHER_CELLS | OTHER_FITS).items():
        shares = 100 * np.array([share for one in cases for share in one.refused_at().values()])
        counts = len(cases), len(shares), np.isnan(shares).sum(), np.sum(shares <= 80)
        print_row(name, *map(str, counts), f"{np.nanmin(shares):.0f} to {np.nanmax(shares):.0f} %")


if __name__ == "__main__":
    print_table()
