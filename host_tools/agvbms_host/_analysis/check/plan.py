"""What is to be checked. The fields of Limits and Injection are keys of the configuration."""

import math
from dataclasses import dataclass
from pathlib import Path

from agvbms_host._analysis.replay.settings import ReplaySettings
from agvbms_host._simulation.sensors import SensorErrors


@dataclass(frozen=True)
class Limits:
    """What a run must meet. SOC is a fraction, and None is no limit."""

    max_rmse: float | None = None
    max_error: float | None = None
    min_coverage: float | None = None
    max_half_width: float | None = None
    settle_s: float = 0.0
    max_voltage_rmse_v: float | None = None
    verdicts: tuple[str, ...] | None = None
    max_hindsight_rmse: float | None = None
    max_failed_tests: int | None = None
    expect_faults: tuple[str, ...] = ()
    allow_faults: tuple[str, ...] = ()
    forbid_faults: tuple[str, ...] = ()
    expect_alerts: tuple[str, ...] = ()
    forbid_alerts: tuple[str, ...] = ()
    expect_by_s: float | None = None
    baseline: bool = True
    # The defaults leave room for float32: twice what the runtimes are held to.
    max_soc_change: float | None = 0.001
    max_voltage_change: float | None = 0.0005
    max_output_change: float | None = 0.02
    max_event_shift_s: float | None = 60.0

    def of_reference(self) -> list[str]:
        """The limits in force that need a reference."""
        names = ("max_rmse", "max_error", "min_coverage", "max_half_width")
        return [name for name in names if getattr(self, name) is not None]

    def can_fail(self) -> bool:
        """Whether anything at all is asked."""
        events = self.expect_faults + self.forbid_faults + self.expect_alerts + self.forbid_alerts
        others = self.max_voltage_rmse_v, self.verdicts, self.max_hindsight_rmse
        limited = any(others) or self.max_failed_tests is not None
        return bool(self.baseline or events or self.of_reference() or limited)


@dataclass(frozen=True)
class Injection(SensorErrors):
    """Trouble between a log and the gauge. Times count from the log's first row."""

    dropout: tuple[str, ...] = ()
    dropout_s: float = math.inf
    dropout_every_s: float = math.inf
    restart_every_s: float = math.inf
    from_s: float = 0.0
    until_s: float = math.inf
    seed: int = 0


@dataclass(frozen=True)
class Case:
    """One log, clean or with one injection. Its runtimes share one baseline."""

    name: str
    log: Path
    profile_file: Path
    settings: ReplaySettings
    runtimes: tuple[str, ...]
    limits: Limits
    baseline_file: Path
    injection: Injection | None = None


@dataclass(frozen=True)
class Plan:
    """A configuration with its defaults applied and its patterns expanded."""

    file: Path
    baseline_folder: Path
    cases: tuple[Case, ...]
