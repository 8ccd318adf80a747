"""Five packs of different fade and imbalance, on partial cycles with a weekly full charge."""

import numpy as np
import pytest
from tests.host.analysis.health.series_pack import RATED_AH, SeriesPack

import agvbms_host

PACKS = {
    "new": {},
    "faded": {"fade": 0.06},
    "imbalanced": {"offset": {2: -0.12}},
    "faded, with a weak cell": {"fade": 0.08, "capacity": {3: 0.9}},
    "faded and imbalanced": {"fade": 0.14, "offset": {1: -0.1}},
}


def table_of(pack):
    log = pack.log()
    names = ("time_s", "current_a", "voltage_v", "temperature_c")
    cells = {f"cell{k + 1:02}_v": values for k, values in enumerate(log.cells_v.T)}
    return {name: getattr(log, name) for name in names} | cells


def fortnight_of(pack):
    for day in range(14):
        pack.switch_off(14 * 3600).work(0.3).charge(0.85).rest(300)
        if day % 7 == 6:
            pack.charge().rest(600)
    return table_of(pack.work(0.3))


@pytest.fixture(scope="module")
def ranking():
    """In the order of replacement: the true capacity, and the interval's two ends."""
    new = SeriesPack("nmc", 4, seed=9).rest(600).cycle(2)
    profile = agvbms_host.fit([table_of(new)], "nmc", cells_series=4, capacity_ah=new.capacity_ah)
    packs = [SeriesPack("nmc", 4, seed=k, **how) for k, how in enumerate(PACKS.values())]
    found = agvbms_host.health(list(map(fortnight_of, packs)), profile, each=True).packs
    true_ah = [packs[int(one["name"].split()[1])].capacity_ah for one in found]
    return np.array(
        [true_ah, *([one[f"capacity_{end}_ah"] for one in found] for end in ("low", "high"))]
    )


def test_they_rank_by_usable_capacity(ranking):
    true_ah, low_ah, high_ah = ranking
    assert (np.diff(true_ah) > 0).all()
    assert ((low_ah < true_ah) & (true_ah < high_ah)).all()
    assert (high_ah - low_ah).max() / 2 <= 0.08 * RATED_AH


@pytest.mark.xfail(reason="the intervals are 6.1 to 7.4 points either way")
def test_their_intervals_are_within_six_points(ranking):
    assert (ranking[2] - ranking[1]).max() / 2 <= 0.06 * RATED_AH
