"""What a stretch of history leaves unseen, so that the tracker is surer than it should be."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.ndimage import maximum_filter1d

from agvbms_host._analysis.health.assessment.findings import Window
from agvbms_host._analysis.health.assessment.history import LEAST_SWING, Record
from agvbms_host._analysis.health.model import tuning
from agvbms_host._arrays import Floats

_NEAR_WINDOWS = 20  # either way
_NEAR_FULL_WINDOWS = 30
_ALIKE_SPAN = 0.6
_KNEE_SOCS = (0.05, 0.15)


@dataclass(frozen=True)
class BlindSpots:
    """For each answered window, what holds of it and of all those near it."""

    alike: NDArray[np.bool_]  # one part of the range, at a steady current
    at_knee: Floats  # from 0 to 1: how far that part reaches into the knee
    only_charges: NDArray[np.bool_]
    # Lost lithium shortens LFP's top plateau and leaves the rest as it was.
    top_unseen: NDArray[np.bool_]

    def widened(self, fade_sigma: Floats) -> Floats:
        """The tracker's standard deviation of the fade, with what it cannot know of."""
        factor = np.where(self.alike, tuning.ALIKE, 1.0)
        factor *= np.where(self.only_charges, tuning.ONLY_CHARGES, 1.0)
        return np.hypot(factor * fade_sigma, tuning.ALIKE_AT_KNEE * self.at_knee)


def blind_spots(
    chemistry: str, answered: Sequence[Window], records: Sequence[Record]
) -> BlindSpots:
    """`records` are those of the answered windows."""
    highest = _most([window.highest_soc for window in answered])
    lowest = -_most([-window.lowest_soc for window in answered])
    steady = _most([window.sensor is not None for window in answered]) == 0.0
    alike = steady & (highest - lowest < _ALIKE_SPAN)
    only_charges = _most([record.evidence.discharged for record in records]) < LEAST_SWING
    fulls = _most([len(record.evidence.full) for record in records], _NEAR_FULL_WINDOWS)
    return BlindSpots(
        alike,
        alike * np.interp(lowest, _KNEE_SOCS, (1.0, 0.0)),
        only_charges,
        (fulls == 0.0) & (chemistry == "lfp"),
    )


def _most(values: ArrayLike, reach: int = _NEAR_WINDOWS) -> Floats:
    most: Floats = maximum_filter1d(np.array(values, float), 2 * reach + 1)
    return most
