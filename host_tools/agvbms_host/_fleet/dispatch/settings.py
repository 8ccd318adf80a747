"""A plant's choices for alerts and dispatch."""

from dataclasses import asdict, dataclass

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

DISPATCH_RULES: dict[str, Rule] = {
    "reserve_soc": fraction(0.8),
    "bare_margin_soc": fraction(0.5),
    "chargers": whole(0, 10_000),
    "charge_to_soc": number(0.1, 1.0, FRACTION_HINT),
    "resume_soc": fraction(1.0),
    "charge_soc_per_h": number(0.01, 20.0),
    "care": fraction(1.0),
    "horizon_missions": whole(1, 200),
    "just_in_time": switch,
    "step_s": number(0.001, 86_400.0),
    "lead_s": number(0.0, 3600.0),
    "time_limit_s": number(0.001, 600.0),
    "yellow_ratio": number(1.01, 10.0),
    "yellow_missions": whole(1, MOST_YELLOW_MISSIONS),
    "hot_c": number(0.0, 150.0),
    "failing_soh": fraction(1.0),
    "failing_days": number(0.0, 3650.0),
    "silence_s": number(0.1, 1e6),
}


@dataclass(frozen=True, slots=True)
class Settings:
    """Every level of charge or health is a share from 0 to 1. See docs/reference/dispatch.md."""

    reserve_soc: float = 0.2  # left after all planned work; it must cover the way to a charger
    bare_margin_soc: float = 0.03  # taken off a SOC that comes without an interval
    chargers: int = 1
    charge_to_soc: float = 0.9
    resume_soc: float = 0.7  # below this, nothing takes a vehicle off its charger
    charge_soc_per_h: float = 0.6  # only to foresee a queue at the chargers
    care: float = 0.5  # the weight of sparing weak packs, against that of time
    horizon_missions: int = 12
    just_in_time: bool = False  # leave as late as the deadline allows, not as soon as possible
    step_s: float = 60.0  # between the departures that just-in-time considers
    lead_s: float = 5.0  # how long before such a departure it falls due
    time_limit_s: float = 0.8
    yellow_ratio: float = 1.15
    yellow_missions: int = 3
    hot_c: float = 50.0
    failing_soh: float = 0.8
    failing_days: float = 30.0
    silence_s: float = 60.0

    def __post_init__(self) -> None:
        read_table(asdict(self), DISPATCH_RULES, "dispatch")
        if not self.reserve_soc < self.charge_to_soc:
            raise InputError(
                f"charge_to_soc ({self.charge_to_soc:g}) must be above reserve_soc "
                f"({self.reserve_soc:g}), or a charged vehicle could do nothing."
            )
