"""The INA226 at the level of its registers."""

from agvbms_hil._chips.ina import AVERAGES, InaChip, clipped


class Ina226Chip(InaChip):
    """16 bits."""

    _DEFAULTS = {0: 0x4127, 1: 0, 2: 0, 3: 0, 4: 0, 5: 0, 6: 0, 0xFE: 0x5449, 0xFF: 0x2260}  # noqa: RUF012
    _WRITABLE = (0x00, 0x05)
    _FLAGS, _READY = 0x06, 1 << 3
    _CONVERSIONS_US = (140, 204, 332, 588, 1100, 2100, 4200, 8300)

    def _stored(self, register: int, value: int) -> int:
        return value & 0x0FFF | 0x4000 if register == 0x00 else value & 0x7FFF

    def _configured_cycle_us(self) -> int:
        setup = self.registers[0x00]
        if setup & 7 != 7:
            return 0
        both_us = self._CONVERSIONS_US[setup >> 6 & 7] + self._CONVERSIONS_US[setup >> 3 & 7]
        return both_us * AVERAGES[setup >> 9 & 7]

    def _convert(self, shunt_v: float, bus_v: float) -> None:
        shunt = clipped(shunt_v / 2.5e-6, 16)
        self.registers[0x01] = shunt & 0xFFFF
        self.registers[0x02] = max(0, clipped(bus_v / 1.25e-3, 16))
        self.registers[0x04] = clipped(shunt * self.registers[0x05] / 2048, 16) & 0xFFFF
