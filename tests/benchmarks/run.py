"""Prints the tables of docs/validation/performance.md.

    python -m tests.benchmarks.run [steps] [cortex-m] [micropython] [commands] [logs]

A missed target is marked in its table. It does not change the exit status, since times depend
on the machine and on what else it is doing.
"""

import argparse
import os
import platform
import re
import subprocess
import sys
import tempfile
import time
from functools import partial
from importlib import import_module
from importlib.metadata import version
from pathlib import Path

from tests.accuracy.suites import DATA, SUITES
from tests.benchmarks import cortex_m, log_reading, micropython_heap, step_speed
from tests.support import workloads
from tests.support.table import have, print_head, print_row, target

from agvbms._kernels.gauge import ESTIMATOR_NAMES

AGVBMS = [sys.executable, "-m", "agvbms_host"]


def steps(_folder):
    rows = step_speed.rows(workloads.simulated_shift(), with_c=have("cc"))
    print_head("Work", "Time of a step", "Times faster than filterpy", "Target")
    for name, time_ns, speed_up, goal in rows:
        goal_text = target(f"{goal:,}", speed_up >= goal) if goal else ""
        print_row(name, f"{time_ns:,.0f} ns", f"{speed_up:,.0f}", goal_text)


def cortex(folder):
    if not have(*cortex_m.TOOLS):
        return
    shift, columns = workloads.simulated_shift(), []
    for core in cortex_m.CORES:
        board = cortex_m.Board(core, shift.profile, folder / core)
        runs = {
            name: board.run(workloads.everything_on(name), *shift.readings)
            for name in ESTIMATOR_NAMES
        }
        alone = cortex_m.Board(core, shift.profile, folder / f"{core} alone", "default")
        column = {
            "Code of `default` alone, with libm (bytes)": (alone.code_bytes, 28 * 1024),
            "Code of all three estimators (bytes)": (board.code_bytes, None),
            "Profile (bytes)": (board.profile_bytes, 8 * 1024),
            "State (bytes)": (board.state_bytes, 2048),
            "RAM of the C library (bytes)": (board.library_ram_bytes, None),
            "Deepest stack (bytes)": (max(run.stack_bytes for run in runs.values()), None),
        }
        for name, run in runs.items():
            mean, worst = (1500, 15_000) if name == "default" else (None, None)
            column[f"`{name}`, mean instructions a step"] = (run.instructions.mean(), mean)
            column[f"`{name}`, worst step"] = (run.instructions.max(), worst)
        columns.append(column)
    print_head("Under QEMU", *cortex_m.CORES, "Target for the M4F")
    for name, (value, limit) in columns[0].items():
        figures = [f"{column[name][0]:,.0f}" for column in columns]
        print_row(name, *figures, target(f"{limit:,}", value <= limit) if limit else "")


def micropython(folder):
    if not have("micropython", "mpy-cross"):
        return
    shift = workloads.simulated_shift()
    builds = {"32-bit, bytecode": ("micropython32", None)} if have("micropython32") else {}
    builds["64-bit, bytecode"] = ("micropython", None)
    if platform.machine() == "x86_64":
        builds["64-bit, native module (its code is outside the heap)"] = ("micropython", "x64")

    print_head("`default` under MicroPython", "Step", "Heap in use", "Smallest heap", "Target")
    for name, (program, arch) in builds.items():
        measure = partial(micropython_heap.measure, program, shift, folder, "default", arch=arch)
        heap_kb, limit_kb = smallest_heap_kb(measure), micropython_heap.BOARD_HEAP_KB
        result = measure(shift.readings.shape[1], heap_kb=heap_kb + 32)
        print_row(
            name,
            f"{result['step_us']:.3g} µs",
            f"{result['in_use'] / 1024:.0f} KB",
            f"{heap_kb} KB",
            "" if arch else target(f"{limit_kb} KB", heap_kb <= limit_kb),
        )


def smallest_heap_kb(measure):
    too_small, enough = 16, 528
    while enough - too_small > 2:
        middle = (too_small + enough) // 2
        try:
            measure(100, heap_kb=middle)
            enough = middle
        except MemoryError:
            too_small = middle
    return enough


def commands(folder):
    if not DATA.is_dir():
        print(f"Skipped the fit: no measured logs at {DATA}; set AGVBMS_DATA.\n")
    print_head("Work", "Measured", "Target")
    help_row()
    if DATA.is_dir():
        fit_row(folder)
    scale = [sys.executable, "-m", "tests.benchmarks.replay_scale"]
    subprocess.run(scale, cwd=workloads.REPOSITORY, check=True)


def timed(command):
    start = time.perf_counter()
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    return time.perf_counter() - start, done


def help_row():
    best_s = min(timed([*AGVBMS, "--help"])[0] for _ in range(3))
    imports = timed([sys.executable, "-X", "importtime", *AGVBMS[1:], "--help"])[1].stderr
    found = set(re.findall(r"\| +(typer|numba|scipy)\b", imports))
    found.remove("typer")  # raises if the pattern has stopped matching
    print_row(
        "`agvbms --help`",
        f"{best_s:.2f} s, importing {' and '.join(sorted(found)) or 'neither'}",
        target("neither Numba nor SciPy", not found),
    )


def fit_row(folder):
    suite = SUITES["nca-warm"]
    logs = suite.paths(suite.fitted)
    min_v, max_v = suite.limits_v
    pack = [f"--capacity-ah={suite.capacity_ah}", f"--v-min={min_v}", f"--v-max={max_v}"]
    command = [
        *AGVBMS,
        "fit",
        *logs,
        "--chemistry",
        suite.chemistry,
        *pack,
        "-o",
        folder / "p.json",
    ]
    best_s = min(timed(command)[0] for _ in range(2))
    print_row(
        f"`agvbms fit` of the {len(logs)} `nca-warm` logs, with start-up",
        f"{best_s:.1f} s",
        target("under 30 s", best_s < 30),
    )


def logs(folder):
    print_head("Log", "Our reader", "Polars alone", "Ratio")
    for name, ours_s, polars_s in log_reading.measure(folder):
        print_row(name, f"{ours_s:.2f} s", f"{polars_s:.2f} s", f"{ours_s / polars_s:.1f}")


def own_module(name, folder):
    import_module(f"tests.benchmarks.{name}").print_tables(folder)


PARTS = {
    "steps": steps,
    "cortex-m": cortex,
    "micropython": micropython,
    "commands": commands,
    "logs": logs,
    **{
        name: partial(own_module, name)
        for name in ("board", "pico", "linux", "bench", "server", "dispatch", "health", "hybrid")
    },
}


def machine():
    info = Path("/proc/cpuinfo")
    model = re.search(r"model name\s*: (.*)", info.read_text()) if info.exists() else None
    packages = ", ".join(f"{name} {version(name)}" for name in ("numba", "filterpy", "polars"))
    processor = model[1] if model else platform.machine()
    return f"{processor}, {os.cpu_count()} cores; Python {platform.python_version()}, {packages}."


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("parts", nargs="*", help=f"of {', '.join(PARTS)}; default all")
    names = parser.parse_args().parts or list(PARTS)
    if unknown := set(names) - PARTS.keys():
        parser.error(f"no such part: {', '.join(sorted(unknown))}")
    print(machine())
    for name in names:
        print(flush=True)
        with tempfile.TemporaryDirectory() as folder:
            PARTS[name](Path(folder))


if __name__ == "__main__":
    main()
