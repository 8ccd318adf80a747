"""Steps: a bank of four EKFs, cloned from the healthy one wherever its innovation is large."""

import math
from dataclasses import dataclass, replace

import numpy as np

from agvbms_host._analysis.diagnose.tracker import (
    CURRENT_FAULT,
    VOLTAGE_FAULT,
    Record,
    Tracker,
    mean_of,
    widened,
)
from agvbms_host._arrays import Floats

ONSET_READINGS = 30
ABRUPT_BELOW = 0.75

HYPOTHESES = {
    "current": (CURRENT_FAULT,),
    "voltage": (VOLTAGE_FAULT,),
    "both": (CURRENT_FAULT, VOLTAGE_FAULT),
}

_LOOK_AHEAD_STEPS = 2000
_FEWEST_READINGS = 20
_SCATTER_READINGS = 120


@dataclass(frozen=True)
class BankRules:
    """Real innovations have heavy tails, so the bank opens readily and is hard to convince."""

    current_sigma_a: float  # the sizes of fault to expect
    voltage_sigma_v: float
    least_current_a: float  # smaller steps are no fault
    least_voltage_v: float
    settle_steps: int = 300
    trigger_sigmas: float = 3.5
    window_steps: int = 240
    penalty: float = 15.0  # of log-likelihood, for each faulty sensor
    naming_steps: int = 1800  # the faults then compete for up to this long
    least_scatter: float | None = 0.5  # if given, noise is rescaled to the log's, down to this


@dataclass(frozen=True)
class Trial:
    """The bank's verdict on one trigger."""

    step: int
    scores: dict[str, float]  # over the healthy filter's, less the penalties
    sizes: dict[str, tuple[float, float]]  # in amperes and volts, at the end of the window
    onset: float  # the mean innovation before the trigger, in standard deviations
    scatter: float  # how many times noisier than supposed the log was then
    before: Record  # the healthy filter, just before the trigger

    @property
    def winner(self) -> str:
        """The likeliest fault."""
        return max(self.scores, key=self.scores.__getitem__)

    @property
    def abrupt(self) -> bool:
        """The bank mislabels ramps, which lean on the healthy filter before they trigger it."""
        return abs(self.onset) < ABRUPT_BELOW


def clone(ekf: Record, hypothesis: str, rules: BankRules) -> Record:
    """A filter that allows for a step, now, in the sensors that `hypothesis` blames."""
    sigmas = {CURRENT_FAULT: rules.current_sigma_a, VOLTAGE_FAULT: rules.voltage_sigma_v}
    return widened(ekf, {state: sigmas[state] ** 2 for state in HYPOTHESES[hypothesis]})


def next_fault(
    tracker: Tracker, ekf: Record, start: int, stop: int, rules: BankRules
) -> Trial | None:
    """The first fault after `start`, where the healthy filter is `ekf`."""
    trial = _first_win(tracker, ekf, start, stop, rules)
    if not trial or not trial.abrupt:
        return trial
    # Through a high resistance the two faults look alike, until one has miscounted some charge.
    stop = min(stop, trial.step + rules.naming_steps)
    end = trial.step
    for hypothesis in ("current", "voltage"):
        ekf = clone(trial.before, hypothesis, rules)
        following = _first_win(tracker, ekf, trial.step, stop, rules)
        end = max(end, following.step if following else stop)
    if end <= _window_end(tracker, trial.step, rules):
        return trial
    named = _weigh(tracker, trial, end, rules)
    return named if named.scores[named.winner] > 0.0 else trial


def _first_win(
    tracker: Tracker, ekf: Record, start: int, stop: int, rules: BankRules
) -> Trial | None:
    """The first trigger at which a fault beats the healthy filter."""
    ekf, at = ekf.copy(), start
    recent = np.empty(0)
    best: Trial | None = None
    for first in range(start, stop, _LOOK_AHEAD_STEPS):
        last = min(first + _LOOK_AHEAD_STEPS, stop)
        trace = tracker.run(ekf.copy(), first, last)
        read = np.flatnonzero(~np.isnan(trace.innovation_v))
        earlier = recent[-_SCATTER_READINGS:]
        recent = np.concatenate([earlier, trace.sigmas[read]])
        lowest = rules.trigger_sigmas * (rules.least_scatter or 1.0)
        for index in np.flatnonzero((np.abs(trace.sigmas[read]) > lowest) & trace.judged[read]):
            step, position = first + int(read[index]), len(earlier) + int(index)
            if best and step > best.step + rules.window_steps:
                return best
            past = recent[max(0, position - _SCATTER_READINGS) : position]
            if step < start + rules.settle_steps or not len(past):
                continue
            if abs(recent[position]) <= rules.trigger_sigmas * _scatter(past, rules):
                continue
            tracker.run(ekf, at, step)
            at = step
            trial = _try(tracker, ekf.copy(), step, stop, past, rules)
            # A stray trigger shortly before a fault wins too, but by less than the true one.
            if trial and (not best or _beats(tracker, trial, best, stop, rules)):
                best = trial
        if best and last > best.step + rules.window_steps:
            break
        tracker.run(ekf, at, last)
        at = last
    return best


def _window_end(tracker: Tracker, step: int, rules: BankRules) -> int:
    """Slow rows lengthen the window."""
    enough = int(np.searchsorted(tracker.read, step)) + _FEWEST_READINGS
    if enough >= len(tracker.read):
        return len(tracker.current_a) + 1
    return max(step + rules.window_steps, int(tracker.read[enough]))


def _try(
    tracker: Tracker, before: Record, step: int, stop: int, past: Floats, rules: BankRules
) -> Trial | None:
    end = _window_end(tracker, step, rules)
    if end > stop:
        return None
    onset = float(past[-ONSET_READINGS:].mean())
    trial = _weigh(tracker, Trial(step, {}, {}, onset, _scatter(past, rules), before), end, rules)
    # Two faults that cancel can mimic a model's error, so one alone must already help.
    return trial if max(trial.scores["current"], trial.scores["voltage"]) > 0.0 else None


def _weigh(tracker: Tracker, trial: Trial, end: int, rules: BankRules) -> Trial:
    """The trial, with scores and sizes from running the four filters until `end`."""
    healthy = tracker.run(trial.before.copy(), trial.step, end)
    gains, sizes, scatters = {}, {}, []
    for hypothesis in HYPOTHESES:
        ekf = clone(trial.before, hypothesis, rules)
        trace = tracker.run(ekf, trial.step, end)
        gains[hypothesis] = float((healthy.cost - trace.cost)[healthy.judged | trace.judged].sum())
        sizes[hypothesis] = fault_change(trial.before, ekf)
        scatters.append(_scatter(trace.sigmas[~np.isnan(trace.innovation_v)], rules))
    scatter = max(min(scatters), trial.scatter)
    scores = {hypothesis: gain / scatter**2 - rules.penalty for hypothesis, gain in gains.items()}
    scores["both"] -= rules.penalty
    for hypothesis, (size_a, size_v) in sizes.items():
        slight_a = hypothesis != "voltage" and abs(size_a) < rules.least_current_a
        slight_v = hypothesis != "current" and abs(size_v) < rules.least_voltage_v
        if slight_a or slight_v:
            scores[hypothesis] = -math.inf
    return replace(trial, scores=scores, sizes=sizes)


def _beats(tracker: Tracker, later: Trial, earlier: Trial, stop: int, rules: BankRules) -> bool:
    """Whether the later onset explains the same stretch of the log better."""
    if not later.abrupt:
        return False
    end = min(_window_end(tracker, later.step, rules), stop)
    early = tracker.run(clone(earlier.before, earlier.winner, rules), earlier.step, end)
    waiting = tracker.run(earlier.before.copy(), earlier.step, later.step)
    late = tracker.run(clone(later.before, later.winner, rules), later.step, end)
    return bool(waiting.cost.sum() + late.cost.sum() < early.cost.sum())


def fault_change(before: Record, after: Record) -> tuple[float, float]:
    """By how many amperes and volts the estimated faults have moved."""
    return (
        mean_of(after, CURRENT_FAULT) - mean_of(before, CURRENT_FAULT),
        mean_of(after, VOLTAGE_FAULT) - mean_of(before, VOLTAGE_FAULT),
    )


def _scatter(sigmas: Floats, rules: BankRules) -> float:
    """How many times noisier than supposed the log is here."""
    if rules.least_scatter is None:
        return 1.0
    return max(rules.least_scatter, float(np.sqrt(np.mean(np.minimum(sigmas**2, 100.0)))))
