"""What a replay is asked to do, whatever the log."""

import math
from dataclasses import dataclass

from agvbms import Profile
from agvbms._gauge import make_options
from agvbms._kernels.gauge import Options
from agvbms_host._errors import InputError
from agvbms_host._logs.table.log import DEFAULT_MAX_GAP_S
from agvbms_host._logs.table.options import NO_OPTIONS, LogOptions


@dataclass(frozen=True)
class ReplaySettings:
    """The user's choices. Raises InputError if one is out of range."""

    profile: Profile
    estimator: str = "default"
    runtime: str = "numba"
    soc0: float | None = None
    cycle_time_s: float | None = None
    reserve: float = 0.0
    max_gap_s: float = DEFAULT_MAX_GAP_S
    reference: str | None = None  # the column to score the estimate against
    log_options: LogOptions = NO_OPTIONS
    reference_capacity_ah: float | None = None  # turns a reference in ampere-hours into SOC
    settle_s: float = 0.0  # so much of the log's start is not scored

    def __post_init__(self) -> None:
        self.options()
        if (given := self.reference_capacity_ah) is not None and not 0.0 < given < math.inf:
            raise InputError(f"the reference's capacity must be above 0 Ah, not {given:g}")
        if not self.max_gap_s >= self.profile.step_s:
            raise InputError(
                f"max_gap_s must be at least the profile's step of {self.profile.step_s:g} s, "
                f"not {self.max_gap_s:g}"
            )

    def options(self) -> Options:
        """The part that the gauge itself reads."""
        try:
            return make_options(
                self.estimator, self.soc0, cycle_time_s=self.cycle_time_s, reserve=self.reserve
            )
        except ValueError as error:
            raise InputError(str(error)) from error
