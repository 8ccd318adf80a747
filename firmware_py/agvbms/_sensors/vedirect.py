"""A Victron SmartShunt or BMV, which sends its readings unasked about once a second."""

from agvbms._kernels.base.language import NAN
from agvbms._sensors.sensor import Sensor, SensorError
from agvbms._sensors.vedirect_blocks import Block, BlockReader

BAUD = 19_200
STALE_MS = 3500  # two lost blocks are ridden out
_POWER_ROUNDING_W, _POWER_SHARE = 1.0, 0.002  # a real BMV's power agrees to its rounding
_READS_PER_SAMPLE = 16  # bounds the time that a babbling port can take


class VeDirect(Sensor):
    """Holds each block's readings until the next."""

    def start(self) -> None:
        self._port = self._ports.uart(self._settings, BAUD)
        self._buffer, self._reader = bytearray(256), BlockReader()
        self._power_agrees = False
        self._age_ms = 0
        self._why_stale = "sensor_silent"
        self.current_a = self.voltage_v = self.temperature_c = NAN

    def sample(self, elapsed_ms: int) -> None:
        self._age_ms += elapsed_ms
        for _ in range(_READS_PER_SAMPLE):
            count = self._port.readinto(self._buffer)
            if not count:
                break
            for block in self._reader.feed(bytes(self._buffer[:count])):
                if not block.fields:
                    self._why_stale = "sensor_garbled"
                elif b"VPV" in block.fields or b"CS" in block.fields:
                    # A charger or an inverter: its current is not the battery's.
                    self._why_stale = "sensor_wrong_chip"
                elif b"V" in block.fields and b"I" in block.fields:  # not a block of history
                    self._take(block)
        if self._age_ms > STALE_MS:
            raise SensorError(self._why_stale)

    def _take(self, block: Block) -> None:
        """Lost bytes leave the right sum once in 256 times; the block's power then gives it away.

        A monitor that sends no power, or reckons it in some other way, is believed.
        """
        charge_a, voltage_v = block.number(b"I") / 1000.0, block.number(b"V") / 1000.0
        power_w, agreed_before = block.number(b"P"), self._power_agrees
        allowed_w = _POWER_ROUNDING_W + _POWER_SHARE * abs(power_w)
        self._power_agrees = abs(charge_a * voltage_v - power_w) <= allowed_w
        if self._power_agrees or not agreed_before:
            self.current_a, self.voltage_v = 0.0 - charge_a, voltage_v
            self.temperature_c = block.number(b"T")
            self._age_ms = 0
            self._why_stale = "sensor_silent"
