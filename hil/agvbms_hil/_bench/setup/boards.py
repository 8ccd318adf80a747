"""Listening to boards that run our firmware: the shunt's, and the gauge under test."""

from agvbms_hil._instruments.clock import Clock
from agvbms_hil._instruments.connection import Connection
from agvbms_hil._instruments.port import Port
from agvbms_host._vehicle.config.stream import Sample, StreamDecoder
from agvbms_host._vehicle.telemetry.lines import MessageDecoder
from agvbms_host._vehicle.telemetry.validation import Message

_BAUD = 115_200
_BACKLOG_S = 0.25


class Board:
    """Nothing is ever sent to it."""

    def __init__(self, connection: Connection, clock: Clock) -> None:
        self.port = Port(connection.port, connection.baud or _BAUD, clock)
        self._clock = clock
        self.stream = StreamDecoder()
        self._telemetry = MessageDecoder()

    def skip_backlog(self) -> None:
        """Drop what waits in buffers, whose age is unknown and whose gaps would count as losses."""
        until_s = self._clock.now_s() + _BACKLOG_S
        while self._clock.now_s() < until_s:
            if self._clock.wait(until_s, [self.port.fileno()]):
                self.port.read_waiting()

    def listen(self) -> tuple[list[Sample], list[Message]]:
        """What has arrived. Raises InstrumentError."""
        data = self.port.read_waiting()
        return (self.stream.feed(data), self._telemetry.feed(data)) if data else ([], [])
