"""The drivers, by name."""

import importlib
import pkgutil
from functools import cache
from pathlib import Path

from agvbms_hil._instruments.clock import Clock
from agvbms_hil._instruments.connection import Connection
from agvbms_hil._instruments.kinds import Instrument


@cache
def all_drivers() -> dict[str, type[Instrument]]:
    """One for each file in `drivers`."""
    return {
        name.replace("_", "-"): importlib.import_module(f"{__package__}.drivers.{name}").DRIVER
        for _, name, _ in pkgutil.iter_modules([str(Path(__file__).with_name("drivers"))])
    }


def make_driver(connection: Connection, clock: Clock) -> Instrument:
    """A driver that has not yet touched its port."""
    return all_drivers()[connection.driver](connection, clock)
