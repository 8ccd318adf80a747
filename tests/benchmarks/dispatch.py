"""Mission energy on measured flights, decision times, and policies over simulated weeks.

Eight weeks take about 7 minutes. AGVBMS_WEEKS sets another number, and 0 leaves them out.
"""

import os
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
from tests.accuracy.suites import DATA
from tests.host.fleet.dispatch.flights import score_flights
from tests.support.table import print_head, print_row, target

from agvbms_host._fleet.dispatch.alerts import AlertRules
from agvbms_host._fleet.dispatch.energy import EnergyModel
from agvbms_host._fleet.dispatch.inputs import Reading, Running, Vehicle
from agvbms_host._fleet.dispatch.scheduler import decide
from agvbms_host._fleet.dispatch.settings import Settings
from agvbms_host._fleet.warehouse import comparison, tuning
from agvbms_host._fleet.warehouse.compare_command import table_rows
from agvbms_host._fleet.warehouse.week import Plant
from agvbms_host._fleet.warehouse.work import draw_job

SCENES = 10
FIRST_SEED = 1000


def print_tables(folder: Path):
    print_flights()
    print_decision_times()
    print_rule_times()
    if weeks := int(os.environ.get("AGVBMS_WEEKS", "8")):
        print_weeks(weeks)


def print_flights():
    if not DATA.is_dir():
        print(f"Skipped the flights: no measured logs at {DATA}.\n")
        return
    print_head("Duration", "RMS error (Ah)", "A constant's", "Under the bound", "Bound's margin")
    for label, knows_duration, least_distance_m in (
        ("Planned", False, 0),
        ("Planned, without the hovers", False, 100),
        ("Flown", True, 0),
    ):
        score = score_flights(DATA, knows_duration, least_distance_m)
        print_row(
            label,
            f"{score.rmse_ah:.3f}",
            f"{score.constant_rmse_ah:.3f}",
            target(f"{score.held:.1%} of {score.flights}", score.held >= 0.92),
            f"{score.mean_margin:.0%}",
        )
    print()


def scene(random, vehicles, missions, busy_share):
    """Mixed charge and health. Some busy vehicles have queues, not all of them affordable."""
    energy = EnergyModel()
    for _ in range(100):
        mission = draw_job(random, "", 0.0).mission
        drop = mission.duration_s * 7e-5 * random.lognormal(0, 0.1)
        energy.learn("default", mission, Reading("a", 0, 0.9), Reading("a", 1, 0.9 - drop))

    def draw(name):
        return draw_job(random, name, -random.uniform(0, 600)).mission

    fleet = []
    for number in range(vehicles):
        soc = random.uniform(0.2, 0.95)
        reading = Reading(f"v{number}", 0.0, soc, soc - 0.02, 25.0, random.uniform(0.7, 1.0))
        vehicle = Vehicle(reading)
        if random.random() < busy_share:
            running = Running(draw(f"r{number}"), -random.uniform(0, 600), reading)
            queue = tuple(draw(f"q{number}.{place}") for place in range(random.integers(3)))
            vehicle = replace(vehicle, running=running, queue=queue)
        fleet.append(vehicle)
    return fleet, [draw(f"m{number}") for number in range(missions)], energy


def print_decision_times():
    print_head(
        "Vehicles",
        "Busy",
        "Waiting",
        "Median (s)",
        "Longest (s)",
        "Longest CPU (s)",
        "Optimal",
        "Target (s)",
    )
    for vehicles, busy_share, missions, limit_s in (
        (50, 0.7, 50, 1),
        (50, 0.0, 100, 1),
        (500, 0.7, 500, 5),
        (500, 0.0, 10_000, 5),
    ):
        times_s, cpu_s, optimal = [], [], 0
        for seed in range(SCENES):
            facts = scene(np.random.default_rng(seed), vehicles, missions, busy_share)
            started_s, cpu_before_s = time.perf_counter(), time.process_time()
            decision = decide(0.0, *facts, Settings(chargers=vehicles // 4))
            times_s.append(time.perf_counter() - started_s)
            cpu_s.append(time.process_time() - cpu_before_s)
            optimal += decision.quality == "optimal"
        print_row(
            str(vehicles),
            f"{busy_share:.0%}",
            f"{missions:,}",
            f"{np.median(times_s):.2f}",
            f"{max(times_s):.2f}",
            f"{max(cpu_s):.2f}",
            f"{optimal} of {SCENES}",
            target(str(limit_s), max(times_s) < limit_s),
        )
    print()


def print_rule_times():
    rules = AlertRules(Settings())
    readings = [Reading(f"v{n % 1000}", n / 1000, 0.5, 0.48, 25.0) for n in range(100_000)]
    started_s = time.process_time()
    for number, reading in enumerate(readings):
        rules.on_reading(reading)
        if number % 1000 == 0:
            rules.on_tick(reading.time_s)
    each_us = 1e6 * (time.process_time() - started_s) / len(readings)
    print(f"The alert rules take {each_us:.1f} µs a message, with 1,000 vehicles at 1 Hz.\n")


def print_weeks(weeks):
    plant = Plant()
    thresholds = tuning.tuned_thresholds(plant.chargers)
    seeds = range(FIRST_SEED, FIRST_SEED + weeks)
    results = comparison.compare(plant, seeds, Settings().reserve_soc, thresholds)
    head, *rows = table_rows(results)
    print_head(*head)
    for row in rows:
        print_row(*row)
    ours = results[0]
    print(f"\nStranded in {weeks} weeks:", target(str(ours["stranded"]), not ours["stranded"]))
    for theirs in results[1:]:
        gain = ours["missions_done"] / theirs["missions_done"] - 1
        most = ours["missions_offered"] / theirs["missions_done"] - 1
        ahead = np.greater(ours["missions_done_by_week"], theirs["missions_done_by_week"]).sum()
        figures = f"{gain:+.1%} (ahead in {ahead} weeks; doing all would be {most:+.1%}), aim +10%"
        print(f"Missions against {theirs['name']}:", target(figures, gain >= 0.1))
    print()
