"""Five packs of different fade and imbalance, on partial cycles with a weekly full charge."""

import numpy as np
import pytest
from tests.host.analysis.health.series_pack import SeriesPack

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


def week_of(pack):
    for _ in range(7):
        pack.switch_off(14 * 3600).work(0.3).charge(0.85).rest(300)
    return table_of(pack.charge().rest(600).work(0.3))


@pytest.mark.filterwarnings("ignore::agvbms_host.LogWarning")
def test_they_rank_by_usable_capacity_within_six_points():
    new = SeriesPack("nmc", 4, seed=9).rest(600).cycle(2)
    profile = agvbms_host.fit([table_of(new)], "nmc", cells_series=4, capacity_ah=new.capacity_ah)
    packs = [SeriesPack("nmc", 4, seed=k, **how) for k, how in enumerate(PACKS.values())]
    found = agvbms_host.health(list(map(week_of, packs)), profile, each=True).packs
    true_ah = [packs[int(one["name"].split()[1])].capacity_ah for one in found]
    figures = np.array(
        [[one[f"capacity{end}_ah"] for end in ("_low", "", "_high")] for one in found]
    )
    print(np.column_stack([true_ah, figures]).round(1))
    assert true_ah == sorted(true_ah)
    assert ((figures[:, 0] < true_ah) & (true_ah < figures[:, 2])).all()
    assert np.ptp(figures, axis=1).max() / 2 <= 0.06 * profile.capacity_ah
