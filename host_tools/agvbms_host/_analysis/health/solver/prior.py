"""What is expected of the unknowns before any reading: at first, and from window to window."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy.ndimage import median_filter

from agvbms_host._analysis.health.ingest.features import Evidence
from agvbms_host._analysis.health.model import state_vector as at
from agvbms_host._analysis.health.model import tuning
from agvbms_host._analysis.health.model.aged_model import count_soc
from agvbms_host._analysis.health.model.baseline import Baseline
from agvbms_host._analysis.health.solver.residuals import doubted_knee
from agvbms_host._arrays import Floats

_CHAIN_ERROR = 0.002
_LEAST_AGEING = 0.03
_JUMP = 0.01
_HEAVY_TAIL = 0.8
_CYCLES_A_DAY = 1.0  # a day ages a pack about as much as this, logged or not
_UNORDERED_SHARE = 0.1


@dataclass(frozen=True)
class Link:
    """`matrix` times a step of the unknowns should make up `miss`, give or take."""

    matrix: Floats
    miss: Floats
    precision: Floats


class Prior:
    """The expectations, about the present estimate. `doubt` is how far off its fade may be."""

    def __init__(
        self,
        baseline: Baseline,
        windows: Sequence[Evidence],
        states: Floats,
        doubt: float,
        lenience: float,
    ) -> None:
        self._baseline, self._windows = baseline, windows
        self._states, self._lenience = states, lenience
        fade = states[:, at.FADE]
        unordered = np.array([b.start_s < a.end_s for a, b in pairwise(windows)], bool)
        self._ageing = ageing = _ageing(windows, fade, doubt, unordered)
        # A rest can bring capacity back, and a pack can be changed, so a step loosens its own link.
        # A lone window that differs from both neighbours does not, unless the order is unknown.
        lasting = median_filter(fade, 3, mode="nearest")
        if len(fade) > 1 and windows[-1].discharged < windows[-1].swing / 2.0:
            lasting[-1] = lasting[-2]  # nor does a last one that is only a charge: those read high
        steps = np.where(unordered, np.diff(fade), np.diff(lasting))
        self._jumps = (np.abs(steps - ageing[1:] * states[:-1, at.TREND]) - _JUMP).clip(0.0)
        self._jumps += _JUMP * (lenience > 2.0)

        zeroed = any(window.zeroed for window in windows)
        new, aged, self.persists = at.spreads(baseline.profile, zeroed=zeroed)
        if not zeroed:
            found = (_HEAVY_TAIL * np.median(states[:, at.OFFSET])) ** 2
            new[at.OFFSET] += min(found, 9.0 * new[at.OFFSET])
        # Most packs wear in the usual way. One that plainly does not, by its chemistry or a bad
        # joint or unreported cold, is not held to it: the spread grows with what is found.
        wild = slice(at.LITHIUM, at.GROWTH.stop)
        new[wild] += (_HEAVY_TAIL * states[0, wild]) ** 2
        aged[wild] += (_HEAVY_TAIL * np.ptp(states[:, wild], axis=0)) ** 2 / ageing.sum()
        self.new, self._aged = new, aged

    def first(self) -> Link:
        """From the profile to the first window."""
        state, mean, matrix = self._states[0], np.zeros(at.COUNT), np.eye(at.COUNT)
        mean[at.FIRST_SOC] = state[at.FIRST_SOC]
        mean[at.FADE], mean[at.TREND] = tuning.USUAL_FADE, tuning.USUAL_TREND
        emptied = [window for window in self._windows if len(window.cut_off)]
        if knees := [np.prod(doubted_knee(self._baseline, window)) for window in emptied]:
            mean[at.KNEE] = np.median(knees)
        if state[at.FADE] < 0.0:
            matrix[at.WEAR, at.FADE] = tuning.AS_NEW
        return Link(matrix, mean - matrix @ state, 1.0 / (self.new + self._aged * self._ageing[0]))

    def link(self, index: int) -> Link:
        """From the window before `index` to it."""
        before, state = self._states[index - 1 : index + 1]
        matrix, jump = np.diag(self.persists), self._jumps[index - 1]
        matrix[at.FADE, at.TREND] = self._ageing[index]
        mean = matrix @ before
        # Any SOC is as likely as another. A pull to the middle would add up over the windows.
        mean[at.FIRST_SOC] = state[at.FIRST_SOC]
        variance = np.where(self.persists, self._aged * (self._ageing[index] + jump), self.new)
        variance[at.FADE] += jump**2 / 4.0
        if self._windows[index].chained:
            soc, jacobian = count_soc(self._windows[index - 1].end, before)
            mean[at.FIRST_SOC], matrix[at.FIRST_SOC] = soc[0], jacobian[0]
            # An unnoticed break in the count then costs one link, and not the windows' capacity.
            slip = abs(state[at.FIRST_SOC] - soc[0]) / 3.0
            variance[at.FIRST_SOC] = (_CHAIN_ERROR * self._lenience**2) ** 2 + slip**2
        return Link(matrix, state - mean, 1.0 / variance)


def _ageing(
    windows: Sequence[Evidence], fade: Floats, doubt: float, unordered: np.ndarray
) -> Floats:
    """How much fade to expect before each window, since the one before or since the profile."""
    middles_s = np.array([(window.start_s + window.end_s) / 2.0 for window in windows])
    cycles = np.array([window.end["along"][0] / 2.0 for window in windows])
    days = np.diff(middles_s) / 86_400.0
    use = (cycles[1:] + cycles[:-1]) / 2.0 + _CYCLES_A_DAY * days.clip(0.0)
    total = float(np.ptp(np.quantile(fade, (0.03, 0.97)))) + _LEAST_AGEING + 2.0 * doubt
    ageing = np.maximum(use / max(use.sum(), 10.0), _UNORDERED_SHARE * unordered)
    return np.append(np.hypot(fade[0], doubt) + _LEAST_AGEING, total * ageing)
