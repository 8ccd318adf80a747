"""Messages that the broker has not yet acknowledged, in memory that is set aside at the start."""

import gc
import struct

from agvbms._telemetry.message import (
    COUNT_KEYS,
    ESTIMATE_KEYS,
    FIXED_KEYS,
    NAME_LIST_KEYS,
    READING_KEYS,
    TOTAL_KEYS,
    encode,
)
from agvbms._typing import Message

_FLOAT_KEYS = ESTIMATE_KEYS + READING_KEYS + TOTAL_KEYS
_LAYOUT = f"<{len(COUNT_KEYS)}I{len(ESTIMATE_KEYS + READING_KEYS)}f{len(TOTAL_KEYS)}dIIQ"
_MOST_NAMES = (32, 32, 64)  # the bits of the layout's last three fields
_NO_COUNT = 0xFFFFFFFF
_NAN = float("nan")
_PAGE_SLOTS = 8  # a board's heap seldom has one long free run
SLOT_BYTES = struct.calcsize(_LAYOUT)
# Delivered messages that each new connection sends again. A broker that crashes loses what it has
# not saved, and Mosquitto does not save for the 20 that may be on their way to a subscriber.
REPEATED = 32


class Backlog:
    """A ring that numbers its messages from 0, and drops the oldest when it is full."""

    def __init__(self, capacity: int) -> None:
        self.capacity = capacity
        self.first = 0  # the oldest message that is not yet delivered
        self.end = 0  # the number that the next will get
        self.dropped = 0

    def __len__(self) -> int:
        return self.end - self.first

    def oldest(self) -> int:
        """The oldest message that is held, delivered or not."""
        return max(0, self.first - REPEATED, self.end - self.capacity)

    def append(self, message: Message) -> None:
        """Hold one more."""
        self._store(self.end % self.capacity, message)
        self.end += 1
        if len(self) > self.capacity:
            self.first += 1
            self.dropped += 1

    def payload(self, number: int) -> bytes:
        """The JSON of a message that is held."""
        return self._load(number % self.capacity)

    def release_before(self, number: int) -> None:
        """Note what has been delivered."""
        self.first = max(self.first, number)

    def _store(self, slot: int, message: Message) -> None:
        raise NotImplementedError

    def _load(self, slot: int) -> bytes:
        raise NotImplementedError


class PackedBacklog(Backlog):
    """Holds one `Reporter`'s messages in a fifth of the space of their JSON."""

    def __init__(self, capacity: int) -> None:
        """On a board, `capacity` is cut to what a third of the free heap holds."""
        if hasattr(gc, "mem_free"):
            gc.collect()
            capacity = max(1, min(capacity, gc.mem_free() // 3 // SLOT_BYTES))
        super().__init__(capacity)
        self._pages = [bytearray(_PAGE_SLOTS * SLOT_BYTES) for _ in range(0, capacity, _PAGE_SLOTS)]
        self._fixed: Message = {}
        self._names: list[list[str]] = [[] for _ in NAME_LIST_KEYS]

    def _store(self, slot: int, message: Message) -> None:
        for key in FIXED_KEYS:
            self._fixed[key] = message[key]
        values = [_NO_COUNT if message[key] is None else message[key] for key in COUNT_KEYS]
        values += [_NAN if message[key] is None else message[key] for key in _FLOAT_KEYS]
        for key, seen, most in zip(NAME_LIST_KEYS, self._names, _MOST_NAMES):
            seen.extend([name for name in message[key] if name not in seen][: most - len(seen)])
            values.append(sum(1 << bit for bit, name in enumerate(seen) if name in message[key]))
        page, place = divmod(slot, _PAGE_SLOTS)
        struct.pack_into(_LAYOUT, self._pages[page], place * SLOT_BYTES, *values)

    def _load(self, slot: int) -> bytes:
        page, place = divmod(slot, _PAGE_SLOTS)
        values = iter(struct.unpack_from(_LAYOUT, self._pages[page], place * SLOT_BYTES))
        message = dict(self._fixed)
        for key in COUNT_KEYS:
            count = next(values)
            message[key] = None if count == _NO_COUNT else count
        for key in _FLOAT_KEYS:
            message[key] = next(values)
        for key, seen in zip(NAME_LIST_KEYS, self._names):
            bits = next(values)
            message[key] = [name for bit, name in enumerate(seen) if bits >> bit & 1]
        return encode(message)
