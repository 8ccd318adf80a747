"""The time that a hybrid's optimum takes, and what its controller costs a board."""

import subprocess
import time
from pathlib import Path

import numpy as np
from tests.accuracy.suites import DATA
from tests.support.grid_optimum import grid_fuel_mj
from tests.support.table import have, print_head, print_row, target

from agvbms_host._hybrid.bundle import bundle_files
from agvbms_host._hybrid.examples import example_trace
from agvbms_host._hybrid.optimum import optimum_fuel_mj
from agvbms_host._hybrid.pack import CELL_PROFILE
from agvbms_host._hybrid.trace import LONGEST_S, demand_of
from agvbms_host._hybrid.trace_file import read_trace
from agvbms_host._hybrid.vehicle import read_vehicle
from agvbms_host._profiles.scaling import scale_document
from agvbms_host._profiles.store import read_document, write_document
from agvbms_host._targets.bundle.folder import write_bundle

_ON_A_BOARD = """
import gc, time
from agvbms import Gauge, load_profile

def measure(step):
    began = time.ticks_us()
    for second in range(2000):
        step(second % 20 - 9.5)
    taken = time.ticks_diff(time.ticks_us(), began) / 2000
    gc.collect()
    print(gc.mem_alloc(), taken)

def controlled(current_a):
    controller.decide(60.0 + 5.0 * current_a, 10.0)
    controller.step(current_a, 608.0 - 0.3 * current_a, 25.0, current_a)

gauge = Gauge(load_profile("pack.json"))
measure(lambda current_a: gauge.step(current_a, 608.0 - 0.3 * current_a, 25.0))
from agvbms.hybrid import Controller, load_parameters
controller = Controller(load_parameters("hybrid.json"), gauge)
measure(controlled)
"""


def print_tables(folder: Path):
    print_optimum()
    if have("micropython32", "mpy-cross"):
        print_board(folder)


def print_board(folder: Path):
    bus, profile = read_vehicle("bus"), folder / "bus.json"
    cell = read_document(CELL_PROFILE)
    write_document(profile, scale_document(cell, bus.cells_series, bus.capacity_ah))
    write_bundle(folder / "out", bundle_files("micropython", str(profile), "bus", bus.settings))
    printed = subprocess.check_output(
        ["micropython32", "-c", _ON_A_BOARD], cwd=folder / "out", text=True
    )
    print_head("32-bit MicroPython", "Heap in use", "A step")
    for label, line in zip(("Gauge", "Gauge and controller"), printed.splitlines(), strict=True):
        in_use, step_us = map(float, line.split())
        print_row(label, f"{in_use / 1024:.0f} KiB", f"{step_us:.0f} µs")


def print_optimum():
    bus, udds = read_vehicle("bus"), DATA / "cycles" / "udds.csv"
    trace = read_trace(udds)[0] if udds.is_file() else example_trace("city")
    demand = demand_of(trace, bus)
    cycle_kw, day_kw = demand.power_kw, demand.lasting(LONGEST_S).power_kw
    print_head(f"Optimum on {trace.name}, SOC 0.6 to 0.5398", "Fuel", "CPU time", "Target")
    for label, limit_s, find in (
        (
            "First call, which loads or compiles",
            5.0,
            lambda: optimum_fuel_mj(bus, cycle_kw, 0.6, 0.5398),
        ),
        ("Later calls", 5.0, lambda: optimum_fuel_mj(bus, cycle_kw, 0.6, 0.5398)),
        (
            "Peer: a grid of 0.0005 in NumPy",
            None,
            lambda: grid_fuel_mj(cycle_kw, 0.6, 0.5398, np.arange(0.1, 0.9, 0.0005)),
        ),
        ("Repeated for a day", None, lambda: optimum_fuel_mj(bus, day_kw, 0.6, 0.5398)),
    ):
        began_s = time.process_time()
        fuel_mj = find()
        taken_s = time.process_time() - began_s
        met = target("under 5 s", taken_s < limit_s) if limit_s else ""
        print_row(label, f"{fuel_mj:.2f} MJ", f"{taken_s:.3f} s", met)
    print()
