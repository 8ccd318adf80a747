"""JBD, Daly and JK boards, byte for byte and at their ports' speed. Use one as a `machine.UART`.

They share no code with the drivers. Their dead bands and ways of sleeping are users' reports.
"""

import math
import struct

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Sequence

JK_PASSWORD = b"s3cret"


class SmartBmsBoard:
    """A BMS on a pack whose cells share its voltage, but for `cell_offsets_v`."""

    BAUD = 9600
    REQUEST_BYTES = 0
    dead_band_a = 0.0

    def __init__(self, cell_count: int = 16, capacity_ah: float = 100.0) -> None:
        self.capacity_ah, self.soc = capacity_ah, 0.5
        self.cell_offsets_v: Sequence[float] = [0.0] * cell_count
        self.probe_offsets_c = (-1.0, 1.0)
        self.charge_enabled = self.discharge_enabled = self.connected = True
        self.asleep = False
        self.reply_ms = 60
        self.strange_requests = 0  # anything but a whole, known read
        self._current_a = self._voltage_v = 0.0
        self._temperature_c = math.nan
        self._heard = self._on_wire = self._unread = b""
        self._wire_ms = 0.0  # how long the next byte has been on its way

    def elapse(
        self, span_ms: int, current_a: float, voltage_v: float, temperature_c: float
    ) -> None:
        """Live through a time with steady inputs."""
        self._current_a = current_a if abs(current_a) >= self.dead_band_a else 0.0
        self._voltage_v, self._temperature_c = voltage_v, temperature_c
        if self._on_wire:
            self._wire_ms += span_ms
            count = max(0, int(self._wire_ms * self.BAUD / 10_000))
            self._wire_ms -= count * 10_000 / self.BAUD
            self._unread += self._on_wire[:count] if self.connected else b""
            self._on_wire = self._on_wire[count:]

    def write(self, data: bytes) -> None:
        """Hear a request, or a part of one."""
        self._heard += data if self.connected else b""
        while len(self._heard) >= self.REQUEST_BYTES:
            request = self._heard[: self.REQUEST_BYTES]
            reply = self._reply(request)
            self._heard = self._heard[len(request) if reply else 1 :]
            if reply:
                self._on_wire = self._sleeping_reply(request) if self.asleep else reply
                self._wire_ms = -self.reply_ms
            else:
                self.strange_requests += 1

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

    def _reply(self, request: bytes) -> bytes:
        raise NotImplementedError

    def _sleeping_reply(self, request: bytes) -> bytes:
        return b""

    def _cells_mv(self) -> "list[int]":
        offsets_v = self.cell_offsets_v
        share_v = (self._voltage_v - sum(offsets_v)) / len(offsets_v)
        return [max(0, round(1000 * (share_v + offset_v))) for offset_v in offsets_v]

    def _probes_c(self) -> "list[float]":
        """A probe that is not plugged in reads −40."""
        known = not math.isnan(self._temperature_c)
        return [self._temperature_c + offset if known else -40.0 for offset in self.probe_offsets_c]

    def _switches(self) -> int:
        return int(self.charge_enabled) + 2 * int(self.discharge_enabled)


class JbdBoard(SmartBmsBoard):
    """Asleep, it misses one request, which wakes it."""

    REQUEST_BYTES = 7
    dead_band_a = 0.5

    def _reply(self, request: bytes) -> bytes:
        cells_mv, probes_c = self._cells_mv(), self._probes_c()
        if request == bytes.fromhex("DDA50300FFFD77"):
            charges = round(100 * self.soc * self.capacity_ah), round(100 * self.capacity_ah)
            current = max(-32768, min(32767, round(-100 * self._current_a)))
            data = struct.pack(">HhHH", round(100 * self._voltage_v), current, *charges) + bytes(11)
            data += bytes((round(100 * self.soc), self._switches(), len(cells_mv), len(probes_c)))
            data += b"".join(struct.pack(">H", round(10 * probe) + 2731) for probe in probes_c)
        elif request == bytes.fromhex("DDA50400FFFC77"):
            data = b"".join(struct.pack(">H", cell) for cell in cells_mv)
        else:
            return b""
        checksum = struct.pack(">H", -(len(data) + sum(data)) & 0xFFFF)
        return bytes((0xDD, request[2], 0, len(data))) + data + checksum + b"\x77"

    def _sleeping_reply(self, request: bytes) -> bytes:
        self.asleep = False
        return b""


class DalyBoard(SmartBmsBoard):
    """Asleep, it echoes each request, and none wakes it."""

    REQUEST_BYTES = 13
    dead_band_a = 2.0
    discharge_sign = 1
    first_page = 1
    least_pages = 0  # some boards send 16 pages, whatever their cells

    def _reply(self, request: bytes) -> bytes:
        if request[:2] != b"\xa5\x40" or request[3] != 8 or sum(request[:12]) % 256 != request[12]:
            return b""
        frames = [bytes((0xA5, 1, request[2], 8)) + data for data in self._data(request[2])]
        return b"".join(frame + bytes((sum(frame) % 256,)) for frame in frames)

    def _data(self, subject: int) -> "list[bytes]":
        cells_mv, probes = self._cells_mv(), [round(probe) + 40 for probe in self._probes_c()]
        if subject == 0x90:
            current = 30_000 + round(10 * self.discharge_sign * self._current_a)
            voltage, soc = round(10 * self._voltage_v), round(1000 * self.soc)
            return [struct.pack(">4H", voltage, 0, current, soc)]
        if subject == 0x92:
            return [bytes((max(probes), 1, min(probes), 2)) + bytes(4)]
        if subject == 0x93:
            state = 2 if self._current_a > 0 else 1 if self._current_a < 0 else 0
            head = state, int(self.charge_enabled), int(self.discharge_enabled), 0
            left_mah = round(1000 * self.soc * self.capacity_ah)
            return [bytes(head) + struct.pack(">I", left_mah)]
        if subject == 0x94:
            return [bytes((len(cells_mv), len(probes))) + bytes(6)]
        count = max(self.least_pages, (len(cells_mv) + 2) // 3) if subject == 0x95 else 0
        cells_mv += [0] * 48
        return [
            struct.pack(">B3H", self.first_page + page, *cells_mv[3 * page : 3 * page + 3]) + b"\0"
            for page in range(count)
        ]

    def _sleeping_reply(self, request: bytes) -> bytes:
        return request


class JkBoard(SmartBmsBoard):
    """Asleep, it is silent. Its limits are those of LFP cells."""

    BAUD = 115_200
    REQUEST_BYTES = 21
    dead_band_a = 0.4
    version = 1

    def _reply(self, request: bytes) -> bytes:
        if request != bytes.fromhex("4E5700130000000006030000000000006800000129"):
            return b""
        cells_mv, size = self._cells_mv(), min(0x7FFF, round(100 * abs(self._current_a)))
        if self.version:
            current = size + 0x8000 * (self._current_a < 0)
        else:
            current = 10_000 + round(100 * self._current_a)
        probes = [round(probe if probe >= 0 else 100 - probe) for probe in self._probes_c()]
        data = bytes((0x79, 3 * len(cells_mv)))
        data += b"".join(struct.pack(">BH", k + 1, cell) for k, cell in enumerate(cells_mv))
        for tag, layout, value in (
            (0x80, "H", 70),
            (0x81, "H", probes[0]),
            (0x82, "H", probes[1]),
            (0x83, "H", round(100 * self._voltage_v)),
            (0x84, "H", current),
            (0x85, "B", round(100 * self.soc)),
            (0x8A, "H", len(cells_mv)),
            (0x8C, "H", self._switches()),
            (0x90, "H", 3650),
            (0x93, "H", 2600),
            (0x97, "H", 150),
            (0x99, "H", 60),
            (0xAA, "I", round(self.capacity_ah)),
            (0xB2, "10s", JK_PASSWORD),
            (0xC0, "B", self.version),
        ):
            data += struct.pack(">B" + layout, tag, value)
        frame = b"NW" + struct.pack(">HI3B", len(data) + 18, 0, 6, 0, 1) + data + b"\0\0\0\0\x68"
        return frame + struct.pack(">I", sum(frame) & 0xFFFF)


BOARDS = {"jbd": JbdBoard, "daly": DalyBoard, "jk": JkBoard}
