"""A Daly BMS, by the maker's UART and RS-485 protocol V1.2.

Every frame has 13 bytes: A5, the sender, the subject, 08, eight of data, and their sum's low byte.
"""

import struct

from agvbms._kernels.base.language import NAN
from agvbms._sensors.smart_bms import Round, SmartBms

_PACK, _TEMPERATURES, _SWITCHES, _COUNTS, _CELLS = 0x90, 0x92, 0x93, 0x94, 0x95
_START, _HOST, _BMS, _FRAME_BYTES = 0xA5, 0x40, 0x01, 13
_ZERO_A, _ZERO_C = 30_000, 40
_CHARGING, _DISCHARGING = 1, 2
_MOST_VOTES = 20
_LEAST_SOC_FOR_CAPACITY = 0.1


def _request(subject: int) -> bytes:
    head = bytes((_START, _HOST, subject, 8)) + bytes(8)
    return head + bytes((sum(head) & 0xFF,))


class Daly(SmartBms):
    """Reads the pack, the cells, the switches and the probes."""

    STALE_MS = 5000
    DECLARED = {"current_dead_band_a": 2.5, "current_step_a": 0.1, "voltage_step_v": 0.1}
    _cell_count = 0
    _votes = 1  # for the usual sign, by which a current above the zero is a discharge

    def _poll(self) -> Round:
        found = self._found
        self._cell_count, probe_count = (yield _request(_COUNTS))[0][:2]
        voltage, _, current, permille = struct.unpack(">4H", (yield _request(_PACK))[0])
        found.voltage_v, found.bms_soc = voltage / 10, permille / 1000

        pages = yield _request(_CELLS)  # straight after the current, which they sag with
        cells = [cell for page in pages for cell in struct.unpack_from(">3H", page, 1)]
        found.cells_v = tuple(cell / 1000 for cell in cells[: self._cell_count])

        state, charge, discharge, _, left_mah = struct.unpack(
            ">4BI", (yield _request(_SWITCHES))[0]
        )
        if state > _DISCHARGING or charge > 1 or discharge > 1:
            raise ValueError
        self._take_switches(charge | discharge << 1)
        found.current_a = self._signed(current - _ZERO_A, state) / 10
        if found.bms_soc >= _LEAST_SOC_FOR_CAPACITY:
            self.ratings = {"capacity_ah": left_mah / 1000 / found.bms_soc}

        if probe_count:
            highest, _, lowest = (yield _request(_TEMPERATURES))[0][:3]
            self._take_probes((float(highest - _ZERO_C), float(lowest - _ZERO_C)))

    def _signed(self, counts: int, state: int) -> float:
        """The maker names no sign, and boards differ; so each round's state casts a vote.

        One round cannot decide, since the current may have turned between the two replies.
        """
        if counts and state:
            vote = 1 if (counts > 0) == (state == _DISCHARGING) else -1
            self._votes = max(-_MOST_VOTES, min(_MOST_VOTES, self._votes + vote))
        if counts and not self._votes:
            return NAN
        return counts if self._votes > 0 else -counts

    def _decode(self, request: bytes, received: bytes) -> list[bytes] | None:
        """One damaged frame in 256 has the right sum, so nothing may be left over between them."""
        subject, found, start = request[2], [], 0
        while start < len(received):
            frame = received[start : start + _FRAME_BYTES]
            if frame[0] in (0x00, 0xFF):  # as an RS-485 driver turns round
                start += 1
                continue
            is_whole = len(frame) == _FRAME_BYTES and frame[0] == _START and frame[3] == 8
            if not is_whole or sum(frame[:-1]) & 0xFF != frame[-1]:
                return None
            if frame[1] == _BMS and frame[2] == subject:
                found.append(frame[4:-1])
            start += _FRAME_BYTES
        if subject != _CELLS or not found:
            return found or None
        # The maker numbers the pages from 0, and real boards from 1. Empty ones may follow.
        first, count = min(found[0][0], 1), (self._cell_count + 2) // 3
        in_order = [page[0] for page in found[:count]] == list(range(first, first + count))
        return found[:count] if in_order else None
