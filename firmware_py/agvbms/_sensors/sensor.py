"""What the main loop asks of a sensor."""

from agvbms._kernels.base.language import NAN
from agvbms._typing import Any, Table

# What a sensor may read. A name that is added here, and to `Readings`, is averaged, recorded and
# sent in telemetry.
READINGS = (
    "current_a",
    "voltage_v",
    "temperature_c",
    "lowest_cell_v",
    "highest_cell_v",
    "highest_temperature_c",
    "bms_soc",
    "charge_enabled",
    "discharge_enabled",
)


class Counts:
    """A converter's latest results, and their scale. None is unknown.

    MicroPython puts every float on the heap, so what is sampled often stays in small ints.
    """

    def __init__(self) -> None:
        self.current: int | None = None
        self.voltage: int | None = None
        self.scale(NAN, NAN)

    def scale(self, a_per_count: float, v_per_count: float, zero_a: float = 0.0) -> None:
        """`zero_a` is the current at a count of 0."""
        self.a_per_count, self.v_per_count, self.zero_a = a_per_count, v_per_count, zero_a

    def amperes(self, count: float | None) -> float:
        """The current for a count, or for a mean of counts."""
        return NAN if count is None else count * self.a_per_count + self.zero_a

    def volts(self, count: float | None) -> float:
        """Likewise, the voltage."""
        return NAN if count is None else count * self.v_per_count


class Readings:
    """A pack at one moment, or over one interval. NaN is unknown."""

    current_a = NAN  # positive on discharge
    voltage_v = NAN
    temperature_c = NAN
    lowest_cell_v = highest_cell_v = highest_temperature_c = NAN
    bms_soc = NAN  # the BMS's own, from 0 to 1: reported, and never fed to the gauge
    charge_enabled = discharge_enabled = NAN  # the BMS's switches: 1 conducts, 0 is open
    cells_v: tuple[float, ...] = ()  # every cell, or none
    counts: Counts | None = None  # if there are any, they overrule current_a and voltage_v

    def copy_readings(self, source: "Readings") -> None:
        """Take all of another's readings."""
        for name in READINGS:
            setattr(self, name, getattr(source, name))
        self.cells_v = source.cells_v
        self.counts = source.counts


UNKNOWN = Readings()


class SensorError(Exception):
    """A sensor has no reading to give. The one argument is the problem's name in telemetry."""


class Sensor(Readings):
    """A source of readings, which stay in its attributes until the next sample."""

    problems: tuple[str, ...] = ()  # what was wrong with a sample that was still of use
    finished = False  # only a recording ends
    # What the gauge is told of its readings, by the keys of a profile's `sensors`.
    DECLARED: dict[str, float] = {}
    ratings: dict[str, float] = {}  # what the device was set up with, for a first profile
    _port: Any = None  # what `start` has opened

    def __init__(self, ports: Any, settings: Table) -> None:
        """`ports` has `i2c(settings)`, `uart(settings, baud)`, `adc(pin)` and `file(settings)`."""
        self._ports, self._settings = ports, settings

    def start(self) -> None:
        """Open and set up the device. Called before the first sample, and after any failure."""

    def sample(self, elapsed_ms: int) -> None:
        """Take the readings for the time since the last call, without waiting for the device.

        Raises OSError or SensorError.
        """
        raise NotImplementedError

    def count(self, elapsed_ms: int) -> None:
        """Like `sample`, but it may leave current and voltage in `counts` alone."""
        self.sample(elapsed_ms)

    def close(self) -> None:
        """Let go of the device. Called after any failure, and at the end."""
        port, self._port = self._port, None
        if hasattr(port, "close"):  # Linux's ports need it, and a board's lack it
            port.close()


class CountingSensor(Sensor):
    """A sensor that has its own `count`, and that scales its `counts` in `start`."""

    def sample(self, elapsed_ms: int) -> None:
        self.count(elapsed_ms)
        counts = self.counts
        if counts:
            self.current_a = counts.amperes(counts.current)
            self.voltage_v = counts.volts(counts.voltage)
