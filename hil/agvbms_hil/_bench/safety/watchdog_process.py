"""The watchdog itself. It holds no port open until it has to act, and can only switch off."""

import json
import os
import select
import signal
import sys
import threading
from contextlib import suppress
from pathlib import Path

from agvbms_hil._bench.safety.signals import STOPPING
from agvbms_hil._instruments.catalogue import make_driver
from agvbms_hil._instruments.clock import RealClock, sleep_until
from agvbms_hil._instruments.connection import Connection
from agvbms_hil._instruments.kinds import Instrument
from agvbms_hil._instruments.port import PortBusyError
from agvbms_hil._instruments.switching_off import alarm, describe_unconfirmed, switch_off
from agvbms_host._errors import InputError
from agvbms_host._files.atomic import write_text

READY, BEAT, DISMISSED = b"r", b".", b"x"
KEEPS_TRYING_S = 600.0

_RETRY_S = 1.0
_STDIN, _STDOUT, _STDERR = 0, 1, 2
_CLOCK = RealClock()


def main() -> None:
    """Watch the runner, whose orders are the one argument."""
    # Stopping a service signals all its processes at once. This one must outlast the runner.
    for number in STOPPING:
        signal.signal(number, signal.SIG_IGN)
    orders = json.loads(sys.argv[1])
    instruments = []
    for connection, identity in orders["instruments"]:
        instruments.append(instrument := make_driver(Connection(**connection), _CLOCK))
        instrument.identity = identity
        instrument.port.exclusive = False  # a runner that hangs still holds the lock
    os.write(_STDOUT, READY)
    if not _was_dismissed(instruments, orders["patience_s"]):
        _take_over(instruments, Path(orders["record"]))


def _was_dismissed(instruments: list[Instrument], patience_s: float) -> bool:
    """Wait for the runner's end, and switch off whenever it falls silent."""
    waiting = instruments
    while True:
        if select.select([_STDIN], [], [], patience_s)[0]:
            heard = os.read(_STDIN, 1 << 16)
            if not heard or DISMISSED in heard:
                return bool(heard)
            waiting = instruments
        elif waiting:
            unconfirmed = _switch_off(waiting)
            _report("the runner hangs", unconfirmed)
            waiting = list(unconfirmed)


def _take_over(instruments: list[Instrument], record: Path) -> None:
    unconfirmed = _switch_off(instruments)
    _note_in_record(record, describe_unconfirmed(unconfirmed))
    _report("the runner is gone", unconfirmed)
    if not unconfirmed:
        return
    os.dup2(os.open(os.devnull, os.O_WRONLY), _STDERR)  # whoever reads it is waiting for its end
    # A cable may be plugged in again. From now on, a new run that holds a port is left in peace.
    give_up_s = _CLOCK.now_s() + KEEPS_TRYING_S
    waiting = list(unconfirmed)
    for instrument in waiting:
        instrument.port.exclusive = True
    while waiting and _CLOCK.now_s() < give_up_s and record.exists():
        sleep_until(_CLOCK, _CLOCK.now_s() + _RETRY_S)
        unconfirmed = _switch_off(waiting)
        waiting = [
            one for one, error in unconfirmed.items() if not isinstance(error, PortBusyError)
        ]
    if not unconfirmed:
        _note_in_record(record, [])


def _switch_off(instruments: list[Instrument]) -> dict[Instrument, Exception]:
    unconfirmed = switch_off(instruments, _CLOCK)
    for instrument in instruments:
        instrument.port.close()
    return unconfirmed


def _report(why: str, unconfirmed: dict[Instrument, Exception]) -> None:
    """On a thread, as the terminal may be the very thing that hangs."""
    text = (
        alarm(describe_unconfirmed(unconfirmed))
        if unconfirmed
        else "The instruments confirm that they are off."
    )

    def write() -> None:
        with suppress(OSError):
            os.write(_STDERR, f"watchdog: {why}.\n{text}\n".encode(errors="replace"))

    writer = threading.Thread(target=write, daemon=True)
    writer.start()
    writer.join(_RETRY_S)


def _note_in_record(record: Path, unconfirmed: list[str]) -> None:
    with suppress(OSError, ValueError, KeyError, InputError):
        document = json.loads(record.read_text(encoding="utf-8"))
        if document["guardian"]["pid"] == os.getpid():
            document["guardian"]["switched_off"] = not unconfirmed
            if document["ending"] is None:
                document["ending"] = {"reason": "killed", "message": "the runner was killed"}
                document["off_doubts"], document["passed"] = unconfirmed, False
            write_text(record, json.dumps(document, indent=2) + "\n")


if __name__ == "__main__":
    main()
