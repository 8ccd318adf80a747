"""The Korad KA3005P supply, which is also sold under other brands."""

import re
from typing import ClassVar

from agvbms_hil._instruments.kinds import Ratings, Reading, Supply

_OVER_CURRENT_TRIP, _OUTPUT_ON, _OVER_VOLTAGE_TRIP = 1 << 5, 1 << 6, 1 << 7
# Some add a stray byte or two, which may begin in the middle of a run.
_IDENTITY = re.compile(
    rb"(VELLEMANPS3005DV1\.3).{0,4}"
    rb"|([ -~]*(?:[36]005P|PS3005D|TENMA ?72-|S-LS-31)[ -~]*)[^ -~]{0,4}",
    re.DOTALL,
)
_SLOW, _SLOW_GAP_S = "PS3005DV1.3", 0.535  # after a setting or STATUS?
_OVP_ONLY_WHILE_ON = "LABPS3005D"  # its bit means nothing while the output is off


class Ka3005p(Supply):
    """Neither commands nor replies have a terminator."""

    bauds = (9600,)
    gap_s = 0.085
    models: ClassVar = {
        **dict.fromkeys(("3005P", "PS3005D", "S-LS-31", "72-2540", "72-2710"), Ratings(30, 5, 150)),
        **dict.fromkeys(("72-2535", "72-2705"), Ratings(30, 3, 90)),
        "72-2550": Ratings(60, 3, 180),
        "6005P": Ratings(60, 5, 300),
    }
    keys = ("gap_s",)

    def identify(self) -> str:
        """Brands word it differently, and rebadged ones need not name the model."""
        self.port.send(b"*IDN?")
        reply = self.port.read_until_quiet().strip(b"\0")
        if not (found := _IDENTITY.fullmatch(reply)):
            raise self.error(f"answers as {reply[:60]!r}, not as a ka3005p")
        return (found[1] or found[2]).decode()

    def prepare(self, voltage_v: float, current_a: float) -> None:
        """Its trips are turned off: they act on reaching a limit, as every charge does."""
        for name, text in (("VSET1", f"{voltage_v:05.2f}"), ("ISET1", f"{current_a:05.3f}")):
            self._send_slow(f"{name}:{text}".encode())
            self.require(name, self._ask_number(f"{name}?"), float(text))
        self._send_slow(b"OCP0")
        self._send_slow(b"OVP0")
        self._require_no_trips(with_ovp=_OVP_ONLY_WHILE_ON not in self.identity)

    def send_switch(self, on: bool) -> None:
        """Command the output."""
        self._send_slow(b"OUT1" if on else b"OUT0")

    def is_on(self) -> bool:
        """Ask the instrument."""
        return bool(self._status() & _OUTPUT_ON)

    def read(self) -> Reading:
        """It reads 0 V while off, whatever is connected."""
        voltage_v, current_a = self._ask_number("VOUT1?"), self._ask_number("IOUT1?")
        on = self.is_on()
        if on and _OVP_ONLY_WHILE_ON in self.identity:
            self._require_no_trips(with_ovp=True)
        return Reading(on, voltage_v, -current_a)

    def _require_no_trips(self, with_ovp: bool) -> None:
        if self._status() & (_OVER_CURRENT_TRIP | _OVER_VOLTAGE_TRIP * with_ovp):
            raise self.error("OCP or OVP reads back as on")

    def _send_slow(self, command: bytes) -> None:
        """Until it has given its identity, it may be the slow model."""
        self.port.send(command)
        if _SLOW in self.identity or not self.identity:
            self.port.ready_s += max(0.0, _SLOW_GAP_S - (self.connection.gap_s or self.gap_s))

    def _status(self) -> int:
        self._send_slow(b"STATUS?")
        return self.port.read_exactly(1)[0]

    def _ask_number(self, query: str) -> float:
        self.port.send(query.encode())
        reply = self.port.read_exactly(5)  # a stray sixth byte is dropped before the next command
        if not re.fullmatch(rb"\d+\.\d+", reply):
            raise self.error(f"answers {query} with {reply!r}")
        return float(reply)


DRIVER = Ka3005p
