"""A pack's BMS as frames on a CAN bus. It packs its own bytes, apart from the DBC file below."""

import math
import struct
from collections.abc import Sequence
from typing import Any

# 0x356 is laid out as many inverter batteries send it. The cells come in pages, big-endian, in a
# frame with an extended identifier.
DBC = """\
VERSION ""
NS_ :
BS_:
BU_: BMS
BO_ 854 Pack: 6 BMS
 SG_ PackVoltage : 0|16@1- (0.01,0) [0|300] "V" Vector__XXX
 SG_ PackCurrent : 16|16@1- (0.1,0) [-3000|3000] "A" Vector__XXX
 SG_ PackTemperature : 32|16@1- (0.1,0) [0|0] "degC" Vector__XXX
BO_ 2566849012 Cells: 5 BMS
 SG_ Page M : 7|8@0+ (1,0) [0|1] "" Vector__XXX
 SG_ Cell1 m0 : 15|16@0+ (1,0) [0|5000] "mV" Vector__XXX
 SG_ Cell2 m0 : 31|16@0+ (1,0) [0|5000] "mV" Vector__XXX
 SG_ Cell3 m1 : 15|16@0+ (1,0) [0|5000] "mV" Vector__XXX
 SG_ Cell4 m1 : 31|16@0+ (1,0) [0|5000] "mV" Vector__XXX
BO_ 853 Status: 3 BMS
 SG_ Soc : 0|8@1+ (0.5,0) [0|100] "%" Vector__XXX
 SG_ Hottest : 8|8@1+ (1,-40) [0|0] "degC" Vector__XXX
 SG_ ChargeFet : 16|2@1+ (1,0) [0|3] "" Vector__XXX
 SG_ DischargeFet : 18|2@1+ (1,0) [0|3] "" Vector__XXX
VAL_ 853 ChargeFet 0 "off" 1 "on" 3 "not available" ;
VAL_ 854 PackTemperature -32768 "not available" ;
"""
STATUS_ID = 0x355
PACK_ID = 0x356
CELLS_ID = 0x18FF01F4


class CanBms:
    """Sends on a python-can bus when it is told to."""

    def __init__(self, bus: Any) -> None:
        self._bus = bus

    def send_pack(
        self, current_a: float, voltage_v: float, temperature_c: float = math.nan
    ) -> None:
        """`current_a` is positive on discharge; on the wire it is positive on charge."""
        tenths_c = -32768 if math.isnan(temperature_c) else round(10 * temperature_c)
        data = struct.pack("<hhh", round(100 * voltage_v), round(-10 * current_a), tenths_c)
        self.send_frame(PACK_ID, data)

    def send_cells(self, cells_v: Sequence[float]) -> None:
        """Two cells to a page. An unknown one is sent as all ones."""
        cells_mv = [0xFFFF if math.isnan(cell_v) else round(1000 * cell_v) for cell_v in cells_v]
        for page in range(len(cells_mv) // 2):
            data = struct.pack(">BHH", page, *cells_mv[2 * page : 2 * page + 2])
            self.send_frame(CELLS_ID, data, is_extended_id=True)

    def send_status(self, soc: float, hottest_c: int, charge: int, discharge: int) -> None:
        """A switch is 0 for off, 1 for on and 3 for unknown."""
        data = bytes((round(200 * soc), hottest_c + 40, charge | discharge << 2))
        self.send_frame(STATUS_ID, data)

    def send_frame(self, identifier: int, data: bytes, **flags: Any) -> None:
        """Any frame at all."""
        import can

        options = {"is_extended_id": False, **flags}
        self._bus.send(can.Message(arbitration_id=identifier, data=data, **options))
