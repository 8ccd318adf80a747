"""Policies over simulated time."""

import time
from itertools import count

import pytest

from agvbms_host._fleet.dispatch.inputs import Mission, Reading, Vehicle
from agvbms_host._fleet.warehouse import comparison, tuning
from agvbms_host._fleet.warehouse.policies import Orders, Threshold
from agvbms_host._fleet.warehouse.week import Plant, Week
from agvbms_host._fleet.warehouse.work import DAY_S

SMALL = Plant(vehicles=6, chargers=2)


def day(policy, seed=0):
    return Week(SMALL, seed, policy).run(DAY_S)


def test_dispatch_strands_none_where_a_low_threshold_does():
    ours, theirs = day(comparison.dispatch_policy(SMALL, 0.2)), day(Threshold(2, 0.1, 0.9))
    assert ours.offered == theirs.offered
    assert (ours.stranded, theirs.stranded > 0) == (0, True)
    assert ours.lowest_soc > 0.1
    assert ours.done > 0.8 * ours.offered
    assert ours.weakest_cycles / ours.mean_cycles < theirs.weakest_cycles / theirs.mean_cycles


def test_a_seed_fixes_the_week_however_slow_the_machine(monkeypatch):
    def morning(seed):
        return Week(SMALL, seed, comparison.dispatch_policy(SMALL, 0.2)).run(DAY_S // 2)

    first, other = morning(3), morning(4)
    with monkeypatch.context() as patch:
        patch.setattr(time, "monotonic", count(step=3600).__next__)
        again = morning(3)
    assert first == again != other


def test_a_policy_cannot_use_chargers_that_are_not_there():
    with pytest.raises(ValueError, match="more chargers"):
        day(Threshold(chargers=6, low_soc=0.95, high_soc=0.99))


def test_the_threshold_rules():
    fleet = [
        Vehicle(Reading(name, 0, soc), charging=name == "docked")
        for name, soc in (("low", 0.3), ("half", 0.55), ("full", 0.8), ("docked", 0.75))
    ]
    waiting = [Mission("later", deadline_s=9), Mission("sooner", deadline_s=1)]
    assert Threshold(1, 0.5, 0.9).orders(0, fleet, waiting) == Orders(
        [], {"full": "sooner", "half": "later"}, []
    )
    assert Threshold(1, 0.5, 0.9, 0.7).orders(0, fleet, waiting) == Orders(
        ["docked"], {"full": "sooner", "docked": "later"}, ["low"]
    )
    assert Threshold(3, 0.5, 0.9, 0.7).orders(0, fleet, []).start_charging == ["low", "half"]


def test_tuning_passes_over_a_threshold_that_strands():
    reckless, wasteful, sound = (Threshold(1, *s) for s in ((0.05, 0.9), (0.9, 0.99), (0.7, 0.85)))
    assert tuning.tune(Plant(2, 1), [reckless, wasteful, sound], [0, 1]) == sound
    assert tuning.tune(Plant(2, 1), [reckless], [0]) is None


def test_the_presets_are_among_the_candidates():
    for preset in tuning.tuned_thresholds(6).values():
        assert preset in tuning.candidates(6, tops_up=preset.resume_soc is not None)


def test_the_command(cli):
    finished = cli("fleet", "compare", "--vehicles", 2, "--load", 0.3, "--json")
    policies = finished.json()["policies"]
    assert [policy["name"] for policy in policies] == ["dispatch", "threshold", "top-up"]
    assert all(0 < p["missions_done"] <= policies[0]["missions_offered"] for p in policies)
    assert "--tune" in finished.stderr


def test_the_table_shows_no_lateness_where_nothing_was_done(cli):
    finished = cli("fleet", "compare", "--vehicles", 1, "--load", 1e-9)
    (line,) = (line for line in finished.stdout.splitlines() if line.startswith("Done late"))
    assert line.split()[2:] == ["-"] * 3


@pytest.mark.parametrize(("flag", "value"), [("--load", 80), ("--reserve", "nan"), ("--weeks", 0)])
def test_bad_options(cli, flag, value):
    assert flag in cli("fleet", "compare", flag, value).refusal()


@pytest.mark.soak
def test_dispatch_strands_none_in_twenty_weeks():
    (ours,) = comparison.compare(Plant(), range(1000, 1020), 0.2, {})
    assert ours["stranded"] == 0
