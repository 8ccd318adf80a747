"""The bench's own charge count, and its two logs."""

import math
from array import array
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from agvbms_hil._bench.run.gauges import LiveGauge
from agvbms_hil._bench.run.journal import Journal
from agvbms_hil._bench.setup.sample import Sample
from agvbms_hil._bench.setup.stop_reason import Stop
from agvbms_host._arrays import Floats

SAMPLES_FILE, LOG_FILE = "samples.csv", "log.csv"


@dataclass
class StageRecord:
    """A stage as it went."""

    name: str
    first_row: int
    from_s: float
    drawn_before_ah: float
    end_row: int = 0
    to_s: float = math.nan
    drawn_ah: float = math.nan
    finished: bool = False
    armed: dict[str, float] = field(default_factory=dict)  # in the instrument, for its last step


@dataclass(frozen=True)
class Trial:
    """A gauge, and what it is judged against."""

    gauge: LiveGauge
    soc0: float
    capacity_ah: float
    plant_soc: Callable[[], float] | None = None


class Recorder:
    """Writes each sample as it comes, and a row of means at the pace of the step."""

    def __init__(self, folder: Path, trial: Trial | None) -> None:
        self.trial = trial
        self.row_s = 1.0
        self.latest = Sample(0.0, math.nan, math.nan, math.nan)
        self.samples = self.rows = 0
        self.drawn_ah = 0.0  # net of charging
        self.stages: list[StageRecord] = []
        self.failure = ""
        self._names = [*Sample._fields, "drawn_ah"]
        if trial:
            self._names += ["soc_reference", "soc", "soc_low", "soc_high"]
            self._names += ["soc_plant"] * bool(trial.plant_soc)
        self._table = array("d")
        self._known_a = self._row_from_s = 0.0
        self._sums, self._known_s = [0.0] * 3, [0.0] * 3
        self._samples = Journal(folder / SAMPLES_FILE, Sample._fields)
        self._log = Journal(folder / LOG_FILE, self._names)

    def drawn_with(self, sample: Sample) -> float:
        """What `drawn_ah` will be after this sample. An unknown current is taken to have held."""
        current_a = self._known_a if math.isnan(sample.current_a) else sample.current_a
        return self.drawn_ah + current_a * self._interval_s(sample) / 3600

    def add(self, sample: Sample) -> None:
        """Raises Stop, once, if the disk takes no more."""
        interval_s = self._interval_s(sample)
        if self.samples and interval_s < 0.0005:
            return
        self.drawn_ah, self.latest = self.drawn_with(sample), sample
        self._known_a = self._known_a if math.isnan(sample.current_a) else sample.current_a
        self.samples += 1
        for channel, value in enumerate(sample[1:]):
            if not math.isnan(value):
                self._sums[channel] += value * (interval_s or 1e-9)
                self._known_s[channel] += interval_s or 1e-9
        if self.trial:
            self.trial.gauge.add(sample, interval_s)
        self._write(self._samples, "{:.3f},{:.5f},{:.4f},{:.2f}".format(*sample))
        if self.samples == 1 or sample.time_s - self._row_from_s > 0.99 * self.row_s:
            self.end_row()

    def end_row(self) -> None:
        """Write the row that has begun, if one has."""
        if not any(self._known_s):
            return
        pairs = zip(self._sums, self._known_s, strict=True)
        means = [total / seconds if seconds else math.nan for total, seconds in pairs]
        self._row_from_s, self._sums, self._known_s = self.latest.time_s, [0.0] * 3, [0.0] * 3
        rest = [self.drawn_ah]
        if trial := self.trial:
            rest += [trial.soc0 - self.drawn_ah / trial.capacity_ah, *trial.gauge.take_estimate()]
            rest += [trial.plant_soc()] if trial.plant_soc else []
        self._table.extend([self.latest.time_s, *means, *rest])
        self.rows += 1
        line = "{:.3f},{:.5f},{:.4f},{:.2f},".format(self.latest.time_s, *means)
        self._write(self._log, line + ",".join(f"{value:.6f}" for value in rest))

    def begin_stage(self, name: str) -> StageRecord:
        """The rows from here on belong to it."""
        self.stages.append(StageRecord(name, self.rows, self.latest.time_s, self.drawn_ah))
        return self.stages[-1]

    def end_stage(self) -> None:
        """Close the last stage, unless it is closed."""
        if self.stages and math.isnan((stage := self.stages[-1]).to_s):
            stage.end_row, stage.to_s = self.rows, self.latest.time_s
            stage.drawn_ah = self.drawn_ah - stage.drawn_before_ah

    def columns(self) -> dict[str, Floats]:
        """The rows so far, by column."""
        table = np.array(self._table).reshape(-1, len(self._names))
        return dict(zip(self._names, table.T, strict=True))

    def close(self) -> None:
        """Close both files."""
        self._samples.close()
        self._log.close()

    def _interval_s(self, sample: Sample) -> float:
        return max(0.0, sample.time_s - self.latest.time_s) if self.samples else 0.0

    def _write(self, journal: Journal, line: str) -> None:
        try:
            journal.append(line.replace("nan", ""))
        except OSError as error:
            if not self.failure:
                self.failure = f"{journal.path} cannot be written ({error.strerror})"
                raise Stop("disk", self.failure) from error
