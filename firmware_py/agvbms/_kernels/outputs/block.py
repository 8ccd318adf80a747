"""Sums over about ten seconds of readings, so that slow work need not run at every step."""

import math

from agvbms._kernels.base.language import State, kernel

BLOCK_S = 10.0


class Block(State):
    """The block in progress."""

    length: int = 1  # in steps; the first after a start or a gap is one step, for early outputs
    steps: int = 0
    known_steps: int = 0  # those with a current
    current_sum_a: float = 0.0
    peak_a: float = 0.0  # the largest discharge current, or 0


@kernel
def block_begin(block: Block, length: int) -> None:
    """Empty the block."""
    block.length = length
    block.steps = 0
    block.known_steps = 0
    block.current_sum_a = 0.0
    block.peak_a = 0.0


@kernel
def block_add(block: Block, current_a: float) -> bool:
    """Add one step, and say whether the block is now complete."""
    block.steps += 1
    if not math.isnan(current_a):
        block.known_steps += 1
        block.current_sum_a += current_a
        block.peak_a = max(block.peak_a, current_a)
    return block.steps >= block.length
