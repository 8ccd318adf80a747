"""A whole emulated bench."""

import dataclasses
import math
import tempfile
from pathlib import Path
from typing import Self

from agvbms_hil._emulators import scpi
from agvbms_hil._emulators.bk8500 import Bk8500
from agvbms_hil._emulators.circuit import Circuit
from agvbms_hil._emulators.device import Device
from agvbms_hil._emulators.ka3005p import Ka3005p
from agvbms_hil._emulators.resistors import Resistors
from agvbms_hil._emulators.shunt import Shunt
from agvbms_hil._emulators.timeline import Timeline
from agvbms_hil._emulators.wire import FAULTS as WIRE_FAULTS
from agvbms_hil._instruments.connection import Connection
from agvbms_host._simulation.battery import Battery, PackDesign

DEVICES: dict[str, type[Device]] = {
    "rigol-dl3000": scpi.RigolDl3000,
    "scpi-load": scpi.ScpiLoad,
    "kel103": scpi.Kel103,
    "bk8500": Bk8500,
    "resistors": Resistors,
    "ka3005p": Ka3005p,
    "scpi-supply": scpi.ScpiSupply,
}
DEVICE_FAULTS = (*WIRE_FAULTS, "stop", "weld")
SHUNT_FAULTS = (*WIRE_FAULTS, "reversal", "no-probe")
PACK_FAULTS = ("heat", "open-circuit")

_HOT_C = 120.0


class Rig:
    """The ports live in a temporary folder until it is closed."""

    def __init__(self, design: PackDesign, soc: float, timeline: Timeline) -> None:
        self.timeline = timeline
        self.battery = Battery(design, soc)
        self.circuit = Circuit(self.battery, timeline.now_s())
        self._temporary = tempfile.TemporaryDirectory(prefix="agvbms-bench-")
        self.folder = Path(self._temporary.name)
        self._parts: list[Device | Shunt] = []

    def add_device(self, connection: Connection) -> Device:
        """Wire in a load or a supply. Its own `connection` names its port."""
        here = dataclasses.replace(connection, port=str(self._new_port(connection.driver)))
        with self.timeline.lock:
            self._parts.append(device := DEVICES[here.driver](here, self.circuit, self.timeline))
        return device

    def add_shunt(self) -> Shunt:
        """Wire in a shunt board with a temperature probe."""
        with self.timeline.lock:
            self.catch_up()
            self._parts.append(shunt := Shunt(self._new_port("shunt"), self.circuit, self.timeline))
        return shunt

    def catch_up(self) -> Circuit:
        """The circuit, as it is now."""
        with self.timeline.lock:
            self.circuit.run_until(self.timeline.now_s())
        return self.circuit

    def fail(self, part: Device | Shunt | None, fault: str, times: float = math.inf) -> None:
        """Make a part fail from now on; None is the pack."""
        with self.timeline.lock:
            self.catch_up()
            match part, fault:
                case None, "heat":
                    self.battery.ambient_c = _HOT_C
                case None, "open-circuit":
                    now_s = self.circuit.time_s
                    self.circuit.change(now_s, lambda: setattr(self.circuit, "connected", False))
                case Device() as device, "stop":
                    device.adjust(on=False)
                case Device() as device, "weld":
                    device.adjust(welded=True)
                case Shunt() as shunt, "reversal":
                    shunt.gain = -abs(shunt.gain)
                case Shunt() as shunt, "no-probe":
                    shunt.has_probe = False
                case Device() | Shunt() as wired, _ if fault in WIRE_FAULTS:
                    wired.wire.fail(fault, times)
                case _:
                    raise ValueError(f"this part has no fault {fault!r}")

    def recover(self, part: Device | Shunt) -> None:
        """End a part's faults. One that stopped stays off."""
        with self.timeline.lock:
            part.wire.recover()
            if isinstance(part, Device):
                part.adjust(welded=False)
            else:
                part.gain, part.has_probe = abs(part.gain), True

    def close(self) -> None:
        """Remove the ports."""
        self.timeline.close()
        for part in self._parts:
            part.wire.close()
        self._temporary.cleanup()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def _new_port(self, name: str) -> Path:
        return self.folder / f"{len(self._parts)}-{name}"
