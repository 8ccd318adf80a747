"""Finding out what is on a port, with questions that change nothing."""

import math
from collections.abc import Iterator, Sequence
from contextlib import closing, suppress
from dataclasses import asdict, dataclass, field, replace

from agvbms_hil._bench.setup.bench_file import BOARD, FORMAT_VERSION, format_table
from agvbms_hil._bench.setup.boards import Board
from agvbms_hil._instruments.catalogue import all_drivers, make_driver
from agvbms_hil._instruments.clock import Clock
from agvbms_hil._instruments.connection import Connection
from agvbms_hil._instruments.port import InstrumentError
from agvbms_host._format import one_line

_LISTEN_S = 1.5
_TIMEOUT_S = 0.4
# A relay board would take the others' questions for commands, so it is asked first. Generic
# drivers come after those that know the make. Binary frames, which could upset a parser, are last.
_ORDER = {"resistors": 0, "scpi-load": 2, "scpi-supply": 2, "bk8500": 3}


@dataclass(frozen=True)
class Found:
    """What a port can be used as."""

    role: str
    connection: Connection
    identity: str
    on: bool = False
    to_fill_in: list[str] = field(default_factory=list)  # keys that only the user knows


def probe(port: str, clock: Clock) -> list[Found]:
    """Nothing, an instrument, or a board in one or both roles. Raises if it cannot be opened."""
    if boards := _listen(port, clock):
        return boards
    for connection in _candidates(port):
        instrument = make_driver(replace(connection, timeout_s=_TIMEOUT_S), clock)
        with closing(instrument.port), suppress(InstrumentError):
            instrument.clear_line()
            instrument.synchronise()
            on = instrument.is_on()  # which also tells a generic load from a generic supply
            keys = [key for key in instrument.keys if key.startswith("resistors")] or [
                key for key, value in asdict(instrument.ratings).items() if math.isinf(value)
            ]
            return [Found(instrument.role, connection, instrument.identity, on, keys)]
    return []


def bench_text(found: Sequence[Found]) -> str:
    """A bench file, with the first that was found for each role."""
    first = {one.role: one for one in reversed(found)}
    tables = [
        format_table(one.role, one.connection, one_line(one.identity), one.to_fill_in)
        for one in found
        if first[one.role] is one
    ]
    return "\n".join([f"format_version = {FORMAT_VERSION}\n", *tables])


def _listen(port: str, clock: Clock) -> list[Found]:
    connection, found = Connection(BOARD, port), {}
    board, until_s = Board(connection, clock), clock.now_s() + _LISTEN_S
    with closing(board.port):
        while clock.now_s() < until_s:
            clock.wait(until_s, [board.port.fileno()])
            samples, messages = board.listen()
            if samples:
                probe = "no" if math.isnan(samples[-1].temperature_c) else "a"
                found["shunt"] = (
                    f"agvbms board at {samples[-1].voltage_v:.2f} V, with {probe} thermistor"
                )
            if messages:
                found["gauge"] = f"agvbms gauge {messages[-1]['vehicle_id']}"
    return [Found(role, connection, identity) for role, identity in found.items()]


def _candidates(port: str) -> Iterator[Connection]:
    """Every driver at its usual rate, and then at the others."""
    drivers = sorted(all_drivers().items(), key=lambda item: _ORDER.get(item[0], 1))
    for rates in (slice(1), slice(1, None)):
        for name, driver in drivers:
            yield from (Connection(name, port, baud) for baud in driver.bauds[rates])
