"""A log in memory."""

from dataclasses import dataclass

from agvbms_host._arrays import Floats

DEFAULT_MAX_GAP_S = 600.0  # rows further apart than this have a gap between them


@dataclass(frozen=True)
class Log:
    """Rows with strictly increasing time. Unknown readings are NaN.

    A row's current is positive on discharge, and is the mean over the interval that ends there.
    """

    name: str
    time_s: Floats
    current_a: Floats
    voltage_v: Floats
    temperature_c: Floats
    ah_discharged: Floats | None = None  # a tester's counter, 0 at full; for fitting only
    notes: tuple[str, ...] = ()  # what the reader dropped or assumed, in words for the user
    reference: Floats | None = None  # a column asked for by name, to score an estimate against
