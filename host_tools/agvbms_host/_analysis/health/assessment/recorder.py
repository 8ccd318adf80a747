"""One pass over a pack's rows, for its windows, its cells, its usage and its gauge."""

import math
from collections.abc import Iterable
from contextlib import ExitStack
from dataclasses import replace
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from agvbms import Profile
from agvbms_host._analysis.health.assessment.assess import assess
from agvbms_host._analysis.health.assessment.findings import GaugeView, PackHealth
from agvbms_host._analysis.health.assessment.history import History
from agvbms_host._analysis.health.assessment.warnings import gauge_concerns
from agvbms_host._analysis.health.cells.blocks import CellRecorder
from agvbms_host._analysis.health.cells.findings import cell_health
from agvbms_host._analysis.hindsight.usage import UsageRecorder
from agvbms_host._analysis.replay.engine import Replayer
from agvbms_host._analysis.replay.settings import ReplaySettings
from agvbms_host._errors import InputError
from agvbms_host._logs.table.log import Log
from agvbms_host._targets.runtimes import open_runner

_OVERLAP_S = 60.0  # so much of one file may come again in the next
_RESTART_S = 86_400.0  # the time that is taken to have passed where a log's clock starts again


def assess_pack(
    name: str,
    logs: Iterable[Log],
    profile: Profile,
    notes: list[str],
    *,
    threshold: float,
    ambient_c: float | None,
    max_gap_s: float,
) -> PackHealth:
    """Assess one pack's rows, which come in order. Warnings about them go to `notes`."""
    if not 0.0 < threshold < 1.0:
        raise InputError(f"--threshold {threshold:g} is not between 0 and 1; write 80 % as 0.8.")
    if ambient_c is not None and not -60.0 <= ambient_c <= 80.0:
        raise InputError(f"--ambient-c {ambient_c:g} is not from -60 to 80; give it in °C.")
    if not max_gap_s > 0.0:
        raise InputError(f"--max-gap-s {max_gap_s:g} must be above 0.")
    with threadpool_limits(1), _Recorder(profile, max_gap_s) as recorder:
        for log in logs:
            recorder.add(log)
        health, found = recorder.finish(threshold, math.nan if ambient_c is None else ambient_c)
    notes += [f"{name}: {note}" for note in found]
    return health


class _Recorder(ExitStack):
    def __init__(self, profile: Profile, max_gap_s: float) -> None:
        super().__init__()
        settings = ReplaySettings(profile, max_gap_s=max(max_gap_s, profile.step_s))
        runner = self.enter_context(open_runner(settings.runtime, profile, settings.options()))
        self._profile = profile
        self._history = History(profile, max_gap_s)
        self._cells = CellRecorder(profile, max_gap_s)
        self._usage = UsageRecorder(profile, max_gap_s)
        self._gauge = Replayer(None, "pack", settings, runner, self._usage.add_section)
        self._last_s, self._shift_s = -math.inf, 0.0
        self._unix_offsets_s: set[float] = set()

    def add(self, log: Log) -> None:
        """Take the next rows. A step back in time is a gap."""
        self._unix_offsets_s.add(log.unix_offset_s)
        self._history.add(log)
        if log.time_s[0] + self._shift_s < self._last_s - _OVERLAP_S:
            self._shift_s = self._last_s + _RESTART_S - log.time_s[0]
        log = replace(log, time_s=log.time_s + self._shift_s)
        if log.time_s[0] <= self._last_s:
            new = log.time_s > self._last_s
            if not new.any():
                return
            columns: dict[str, Any] = {
                name: value[new]
                for name, value in vars(log).items()
                if isinstance(value, np.ndarray)
            }
            log = replace(log, **columns)
        self._last_s = log.time_s[-1]
        self._cells.add(log)
        self._usage.add_rows(log)
        for _ in self._gauge.feed(log):
            pass

    def finish(self, threshold: float, ambient_c: float) -> tuple[PackHealth, list[str]]:
        """The pack's health, and warnings about its logs."""
        summary, cells = self._gauge.finish(()), cell_health(self._cells)
        health = assess(self._profile, self._history.finish(), threshold, ambient_c, cells)
        figures = (summary.final[f"capacity{name}"] for name in ("_ah", "_sigma_ah", "_age_s"))
        gauge = GaugeView(summary.verdict, summary.hindsight.next_step, *figures)
        found = gauge_concerns(health.latest, gauge, self._last_s - self._shift_s)
        health = replace(
            health,
            warnings=(*health.warnings, *found),
            gauge=gauge,
            usage=self._usage.usage,
            unix_offset_s=max(self._unix_offsets_s) if len(self._unix_offsets_s) == 1 else 0.0,
        )
        return health, summary.warnings
