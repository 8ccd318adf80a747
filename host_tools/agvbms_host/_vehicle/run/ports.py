"""Linux's I2C buses and serial ports, in the shape that the firmware's drivers expect."""

import errno
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import serial

from agvbms_host._vehicle.telemetry.serial_port import open_port

_I2C_REMEDIES = {
    errno.ENOENT: "there is no such bus. Enable I2C, and load the module i2c-dev",
    errno.EACCES: "permission is denied. Add the user to the group i2c",
    errno.EBUSY: "a kernel driver holds that address. Remove its overlay, or unbind it",
}


class LinuxPorts:
    """Opens what a driver asks for, and keeps the reason for the last failure."""

    def __init__(self) -> None:
        self.reason = ""

    def i2c(self, settings: dict[str, Any]) -> "I2cBus":
        """The bus /dev/i2c-N."""
        self.reason = ""
        return I2cBus(f"/dev/i2c-{settings['bus']}", self)

    def uart(self, settings: dict[str, Any], baud: int) -> serial.Serial:
        """A serial port, whose reads and writes never wait."""
        self.reason = ""
        try:
            return open_port(settings["port"], baud, timeout_s=0)
        except OSError as error:
            self.reason = str(error)
            raise


class I2cBus:
    """The part of `machine.I2C` that the drivers use, on i2c-dev."""

    def __init__(self, path: str, ports: LinuxPorts) -> None:
        from smbus2 import SMBus

        self._path, self._ports = path, ports
        self._bus = SMBus()
        try:
            with self._explained():
                self._bus.open(path)
        except OSError:
            self.close()
            raise

    def readfrom_mem_into(self, address: int, register: int, buffer: bytearray) -> None:
        """Fill `buffer` from a register."""
        with self._explained():
            buffer[:] = bytes(self._bus.read_i2c_block_data(address, register, len(buffer)))

    def writeto_mem(self, address: int, register: int, data: bytes) -> None:
        """Write a register."""
        with self._explained():
            self._bus.write_i2c_block_data(address, register, list(data))

    def close(self) -> None:
        """Close the device."""
        self._bus.close()

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            unanswered = f"{error.strerror}. Check the wiring and the address"
            self._ports.reason = f"{self._path}: {_I2C_REMEDIES.get(error.errno or 0, unanswered)}"
            raise
