"""The verdict and the table of scores, which every output shows alike."""

import math
from collections import Counter
from collections.abc import Sequence

from agvbms_host._analysis.check.running import Run
from agvbms_host._analysis.check.thresholds import soc_change
from agvbms_host._format import counted

_SCORES = {
    "RMS error": ("rmse", 100, "{:.2f}"),
    "Worst error": ("worst_error", 100, "{:.2f}"),
    "Coverage": ("coverage", 100, "{:.1f} %"),
    "Half-width": ("half_width", 100, "{:.2f}"),
    "Voltage error": ("voltage_rmse_v", 1000, "{:.1f} mV"),
}
HEADINGS = ("SOC change", *_SCORES, "In hindsight")
LEGEND = "SOC figures are in points of 100. An arrow leads from the baseline to this run."
_URGENCY = ("error", "failed", "recorded", "passed")


def verdict(runs: Sequence[Run]) -> str:
    """Such as `12 runs: 2 failed, 10 passed`."""
    counts = Counter(run.status for run in runs)
    parts = [f"{counts[one]} {one}" for one in _URGENCY if counts[one]]
    return f"{counted(len(runs), 'run')}: {', '.join(parts).replace('error', 'could not run')}"


def worst_first(runs: Sequence[Run]) -> list[Run]:
    """Trouble at the top, and otherwise the configuration's order."""
    return sorted(runs, key=lambda run: _URGENCY.index(run.status))


def cells(run: Run) -> list[str]:
    """A text for each of HEADINGS; empty where there is no figure."""
    if not run.measured:
        return [""] * len(HEADINGS)
    after, before = run.measured.snapshot, run.before
    change = soc_change(before, after) if before else math.nan
    texts = ["" if math.isnan(change) else f"{100 * change:.2f}"]
    for name, factor, form in _SCORES.values():
        figures = [
            form.format(factor * one.scores[name])
            for one in (before, after)
            if one and name in one.scores and name in after.scores
        ]
        texts.append(" → ".join(dict.fromkeys(figures)))
    return [*texts, run.measured.summary.verdict]
