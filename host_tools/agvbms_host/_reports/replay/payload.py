"""A trace packed small for the page. `assets/payload.js` unpacks it."""

import base64
import json
import math
import zlib
from typing import Any

import numpy as np
from numpy.typing import NDArray

from agvbms_host._reports.replay.trace import CHANNELS, Trace

_TIME_DECIMALS = 3
_MOST_COUNTS = 1e15  # sums of these stay exact in JavaScript


def pack(trace: Trace) -> str:
    """The trace as compressed JSON in base64, which is safe anywhere in a page."""
    envelope = trace.envelope
    origin_s = float(envelope.first_s[0])
    document = {
        "origin_s": origin_s,
        "max_gap_s": min(trace.max_gap_s, 1e300),  # JSON has no infinity
        "time": _ranges(envelope.first_s - origin_s, envelope.last_s - origin_s, _TIME_DECIMALS),
        "channels": {
            name: _ranges(low, high, _decimals(name, high))
            for name, low, high in zip(CHANNELS, envelope.low, envelope.high, strict=True)
            if not np.isnan(low).all()
        },
        "events": [
            {
                "kind": kind,
                "name": name,
                "start_s": found.start_s.tolist(),
                "end_s": found.end_s.tolist(),
            }
            for (kind, name), found in trace.events.items()
        ],
    }
    text = json.dumps(document, separators=(",", ":"), allow_nan=False)
    return base64.b64encode(zlib.compress(text.encode())).decode()


def _decimals(name: str, values: NDArray[Any]) -> int:
    if name.startswith("soc"):
        return 4
    if name.endswith("_c"):
        return 1
    if name.endswith("_v"):
        return 3
    # Four digits of a usual value, be the pack a coin cell or a truck's.
    usual = float(np.nanpercentile(np.abs(values), 99))
    return min(6, max(1, 3 - math.floor(math.log10(usual)))) if usual else 3


def _ranges(low: NDArray[Any], high: NDArray[Any], decimals: int) -> dict[str, Any]:
    """Whole counts: each low as a step from the last known one, each high as a rise from it."""
    known = ~np.isnan(low)
    pairs = np.array([low[known], high[known]], np.float64) * 10.0**decimals
    low_counts, high_counts = np.rint(pairs.clip(-_MOST_COUNTS, _MOST_COUNTS)).astype(np.int64)
    steps = np.full(len(low), None)
    steps[known] = np.diff(low_counts, prepend=0).tolist()
    rises = high_counts - low_counts
    return {"decimals": decimals, "steps": steps.tolist(), "rises": rises.tolist()}
