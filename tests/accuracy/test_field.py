"""The default estimator on packs that it knows only from a datasheet, or from a few logs."""

from functools import cache

import pytest
from tests.accuracy import field, tunable
from tests.accuracy.judging import Judge, summary
from tests.accuracy.search import TARGETS
from tests.accuracy.tables import makes_left_out

pytestmark = [
    pytest.mark.usefixtures("measured_data"),
    pytest.mark.filterwarnings("ignore::agvbms_host.LogWarning"),
]

# The figures that miss their targets, and the most that each may be.
MISSES = {
    ("refined", "rmse"): 2.6,
    ("refined", "reserve"): 8.0,
    ("car", "rmse"): 2.7,
}
SUITES = [suite.__name__ for suite in (*field.MEASURED, field.weak_cell) if suite is not field.worn]


@cache
def figures(name):
    tunable.apply({})
    return summary([Judge(trial)() for trial in getattr(field, name)()])


@pytest.mark.parametrize("name", SUITES)
def test_the_gauge_is_accurate_holds_the_truth_and_blames_nothing(name):
    found = figures(name)

    for key, target in TARGETS[name].items():
        assert found[key] <= MISSES.get((name, key), target), key
    assert found.get("held", 100) >= (92 if name == "more_refined" else 95)
    assert found["blamed"] < 0.5


@pytest.mark.xfail(strict=True, reason="see the known limits in docs/validation/accuracy.md")
@pytest.mark.parametrize(("name", "key"), MISSES)
def test_a_missed_target_is_met(name, key):
    assert figures(name)[key] <= TARGETS[name][key]


@pytest.mark.parametrize("name", ["weak_cell", "hidden_cell"])
def test_every_discharge_that_one_cell_ends_is_warned_of(name):
    assert 5 <= figures(name)["warned"] <= figures(name)["warned_most"] <= 30


def test_every_first_lfp_discharge_is_warned_of_before_its_end():
    assert figures("lfp_knees")["warned"] >= 2
    assert figures("lfp_knees")["at_end"] < 12


@pytest.mark.xfail(strict=True, reason="on a worn pack, the knee is the first sign")
def test_every_first_lfp_discharge_is_warned_of_with_five_points_left():
    assert figures("lfp_knees")["warned"] >= 5


def test_a_make_that_the_typical_curves_leave_out():
    found = summary(makes_left_out())

    assert found["rmse"] <= 6
    assert found["held"] >= 93


@pytest.mark.soak
@pytest.mark.parametrize("suite", field.SIMULATED)
def test_simulated_months_of_opportunity_charging(suite):
    tunable.apply({})
    for trial in suite():
        found = Judge(trial)()
        assert found["held"] >= 95, trial.name
        assert found["blamed"] < 0.1, trial.name
