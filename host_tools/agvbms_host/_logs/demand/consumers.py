"""The table of what each of a vehicle's consumers draws while it is on."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from agvbms_host._arrays import Floats
from agvbms_host._errors import InputError
from agvbms_host._files.rules import number, read_table
from agvbms_host._files.toml import read_toml
from agvbms_host._logs.demand.demand import Demand

FORMAT_VERSION = 1

_EXAMPLE = "wheels = { current_a = 2.16 } or wheels = { power_w = 26 }"


@dataclass(frozen=True)
class Consumer:
    """What it takes from the pack."""

    current_a: float = 0.0
    power_w: float = 0.0


Consumers = Mapping[str, Consumer]


def read_consumers(path: Path) -> Consumers:
    """Read a TOML table of consumers. Raises InputError."""
    document = read_toml(path, FORMAT_VERSION)
    table = document.pop("consumers", None)
    if document or not isinstance(table, dict) or not table:
        raise InputError(f"{path}: must hold only [consumers], with lines such as {_EXAMPLE}.")
    return {name: _consumer(entry, f"{path}: {name}") for name, entry in table.items()}


def demand_of(
    name: str, edges_s: Floats, switched_on: Mapping[str, NDArray[np.bool_]], consumers: Consumers
) -> Demand:
    """The sum of the consumers that are on in each stretch."""
    current_a, power_w = np.zeros((2, len(edges_s) - 1))
    for consumer, on in switched_on.items():
        current_a += on * consumers[consumer].current_a
        power_w += on * consumers[consumer].power_w
    return Demand(name, edges_s, current_a, power_w)


def _consumer(entry: Any, place: str) -> Consumer:
    if not isinstance(entry, dict) or list(entry) not in (["current_a"], ["power_w"]):
        raise InputError(f"{place}: needs one of current_a and power_w, as in {_EXAMPLE}.")
    return Consumer(**read_table(entry, dict.fromkeys(entry, number(0.0, 1e6)), place))
