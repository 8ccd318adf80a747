"""A MicroPython board's buses, pins and watchdog."""

import sys

import machine

from agvbms._typing import Any, Table

_WATCHDOG_MS = 8000  # an RP2040 can count to 8388
_I2C_HZ = 100_000  # the slow mode, for a noisy vehicle and for isolators
_UART_BUFFER_BYTES = 1024  # two seconds of VE.Direct
_CLOCKS_IN_A_BYTE = 9


class _NoWatchdog:
    """For a port without one."""

    def feed(self) -> None:
        pass


class _PromptUart:
    """An RP2 waits a millisecond for each further byte, and so reads to the end of a burst."""

    def __init__(self, port: Any) -> None:
        self._port, self.write = port, port.write

    def readinto(self, buffer: bytearray) -> Any:
        waiting = min(self._port.any(), len(buffer))
        return self._port.readinto(buffer, waiting) if waiting else None


def start_watchdog() -> Any:
    """Something to `feed`. Only a reset stops it."""
    return machine.WDT(timeout=_WATCHDOG_MS) if hasattr(machine, "WDT") else _NoWatchdog()


class BoardPorts:
    """Opens what a sensor asks for."""

    def i2c(self, settings: Table) -> Any:
        """The bus, freed first from any chip that a reset left in the middle of a byte."""
        pin = machine.Pin
        scl = pin(settings["scl_pin"], pin.OPEN_DRAIN, pin.PULL_UP, value=1)
        sda = pin(settings["sda_pin"], pin.IN, pin.PULL_UP)
        for _ in range(_CLOCKS_IN_A_BYTE):
            if not sda.value():
                scl.value(0)
                scl.value(1)
        return machine.I2C(settings["bus"], scl=scl, sda=sda, freq=_I2C_HZ)

    def uart(self, settings: Table, baud: int) -> Any:
        """A port whose reads never wait."""
        port = machine.UART(
            settings["uart"],
            baudrate=baud,
            rx=machine.Pin(settings["rx_pin"]),
            tx=machine.Pin(settings["tx_pin"]),
            rxbuf=_UART_BUFFER_BYTES,
            timeout=0,
        )
        return _PromptUart(port) if sys.platform == "rp2" else port

    def adc(self, pin: int) -> Any:
        """An input at its widest range."""
        adc = machine.ADC(machine.Pin(pin))
        if hasattr(machine.ADC, "ATTN_11DB"):
            adc.atten(machine.ADC.ATTN_11DB)
        return adc

    def file(self, settings: Table) -> Any:
        """A log that `agvbms flash` has packed."""
        return open(settings["file"], "rb")
