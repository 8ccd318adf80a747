"""Texas Instruments' INA226 and INA228 current monitors, over I2C.

Current comes from the shunt-voltage register. The chips' own current register adds nothing but
rounding, and goes wrong silently when a brown-out clears their calibration.
"""

from agvbms._sensors.sensor import CountingSensor, Counts, SensorError
from agvbms._typing import Any, Table

_TEXAS_INSTRUMENTS = 0x5449
_AVERAGES = (1, 4, 16, 64, 128, 256, 512, 1024)
_SHORTEST_CONVERSION_US = 140  # shorter ones are noisy
_FIRST_CONVERSION_MS = 2500  # over twice the longest sampling period


def _timing_codes(conversions_us: tuple[int, ...], period_ms: int) -> tuple[int, int, int]:
    """The codes of averaging, bus time and shunt time whose cycle best fills a sampling period.

    Each result is then a mean over nearly the whole period, so a drive's ripple hardly aliases.
    """
    return max(
        (count * (bus_us + shunt_us), average, bus, shunt)
        for average, count in enumerate(_AVERAGES)
        for bus, bus_us in enumerate(conversions_us)
        for shunt, shunt_us in enumerate(conversions_us)
        if _SHORTEST_CONVERSION_US <= bus_us <= shunt_us
        and count * (bus_us + shunt_us) <= 1001 * period_ms
    )[1:]


class _Ina(CountingSensor):
    """What the two chips share. A subclass gives the registers and sets the chip up."""

    _ID_REGISTER = _ID = 0  # the maker's; the device's comes next
    _SHUNT_REGISTER = _BUS_REGISTER = _SETUP_REGISTER = _FLAGS_REGISTER = _READY = 0
    _BITS = 0
    _BUS_LSB_V = _BUS_LIMIT_V = 0.0

    def __init__(self, ports: Any, settings: Table) -> None:
        super().__init__(ports, settings)
        self._address: int = settings["address"]
        self._word = bytearray(2)
        self._result = bytearray((self._BITS + 7) // 8)
        self._setup = 0
        self._lsb_a = 0.0
        self.counts: Counts = Counts()
        self._highest_voltage = int(self._BUS_LIMIT_V / self._BUS_LSB_V + 0.5)
        self._waited_ms: int | None = 0  # for the first conversion; None once it has come

    def start(self) -> None:
        self._port = self._ports.i2c(self._settings)
        maker, device = self._read(self._ID_REGISTER), self._read(self._ID_REGISTER + 1)
        if maker != _TEXAS_INSTRUMENTS or device >> 4 != self._ID:
            raise SensorError("sensor_wrong_chip")
        self._configure(1000 // self._settings["sample_hz"])
        self.counts.scale(self._lsb_a, self._BUS_LSB_V)
        self._waited_ms = 0

    def _configure(self, period_ms: int) -> None:
        raise NotImplementedError

    def count(self, elapsed_ms: int) -> None:
        counts = self.counts
        if self._waited_ms is not None:
            # Until the first conversion the registers hold zeros, or a past life's results.
            if not self._read(self._FLAGS_REGISTER) & self._READY:
                self._waited_ms += elapsed_ms
                if self._waited_ms > _FIRST_CONVERSION_MS:
                    raise SensorError("sensor_silent")
                counts.current = counts.voltage = None
                return
            self._waited_ms = None
        shunt = self._read_result(self._SHUNT_REGISTER)
        voltage = self._read_result(self._BUS_REGISTER)
        # Checked last, so that it vouches for the two readings before it.
        if self._read(self._SETUP_REGISTER) != self._setup:
            raise SensorError("sensor_reset")
        counts.current, counts.voltage = shunt, voltage
        # A clipped current is nearer the truth than none; a clipped voltage would mislead.
        self.problems = ("current_saturated",) if abs(shunt) >= self._clipped() else ()
        if voltage > self._highest_voltage:
            self.problems += ("voltage_saturated",)
            counts.voltage = None

    def _clipped(self) -> int:
        # Short of the last code, which an average reaches only if every conversion clipped.
        return 63 << (self._BITS - 7)

    def _read(self, register: int) -> int:
        self._port.readfrom_mem_into(self._address, register, self._word)
        return self._word[0] << 8 | self._word[1]

    def _read_result(self, register: int) -> int:
        self._port.readfrom_mem_into(self._address, register, self._result)
        value = int.from_bytes(self._result, "big") >> (8 * len(self._result) - self._BITS)
        return value - (1 << self._BITS) if value >> (self._BITS - 1) else value

    def _write(self, register: int, value: int) -> None:
        self._port.writeto_mem(self._address, register, value.to_bytes(2, "big"))


class Ina226(_Ina):
    """16 bits, up to 36 V and 81.92 mV."""

    _ID_REGISTER, _ID = 0xFE, 0x226
    _SHUNT_REGISTER, _BUS_REGISTER, _SETUP_REGISTER = 0x01, 0x02, 0x00
    _FLAGS_REGISTER, _READY = 0x06, 1 << 3
    _BITS = 16
    _BUS_LSB_V, _BUS_LIMIT_V = 1.25e-3, 36.0

    def _configure(self, period_ms: int) -> None:
        average, bus, shunt = _timing_codes((140, 204, 332, 588, 1100, 2100, 4200, 8300), period_ms)
        self._lsb_a = 2.5e-6 / self._settings["shunt_ohm"]
        # Bit 14 always reads 1. No period gives the timing that a reset leaves, 1 x 1.1 ms.
        self._setup = 1 << 14 | average << 9 | bus << 6 | shunt << 3 | 0b111
        self._write(self._SETUP_REGISTER, self._setup)


class Ina228(_Ina):
    """20 bits, up to 85 V and 163.84 mV."""

    _ID_REGISTER, _ID = 0x3E, 0x228
    _SHUNT_REGISTER, _BUS_REGISTER, _SETUP_REGISTER = 0x04, 0x05, 0x01
    _FLAGS_REGISTER, _READY = 0x0B, 1 << 1
    _BITS = 20
    _BUS_LSB_V, _BUS_LIMIT_V = 195.3125e-6, 85.0

    def _configure(self, period_ms: int) -> None:
        self._write(0x00, 1 << 15)  # a reset, which leaves no result of another range behind
        if not self._read(self._FLAGS_REGISTER) & 1:
            raise SensorError("sensor_damaged")  # its factory trim fails its checksum
        shunt_ohm = self._settings["shunt_ohm"]
        # The fine range only where it leaves room for twice the declared current.
        fine = 2 * self._settings["max_current_a"] * shunt_ohm <= 40.96e-3
        self._lsb_a = (78.125e-9 if fine else 312.5e-9) / shunt_ohm
        self._write(0x00, 1 << 4 if fine else 0)
        average, bus, shunt = _timing_codes((50, 84, 150, 280, 540, 1052, 2074, 4120), period_ms)
        # Shunt and bus without end. A reset adds the die's temperature, which is not the pack's.
        self._setup = 0xB << 12 | bus << 9 | shunt << 6 | average
        self._write(self._SETUP_REGISTER, self._setup)
        self._read(self._FLAGS_REGISTER)  # clears "ready" from before the range was set
