"""Runs on the emulated Pico: times a bundle's gauge through rows.bin, and prints its outputs."""

import gc
import json
import time
from array import array
from binascii import hexlify


def main():
    time.sleep(1)  # for USB
    gc.collect()
    before, began = gc.mem_alloc(), time.ticks_us()
    from agvbms import Gauge, load_profile

    gauge = Gauge(load_profile("pack.bin"), cycle_time_s=240.0, reserve=0.1)
    start_us = time.ticks_diff(time.ticks_us(), began)
    gc.collect()
    found = {"start_us": start_us, "heap": gc.mem_alloc() - before}
    total_us = worst_us = allocated = 0
    row, batch = array("f", [0, 0, 0]), []
    with open("rows.bin", "rb") as rows:  # noqa: PTH123 - MicroPython has no pathlib
        while rows.readinto(row):
            batch.append(tuple(row))
            if len(batch) < 10:
                continue
            if gc.mem_free() < 100_000:
                gc.collect()
            before = gc.mem_alloc()
            for current_a, voltage_v, temperature_c in batch:
                began = time.ticks_us()
                gauge.step(current_a, voltage_v, temperature_c)
                step_us = time.ticks_diff(time.ticks_us(), began)
                total_us, worst_us = total_us + step_us, max(worst_us, step_us)
            allocated += gc.mem_alloc() - before
            batch.clear()
            outputs = [gauge.soc, gauge.soc_low, gauge.soc_high, gauge.time_to_empty_s]
            print(hexlify(array("f", outputs)).decode())
    found.update(total_us=total_us, worst_us=worst_us, allocated=allocated)
    print(json.dumps(found))


main()
