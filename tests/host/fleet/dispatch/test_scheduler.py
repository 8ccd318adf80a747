"""One decision at a time."""

from collections import Counter
from dataclasses import replace
from itertools import pairwise, product
from math import isnan, nan

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from tests.host.fleet.dispatch.scenes import actions, due, job, robot, trained

from agvbms_host._errors import InputError
from agvbms_host._fleet.dispatch.inputs import Running
from agvbms_host._fleet.dispatch.milp import CHARGE, Option, Program, solve
from agvbms_host._fleet.dispatch.scheduler import decide
from agvbms_host._fleet.dispatch.settings import Settings

ENERGY = trained()


def plan(vehicles, missions=(), **choices):
    return decide(0.0, vehicles, missions, ENERGY, Settings(**{"time_limit_s": 60} | choices))


def busy(name, soc, for_s, **changes):
    vehicle = robot(name, soc, **changes)
    return replace(vehicle, running=Running(job("own", for_s / 100), 0.0, vehicle.reading))


def test_the_low_end_of_the_interval_decides():
    fleet = [robot("vague", 0.9, soc_low=0.25), robot("sure", 0.4, soc_low=0.38)]
    (assignment,) = plan(fleet, [job("m", 10)]).assignments
    assert assignment.vehicle_id == "sure"
    assert (assignment.soc_after, assignment.soc_after_low) == pytest.approx((0.3, 0.278))
    assert "at most 10.2 %, which leaves at least 27.8 %" in assignment.reason


def test_a_bare_percentage_gets_a_margin():
    fleet = [robot("a", 0.32, soc_low=nan)]
    assert not due(plan(fleet, [job("m", 10)]))
    assert due(plan(fleet, [job("m", 10)], bare_margin_soc=0.0))


def test_a_weak_pack_is_spared_unless_a_deadline_needs_it():
    fleet = [robot("weak", 0.9, soh=0.7), busy("strong", 0.8, 100)]
    (relaxed,) = plan(fleet, [job("m", 10, deadline_s=5000)]).assignments
    assert (relaxed.vehicle_id, relaxed.due, relaxed.start_s) == ("strong", False, 100)
    assert "weak" in relaxed.reason
    assert due(plan(fleet, [job("m", 10, deadline_s=1000)])) == {"m": "weak"}
    assert due(plan(fleet, [job("m", 10, deadline_s=5000)], care=0)) == {"m": "weak"}


def test_the_solver_mends_what_the_greedy_plan_gets_wrong():
    """By deadline, the small mission would take the only vehicle that can afford the large one."""
    fleet = [robot("full", 0.9), robot("half", 0.6)]
    missions = [job("small", 30, deadline_s=3000), job("large", 50, deadline_s=5000)]
    decision = plan(fleet, missions)
    assert (due(decision), decision.quality) == ({"small": "half", "large": "full"}, "optimal")


def test_with_no_time_to_search_it_still_answers():
    fleet = [robot(f"v{number}", 0.9) for number in range(200)]
    decision = plan(fleet, [job(f"m{number}") for number in range(200)], time_limit_s=0.001)
    assert (decision.quality, len(due(decision))) == ("greedy", 200)


def test_a_deadline_that_cannot_be_met_is_told_and_the_mission_still_goes_first():
    missions = [job("later", deadline_s=9000), job("overdue", deadline_s=-500)]
    first, second = plan([robot("a", 0.9)], missions).assignments
    assert (first.mission_id, first.late_s, second.late_s) == ("overdue", 600, 0)
    assert "10 min late" in first.reason


def test_a_mission_is_not_due_before_its_release_and_blocks_no_other():
    missions = [job("coming", release_s=600, deadline_s=800), job("ready", deadline_s=9000)]
    decision = plan([robot("a", 0.9)], missions)
    assert due(decision) == {"ready": "a"}
    assert [assignment.start_s for assignment in decision.assignments] == [0, 600]


def test_missions_released_far_ahead_do_not_crowd_out_a_ready_one():
    coming = [job(f"c{n}", release_s=9000 + 200 * n, deadline_s=20_000) for n in range(30)]
    assert due(plan([robot("a", 0.9)], [*coming, job("ready")])) == {"ready": "a"}


def test_a_backlog_for_one_type_leaves_no_other_idle():
    fleet = [busy("fork", 0.9, 500, vehicle_type="fork"), robot("tug", 0.9)]
    backlog = [job(f"lift {n}", deadline_s=n, vehicle_type="fork") for n in range(40)]
    assert due(plan(fleet, [*backlog, job("tow", vehicle_ids=("tug",))])) == {"tow": "tug"}


def test_the_first_failing_mission_and_those_behind_it_are_handed_over():
    queue = (job("kept", 10), job("failing", 10), job("behind", 1))
    fleet = [robot("low", 0.35, queue=queue), robot("fair", 0.45), robot("full", 0.9)]
    decision = plan(fleet)
    assert [withdrawal.mission_id for withdrawal in decision.withdrawals] == ["failing", "behind"]
    assert "down to 14.6 %" in decision.withdrawals[0].reason
    assert due(decision)["failing"] == "full"
    assert [(a.due, a.from_vehicle_id) for a in decision.assignments] == [(True, "low")] * 2


def test_with_no_receiver_the_mission_is_held_and_a_charge_is_ordered():
    decision = plan([robot("low", 0.25, queue=(job("m", 10),))])
    assert [refusal.cause for refusal in decision.refusals] == ["energy"]
    assert actions(decision) == {"low": "start"}


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"hindrance": "unavailable"}, "unavailable"),
        ({"now_s": -60.0}, "silent"),
        ({"temperature_c": 50.0}, "hot"),
        ({"soc": nan}, "soc_unknown"),
    ],
)
def test_a_vehicle_out_of_service_gets_no_work_and_only_a_hot_one_loses_any(changes, cause):
    vehicle = robot("a", **{"soc": 0.25, "queue": (job("own", 10),)} | changes)
    decision = plan([vehicle], [job("m")])
    refusal = decision.refusals[-1]
    assert (refusal.cause, refusal.shortfalls[0].cause) == ("no_vehicle", cause)
    assert bool(decision.withdrawals) == (cause == "hot")
    assert not decision.charges


@pytest.mark.parametrize("temperature_c", [49.9, nan])
def test_a_pack_that_was_hot_neither_works_nor_charges_until_its_alert_clears(temperature_c):
    def after_the_alert(soc, is_cooling):
        return robot("a", soc, temperature_c=temperature_c, is_cooling=is_cooling)

    for is_cooling in (True, False):
        assert bool(due(plan([after_the_alert(0.9, is_cooling)], [job("m")]))) != is_cooling
        assert bool(plan([after_the_alert(0.1, is_cooling)]).charges) != is_cooling
    decision = plan([replace(after_the_alert(0.5, True), charging=True, queue=(job("own"),))])
    for order in (*decision.withdrawals, *decision.charges):
        assert "has not cooled" in order.reason
    assert (len(decision.withdrawals), actions(decision)) == (1, {"a": "stop"})


def test_the_emptiest_charge_first_and_the_rest_are_told_their_turn():
    decision = plan([robot(name, soc) for name, soc in zip("abc", (0.21, 0.1, 0.16), strict=True)])
    assert [(c.vehicle_id, c.action) for c in decision.charges] == [
        ("b", "start"),
        ("c", "wait"),
        ("a", "wait"),
    ]
    assert [c.start_s for c in decision.charges] == pytest.approx([0, 3600, 3600 + 3240])


def test_without_a_charger_the_wait_is_unknown():
    (charge,) = plan([robot("a", 0.1)], chargers=0).charges
    assert charge.action == "wait"
    assert isnan(charge.start_s)


@pytest.mark.parametrize(
    ("soc", "expected"),
    [(0.6, {"on": "keep", "empty": "wait"}), (0.75, {"on": "stop", "empty": "start"})],
)
def test_a_charger_changes_hands_only_above_the_resume_level(soc, expected):
    assert actions(plan([robot("on", soc, charging=True), robot("empty", 0.2)])) == expected


def test_a_vehicle_tops_up_when_idle_and_leaves_for_work_or_when_full():
    assert actions(plan([robot("a", 0.75)])) == {"a": "start"}
    assert actions(plan([robot("a", 0.85)])) == {}
    assert actions(plan([robot("a", 0.85, charging=True)])) == {"a": "keep"}
    assert actions(plan([robot("a", 0.9, charging=True)])) == {"a": "stop"}
    called = plan([robot("a", 0.75, charging=True)], [job("m")])
    assert (actions(called), due(called)) == ({"a": "stop"}, {"m": "a"})


def test_a_silent_vehicle_keeps_its_charger_and_a_hot_one_leaves_it():
    empty = robot("empty", 0.1)
    assert actions(plan([robot("a", 0.9, charging=True, now_s=-99), empty])) == {"empty": "wait"}
    hot = robot("a", 0.3, charging=True, temperature_c=55)
    assert actions(plan([hot, empty])) == {"a": "stop", "empty": "start"}


def test_a_scarce_charger_is_kept_busy_even_with_work_waiting():
    fleet = [robot(f"v{number}", 0.35 + number / 100) for number in range(6)]
    missions = [job(f"m{number}", deadline_s=100) for number in range(12)]
    assert actions(plan(fleet, missions, chargers=1)) == {"v0": "start"}
    assert actions(plan(fleet, missions, chargers=4)) == {}


def test_a_vehicle_is_held_back_to_charge_for_a_large_mission():
    missions = [job("large", 72, deadline_s=9000), job("small", deadline_s=9500)]
    decision = plan([robot("a", 0.85)], missions)
    assert not due(decision)
    assert decision.charges[0].target_soc == pytest.approx(0.2 + 0.72 * 1.02 + 0.01)
    assert due(plan([robot("a", 0.94, charging=True)], missions)) == {"large": "a"}


def test_no_vehicle_is_held_back_for_a_mission_that_is_released_much_later():
    missions = [job("large", 72, release_s=86_400, deadline_s=99_000), job("small")]
    assert due(plan([robot("a", 0.85)], missions)) == {"small": "a"}


def test_standby_does_not_send_a_charged_vehicle_back_to_its_charger():
    tomorrow = [job("large", 72, release_s=86_400)]
    assert actions(plan([robot("a", 0.899)], tomorrow)) == {}
    assert actions(plan([robot("a", 0.85)], tomorrow)) == {"a": "start"}


def test_a_gauge_that_has_lost_its_place_gets_a_full_charge():
    (charge,) = plan([robot("lfp", 0.85, soc_low=0.2)]).charges
    assert (charge.action, charge.target_soc) == ("start", 0.98)


def test_nothing_to_decide():
    assert plan([]).assignments == ()
    assert plan([], [job("m")]).refusals[0].reason == "No vehicle can take it: none is known."


@pytest.mark.parametrize(
    ("choice", "words"),
    [
        ({"reserve_soc": 20}, "write 2 % as 0.02"),
        ({"chargers": 1.5}, "whole number"),
        ({"time_limit_s": nan}, "time_limit_s must be from"),
        ({"just_in_time": "yes"}, "true or false"),
        ({"reserve_soc": 0.6, "charge_to_soc": 0.5}, "above reserve_soc"),
    ],
)
def test_bad_settings(choice, words):
    with pytest.raises(InputError, match=words):
        Settings(**choice)


@pytest.mark.parametrize("seed", range(12))
def test_the_solver_agrees_with_trying_every_choice(seed):
    random = np.random.default_rng(seed)
    drops = random.uniform(0.05, 0.3, 4)
    options = [Option(vehicle, CHARGE, 0, np.inf, 0, -random.uniform(0, 9)) for vehicle in (0, 1)]
    for vehicle, mission in product(range(2), range(4)):
        start_s = random.uniform(0, 10)
        cost = -random.uniform(3, 9)
        options.append(Option(vehicle, mission, start_s, start_s + 3, drops[mission], cost))
    program = Program(options, [0.3, 0.45], [[0.5, 1.0], [0.1, 0.2, 4.0]], chargers=1)

    def is_allowed(chosen):
        picked = [options[index] for index in chosen]
        if any(uses > 1 for uses in Counter(option.mission for option in picked).values()):
            return False
        for vehicle in (0, 1):
            own = sorted((o for o in picked if o.vehicle == vehicle), key=lambda o: o.start_s)
            if (
                any(first.end_s > second.start_s for first, second in pairwise(own))
                or sum(option.drop_high for option in own) > program.spare_soc[vehicle]
                or len(own) > len(program.wear[vehicle])
            ):
                return False
        return True

    choices = [np.flatnonzero(mask).tolist() for mask in product((0, 1), repeat=len(options))]
    chosen, quality = solve(program, [], np.inf)
    assert (is_allowed(chosen), quality) == (True, "optimal")
    assert program.cost(chosen) == pytest.approx(
        min(map(program.cost, filter(is_allowed, choices)))
    )


JOBS = st.builds(
    job,
    st.just(""),
    st.sampled_from([0, 1, 5, 20, 60, 120, nan]),
    release_s=st.sampled_from([nan, -50, 700]),
    deadline_s=st.sampled_from([nan, -100, 400, 3000, 1e9]),
    vehicle_type=st.sampled_from(["", "", "mir100"]),
)
ROBOTS = st.builds(
    robot,
    st.just(""),
    st.floats(0, 1) | st.just(nan),
    soh=st.sampled_from([nan, 0.6, 1.0]),
    temperature_c=st.sampled_from([25, 25, nan, 60]),
    vehicle_type=st.sampled_from(["default", "mir100"]),
    charging=st.booleans(),
    queue=st.lists(JOBS, max_size=2),
)


@settings(max_examples=150)
@given(st.lists(ROBOTS, max_size=7), st.lists(JOBS, max_size=20), st.integers(0, 3), st.booleans())
def test_every_decision_is_safe_and_answers_each_mission_once(fleet, jobs, chargers, just_in_time):
    jobs = [replace(mission, mission_id=f"m{n}") for n, mission in enumerate(jobs)]
    fleet = [
        replace(
            vehicle,
            reading=replace(vehicle.reading, vehicle_id=f"v{n}"),
            queue=tuple(replace(m, mission_id=f"q{n}.{k}") for k, m in enumerate(vehicle.queue)),
        )
        for n, vehicle in enumerate(fleet)
    ]
    decision = plan(fleet, jobs, chargers=chargers, just_in_time=just_in_time)

    withdrawn = {withdrawal.mission_id for withdrawal in decision.withdrawals}
    answered = [answer.mission_id for answer in (*decision.assignments, *decision.refusals)]
    assert sorted(answered) == sorted([*withdrawn, *(mission.mission_id for mission in jobs)])
    assert np.isfinite(decision.objective)
    told = actions(decision)
    assert sum(action in ("start", "keep") for action in told.values()) <= chargers
    missions = {m.mission_id: m for m in (*jobs, *(m for v in fleet for m in v.queue))}
    for vehicle in fleet:
        own = [a for a in decision.assignments if a.vehicle_id == vehicle.vehicle_id]
        if not own:
            continue
        assert told.get(vehicle.vehicle_id) not in ("start", "keep")
        assert all(first.end_s <= second.start_s for first, second in pairwise(own))
        assert not any(missions[a.mission_id].release_s > a.start_s for a in own)
        kept = [mission for mission in vehicle.queue if mission.mission_id not in withdrawn]
        soc = low = vehicle.reading.soc
        for mission in (*kept, *(missions[assignment.mission_id] for assignment in own)):
            prediction = ENERGY.predict(vehicle.vehicle_type, vehicle.reading, mission, soc)
            soc, low = soc - prediction.drop, low - prediction.drop_high
        assert low >= 0.2 - 1e-6
        assert {missions[a.mission_id].vehicle_type for a in own} <= {"", vehicle.vehicle_type}
