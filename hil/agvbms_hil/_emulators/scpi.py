"""Emulators of the instruments that speak in lines of text."""

import math
from abc import abstractmethod
from typing import Any, ClassVar

from agvbms_hil._emulators.device import Device

_STATES = {"1": True, "ON": True, "0": False, "OFF": False}


class _ScpiDevice(Device):
    """Takes the short forms of its commands. Errors stay until *CLS, as on one real DL3000."""

    identity: ClassVar[str]
    numbers: ClassVar[dict[str, float]]  # settings, and their values at power-up
    switch_command: ClassVar[str]
    function_command: ClassVar[str] = ":FUNC"
    state_words: ClassVar[tuple[str, str]] = ("0", "1")

    def power_up(self) -> None:
        self.settings = dict(self.numbers)
        self.function = "CV"  # as its last user left it
        self.error = '0,"No error"'

    def obey(self, command: bytes) -> bytes:
        head, _, value = command.decode("ascii", "replace").strip().upper().partition(" ")
        head = head if head.startswith((":", "*")) else f":{head}"
        try:
            if head.endswith("?"):
                return self.answer(head[:-1]).encode()
            self.set(head, value.strip())
            self.adjust(**self.effect())
        except KeyError:
            self.error = '-113,"Undefined header"'
        except ValueError:
            self.error = '-222,"Data out of range"'
        return b""

    def answer(self, head: str) -> str:
        """The reply to a query, with its terminator. Raises KeyError if there is none."""
        match head:
            case self.switch_command:
                return f"{self.state_words[self.on]}\n"
            case self.function_command:
                return f"{self.function}\n"
            case "*IDN":
                return f"{self.identity}\n"
            case ":SYST:ERR":
                return f"{self.error}\n"
            case ":MEAS:VOLT":
                return self.spell(self.voltage_v, "V")
            case ":MEAS:CURR":
                return self.spell(self.current_a, "A")
            case ":MEAS:POW":
                return self.spell(self.voltage_v * self.current_a, "W")
        return self.spell(self.settings[head], "A")

    def set(self, head: str, value: str) -> None:
        """Take a setting. Raises KeyError or ValueError to refuse it."""
        if head == self.switch_command:
            self.adjust(on=_STATES[value])
        elif head == "*CLS":
            self.error = '0,"No error"'
        elif head not in self.settings:
            raise KeyError(head)
        elif 0 <= float(value) < math.inf:
            self.settings[head] = float(value)
        else:
            raise ValueError(value)

    def spell(self, value: float, unit: str) -> str:
        """A number as it replies with one."""
        return f"{value:.4f}\n"

    @abstractmethod
    def effect(self) -> dict[str, Any]:
        """What its settings make of its `Branch`."""


class RigolDl3000(_ScpiDevice):
    """A DL3021."""

    identity = "RIGOL TECHNOLOGIES,DL3021,EMULATED,00.01.05"
    switch_command, function_command = ":SOUR:INP:STAT", ":SOUR:FUNC"
    numbers: ClassVar = {
        **{f":SOUR:{branch}:RANG": 4.0 for branch in ("CURR", "BATT")},
        **{f":SOUR:{branch}:LEV:IMM": 0.0 for branch in ("CURR", "BATT")},
        **{f":SOUR:BATT:{name}": 0.0 for name in ("VST", "TIM", "CST", "VEN", "TEN", "CEN")},
    }
    _FUNCTIONS: ClassVar = {"CURR": "CC", "VOLT": "CV", "RES": "CR", "POW": "CP"}

    def answer(self, head: str) -> str:
        """A measured current comes with a stray digit after its line."""
        if head == ":SOUR:FUNC:MODE":
            return "BATT\n" if self.function == "NONE" else "FIX\n"
        if head.endswith("EN"):
            return f"{self.settings[head]:.0f}\n"
        return super().answer(self._in_full(head)) + "0" * (head == ":MEAS:CURR")

    def set(self, head: str, value: str) -> None:
        """Only a function, by the name that queries do not give, leads out of battery mode."""
        head = self._in_full(head)
        if head == ":SOUR:FUNC":
            self.function = self._FUNCTIONS[value]
        elif head == ":SOUR:FUNC:MODE":
            self.function = "NONE" if value == "BATT" else self.function
        elif head.endswith(":RANG"):
            if self.on:
                raise ValueError(value)
            self.settings[head] = 4.0 if float(value) <= 4 else 40.0
        elif head.endswith(":LEV:IMM") and float(value) > self.settings[f"{head[:-8]}:RANG"]:
            raise ValueError(value)
        else:
            super().set(head, value)

    def effect(self) -> dict[str, Any]:
        """Its stops belong to battery mode, and each must be enabled."""
        if self.function != "NONE":
            sink_a = self.settings[":SOUR:CURR:LEV:IMM"] * (self.function == "CC")
            return {"sink_a": sink_a, "cutoff_v": 0.0, "timer_s": math.inf}
        test = {head.removeprefix(":SOUR:BATT:"): value for head, value in self.settings.items()}
        return {
            "sink_a": test["LEV:IMM"],
            "cutoff_v": test["VST"] if test["VEN"] else 0.0,
            "timer_s": test["TIM"] if test["TEN"] else math.inf,
        }

    def _in_full(self, head: str) -> str:
        return f"{head}:LEV:IMM" if head in (":SOUR:BATT", ":SOUR:CURR") else head


class ScpiLoad(_ScpiDevice):
    """A load of no make. It ignores settings until it is put in remote."""

    identity = "EMULATED,SCPI LOAD,0,1.0"
    switch_command = ":INP"
    numbers: ClassVar = {":CURR": 0.0}

    _remote = False

    def set(self, head: str, value: str) -> None:
        """Take a setting."""
        if head in (":SYST:REM", ":SYST:LOC"):
            self._remote = head == ":SYST:REM"
        elif self._remote and head == ":FUNC":
            self.function = value
        elif self._remote:
            super().set(head, value)

    def spell(self, value: float, unit: str) -> str:
        """With an exponent."""
        return f"{value:+.6E}\r\n"

    def effect(self) -> dict[str, Any]:
        """Only constant current is emulated."""
        return {"sink_a": self.settings[":CURR"] * (self.function == "CURR")}


class Kel103(_ScpiDevice):
    """Units go both ways, nothing is acknowledged, and a current is clamped in silence."""

    baud = 115200
    gap_s = 0.05
    identity = "RND 320-KEL103 V2.60 SN:EMULATED"
    switch_command = ":INP"
    state_words = ("OFF", "ON")
    numbers: ClassVar = {":CURR": 0.0, ":CURR:UPP": 30.0}
    _TEST_UNITS = ("A", "A", "V", "AH", "M")

    def power_up(self) -> None:
        """No battery test is stored."""
        super().power_up()
        self._tests: dict[str, list[float]] = {}
        self._test: list[float] = []

    def answer(self, head: str) -> str:
        """The reply to a query."""
        if head == ":SYST:ERR" or (head == ":RCL:BATT" and not self._test):
            raise KeyError(head)
        if head == ":RCL:BATT":
            fields = zip(self._test, self._TEST_UNITS, strict=True)
            return ",".join(f"{self.spell(*field).strip():>7}" for field in fields) + "\n"
        return super().answer(head)

    def set(self, head: str, value: str) -> None:
        """Setting a current or a voltage also chooses that function."""
        if head == ":FUNC":
            self.function = value
        elif head == ":VOLT":
            self.function = "CV"
        elif head == ":CURR":
            self.settings[head] = min(_without(value, "A"), self.settings[":CURR:UPP"])
            self.function = "CC"
        elif head == ":CURR:UPP":
            self.settings[head] = _without(value, "A")
        elif head == ":BATT":
            slot, *fields = value.split(",")
            self._tests[slot] = [
                _without(*one) for one in zip(fields, self._TEST_UNITS, strict=True)
            ]
        elif head == ":RCL:BATT":
            self._test, self.function = self._tests[value], "BATTERY"
        else:
            super().set(head, value)

    def spell(self, value: float, unit: str) -> str:
        """Five digits and the unit."""
        return f"{value:.{max(0, 5 - len(str(int(value))))}f}{unit}\n"

    def effect(self) -> dict[str, Any]:
        """A short is as much as it can draw."""
        if self.function == "BATTERY":
            _, sink_a, cutoff_v, capacity_ah, minutes = self._test
            timer_s = min(60 * minutes, 3600 * capacity_ah / sink_a if sink_a else math.inf)
            return {"sink_a": sink_a, "cutoff_v": cutoff_v, "timer_s": timer_s}
        sink_a = {"CC": self.settings[":CURR"], "SHOR": 30.0}.get(self.function, 0.0)
        return {"sink_a": sink_a, "cutoff_v": 0.0, "timer_s": math.inf}


class ScpiSupply(_ScpiDevice):
    """A supply of no make, whose channels are all one output."""

    identity = "EMULATED,SCPI SUPPLY,0,1.0"
    switch_command = ":OUTP"
    state_words = ("OFF", "ON")
    numbers: ClassVar = {":INST:NSEL": 1.0, ":SOUR:VOLT": 0.0, ":SOUR:CURR": 0.0}

    def effect(self) -> dict[str, Any]:
        """Constant current, up to a voltage."""
        return {"source_v": self.settings[":SOUR:VOLT"], "source_a": self.settings[":SOUR:CURR"]}


def _without(text: str, unit: str) -> float:
    if not text.endswith(unit):
        raise ValueError(text)
    return float(text.removesuffix(unit))
