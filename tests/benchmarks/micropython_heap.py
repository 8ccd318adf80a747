"""The MicroPython bundle in a small heap, under the real interpreter."""

import json
import subprocess
from pathlib import Path

import numpy as np

from agvbms_host._targets.bundle.targets import library_modules, micropython_files
from agvbms_host._targets.runtimes.firmware import lay_out

BOARD_HEAP_KB = 128
# Every pointer and every block of the heap is twice as large in the 64-bit interpreter.
HEAPS_KB = {"micropython32": BOARD_HEAP_KB, "micropython": 2 * BOARD_HEAP_KB}
# A float in the state is either a shared constant or a box of its own, so the heap in use wavers
# by a few boxes. One box retained in every hundred steps soon passes this.
WAVER_BYTES = 1024


def measure(program, workload, folder, estimator, steps, *, heap_kb=None, arch=None, leak_every=0):
    """Heap use in bytes and time per step. Raises MemoryError if the heap is too small."""
    script = Path(__file__).with_name("micropython_heap_probe.py").read_bytes()
    readings = np.ascontiguousarray(workload.readings[1:].T, "<f4").tobytes()
    files = micropython_files(workload.document, library_modules(arch))
    lay_out({**files, "probe.py": script, "readings.bin": readings}, folder)
    arguments = ["probe.py", estimator, str(steps), str(leak_every)]
    done = subprocess.run(
        [program, "-X", f"heapsize={heap_kb or HEAPS_KB[program]}K", *arguments],
        cwd=folder,
        capture_output=True,
        text=True,
        timeout=3600,
        check=False,
    )
    if done.returncode:
        printed = done.stdout + done.stderr
        raise (MemoryError if "MemoryError" in printed else RuntimeError)(printed)
    return json.loads(done.stdout)
