"""A message's estimates as CAN frames, laid out from the table of outputs.

A frame has seven bytes of little-endian signals, and then a counter that all frames of one message
share. The first holds a bit for each alert and fault.
"""

from agvbms._kernels.base.faults import FAULT_NAMES
from agvbms._kernels.outputs.alerts import ALERT_NAMES
from agvbms._telemetry.message import OUTPUTS, as_integer
from agvbms._typing import Message

FIRST_ID = 0x6A0  # in the range that CANopen assigns to nothing
RESERVED_IDS = 16  # so that later outputs collide with nothing
SIGNAL_BITS = 56
# The key, its names, its first bit in the first frame, and the bits that are kept for it.
FLAGS = (("alerts", ALERT_NAMES, 0, 24), ("faults", FAULT_NAMES, 24, 32))


def frame_signals() -> list[list[tuple[str, int, int, int]]]:
    """For each frame after the first: each signal's name, decimals, first bit and size in bits."""
    frames: list[list[tuple[str, int, int, int]]] = []
    used = SIGNAL_BITS
    for name, decimals, bits in OUTPUTS:
        if used + bits > SIGNAL_BITS:
            frames.append([])
            used = 0
        if bits:
            frames[-1].append((name, decimals, used, bits))
            used += bits
    return frames


def encode_frames(message: Message) -> list[bytes]:
    """The data for the first identifier, and for each that follows it."""
    words = [0]
    for key, names, first, _ in FLAGS:
        words[0] |= sum(1 << first + bit for bit, name in enumerate(names) if name in message[key])
    for signals in frame_signals():
        words.append(0)
        for name, decimals, first, bits in signals:
            words[-1] |= as_integer(message[name], decimals, bits) << first
    counter = message["sequence"] & 0xFF
    return [(word | counter << SIGNAL_BITS).to_bytes(8, "little") for word in words]
