"""Findings in words."""

import math

from agvbms_host._analysis.diagnose.diagnosis import Finding
from agvbms_host._analysis.hindsight.text import moment


def describe(finding: Finding, unix_offset_s: float) -> str:
    """One line for a person."""
    sizes = [
        f"{sensor} reads {_rounded(abs(size))} {unit} {'high' if size > 0.0 else 'low'}"
        for sensor, size, unit in (
            ("current", finding.current_a, "A"),
            ("voltage", finding.voltage_v, "V"),
        )
        if not math.isnan(size)
    ]
    when, until = (moment(at_s, unix_offset_s) for at_s in (finding.time_s, finding.until_s))
    if finding.kind == "dropout":
        return f"{when}: dropout, {finding.sensor} sensor: no possible reading until {until}"
    if finding.kind == "drift":
        return f"{when}: drift, sensor unknown: by {until}, {' or '.join(sizes)}"
    if finding.sensor == "unknown":
        return f"{when}: step, sensor unknown: {' or '.join(sizes)}"
    blamed = "both sensors" if finding.sensor == "both" else f"{finding.sensor} sensor"
    return f"{when}: step, {blamed}: {' and '.join(sizes)}"


def _rounded(size: float) -> str:
    return f"{float(f'{size:.3g}'):g}"
