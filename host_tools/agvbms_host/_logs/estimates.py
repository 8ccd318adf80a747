"""A gauge's outputs as columns, some of which hold flags."""

from collections.abc import Sequence
from typing import Any

from numpy.typing import NDArray

from agvbms._kernels.base.faults import FAULT_NAMES
from agvbms._kernels.outputs.alerts import ALERT_NAMES

FLAG_NAMES: dict[str, Sequence[str]] = {"faults": FAULT_NAMES, "alerts": ALERT_NAMES}

Estimates = dict[str, NDArray[Any]]


def names_of(flags: int, names: Sequence[str]) -> list[str]:
    """The names of the bits that are set."""
    return [name for bit, name in enumerate(names) if flags >> bit & 1]
