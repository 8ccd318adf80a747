"""Polling a pack's own BMS over a serial line, without ever waiting for it.

A protocol's file lists its read requests and decodes their replies. Nothing else is ever sent.
"""

from agvbms._sensors.sensor import UNKNOWN, Readings, Sensor, SensorError
from agvbms._typing import Any, Generator, Iterable, TypeAlias

# Yields each request, and is sent what `_decode` made of its reply.
Round: TypeAlias = "Generator[bytes, Any, None]"

_ROUND_MS = 1000
_REST_MS = 100  # between rounds, as JK asks
_QUIET_MS = 40  # after a reply: a Daly misses a request that follows at once
_PAUSE_MS = 300  # within a reply: a USB adapter or a busy BMS may send it in pieces
_LONGEST_REPLY = 768  # JK's, with 32 cells, has 339 bytes
_PROBE_RANGE_C = (-40.0, 125.0)  # an open or shorted probe reads at or beyond an end
# The pack and its cells are read moments apart, perhaps under different loads.
_SUM_SHARE, _SUM_SLACK_V = 0.05, 0.3
_HIGHEST_CELL_V = 16.0  # some boards watch 12 V blocks


class SmartBms(Sensor):
    """Asks for everything once a second, and holds a whole, consistent round until the next."""

    BAUD = 9600
    REPLY_MS = 700
    STALE_MS = 4000

    def start(self) -> None:
        self._port = self._ports.uart(self._settings, self._settings.get("baud") or self.BAUD)
        self._buffer = bytearray(_LONGEST_REPLY)
        self._round: Round | None = None
        self._request = self._received = b""
        self._age_ms = self._quiet_ms = 0
        self._round_ms = _ROUND_MS
        self._why_stale = "sensor_silent"
        self.problems = ()
        self.copy_readings(UNKNOWN)

    def sample(self, elapsed_ms: int) -> None:
        self._age_ms += elapsed_ms
        self._round_ms += elapsed_ms
        count = self._port.readinto(self._buffer)
        self._quiet_ms = 0 if count else self._quiet_ms + elapsed_ms
        if self._round is None:
            if self._round_ms >= _ROUND_MS:
                self._round, self._round_ms, self._found = self._poll(), 0, Readings()
                self._advance(None)
        elif count:
            self._received += self._buffer[:count]
            if len(self._received) > _LONGEST_REPLY:
                self._give_up("sensor_garbled")
        elif self._quiet_ms >= _QUIET_MS:
            self._read_reply()
        if self._age_ms > self.STALE_MS:
            raise SensorError(self._why_stale)

    def close(self) -> None:
        self._received = b""  # a JK's reply holds its password
        super().close()

    def _poll(self) -> Round:
        """Fill `_found`. Raises ValueError for replies that cannot all be true."""
        raise NotImplementedError

    def _decode(self, request: bytes, received: bytes) -> Any:
        """The checked reply in these bytes, or None."""
        raise NotImplementedError

    def _read_reply(self) -> None:
        """Only once the line is quiet, so that the next request cuts into nothing."""
        # RS-485 adapters echo the request, and so does a Daly that is asleep.
        received = self._received.replace(self._request, b"")
        reply = self._decode(self._request, received) if received else None
        if reply is not None:
            self._advance(reply)
        elif len(received) > 1 and self._quiet_ms >= _PAUSE_MS:  # one byte is a line's glitch
            self._give_up("sensor_garbled")
        elif self._quiet_ms >= self.REPLY_MS:
            self._give_up("sensor_silent")

    def _advance(self, reply: Any) -> None:
        assert self._round
        self._received, self._quiet_ms = b"", 0
        try:
            self._request = self._round.send(reply)
        except StopIteration:
            self._finish_round()
        except ValueError:
            self._give_up("sensor_garbled")
        else:
            self._port.write(self._request)

    def _finish_round(self) -> None:
        """The checksums are mere sums, which some damage passes; so the figures must agree too."""
        found = self._found
        cells_v, voltage_v = found.cells_v, found.voltage_v
        if not (
            cells_v
            and max(cells_v) < _HIGHEST_CELL_V
            and abs(sum(cells_v) - voltage_v) <= _SUM_SHARE * voltage_v + _SUM_SLACK_V
            and found.bms_soc <= 1.0
        ):
            self._give_up("sensor_garbled")
            return
        found.lowest_cell_v, found.highest_cell_v = min(cells_v), max(cells_v)
        self.copy_readings(found)
        self._round, self._age_ms, self._why_stale = None, 0, "sensor_silent"
        self._round_ms = min(self._round_ms, _ROUND_MS - _REST_MS)

    def _give_up(self, why: str) -> None:
        """The next round begins from the first request, which also wakes a JBD."""
        self._round, self._received, self._why_stale = None, b"", why

    def _take_probes(self, probes_c: Iterable[float]) -> None:
        known_c = [each for each in probes_c if _PROBE_RANGE_C[0] < each < _PROBE_RANGE_C[1]]
        if known_c:
            self._found.temperature_c = sum(known_c) / len(known_c)
            self._found.highest_temperature_c = max(known_c)

    def _take_switches(self, bits: int) -> None:
        self._found.charge_enabled = float(bits & 1)
        self._found.discharge_enabled = float(bits >> 1 & 1)

    def _take_current(self, counts: int, unit_a: float) -> None:
        """`counts` are positive on discharge, in a field of 15 bits and a sign."""
        self._found.current_a = counts * unit_a
        self.problems = ("current_saturated",) if abs(counts) >= 0x7FFF else ()
