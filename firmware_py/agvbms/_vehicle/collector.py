"""Collecting garbage between samples, before MicroPython would do so in the middle of one."""

import gc

from agvbms._typing import Any

_gc: Any = gc  # which has other functions on a board
# With PSRAM, `mem_free` counts megabytes that the heap would first have to grow into.
_MOST_GARBAGE_BYTES = 32 * 1024


class Collector:
    """Does nothing under CPython, which frees floats as it goes."""

    def __init__(self) -> None:
        self._is_needed = hasattr(gc, "mem_free")
        self._due_above_bytes = 0

    def collect_if_due(self) -> None:
        """Call at regular moments that have time to spare."""
        if self._is_needed and _gc.mem_alloc() > self._due_above_bytes:
            gc.collect()
            free_bytes = _gc.mem_free()
            self._due_above_bytes = _gc.mem_alloc() + min(free_bytes // 4, _MOST_GARBAGE_BYTES)
            # A long step in bytecode would otherwise strew its few lasting floats over the whole
            # heap, and leave no run of 16 KB for TLS.
            _gc.threshold(free_bytes // 2)
