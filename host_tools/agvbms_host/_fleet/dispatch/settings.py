"""A plant's choices for alerts and dispatch."""

from dataclasses import dataclass, fields

from agvbms_host._errors import InputError

MOST_YELLOW_MISSIONS = 10

_RANGES = {
    "reserve_soc": (0.0, 0.8),
    "bare_margin_soc": (0.0, 0.5),
    "chargers": (0, 10_000),
    "charge_to_soc": (0.1, 1.0),
    "resume_soc": (0.0, 1.0),
    "charge_soc_per_h": (0.01, 20.0),
    "care": (0.0, 1.0),
    "horizon_missions": (1, 200),
    "step_s": (0.001, 86_400.0),
    "lead_s": (0.0, 3600.0),
    "time_limit_s": (0.001, 600.0),
    "yellow_ratio": (1.01, 10.0),
    "yellow_missions": (1, MOST_YELLOW_MISSIONS),
    "hot_c": (0.0, 150.0),
    "failing_soh": (0.0, 1.0),
    "failing_days": (0.0, 3650.0),
    "silence_s": (0.1, 1e6),
}


@dataclass(frozen=True, slots=True)
class Settings:
    """Every level of charge or health is a share from 0 to 1. docs/dispatch.md has the table."""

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
        for field in fields(self):
            _check(field.name, getattr(self, field.name), type(field.default))
        if not self.reserve_soc < self.charge_to_soc:
            raise InputError(
                f"charge_to_soc ({self.charge_to_soc:g}) must be above reserve_soc "
                f"({self.reserve_soc:g}), or a charged vehicle could do nothing."
            )


def _check(name: str, value: object, kind: type) -> None:
    if kind is bool:
        if not isinstance(value, bool):
            raise InputError(f"{name} must be true or false, not {value!r}.")
        return
    lowest, highest = _RANGES[name]
    is_number = type(value) is int or (kind is float and isinstance(value, float))
    if not (is_number and lowest <= value <= highest):  # type: ignore[operator]
        what = "a whole number" if kind is int else "a number"
        hint = " It is a share: write 20 % as 0.2." if highest <= 1 else ""
        raise InputError(
            f"{name} must be {what} from {lowest:g} to {highest:g}, not {value!r}.{hint}"
        )
