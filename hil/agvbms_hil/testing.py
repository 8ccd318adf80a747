"""Emulated instruments for your own tests.

Put `pytest_plugins = ["agvbms_hil.testing"]` in conftest.py, and ask for `emulated_bench`.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack

import pytest

from agvbms_hil._emulators.device import Device
from agvbms_hil._emulators.rig import DEVICES, Rig
from agvbms_hil._emulators.shunt import Shunt
from agvbms_hil._emulators.timeline import RealTimeline
from agvbms_hil._instruments.connection import Connection
from agvbms_host._simulation.battery import PackDesign
from agvbms_host._simulation.cells import CELLS

__all__ = ["EmulatedBench", "Emulator", "emulated_bench"]


class Emulator:
    """One instrument, which any program can open at `port`. Get one from `EmulatedBench.add`."""

    def __init__(self, rig: Rig, part: Device | Shunt) -> None:
        self._rig, self._part = rig, part
        self.port = part.wire.port

    @property
    def on(self) -> bool:
        """Whether it really is connected to the pack, whatever it would answer."""
        self._rig.catch_up()
        return isinstance(self._part, Device) and self._part.branch.conducts

    def fail(self, fault: str, times: int | None = None) -> None:
        """Begin a fault. One of the line ends by itself after `times` commands or replies."""
        self._rig.fail(self._part, fault, math.inf if times is None else times)

    def recover(self) -> None:
        """End its faults, and plug it in again."""
        self._rig.recover(self._part)


class EmulatedBench:
    """A simulated pack, in real time. Get one from the fixture `emulated_bench`."""

    def __init__(self, rig: Rig) -> None:
        self._rig = rig

    def add(self, instrument: str, resistors_ohm: Sequence[float] = (4.7,)) -> Emulator:
        """Wire an instrument to the pack: a driver's name, or "shunt"."""
        if instrument == "shunt":
            return Emulator(self._rig, self._rig.add_shunt())
        if instrument not in DEVICES:
            raise ValueError(f"instrument must be shunt, {', '.join(DEVICES)}, not {instrument!r}")
        connection = Connection(instrument, "", resistors_ohm=tuple(resistors_ohm))
        return Emulator(self._rig, self._rig.add_device(connection))

    @property
    def current_a(self) -> float:
        """The pack's true current, positive on discharge."""
        return self._rig.catch_up().current_a

    @property
    def voltage_v(self) -> float:
        """Its true voltage."""
        return self._rig.catch_up().voltage_v

    @property
    def soc(self) -> float:
        """Its true state of charge."""
        return self._rig.catch_up().battery.soc


@pytest.fixture
def emulated_bench() -> Iterator[Callable[..., EmulatedBench]]:
    """`emulated_bench(chemistry, cells_series, capacity_ah, soc)` lasts until the test ends."""
    with ExitStack() as rigs:

        def make(
            chemistry: str = "nicd", cells_series: int = 6, capacity_ah: float = 2.4, soc: float = 1
        ) -> EmulatedBench:
            if chemistry not in CELLS:
                raise ValueError(f"chemistry must be one of {', '.join(CELLS)}, not {chemistry!r}")
            if not (cells_series >= 1 and capacity_ah > 0 and 0 <= soc <= 1):
                raise ValueError("cells_series and capacity_ah must be above 0, and soc 0 to 1")
            design = PackDesign(chemistry, cells_series, capacity_ah)
            return EmulatedBench(rigs.enter_context(Rig(design, soc, RealTimeline())))

        yield make
