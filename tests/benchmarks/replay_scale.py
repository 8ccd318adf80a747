"""How `agvbms replay` scales with a log's length and with cores, beside polars.

    python -m tests.benchmarks.replay_scale

The logs repeat the demo's simulated shift, with the vehicle off for an hour between shifts. Each
case runs in a process of its own, after a warm-up, and all but the longest take the best of three.
It needs Linux, and 6 GB of temporary space.
"""

import contextlib
import io
import multiprocessing
import os
import re
import shutil
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import NamedTuple

import agvbms_host
from agvbms_host._cli.main import main as command_line

DEMO_LOGS = Path(agvbms_host.__file__).parent / "_analysis" / "demo" / "logs"
DAY_ROWS = 86_400
MONTH_ROWS = 30 * DAY_ROWS
FLEET_LOGS = 64
REPEATS = 3
SPAWN = multiprocessing.get_context("spawn")


def write_log(path, rows):
    import polars as pl

    shift = pl.read_csv(DEMO_LOGS / "simulated_nmc_shift.csv.gz").drop("soc_true")
    period_s = shift["time_s"].max() + 3600
    with path.open("wb") as file:
        for count, first in enumerate(range(0, rows, shift.height)):
            later = shift.head(rows - first).with_columns(pl.col("time_s") + count * period_s)
            later.write_csv(file, include_header=not count)
    return path


def seconds(work, *arguments):
    start = time.perf_counter()
    work(*arguments)
    return time.perf_counter() - start


def replay(logs, profile, output):
    with (
        contextlib.redirect_stdout(io.StringIO()),
        contextlib.redirect_stderr(io.StringIO()) as log,
    ):
        status = command_line(["replay", *map(str, logs), f"--profile={profile}", f"-o{output}"])
    if status:
        raise RuntimeError(log.getvalue())


def beside_polars(log, profile, folder):
    """The best times of replay, and of polars reading its input and writing its output."""
    import polars as pl

    output, copy = folder / "month-out.csv", folder / "month-copy.csv"
    replay([log], profile, output)
    estimates = pl.read_csv(output, infer_schema_length=None)
    ours_s, polars_s = [], []
    for _ in range(REPEATS):
        output.unlink()
        ours_s.append(seconds(replay, [log], profile, output))
        polars_s.append(seconds(pl.read_csv, log) + seconds(estimates.write_csv, copy))
        copy.unlink()
    output.unlink()
    return min(ours_s), min(polars_s), estimates.width


class Cost(NamedTuple):
    elapsed_s: float
    cpu_s: float
    peak_mb: float


def replay_cost(logs, profile, output, warm_up_log, cores, start_together=None):
    # Before polars is imported, since it sizes its thread pool once.
    os.sched_setaffinity(0, cores)
    replay([warm_up_log], profile, output.with_name("warm-up.csv"))
    if start_together:
        start_together.wait(timeout=600)
    cpu_before_s = time.process_time()
    elapsed_s = seconds(replay, logs, profile, output)
    peak_kb = re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[1]
    return Cost(elapsed_s, time.process_time() - cpu_before_s, int(peak_kb) * 1024 / 1e6)


def seconds_apart(logs, profile, output, warm_up_log, cores):
    """The time of one process on each core, sharing nothing: what the machine itself allows."""
    with SPAWN.Manager() as manager, ProcessPoolExecutor(len(cores), SPAWN) as pool:
        barrier = manager.Barrier(len(cores))
        shares = [
            (logs[k :: len(cores)], profile, output / str(k), warm_up_log, [core], barrier)
            for k, core in enumerate(cores)
        ]
        futures = [pool.submit(replay_cost, *share) for share in shares]
        return max(future.result().elapsed_s for future in futures)


def in_new_process(work, *arguments):
    with ProcessPoolExecutor(1, SPAWN) as pool:
        return pool.submit(work, *arguments).result()


def print_row(work, measured, target, met):
    print(f"| {work} | {measured} | {target}{'' if met else ': MISSED'} |", flush=True)


def measure(folder):
    cores = sorted(os.sched_getaffinity(0))
    profile = folder / "profile.json"
    fitted = [DEMO_LOGS / f"simulated_nmc_{test}.csv.gz" for test in ("ocv", "drive")]
    agvbms_host.save_profile(agvbms_host.fit(fitted, "nmc"), profile)
    day = write_log(folder / "day.csv", DAY_ROWS)

    month = write_log(folder / "month.csv", MONTH_ROWS)
    month_s, polars_s, columns = in_new_process(beside_polars, month, profile, folder)
    print_row(
        f"`replay` of {MONTH_ROWS:,} rows, CSV to CSV of {columns} columns",
        f"{month_s:.2f} s, {month_s / polars_s:.2f} times polars' {polars_s:.2f} s",
        "at most 2 times",
        month_s <= 2 * polars_s,
    )

    long, output = write_log(folder / "long.csv", 10 * MONTH_ROWS), folder / "long-out.csv"
    long_s, _, peak_mb = in_new_process(replay_cost, [long], profile, output, day, cores)
    long.unlink()
    output.unlink()
    print_row(
        "The same at ten times the length",
        f"{long_s:.1f} s, {long_s / month_s:.1f} times as long, in {peak_mb:.0f} MB",
        "at most 11 times, under 600 MB",
        long_s <= 11 * month_s and peak_mb < 600,
    )

    measure_fleet(folder, profile, day, cores)


def measure_fleet(folder, profile, day, cores):
    fleet = [write_log(folder / f"agv{k}.csv", DAY_ROWS) for k in range(FLEET_LOGS)]
    output, costs, apart_s = folder / "fleet-out", [], []
    for _ in range(REPEATS):
        for allowed in (cores[:1], cores):
            costs.append(in_new_process(replay_cost, fleet, profile, output, day, allowed))
            shutil.rmtree(output)
        output.mkdir()
        apart_s.append(seconds_apart(fleet, profile, output, day, cores[: FLEET_LOGS // 2]))
        shutil.rmtree(output)
    one_s, shared = min(costs[::2]).elapsed_s, min(costs[1::2])
    share = one_s / shared.elapsed_s / len(cores)
    print_row(
        f"{FLEET_LOGS} logs of {DAY_ROWS:,} rows on {len(cores)} cores",
        f"{shared.elapsed_s:.1f} s against {one_s:.1f} s on one core, {share:.2f} of linear "
        f"speed-up, with {shared.cpu_s / shared.elapsed_s:.1f} cores busy",
        "at least 0.8",
        share >= 0.8,
    )
    print_row(
        "The same, shared out by hand to one process a core",
        f"{min(apart_s):.1f} s, {one_s / min(apart_s) / len(cores):.2f} of linear speed-up",
        "",
        met=True,
    )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        measure(Path(scratch))
