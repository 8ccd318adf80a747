"""A bench's instruments, opened."""

import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass

from agvbms_hil._bench.setup.bench_file import BenchFile
from agvbms_hil._bench.setup.boards import Board
from agvbms_hil._instruments.catalogue import make_driver
from agvbms_hil._instruments.clock import Clock
from agvbms_hil._instruments.kinds import Instrument, Load, Supply


@dataclass(frozen=True)
class Equipment:
    """None is not there. One board may be both the shunt and the gauge."""

    clock: Clock
    load: Load | None
    supply: Supply | None
    shunt: Board | None
    gauge: Board | None

    @property
    def switched(self) -> list[Instrument]:
        """The load and the supply."""
        return [one for one in (self.load, self.supply) if one]

    @property
    def boards(self) -> list[Board]:
        """Each board once."""
        return [one for one in dict.fromkeys((self.shunt, self.gauge)) if one]

    @property
    def patience_s(self) -> float:
        """Longer than the runner goes without a look at the limits, even when it has to retry."""
        return 5.0 + 5.0 * max(one.connection.timeout_s for one in self.switched)


@contextmanager
def open_equipment(bench: BenchFile, clock: Clock, with_gauge: bool) -> Iterator[Equipment]:
    """Each port opens on its first use, and all close at the end of the block."""
    load = make_driver(bench.load, clock) if bench.load else None
    supply = make_driver(bench.supply, clock) if bench.supply else None
    assert isinstance(load, Load | None)
    assert isinstance(supply, Supply | None)
    shunt = Board(bench.shunt, clock) if bench.shunt else None
    gauge = Board(bench.gauge, clock) if bench.gauge and with_gauge else None
    if shunt and gauge and os.path.realpath(shunt.port.name) == os.path.realpath(gauge.port.name):
        gauge = shunt
    with ExitStack() as ports:
        for part in (load, supply, shunt, gauge):
            if part:
                ports.callback(part.port.close)
        yield Equipment(clock, load, supply, shunt, gauge)
