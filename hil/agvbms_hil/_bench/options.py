"""The options that `replay` and `identify` share."""

import math
from dataclasses import dataclass
from pathlib import Path

from agvbms_hil._bench.setup.bench_file import BenchFile, read_bench_file
from agvbms_host._errors import InputError


@dataclass(frozen=True)
class CommonOptions:
    """None leaves a limit at its default."""

    folder: Path
    bench_path: Path | None
    simulate: bool
    faults: tuple[str, ...]
    max_current_a: float | None
    max_drawn_ah: float | None
    max_temperature_c: float | None
    max_time_s: float | None

    def __post_init__(self) -> None:
        require_positive(
            max_current_a=self.max_current_a,
            max_drawn_ah=self.max_drawn_ah,
            max_time_s=self.max_time_s,
        )
        if self.max_temperature_c is not None and not 0 < self.max_temperature_c <= 80:
            raise InputError("--max-temperature-c must be above 0 and at most 80.")
        if not (self.bench_path or self.simulate):
            raise InputError("say which instruments to use with --bench FILE, or add --simulate.")
        if self.faults and not self.simulate:
            raise InputError("--inject works only with --simulate.")

    def read_bench(self) -> BenchFile | None:
        """The bench file, if one was given."""
        return read_bench_file(self.bench_path) if self.bench_path else None


def require_positive(**options: float | None) -> None:
    """NaN must not get through: as a limit, it would never be exceeded."""
    for name, value in options.items():
        if value is not None and not (math.isfinite(value) and value > 0):
            raise InputError(f"--{name.replace('_', '-')} must be a number above 0, not {value:g}.")
