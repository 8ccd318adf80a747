"""The scenarios of Mrugalska and Stetter (Sensors 19, 532, 2019), through the real scheduler."""

from collections import Counter

import pytest
from tests.host.fleet.dispatch.scenes import BOUND, robot, trained

from agvbms_host._fleet.dispatch.inputs import Mission, Running
from agvbms_host._fleet.dispatch.scheduler import decide
from agvbms_host._fleet.dispatch.settings import Settings

DEADLINES = (10, 13, 15, 18, 21, 23, 26, 29, 31, 34, 37, 39)
JOBS = [Mission(f"job {t}", duration_s=3, return_s=1, deadline_s=t) for t in DEADLINES]
CYCLE_SOC = 0.003 * BOUND
SCENARIOS = [
    (0.0, (20, 40), (6, 6), 0.00420),
    (0.5, (40, 40), (6, 6), 0.16453),
    (0.5, (20, 40), (4, 8), 0.22313),
]


@pytest.fixture(scope="module")
def energy():
    return trained(drop_per_s=0.001)


def paper_settings(care, horizon):
    return Settings(
        care=care,
        horizon_missions=horizon,
        just_in_time=True,
        step_s=1,
        lead_s=0,
        chargers=0,
        time_limit_s=60,
    )


def with_cycles(name, cycles, **changes):
    return robot(name, 0.2 + (cycles + 0.5) * CYCLE_SOC, **changes)


@pytest.mark.parametrize(("care", "cycles", "split", "objective"), SCENARIOS)
def test_whole_horizon(energy, care, cycles, split, objective):
    fleet = [with_cycles("1", cycles[0]), with_cycles("2", cycles[1])]
    decision = decide(0, fleet, JOBS, energy, paper_settings(care, 12))
    taken = Counter(assignment.vehicle_id for assignment in decision.assignments)
    assert (taken["1"], taken["2"]) == split
    assert decision.objective == pytest.approx(objective, abs=5e-6)
    assert decision.quality == "optimal"
    assert [a.start_s for a in decision.assignments] == [t - 2 for t in DEADLINES]


@pytest.mark.parametrize(("care", "cycles", "split", "_"), SCENARIOS)
def test_receding_horizon_of_four_jobs(energy, care, cycles, split, _):
    waiting, done, running, departures = list(JOBS), Counter(), {}, []
    for now_s in range(40):
        fleet = []
        for name, left in zip("12", cycles, strict=True):
            work = running.get(name)
            work = work if work and now_s < work.started_s + 3 else None
            to_come = (work.started_s + 3 - now_s) / 3 if work else 0
            fleet.append(
                with_cycles(
                    name,
                    left - done[name] + to_come,
                    now_s=now_s,
                    running=work,
                    missions_done=done[name],
                )
            )
        for assignment in decide(
            now_s, fleet, waiting, energy, paper_settings(care, 4)
        ).assignments:
            if assignment.due:
                name = assignment.vehicle_id
                (mission,) = (m for m in waiting if m.mission_id == assignment.mission_id)
                waiting.remove(mission)
                running[name] = Running(mission, now_s, fleet[int(name) - 1].reading)
                done[name] += 1
                departures.append(now_s)
    assert (done["1"], done["2"]) == split
    assert departures == [t - 2 for t in DEADLINES]


def test_jobs_beyond_the_remaining_cycles_are_reported(energy):
    fleet = [with_cycles("1", 3), with_cycles("2", 4)]
    decision = decide(0, fleet, JOBS, energy, paper_settings(0.5, 12))
    assert (len(decision.assignments), len(decision.refusals)) == (7, 5)
