"""One log through one gauge, in batches of bounded size. No files are written here."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from agvbms_host._analysis.hindsight.text import iso_date
from agvbms_host._analysis.hindsight.verdict import CONFIRMED, Judge, Observer
from agvbms_host._analysis.replay.reference import Scorer
from agvbms_host._analysis.replay.settings import ReplaySettings
from agvbms_host._analysis.replay.summary import Summariser, Summary
from agvbms_host._analysis.rows import take
from agvbms_host._arrays import Floats
from agvbms_host._logs.estimates import Estimates
from agvbms_host._logs.reader import LogStream
from agvbms_host._logs.resample import Resampler, Steps
from agvbms_host._logs.table.log import Log
from agvbms_host._profiles.plausibility import CurrentCheck, VoltageCheck
from agvbms_host._targets.runtimes.runner import Runner

Advance = Callable[[float], None]  # is told each further share of a log that is done

_DRAWN = ("current_a", "voltage_v", "temperature_c", "bms_soc")


@dataclass(frozen=True)
class Rows:
    """Consecutive rows of a log, each with the estimate of the last step completed by then."""

    log: Log
    estimates: Estimates
    soc_reference: Floats | None

    def outputs(self) -> Estimates:
        """The columns of an output file."""
        return {"time_s": self.log.time_s, **self.estimates}

    def everything(self) -> Estimates:
        """The columns of a report."""
        given = {name: getattr(self.log, name) for name in _DRAWN}
        given["soc_reference"] = self.soc_reference
        return self.outputs() | {name: one for name, one in given.items() if one is not None}


class Replayer:
    """Feeds a log's chunks to a runner, and keeps the totals.

    With no `origin`, it is for the caller to check that the voltages are this pack's.
    """

    def __init__(
        self,
        origin: str | None,
        name: str,
        settings: ReplaySettings,
        runner: Runner,
        observer: Observer | None = None,
    ) -> None:
        profile = settings.profile
        self._settings = settings
        self._runner = runner
        self._resampler = Resampler(profile.step_s, settings.max_gap_s)
        self._voltage_check = None if origin is None else VoltageCheck(origin, profile)
        self._current_check = CurrentCheck(profile)
        self._summariser = Summariser(name, profile.step_s)
        self.summary = self._summariser.summary
        self._scorer = None
        if settings.reference is not None:
            self._scorer = Scorer(origin or name, settings.reference, settings)
        self._judge = Judge(profile, settings.max_gap_s, observer)
        self._latest: Estimates = {}

    def read(self, stream: LogStream, advance: Advance = lambda _share: None) -> Iterator[Rows]:
        """Replay a whole file."""
        share_done = 0.0
        for chunk in stream:
            share_per_row = (stream.share_read - share_done) / len(chunk.time_s)
            share_done = stream.share_read
            yield from self.feed(chunk, advance, share_per_row)

    def feed(
        self, log: Log, advance: Advance = lambda _share: None, share_per_row: float = 0.0
    ) -> Iterator[Rows]:
        """Replay the next chunk."""
        if self._voltage_check:
            self._voltage_check.add(log)
        self._current_check.add(log)
        summary = self.summary
        if not summary.rows:
            summary.start_time_s, summary.unix_offset_s = float(log.time_s[0]), log.unix_offset_s
        summary.end_time_s = float(log.time_s[-1])
        summary.rows += len(log.time_s)

        for steps in self._resampler.batches(log):
            part, estimates, truth = take(log, steps.rows), self._estimates_for_rows(steps), None
            if len(part.time_s):  # a batch that ends inside a slow row has none
                self._judge.add(part, estimates)
                if self._scorer and part.reference is not None:
                    truth = self._scorer.add(part.time_s, part.reference, estimates)
                yield Rows(part, estimates, truth)
            advance(share_per_row * len(part.time_s))

    def finish(self, notes: Sequence[str]) -> Summary:
        """The totals, with the reader's `notes` among the warnings."""
        summary = self.summary
        hindsight, current_warnings = self._judge.finish(), self._current_check.warnings()
        if current_warnings and hindsight.verdict != CONFIRMED:
            # Any other advice would rest on that current.
            hindsight = replace(hindsight, next_step="settle the warning about the current first")
        summary.hindsight, summary.verdict = hindsight, hindsight.verdict
        summary.start_date, summary.end_date = (
            iso_date(at_s + summary.unix_offset_s)
            for at_s in (summary.start_time_s, summary.end_time_s)
        )
        summary.reference = self._scorer.score(hindsight.tests) if self._scorer else None
        summary.warnings = [
            *notes,
            *(self._voltage_check.warnings() if self._voltage_check else ()),
            *current_warnings,
            *(self._scorer.warnings if self._scorer else ()),
        ]
        if summary.gaps > summary.rows / 2:
            summary.warnings.append(
                f"most rows are over {self._settings.max_gap_s:g} s apart, so their charge was not "
                "counted. Check that time_s is in seconds, or raise --max-gap-s"
            )
        return summary

    def _estimates_for_rows(self, steps: Steps) -> Estimates:
        before, index = self._latest, steps.step_of_row
        if not len(steps.time_s):
            return {name: np.repeat(values, len(index)) for name, values in before.items()}
        estimates = self._runner.run(
            steps.skip_s, steps.current_a, steps.voltage_v, steps.temperature_c, steps.extremes
        )
        self._summariser.add(steps, estimates)
        self._latest = {name: values[-1:].copy() for name, values in estimates.items()}
        if np.array_equal(index, np.arange(len(steps.time_s))):
            return estimates
        by_row = {name: values[index] for name, values in estimates.items()}
        held = np.searchsorted(index, 0)
        for name, values in before.items():
            by_row[name][:held] = values
        return by_row
