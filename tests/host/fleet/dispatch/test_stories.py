"""Failures reported against other fleet managers, and the published obstacle, from end to end."""

from dataclasses import replace

import pytest
from tests.host.fleet.dispatch.scenes import actions, due, finish, job, robot, trained

from agvbms_host._fleet.dispatch.alerts import AlertRules
from agvbms_host._fleet.dispatch.curve import MIR100_DROP
from agvbms_host._fleet.dispatch.energy import EnergyModel
from agvbms_host._fleet.dispatch.forecast import forecast_queue
from agvbms_host._fleet.dispatch.inputs import Mission, Reading, Vehicle
from agvbms_host._fleet.dispatch.scheduler import decide
from agvbms_host._fleet.dispatch.settings import Settings

SETTINGS = Settings(time_limit_s=60)


@pytest.mark.parametrize("is_queued", [False, True])
@pytest.mark.parametrize("soc", [0.74, 0.745, 0.75, 0.755])
def test_many_small_overruns_still_leave_the_reserve(is_queued, soc):
    """open-rmf/rmf_ros2#397: drain above the plan, over many tasks, left a robot very low."""
    energy, jobs = trained("a"), [job(f"m{number}") for number in range(50)]
    queue, waiting = (jobs, []) if is_queued else ([], jobs)
    done = 0
    while True:
        decision = decide(0, [robot("a", soc, queue=tuple(queue))], waiting, energy, SETTINGS)
        if not done:
            assert not decision.withdrawals  # by the plan, all 50 fit
        for _ in decision.withdrawals:
            waiting.append(queue.pop())
        if actions(decision) == {"a": "start"}:
            break
        mission = (
            queue.pop(0) if queue else next(m for m in waiting if m.mission_id in due(decision))
        )
        waiting = [other for other in waiting if other is not mission]
        finish(energy, "a", mission, 0.013, soc=soc)
        soc, done = soc - 0.013, done + 1
    assert 0.2 <= soc < 0.22
    assert done + len(waiting) == 50


def test_a_cancelled_charge_is_not_taken_for_a_full_pack():
    """open-rmf/rmf_ros2#460: the next task ran as though the charge had finished."""
    energy, long_haul = trained(), job("long haul", 60)
    unplugged = robot("a", 0.35, queue=(long_haul,))
    for vehicle in (replace(unplugged, charging=True), unplugged):
        alone = decide(0, [vehicle], [], energy, SETTINGS)
        assert [withdrawal.mission_id for withdrawal in alone.withdrawals] == ["long haul"]
        assert (due(alone), alone.refusals[0].cause) == ({}, "energy")
        assert actions(alone) == {"a": "keep" if vehicle.charging else "start"}
    helped = decide(0, [unplugged, robot("b", 0.9)], [], energy, SETTINGS)
    assert due(helped) == {"long haul": "b"}


def test_a_refusal_gives_needed_available_and_reserve_for_each_robot():
    """open-rmf/rmf_ros2#262: a full robot was refused a task, and nobody could tell why."""
    fleet = [robot("worn", 0.7, soh=0.75), robot("full", 1.0)]
    (refusal,) = decide(0, fleet, [job("marathon", 90)], trained(), SETTINGS).refusals
    assert refusal.cause == "impossible"
    figures = {
        s.vehicle_id: (s.needed_soc, s.available_soc, s.reserve_soc) for s in refusal.shortfalls
    }
    assert figures == {
        "full": pytest.approx((0.918, 0.8, 0.2)),
        "worn": pytest.approx((1.224, 0.5, 0.2)),
    }
    assert "need 91.8 % of the pack, and 80.0 % is available above the reserve of 20.0 %" in (
        refusal.reason
    )


@pytest.mark.parametrize("obstructed", [0, 16])
def test_an_obstacle_raises_yellow_and_then_missions_are_handed_over(obstructed):
    """After Krot and others: 56 calibration missions on a MiR100 that gives only a percentage."""
    settings, energy = replace(SETTINGS, bare_margin_soc=0.0), EnergyModel()
    rules = AlertRules(settings)

    def drive(mission, soc, detour=1.0):
        end = Reading("mir", 1, soc - detour * MIR100_DROP.at(soc))
        return end.soc, energy.learn("mir100", mission, Reading("mir", 0, soc), end)

    soc = 0.9
    for _ in range(58):  # a clear run calibrates it
        soc, _ = drive(Mission("calibration", route="round"), soc)

    soc, done, events = 0.9, 0, []
    queue = [Mission(f"m{number}", route="round") for number in range(56)]
    helper = Vehicle(Reading("helper", 0, 0.9), "mir100")
    while queue:
        mir = Vehicle(Reading("mir", 0, soc), "mir100", queue=tuple(queue))
        alerts = rules.on_forecast(forecast_queue(mir, energy, settings, 0), 0)
        decision = decide(0, [mir, helper], [], energy, settings)
        del queue[len(queue) - len(decision.withdrawals) :]
        events += [(done, alert.kind) for alert in alerts]
        events += [(done, "hand-over") for a in decision.assignments if a.from_vehicle_id]
        if queue:
            is_blocked = 20 <= done < 20 + obstructed
            soc, outcome = drive(queue.pop(0), soc, 200 / 140 if is_blocked else 1.0)
            done += 1
            events += [(done, alert.kind) for alert in rules.on_outcome(outcome)]
    assert soc >= 0.2
    if not obstructed:
        assert (done, events) == (56, [])
        return
    assert list(dict.fromkeys(kind for _, kind in events)) == ["yellow", "red", "hand-over"]
    assert [when for when, kind in events if kind == "yellow"] == [23, 37]  # raised, and cleared
    assert 45 <= done < 56
