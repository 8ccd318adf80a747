"""A sum of many small changes that does not stall in float32 (Kahan's method)."""

from agvbms._kernels.base.language import State, kernel


class Counter(State):
    """A compensated running sum."""

    total: float = 0.0
    carry: float = 0.0  # what rounding dropped from the last sum


@kernel
def counter_set(counter: Counter, total: float) -> None:
    """Restart the sum at `total`."""
    counter.total = total
    counter.carry = 0.0


@kernel
def counter_add(counter: Counter, change: float) -> None:
    """Add `change`, and with it whatever earlier sums lost."""
    term = change - counter.carry
    total = counter.total + term
    counter.carry = (total - counter.total) - term
    counter.total = total
