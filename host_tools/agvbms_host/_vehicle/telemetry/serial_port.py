"""Opening a serial port, with a remedy for each usual failure."""

import errno
import os

import serial

_REMEDIES = {
    errno.ENOENT: "there is no such port. Check the cable, and look in /dev/serial/by-id/",
    errno.EACCES: "permission is denied. Add the user to the port's group, which is often dialout",
    errno.EAGAIN: "another program has it open. Stop that one first",
    errno.EBUSY: "another program has it open. Stop that one first",
}


def open_port(name: str, baud: int, timeout_s: float) -> serial.Serial:
    """The port, locked, since two readers would each get half of the bytes. Raises OSError."""
    try:
        return serial.Serial(name, baud, timeout=timeout_s, write_timeout=0, exclusive=True)
    except Exception as error:  # termios has an error of its own, which pyserial lets through
        number = getattr(error, "errno", None)
        reason = os.strerror(number) if number else "it is not a serial port. Check the name"
        raise OSError(f"{name}: {_REMEDIES.get(number or 0, reason)}") from error
