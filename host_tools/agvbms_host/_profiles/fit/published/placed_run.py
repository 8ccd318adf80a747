"""A stretch of a log whose state of charge the fit has settled."""

from dataclasses import dataclass

from agvbms_host._arrays import Floats


@dataclass(frozen=True)
class Run:
    """Rows with no long gap and no unknown value, at the log's own, maybe uneven, spacing."""

    name: str
    time_s: Floats
    current_a: Floats
    voltage_v: Floats
    temperature_c: Floats
    soc: Floats
