"""The bench in real time: the runner, its watchdog and the host's gauge, against emulators.

Each load takes ten minutes. AGVBMS_BENCH_SECONDS shortens that, and AGVBMS_BENCH_LOADS names other
drivers, between commas. Times and charge are those that the emulators saw, not the runner's own.
"""

import os
import tempfile
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from tests.support.benches import duty, read_whole_rows
from tests.support.live_bench import LiveRun
from tests.support.table import print_head, print_row, target

SET_POINT_S = 0.5


@dataclass(frozen=True)
class Timing:
    planned: int
    errors_s: np.ndarray  # of each set-point that arrived, counted from the switching on
    charge_error: float
    samples: int
    lost: int

    @property
    def on_time(self):
        return np.sum(np.abs(self.errors_s) <= 0.05) / self.planned

    @property
    def drift_s(self):
        """From the first tenth of the run to the last."""
        tenths = np.array_split(self.errors_s, min(10, len(self.errors_s)))
        return np.median(tenths[-1]) - np.median(tenths[0])


def measure(folder, load, seconds):
    """A new current every half second, each one different so that its arrival can be told."""
    count = round(seconds / SET_POINT_S)
    milliamps = np.random.default_rng(6).permutation(np.arange(500, 500 + max(count, 2500)))[:count]
    log = duty(*((SET_POINT_S, value / 1000) for value in milliamps))
    with LiveRun(folder, log, load, shunt=True) as run:
        run.process.wait(seconds + 300)
        assert run.record["ending"]["reason"] == "finished", run.said
        arrived_s = {round(1000 * amps): time_s for time_s, amps in run.load.history}
        drawn_as = run.rig.catch_up().drawn_as
    errors_s = [
        arrived_s[value] - arrived_s[milliamps[0]] - number * SET_POINT_S
        for number, value in enumerate(milliamps)
        if number and value in arrived_s
    ]
    times_s = read_whole_rows(run.folder / "samples.csv")["time_s"]
    return Timing(
        count - 1,
        np.array(errors_s),
        drawn_as / (milliamps.sum() / 1000 * SET_POINT_S) - 1,
        len(times_s),
        round(100 * (times_s[-1] - times_s[0])) + 1 - len(times_s),
    )


def print_tables(folder: Path):
    seconds = float(os.environ.get("AGVBMS_BENCH_SECONDS", "600"))
    for load in os.environ.get("AGVBMS_BENCH_LOADS", "rigol-dl3000").split(","):
        timing = measure(folder / f"bench-{load}", load, seconds)
        drift_ms, errors_ms = 1000 * timing.drift_s, 1000 * np.abs(timing.errors_s)
        print_head(f"{load}, {seconds:g} s, {timing.planned:,} set-points", "Measured", "Target")
        print_row(
            "Set-points within 50 ms",
            f"{100 * timing.on_time:.1f} % (median {np.median(errors_ms):.1f} ms, "
            f"worst {errors_ms.max():.0f} ms)",
            target("99 %", timing.on_time >= 0.99),
        )
        print_row(
            "Drift, first tenth to last",
            f"{drift_ms:+.1f} ms",
            target("under 5 ms", abs(drift_ms) < 5),
        )
        print_row(
            "Charge drawn, against the plan",
            f"{100 * timing.charge_error:+.3f} %",
            target("within 0.5 %", abs(timing.charge_error) <= 0.005),
        )
        print_row(
            "Samples lost at 100 Hz",
            f"{timing.lost} of {timing.samples + timing.lost:,}",
            target("none", timing.lost == 0),
        )
        print()


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        print_tables(Path(scratch))
