"""Runs under MicroPython: steps a gauge through readings.bin again and again, watching the heap."""

import gc
import json
import sys
import time
from array import array

from agvbms import Gauge, load_profile

WARM_UP_STEPS = 2000


def heap_in_use():
    gc.collect()
    return gc.mem_alloc()


def main(estimator, steps, leak_every):
    gauge = Gauge(load_profile("pack.bin"), estimator, cycle_time_s=240.0, reserve=0.1)
    row, leaked = array("f", [0.0, 0.0, 0.0]), None
    with open("readings.bin", "rb") as readings:  # noqa: PTH123 - MicroPython has no pathlib
        for step in range(-WARM_UP_STEPS, steps):
            if step == 0:
                settled = heap_in_use()
                started_ms = time.ticks_ms()
            if not readings.readinto(row):
                gauge.skip(None)
                readings.seek(0)
                readings.readinto(row)
            gauge.step(row[0], row[1], row[2])
            if leak_every and step % leak_every == 0:
                leaked = (leaked,)
        step_us = 1000.0 * time.ticks_diff(time.ticks_ms(), started_ms) / steps
        growth = heap_in_use() - settled
    print(json.dumps({"in_use": settled, "growth": growth, "step_us": step_us, "soc": gauge.soc}))


main(sys.argv[1], int(sys.argv[2]), int(sys.argv[3]))
