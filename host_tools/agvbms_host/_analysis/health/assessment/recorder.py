"""One pass over a pack's rows, for its windows, its cells, its usage and its gauge."""

import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace

import numpy as np
from threadpoolctl import threadpool_limits

from agvbms import Profile
from agvbms_host._analysis.health.assessment.assess import assess
from agvbms_host._analysis.health.assessment.findings import GaugeView, PackHealth
from agvbms_host._analysis.health.assessment.history import records_of
from agvbms_host._analysis.health.assessment.packs import ranked
from agvbms_host._analysis.health.assessment.warnings import gauge_concerns
from agvbms_host._analysis.health.cells.blocks import CellRecorder
from agvbms_host._analysis.health.cells.findings import cell_health
from agvbms_host._analysis.hindsight.usage import UsageRecorder
from agvbms_host._analysis.replay.engine import Replayer
from agvbms_host._analysis.replay.settings import ReplaySettings
from agvbms_host._analysis.rows import take
from agvbms_host._errors import InputError
from agvbms_host._logs.table.log import Log
from agvbms_host._targets.runtimes.numba_runner import NumbaRunner

_OVERLAP_S = 60.0  # so much of one file may come again in the next
_RESTART_S = 86_400.0  # the time that is taken to have passed where a log's clock starts again


def assess_packs(
    packs: Mapping[str, Iterable[Log]],
    profile: Profile,
    notes: list[str],
    threshold: float,
    ambient_c: float | None,
    max_gap_s: float,
) -> dict[str, PackHealth]:
    """Assess each pack's rows, and rank the packs. Warnings about the rows go to `notes`."""
    if not 0.0 < threshold < 1.0:
        raise InputError(f"--threshold {threshold:g} is not between 0 and 1; write 80 % as 0.8.")
    if ambient_c is not None and not -60.0 <= ambient_c <= 80.0:
        raise InputError(f"--ambient-c {ambient_c:g} is not from -60 to 80; give it in °C.")
    if not max_gap_s > 0.0:
        raise InputError(f"--max-gap-s {max_gap_s:g} must be above 0.")
    settings, found = ReplaySettings(profile, max_gap_s=max(max_gap_s, profile.step_s)), {}
    air_c = math.nan if ambient_c is None else ambient_c
    for name, logs in packs.items():
        with threadpool_limits(1):
            recorder = _Recorder(settings)
            records = list(records_of(recorder.passing(logs), profile, max_gap_s))
            found[name] = assess(profile, records, threshold, air_c, cell_health(recorder.cells))
            notes += [f"{name}: {note}" for note in recorder.complete(found[name])]
    return ranked(found)


class _Recorder:
    """Gathers all but the windows, on a clock that never goes back."""

    def __init__(self, settings: ReplaySettings) -> None:
        self.cells = CellRecorder(settings.profile, settings.max_gap_s)
        self._usage = UsageRecorder(settings.profile, settings.max_gap_s)
        self._runner = NumbaRunner(settings.profile, settings.options())
        self._gauge = Replayer(None, "pack", settings, self._runner, self._usage.add_section)
        self._last_s, self._shift_s = -math.inf, 0.0
        self._unix_offsets_s: set[float] = set()

    def passing(self, logs: Iterable[Log]) -> Iterator[Log]:
        """Record each chunk, and pass it on as it was."""
        for log in logs:
            yield log
            self._unix_offsets_s.add(log.unix_offset_s)
            if log.time_s[0] + self._shift_s < self._last_s - _OVERLAP_S:
                self._shift_s = self._last_s + _RESTART_S - log.time_s[0]
            new = replace(log, time_s=log.time_s + self._shift_s)
            new = take(new, slice(np.searchsorted(new.time_s, self._last_s, "right"), None))
            if len(new.time_s):
                self._last_s = new.time_s[-1]
                self.cells.add(new)
                self._usage.add_rows(new)
                for _ in self._gauge.feed(new):
                    pass

    def complete(self, health: PackHealth) -> list[str]:
        """Add the gauge's view, the usage and the dates. Gives warnings about the logs."""
        summary = self._gauge.finish(())
        figures = (summary.final[f"capacity{name}"] for name in ("_ah", "_sigma_ah", "_age_s"))
        health.gauge = GaugeView(summary.verdict, summary.hindsight.next_step, *figures)
        health.usage = self._usage.usage
        end_s = self._last_s - self._shift_s
        health.warnings |= gauge_concerns(health, end_s, self._runner.learned_cutoff_soc)
        if len(self._unix_offsets_s) == 1:
            health.unix_offset_s = max(self._unix_offsets_s)
        return summary.warnings
