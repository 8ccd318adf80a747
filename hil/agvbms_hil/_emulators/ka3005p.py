"""An emulated Korad KA3005P."""

import re

from agvbms_hil._emulators.device import Device


class Ka3005p(Device):
    """No terminators, a pause between commands, and stray bytes after some replies.

    Setting `identity` to that of another brand brings that brand's quirks.
    """

    identity = b"KORAD KA3005P V5.8 SN:EMULATED"
    gap_s = 0.08
    command_pattern = re.compile(
        rb"\*IDN\?|STATUS\?|[VI](SET|OUT)1\?|[VI]SET1:[\d.]{1,5}|(OUT|OVP|OCP)[01]"
    )

    def power_up(self) -> None:
        """Its last user left the over-current trip on."""
        self._trips = {"OCP": True, "OVP": False}
        self._stray = b""

    def obey(self, command: bytes) -> bytes:
        """Act on one command, and give the reply, if any."""
        head, _, value = command.decode().partition(":")
        branch = self.branch
        slow = self.identity.endswith(b"PS3005DV1.3") and (head == "STATUS?" or "?" not in head)
        self.gap_s = 0.53 if slow else 0.08
        match head:
            case "*IDN?":
                return self.identity + self._stray
            case "STATUS?":
                holds_voltage = self.current_a < 0.999 * branch.source_a
                ovp = self._trips["OVP"] or (b"LABPS3005D" in self.identity and not self.on)
                trips = self._trips["OCP"] << 5 | ovp << 7
                return bytes([holds_voltage | self.on << 6 | trips])
            case "VSET1?":
                return b"%05.2f" % branch.source_v
            case "ISET1?":
                return b"%05.3fK" % branch.source_a
            case "VOUT1?":
                return b"%05.2f" % (self.on * self.voltage_v)
            case "IOUT1?":
                return b"%05.3f" % self.current_a
            case "VSET1" | "ISET1" if not re.fullmatch(r"\d+\.?\d*", value):
                pass
            case "VSET1":
                self.adjust(source_v=min(float(value), 31.0))
            case "ISET1":
                self.adjust(source_a=min(float(value), 5.1))
            case "OUT0" | "OUT1":
                if self.on and head == "OUT0":
                    self._stray = b"\x01"  # from now until its power is cycled
                self.adjust(on=head == "OUT1")
                if self._trips["OCP"] and self.current_a >= 0.999 * branch.source_a:
                    self.adjust(on=False)
            case _:
                self._trips[head[:3]] = head[3] == "1"
        return b""
