"""A JK (Jikong) BMS, by its NW protocol.

A frame is "NW", its length less 2, a terminal, the command, source and type, the data, a record
number, 68, and a sum of all before it in the last two of four bytes. The data are tags and values.

The reply also holds the BMS's password. No frame may go into a log, a file or an exception.
"""

from agvbms._sensors.smart_bms import Round, SmartBms

_READ_ALL = b"NW\x00\x13\x00\x00\x00\x00\x06\x03\x00\x00\x00\x00\x00\x00\x68\x00\x00\x01\x29"
_HEAD_BYTES, _TAIL_BYTES = 11, 9
_CELLS, _PROBES, _VOLTAGE, _CURRENT, _PERCENT = 0x79, (0x81, 0x82), 0x83, 0x84, 0x85
_CELL_COUNT, _SWITCHES, _VERSION = 0x8A, 0x8C, 0xC0
# The tags whose values do not have two bytes. Those of more than four, texts, are never read.
_SIZES = (
    (1, b"\x85\x86\x9d\xa9\xab\xac\xae\xaf\xb1\xb3\xb8\xc0"),
    (4, b"\x89\xaa\xb5\xb6\xb9"),
    (8, b"\xb4"),
    (10, b"\xb2"),
    (15, b"\xb7"),
    (24, b"\xba"),
)
_SIZE_OF = {tag: size for size, tags in _SIZES for tag in tags}
_RATINGS = (
    ("capacity_ah", 0xAA, 1),
    ("max_cell_v", 0x90, 1000),
    ("min_cell_v", 0x93, 1000),
    ("max_discharge_a", 0x97, 1),
    ("max_charge_a", 0x99, 1),
)


class Jk(SmartBms):
    """Reads all in one request."""

    BAUD = 115_200
    REPLY_MS = 5000  # as the maker allows
    STALE_MS = 7000
    DECLARED = {"current_dead_band_a": 0.4, "current_step_a": 0.01, "voltage_step_v": 0.01}

    def _poll(self) -> Round:
        found = self._found
        cells_v, values = _read_tags((yield _READ_ALL))
        if any(tag not in values for tag in (_VOLTAGE, _CURRENT, _PERCENT, _SWITCHES)):
            raise ValueError
        found.cells_v = tuple(cells_v[: values.get(_CELL_COUNT, len(cells_v))])
        found.voltage_v, found.bms_soc = values[_VOLTAGE] / 100, values[_PERCENT] / 100
        current, version = values[_CURRENT], values.get(_VERSION, 0)
        if version > 1:
            raise ValueError
        if version:  # the top bit is set on charge
            self._take_current(0x8000 - current if current & 0x8000 else current, 0.01)
        else:
            self._take_current(current - 10_000, 0.01)
        self._take_switches(values[_SWITCHES])
        probes = [values[tag] for tag in _PROBES if tag in values]  # 80 is the switches' own
        self._take_probes(float(100 - probe if probe > 100 else probe) for probe in probes)
        self.ratings = {name: values[tag] / per for name, tag, per in _RATINGS if tag in values}

    def _decode(self, request: bytes, received: bytes) -> bytes | None:
        start = received.find(b"NW")
        while start >= 0:
            size = 2 + int.from_bytes(received[start + 2 : start + 4], "big")
            frame = received[start : start + size]
            if (
                len(frame) == size > _HEAD_BYTES + _TAIL_BYTES
                and (frame[8], frame[10], frame[-5]) == (request[8], 1, request[-5])
                and sum(frame[:-4]) & 0xFFFF == int.from_bytes(frame[-2:], "big")
            ):
                return frame[_HEAD_BYTES:-_TAIL_BYTES]
            start = received.find(b"NW", start + 1)
        return None


def _read_tags(data: bytes) -> tuple[list[float], dict[int, int]]:
    """The cells, and the numbers by tag. Tags rise, which gives away a value of another size."""
    if len(data) < 2 or data[0] != _CELLS or data[1] % 3 or len(data) < 2 + data[1]:
        raise ValueError
    at, cells_v, values, tag = 2 + data[1], [], {}, _CELLS
    for number, place in enumerate(range(2, at, 3), 1):
        if data[place] != number:
            raise ValueError
        cells_v.append(int.from_bytes(data[place + 1 : place + 3], "big") / 1000)
    while at < len(data) and tag != _VERSION:
        size = _SIZE_OF.get(data[at], 2)
        if not tag < data[at] <= _VERSION or at + size >= len(data):
            raise ValueError
        tag = data[at]
        if size <= 4:
            values[tag] = int.from_bytes(data[at + 1 : at + 1 + size], "big")
        at += 1 + size
    return cells_v, values
