"""A Victron battery monitor, byte for byte as its VE.Direct port sends."""

import math

_HEX_FRAME = b":A0102000543\n"  # unasked, as newer monitors send them


def encode_block(fields: "list[tuple[str, object]]") -> bytes:
    """A block of the text protocol, with its checksum."""
    text = "".join(f"\r\n{label}\t{value}" for label, value in fields) + "\r\nChecksum\t"
    return text.encode() + bytes([-sum(text.encode()) & 0xFF])


class VeDirectShunt:
    """Sends each second's mean readings and then its history. Read it as a `machine.UART`."""

    def __init__(self, buffer_bytes: int = 1024) -> None:
        self.connected = True
        self._buffer_bytes = buffer_bytes
        self._unread = b""
        self._in_second_ms = self._seconds = 0
        self._current_sum = self._voltage_sum = self._consumed_mah = 0.0

    def elapse(
        self, span_ms: int, current_a: float, voltage_v: float, temperature_c: float
    ) -> None:
        """Live through a time with steady inputs."""
        while span_ms:
            part_ms = min(span_ms, 1000 - self._in_second_ms)
            span_ms -= part_ms
            self._in_second_ms += part_ms
            self._current_sum += current_a * part_ms
            self._voltage_sum += voltage_v * part_ms
            if self._in_second_ms == 1000:
                self._send(round(self._current_sum), round(self._voltage_sum), temperature_c)
                self._in_second_ms = 0
                self._current_sum = self._voltage_sum = 0.0

    def inject(self, data: bytes) -> None:
        """Put bytes on the line. What the receiver has no room for is lost."""
        self._unread = (self._unread + data)[: self._buffer_bytes]

    def readinto(self, buffer: bytearray) -> "int | None":
        """What has arrived, or None."""
        count = min(len(buffer), len(self._unread))
        buffer[:count] = self._unread[:count]
        self._unread = self._unread[count:]
        return count or None

    def read(self) -> bytes:
        """All that has arrived."""
        data, self._unread = self._unread, b""
        return data

    def _send(self, current_ma: int, voltage_mv: int, temperature_c: float) -> None:
        self._seconds += 1
        self._consumed_mah = max(0.0, self._consumed_mah + current_ma / 3600)
        live = encode_block(
            [
                ("PID", "0xA389"),
                ("V", voltage_mv),
                ("T", "---" if math.isnan(temperature_c) else round(temperature_c)),
                ("I", -current_ma),
                ("P", round(-current_ma / 1000 * voltage_mv / 1000)),
                ("CE", -round(self._consumed_mah)),
                ("SOC", "---"),
                ("TTG", -1),
                ("Alarm", "OFF"),
                ("AR", 0),
            ]
        )
        if self._seconds % 5 == 0:
            cut = self._seconds % len(live)
            live = live[:cut] + _HEX_FRAME + live[cut:]
        if self.connected:
            self.inject(live + encode_block([("H1", -149322), ("H9", self._seconds)]))
