"""What the main loop asks of a sensor."""

from agvbms._kernels.base.language import NAN


class SensorError(Exception):
    """A sensor has no reading to give. The one argument is the problem's name in telemetry."""


class Sensor:
    """A source of readings, which stay in its attributes until the next sample. NaN is unknown."""

    current_a = NAN  # positive on discharge
    voltage_v = NAN
    temperature_c = NAN
    lowest_cell_v = NAN
    problems: "tuple[str, ...]" = ()  # what was wrong with a sample that was still of use
    finished = False  # only a recording ends

    def start(self) -> None:
        """Open and set up the device. Called before the first sample, and after any failure."""

    def sample(self, elapsed_ms: int) -> None:
        """Take the readings for the time since the last call, without waiting for the device.

        Raises OSError or SensorError.
        """
        raise NotImplementedError

    def close(self) -> None:
        """Let go of the device. Called after any failure, and at the end."""


def release(port: object) -> None:
    """Close a port of the kind that needs it: Linux's do, and a board's have no `close`."""
    close = getattr(port, "close", None)
    if close:
        close()
