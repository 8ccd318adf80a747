"""A log with its named steps taken out."""

import math
from collections.abc import Iterable
from dataclasses import replace

from agvbms_host._analysis.diagnose.diagnosis import Finding
from agvbms_host._logs.table.log import Log


def is_correctable(finding: Finding) -> bool:
    """Correcting the wrong sensor would add a second fault, so only a named one is touched."""
    return finding.kind == "step" and finding.sensor != "unknown"


def corrected(log: Log, findings: Iterable[Finding]) -> Log:
    """Subtract each named step from its onset to the end of the log."""
    current_a, voltage_v = log.current_a.copy(), log.voltage_v.copy()
    for finding in filter(is_correctable, findings):
        after = log.time_s >= finding.time_s
        for readings, size in ((current_a, finding.current_a), (voltage_v, finding.voltage_v)):
            if not math.isnan(size):
                readings[after] -= size
    return replace(log, current_a=current_a, voltage_v=voltage_v)
