"""The INA228 at the level of its registers, what its family shares, and an I2C bus."""

import errno

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

AVERAGES = (1, 4, 16, 64, 128, 256, 512, 1024)


class InaChip:
    """Converts without end, each result being the mean of its inputs over one cycle."""

    _DEFAULTS: "dict[int, int]"
    _WRITABLE: "tuple[int, ...]"
    _FLAGS = _READY = 0

    def __init__(self, shunt_ohm: float) -> None:
        self.shunt_ohm = shunt_ohm  # negative if the sense wires are swapped
        self.offset_v = 0.0  # of the shunt's amplifier
        self.converting = True
        self._in_cycle_us, self._shunt_sum, self._bus_sum = 0, 0.0, 0.0
        self.reset()

    def reset(self) -> None:
        """As after a brown-out."""
        self.registers = dict(self._DEFAULTS)
        self._begin_cycle()

    def elapse(self, span_ms: int, current_a: float, voltage_v: float) -> None:
        """Live through a time with steady inputs."""
        cycle_us = self._cycle_us
        if not (self.converting and cycle_us):
            return
        shunt_v = current_a * self.shunt_ohm + self.offset_v
        span_us = 1000 * span_ms
        if self._in_cycle_us + span_us >= cycle_us:
            last_us = cycle_us - self._in_cycle_us
            if span_us - last_us >= cycle_us:
                self._convert(shunt_v, voltage_v)
            else:
                self._convert(
                    (self._shunt_sum + shunt_v * last_us) / cycle_us,
                    (self._bus_sum + voltage_v * last_us) / cycle_us,
                )
            self.registers[self._FLAGS] |= self._READY
            span_us = (span_us - last_us) % cycle_us
            self._in_cycle_us, self._shunt_sum, self._bus_sum = 0, 0.0, 0.0
        self._in_cycle_us += span_us
        self._shunt_sum += shunt_v * span_us
        self._bus_sum += voltage_v * span_us

    def read(self, register: int, length: int) -> bytes:
        """A register, most significant byte first. Past its end the bus floats high."""
        if register not in self.registers:
            return b"\xff" * length
        data = self.registers[register].to_bytes(self._width(register), "big")
        if register == self._FLAGS:
            self.registers[register] &= ~self._READY
        return (data + b"\xff" * length)[:length]

    def write(self, register: int, value: int) -> None:
        """Set a register, if it can be set."""
        if register == 0x00 and value & 0x8000:
            self.reset()
        elif register in self._WRITABLE:
            self.registers[register] = self._stored(register, value)
            self._begin_cycle()

    def _begin_cycle(self) -> None:
        self._cycle_us = self._configured_cycle_us()
        self._in_cycle_us, self._shunt_sum, self._bus_sum = 0, 0.0, 0.0

    def _stored(self, register: int, value: int) -> int:
        return value

    def _width(self, register: int) -> int:
        return 2

    def _configured_cycle_us(self) -> int:
        raise NotImplementedError

    def _convert(self, shunt_v: float, bus_v: float) -> None:
        raise NotImplementedError


def clipped(value: float, bits: int) -> int:
    """The nearest signed integer of so many bits."""
    return max(-(1 << bits - 1), min((1 << bits - 1) - 1, round(value)))


class Ina228Chip(InaChip):
    """20 bits, at the top of three bytes."""

    _DEFAULTS = {0: 0, 1: 0xFB68, 2: 0x1000, 4: 0, 5: 0, 7: 0, 0x0B: 1, 0x3E: 0x5449, 0x3F: 0x2281}  # noqa: RUF012
    _WRITABLE = (0x00, 0x01, 0x02)
    _FLAGS, _READY = 0x0B, 1 << 1
    _CONVERSIONS_US = (50, 84, 150, 280, 540, 1052, 2074, 4120)
    memory_ok = True

    def reset(self) -> None:
        super().reset()
        self.registers[self._FLAGS] = int(self.memory_ok)

    def _width(self, register: int) -> int:
        return 3 if register in (0x04, 0x05, 0x07) else 2

    def _configured_cycle_us(self) -> int:
        setup = self.registers[0x01]
        if setup >> 12 & 0xB != 0xB:  # only the continuous modes with both shunt and bus
            return 0
        codes = [setup >> 9 & 7, setup >> 6 & 7] + [setup >> 3 & 7] * (setup >> 14 & 1)
        return sum(self._CONVERSIONS_US[code] for code in codes) * AVERAGES[setup & 7]

    def _convert(self, shunt_v: float, bus_v: float) -> None:
        registers = self.registers
        shunt = clipped(shunt_v / (78.125e-9 if registers[0x00] & 0x10 else 312.5e-9), 20)
        current = clipped(shunt * 4096.0 / registers[0x02], 20) if registers[0x02] else 0
        registers[0x04] = (shunt & 0xFFFFF) << 4
        registers[0x05] = max(0, clipped(bus_v / 195.3125e-6, 20)) << 4
        registers[0x07] = (current & 0xFFFFF) << 4


class I2cBus:
    """The memory calls of `machine.I2C`. An address with no chip gives no acknowledgement."""

    def __init__(self, chips: "dict[int, Any]") -> None:
        self.chips = chips

    def readfrom_mem_into(self, address: int, register: int, buffer: bytearray) -> None:
        """Fill the buffer from a register."""
        buffer[:] = self._chip(address).read(register, len(buffer))

    def writeto_mem(self, address: int, register: int, data: bytes) -> None:
        """Set a register."""
        self._chip(address).write(register, int.from_bytes(data, "big"))

    def _chip(self, address: int) -> "Any":
        if address not in self.chips:
            raise OSError(errno.EIO)
        return self.chips[address]
