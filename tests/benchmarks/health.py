"""`agvbms health` beside `agvbms replay`, on a year of one vehicle's rows at 1 Hz.

    python -m tests.benchmarks.run health

AGVBMS_HEALTH_DAYS sets another length. The log repeats the demo's simulated shift, with the vehicle
off for an hour between shifts. It needs Linux, and 1.2 GB of temporary space for a year.
"""

import contextlib
import os
import re
import time
from pathlib import Path

from tests.benchmarks.replay_scale import DAY_ROWS, DEMO_LOGS, in_new_process, write_log
from tests.support.table import print_head, print_row, target

import agvbms_host
from agvbms_host._cli.main import main as command_line


def cost(command, log, profile, warm_up_log):
    """Elapsed seconds, CPU seconds and peak megabytes. Neither command writes a file."""
    with Path(os.devnull).open("w") as nowhere, contextlib.redirect_stdout(nowhere):
        for path in (warm_up_log, log):
            start_s, cpu_s = time.perf_counter(), time.process_time()
            if command_line([command, str(path), f"--profile={profile}", "--json"]):
                raise RuntimeError(f"{command} failed")
    peak_kb = re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[1]
    return time.perf_counter() - start_s, time.process_time() - cpu_s, int(peak_kb) * 1024 / 1e6


def print_tables(folder: Path):
    days = float(os.environ.get("AGVBMS_HEALTH_DAYS") or 365)
    profile = folder / "profile.json"
    fitted = [DEMO_LOGS / f"simulated_nmc_{test}.csv.gz" for test in ("ocv", "drive")]
    agvbms_host.save_profile(agvbms_host.fit(fitted, "nmc"), profile)
    day = write_log(folder / "day.csv", DAY_ROWS)
    log = write_log(folder / "long.csv", round(days * DAY_ROWS))
    replay, health = (
        in_new_process(cost, name, log, profile, day) for name in ("replay", "health")
    )

    print_head(f"{days:g} days at 1 Hz", "`replay`", "`health`", "Ratio", "Target")
    for index, name in enumerate(("Elapsed", "CPU")):
        ratio = health[index] / replay[index]
        times = f"{replay[index]:.1f} s", f"{health[index]:.1f} s"
        print_row(name, *times, f"{ratio:.1f}", target("at most 5", ratio <= 5))
    sizes = f"{replay[2]:.0f} MB", f"{health[2]:.0f} MB"
    print_row("Peak memory", *sizes, "", target("under 600 MB", health[2] < 600))
