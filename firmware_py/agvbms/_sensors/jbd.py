"""A JBD (Jiabaida, Xiaoxiang) BMS.

A request is DD A5, the command, 00, a checksum, 77. A reply is DD, the command, a status, a length,
the data, a checksum, 77. The checksum is minus the sum from the third byte through the data.
"""

import struct

from agvbms._sensors.smart_bms import Round, SmartBms

_STATUS = b"\xdd\xa5\x03\x00\xff\xfd\x77"
_CELLS = b"\xdd\xa5\x04\x00\xff\xfc\x77"
_START, _END = b"\xdd", 0x77
_PROBES_AT = 23
_ZERO_C = 2731  # in tenths of a kelvin


class Jbd(SmartBms):
    """Reads the status and the cells."""

    DECLARED = {"current_dead_band_a": 0.5, "current_step_a": 0.01, "voltage_step_v": 0.01}

    def _poll(self) -> Round:
        found, unit_a = self._found, self._settings.get("current_unit_a", 0.01)
        data = yield _STATUS
        if len(data) < _PROBES_AT or len(data) < _PROBES_AT + 2 * data[_PROBES_AT - 1]:
            raise ValueError
        voltage, charging, _remaining, nominal = struct.unpack_from(">HhHH", data)
        percent, switches, cell_count, probe_count = data[19:_PROBES_AT]
        found.voltage_v, found.bms_soc = voltage / 100, percent / 100
        self._take_current(-charging, unit_a)
        self._take_switches(switches)
        probes = struct.unpack_from(f">{probe_count}H", data, _PROBES_AT) if probe_count else ()
        self._take_probes((probe - _ZERO_C) / 10 for probe in probes)
        self.ratings = {"capacity_ah": nominal * unit_a}

        data = yield _CELLS
        if not cell_count or len(data) != 2 * cell_count:
            raise ValueError
        found.cells_v = tuple(cell / 1000 for cell in struct.unpack(f">{cell_count}H", data))

    def _decode(self, request: bytes, received: bytes) -> bytes | None:
        start = received.find(_START)
        while 0 <= start <= len(received) - 7:
            _, command, status, length = received[start : start + 4]
            end = start + 4 + length  # by length, since 77 also occurs in the data
            is_ours = command in (request[2], request[1])  # early boards repeat A5 in its place
            is_whole = end + 2 < len(received) and received[end + 2] == _END
            checksum = int.from_bytes(received[end : end + 2], "big")
            sum_is_right = not (sum(received[start + 2 : end]) + checksum) & 0xFFFF
            if is_ours and status == 0 and is_whole and sum_is_right:
                return received[start + 4 : end]
            start = received.find(_START, start + 1)
        return None
