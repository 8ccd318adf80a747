"""Numbers that loggers write for "not measured", told from readings by their neighbours."""

import numpy as np
from numpy.typing import NDArray

from agvbms_host._arrays import Floats
from agvbms_host._logs.table.blocks import CURRENT, TEMPERATURE, VOLTAGE, Block
from agvbms_host._logs.table.bms_columns import BMS_SOC, HIGHEST_TEMPERATURE

_INTEGER_ENDS = (65535, 65534, 32767, -32767, -32768, 2**32 - 1, 2**31 - 1, -(2**31))
_NINES = (999, 999.9, 999.99, 9999, 9999.9, 9999.99, 99999, 999999)
_OVERFLOWS = (9.9e37, 9.91e37, 3.4e38, 3.402823e38, 3.4028235e38)  # SCPI's, and the largest float32
_CODES: list[float] = [
    *(end / 10**k for end in _INTEGER_ENDS for k in range(4)),  # at each usual scale
    *(sign * size for size in (*_NINES, *_OVERFLOWS) for sign in (1, -1)),
]
_PROBE_CODES = [
    *(0, -40, -50, -55, -128, 127, 205, 215, 254, 255),  # an empty or a full byte, and its offsets
    *(-127, 85),  # a DS18B20 that is absent, or has just started
    *(-1, -99, -99.9, -99.99, -100, -200, -273, -273.1, -273.15, -273.2, -1000, 1000),
]
_MARKERS: dict[str, list[float]] = {
    CURRENT: _CODES,
    VOLTAGE: [*_CODES, 0, -1],
    TEMPERATURE: _CODES + _PROBE_CODES,
    HIGHEST_TEMPERATURE: _CODES + _PROBE_CODES,
    BMS_SOC: [0],
}
_NEAR_DEGREES = 8.0
_NEAR_STEPS, _ENOUGH_ROWS = 5.0, 10  # where rows are so far apart that their usual step is large
_NEAR_SHARE = 0.2
_BEYOND_PEAK = 3.0


class Placeholders:
    """Blanks them, block by block, while the values are still in the file's units."""

    def __init__(self, native: bool, trust_zero_c: bool) -> None:
        self._native, self._trust_zero_c = native, trust_zero_c
        self._last: dict[str, float] = {}
        self._questioned = False

    def blank(self, block: Block) -> None:
        """Change `block` in place."""
        for name in _MARKERS.keys() & block.columns.keys():
            values = block.columns[name]
            # A native 0 V is a dead sensor, which the gauge reports.
            markers = _CODES if self._native and name == VOLTAGE else _MARKERS[name]
            marked = _among(values, markers)
            if marked.any():
                block.blank(name, marked & self._stand_apart(name, values, marked, block), values)
            if len(readings := block.columns[name][-100:]) and not np.isnan(readings).all():
                self._last[name] = readings[~np.isnan(readings)][-1]

    def _stand_apart(
        self, name: str, values: Floats, marked: NDArray[np.bool_], block: Block
    ) -> NDArray[np.bool_]:
        """A real reading comes to such a value, or leaves it, by a small step."""
        if name in (TEMPERATURE, HIGHEST_TEMPERATURE):
            # In whole degrees near freezing, two markers follow each other.
            freezing = (values == 0) | (values == -1)
            turns = freezing[1:] & freezing[:-1] & (values[1:] != values[:-1])
            marked = marked & ~np.append(False, turns)
        rows = np.flatnonzero(~marked & ~np.isnan(values))
        if name == CURRENT:  # which may step at will
            return np.abs(values) > _BEYOND_PEAK * float(np.abs(values[rows]).max(initial=0.0))
        others = np.concatenate(([self._last.get(name, np.nan)], values[rows], [np.nan]))
        before = np.searchsorted(rows, np.arange(len(values)))
        step = np.fmin(np.abs(values - others[before]), np.abs(values - others[before + 1]))
        if name == VOLTAGE:
            return ~(step <= _NEAR_SHARE * np.abs(values))
        if name == BMS_SOC:
            return ~(step <= (10.0 if np.nanmax(np.append(others, 0.0)) > 1 else 0.1))
        usual = np.median(np.abs(np.diff(values[rows]))) if len(rows) > _ENOUGH_ROWS else 0.0
        apart: NDArray[np.bool_] = ~(step <= max(_NEAR_DEGREES, _NEAR_STEPS * usual))
        alone = np.isnan(step) & (values == 0)
        if name == TEMPERATURE and self._trust_zero_c and alone.any():
            if not self._questioned:
                block.findings.notes.append(
                    f"{name} is exactly 0 throughout, and was believed; leave it empty if it was "
                    "not measured"
                )
            self._questioned = True
            apart &= ~alone
        return apart


def _among(values: Floats, markers: list[float]) -> NDArray[np.bool_]:
    """Also after a trip through float32. Most columns reach no marker, which is quick to see."""
    low, high = np.fmin.reduce(values, initial=np.inf), np.fmax.reduce(values, initial=-np.inf)
    spellings = np.append(markers, np.array(markers, np.float32))
    return np.isin(values, spellings[(spellings >= low) & (spellings <= high)])
