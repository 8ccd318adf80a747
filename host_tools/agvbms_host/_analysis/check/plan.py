"""What is to be checked."""

from dataclasses import dataclass
from pathlib import Path

from agvbms_host._analysis.check.schema import Injection, Limits
from agvbms_host._analysis.replay.settings import ReplaySettings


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
