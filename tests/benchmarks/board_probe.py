"""Runs under MicroPython: the flashed application on emulated hardware, watching the heap.

The rows repeat for as long as is asked. Every so often the chip browns out and is unplugged.
"""

import gc
import json
import struct
import sys

from tests.support.chips.hardware import Hardware

from agvbms_hil._chips import modules

TROUBLE_EVERY_S = 3000
UNPLUGGED_S = 20


def heap_in_use():
    gc.collect()
    return gc.mem_alloc()


def longest_free_run():
    for size in range(gc.mem_free(), 0, -1024):
        try:
            return len(bytearray(size))
        except MemoryError:
            pass
    return 0


def main(wiring, seconds, leak_every_s):
    rows, row = open("rows.bin", "rb"), bytearray(16)  # noqa: PTH123, SIM115

    def next_row():
        if not rows.readinto(row):
            rows.seek(0)
            rows.readinto(row)
        return struct.unpack("<Ifff", row)

    fed = {"at_s": 0, "longest_s": 0}

    def feed(timeout_ms):
        fed["longest_s"] = max(fed["longest_s"], hardware.seconds - fed["at_s"])
        fed["at_s"] = hardware.seconds

    hardware = Hardware(wiring, next_row, (1 << 30) - 100_000)
    modules.install(hardware, 1_800_000_000, feed, sys.exit)
    emulator = heap_in_use()

    loop = __import__("start").Application("slot").loop()

    def run_until(end_s, leak_every_s):
        second = leaked = None
        while loop.uptime_s < end_s:
            loop.turn()
            if second != loop.uptime_s:
                second = loop.uptime_s
                if hardware.chip and second % TROUBLE_EVERY_S == 100:
                    hardware.bus.chips = {}
                elif hardware.chip and second % TROUBLE_EVERY_S == 100 + UNPLUGGED_S:
                    hardware.bus.chips = {0x40: hardware.chip}
                elif hardware.chip and second % TROUBLE_EVERY_S == 200:
                    hardware.chip.reset()
                if leak_every_s and second % leak_every_s == 0:
                    leaked = (leaked,)
        return heap_in_use()

    warm_up_s = min(seconds, TROUBLE_EVERY_S)
    settled = run_until(warm_up_s, 0)
    growth = run_until(warm_up_s + seconds, leak_every_s) - settled
    print(
        "\n"
        + json.dumps(
            {
                "emulator": emulator,
                "in_use": settled - emulator,
                "growth": growth,
                "longest_free_run": longest_free_run(),
                "uptime_s": loop.uptime_s,
                "true_s": hardware.seconds,
                "longest_unfed_s": fed["longest_s"],
                "modules": sorted(name for name in sys.modules if name.startswith("agvbms.")),
            }
        )
    )


with open("wiring.json") as wiring_file:  # noqa: PTH123
    main(json.load(wiring_file), int(sys.argv[1]), int(sys.argv[2]))
