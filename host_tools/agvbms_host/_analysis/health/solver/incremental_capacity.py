"""Incremental capacity, -dq/dV, of an OCV curve, and its peaks from one window to the next."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.signal import find_peaks

from agvbms_host._arrays import Floats

# The width of the kernel, for one cell. A sloping curve's knots are themselves some 15 mV apart.
FLAT_WIDTH_V = 0.004
SLOPING_WIDTH_V = 0.02

_SAMPLES = 2000
_STEPS_A_WIDTH = 8
_PROMINENCE = 0.08
_SAME_PEAK = 2.5  # widths
_SHORTFALL = 0.5  # of an end segment


@dataclass(frozen=True)
class Peak:
    """A maximum of incremental capacity."""

    voltage_v: float
    height_ah_per_v: float
    area_ah: float  # between the valleys on either side; NaN if the window ends inside the peak


@dataclass(frozen=True)
class Curve:
    """The OCV over the charge drawn since full, falling."""

    drawn_ah: Floats
    ocv_v: Floats
    width_v: float

    def incremental_capacity(self) -> tuple[Floats, Floats]:
        """Voltages, and the ampere-hours a volt at each: the density of evenly drawn samples."""
        edges_ah = np.linspace(self.drawn_ah[0], self.drawn_ah[-1], _SAMPLES + 1)
        sampled_v = np.interp((edges_ah[1:] + edges_ah[:-1]) / 2.0, self.drawn_ah, self.ocv_v)
        step_v, margin = self.width_v / _STEPS_A_WIDTH, 4 * _STEPS_A_WIDTH
        lowest = round(self.ocv_v[-1] / step_v) - margin
        counts = np.bincount(np.rint(sampled_v / step_v).astype(int) - lowest).astype(float)
        counts = np.append(counts, np.zeros(margin))
        density = gaussian_filter1d(counts, _STEPS_A_WIDTH, mode="constant")
        sample_ah = edges_ah[1] - edges_ah[0]
        return (lowest + np.arange(len(counts))) * step_v, density * sample_ah / step_v

    def notable_capacity(self, stride: int) -> tuple[Floats, Floats]:
        """The same at every so many voltages, without the tails that are next to nothing."""
        voltage_v, density = self.incremental_capacity()
        notable = np.flatnonzero(density > 0.02 * density.max())
        kept = slice(notable[0], notable[-1] + 1, stride)
        return voltage_v[kept], density[kept]

    def peaks(self) -> list[Peak]:
        """Those that stand out by 8 % of the highest, from low voltage to high."""
        voltage_v, density = self.incremental_capacity()
        tops = find_peaks(density, prominence=_PROMINENCE * density.max())[0]
        between = (a + np.argmin(density[a:b]) for a, b in pairwise(tops))
        valleys = [0, *between, len(density) - 1]
        charge_ah = np.cumsum(density) * (voltage_v[1] - voltage_v[0])
        ends_v = self.ocv_v[[-1, 0]]
        at_ends = np.interp(ends_v, voltage_v, density)
        found = []
        for index, top in enumerate(tops):
            # Where a window ends, the density falls away whatever the cell does.
            if np.abs(voltage_v[top] - ends_v).min() < 2.5 * self.width_v:
                continue
            outer = np.array([index == 0, index == len(tops) - 1])
            whole = (at_ends[outer] < 0.1 * density[top]).all()
            area_ah = charge_ah[valleys[index + 1]] - charge_ah[valleys[index]]
            area_ah = float(area_ah) if whole else math.nan
            found.append(Peak(float(voltage_v[top]), float(density[top]), area_ah))
        return found

    def charge_between_ah(self, high_v: float, low_v: float) -> float:
        """The charge from one OCV to another; NaN unless the curve reaches both."""
        # Straight segments cut the corner at either end, so the curve may fall a little short.
        ocv_v, short_v = self.ocv_v, -_SHORTFALL * np.diff(self.ocv_v)
        if high_v > ocv_v[0] + short_v[0] or low_v < ocv_v[-1] - short_v[-1]:
            return math.nan
        ends_ah = np.interp([-high_v, -low_v], -ocv_v, self.drawn_ah)
        return float(ends_ah[1] - ends_ah[0])


def number_peaks(windows: Sequence[Sequence[Peak]], width_v: float) -> list[list[int]]:
    """A number for each peak, which it keeps from window to window as its voltage drifts."""
    known_v: list[float] = []
    numbers = []
    for peaks in windows:
        pairs = sorted(
            (abs(peak.voltage_v - voltage_v), index, number)
            for index, peak in enumerate(peaks)
            for number, voltage_v in enumerate(known_v)
        )
        matched: dict[int, int] = {}
        for apart_v, index, number in pairs:
            unused = index not in matched and number not in matched.values()
            if unused and apart_v < _SAME_PEAK * width_v:
                matched[index] = number
        for index, peak in enumerate(peaks):
            if index in matched:
                known_v[matched[index]] += 0.3 * (peak.voltage_v - known_v[matched[index]])
            else:
                matched[index] = len(known_v)
                known_v.append(peak.voltage_v)
        numbers.append([matched[index] + 1 for index in range(len(peaks))])
    return numbers
