"""A plant's choices for alerts and dispatch."""

from dataclasses import asdict, dataclass
from typing import Annotated

from agvbms_host._errors import InputError
from agvbms_host._files.rules import (
    FRACTION_HINT,
    Rule,
    fraction,
    number,
    read_table,
    switch,
    whole,
)

MOST_YELLOW_MISSIONS = 10


def rules_of(table: type) -> dict[str, Rule]:
    """The rules that a dataclass's fields are annotated with. A file may set only those."""
    hints = table.__annotations__.items()
    return {name: hint.__metadata__[0] for name, hint in hints if hasattr(hint, "__metadata__")}


@dataclass(frozen=True, slots=True)
class Settings:
    """Every level of charge or health is a share from 0 to 1. See docs/reference/dispatch.md."""

    # Left after all planned work; it must cover the way to a charger.
    reserve_soc: Annotated[float, fraction(0.8)] = 0.2
    # Taken off a SOC that comes without an interval.
    bare_margin_soc: Annotated[float, fraction(0.5)] = 0.03
    chargers: Annotated[int, whole(0, 10_000)] = 1
    charge_to_soc: Annotated[float, number(0.1, 1.0, FRACTION_HINT)] = 0.9
    # Below this, nothing takes a vehicle off its charger.
    resume_soc: Annotated[float, fraction(1.0)] = 0.7
    # Only to foresee a queue at the chargers.
    charge_soc_per_h: Annotated[float, number(0.01, 20.0)] = 0.6
    # The weight of sparing weak packs, against that of time.
    care: Annotated[float, fraction(1.0)] = 0.5
    horizon_missions: Annotated[int, whole(1, 200)] = 12
    # Leave as late as the deadline allows, not as soon as possible.
    just_in_time: Annotated[bool, switch] = False
    # Between the departures that just-in-time considers.
    step_s: Annotated[float, number(0.001, 86_400.0)] = 60.0
    # How long before such a departure it falls due.
    lead_s: Annotated[float, number(0.0, 3600.0)] = 5.0
    time_limit_s: Annotated[float, number(0.001, 600.0)] = 0.8
    yellow_ratio: Annotated[float, number(1.01, 10.0)] = 1.15
    yellow_missions: Annotated[int, whole(1, MOST_YELLOW_MISSIONS)] = 3
    hot_c: Annotated[float, number(0.0, 150.0)] = 50.0
    failing_soh: Annotated[float, fraction(1.0)] = 0.8
    failing_days: Annotated[float, number(0.0, 3650.0)] = 30.0
    silence_s: Annotated[float, number(0.1, 1e6)] = 60.0

    def __post_init__(self) -> None:
        read_table(asdict(self), rules_of(Settings), "dispatch")
        if not self.reserve_soc < self.charge_to_soc:
            raise InputError(
                f"charge_to_soc ({self.charge_to_soc:g}) must be above reserve_soc "
                f"({self.reserve_soc:g}), or a charged vehicle could do nothing."
            )
