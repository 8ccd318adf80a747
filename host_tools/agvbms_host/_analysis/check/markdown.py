"""The results as Markdown, for a pull request."""

import re
from collections.abc import Iterable, Sequence

from agvbms_host._analysis.check.overview import HEADINGS, LEGEND, cells, verdict, worst_first
from agvbms_host._analysis.check.running import Run
from agvbms_host._format import one_line

# Two such parts fit in a comment on GitHub, which takes 65,536 characters.
_MAX_PART_CHARACTERS = 30_000


def markdown_summary(title: str, runs: Sequence[Run]) -> str:
    """What went wrong, and then a table of all runs."""
    runs = worst_first(runs)
    remarks = _as_many_as_fit([_remarks(run) for run in runs if run.remarks()])
    rows = [
        _row([_code(run.case.name).replace("|", r"\|"), run.runtime, run.status, *cells(run)])
        for run in runs
    ]
    table = [
        _row(["Run", "Runtime", "Result", *HEADINGS]),
        _row(["---"] * 3 + ["--:"] * len(HEADINGS)),
        *_as_many_as_fit(rows),
    ]
    parts = [f"### {_code(title)}: {verdict(runs)}", "\n".join(remarks), "\n".join(table), LEGEND]
    return "\n\n".join(filter(None, parts)) + "\n"


def _remarks(run: Run) -> str:
    lines = map(_code, run.remarks()) if run.error else run.remarks()
    heading = f"- **{run.status}** {_code(run.case.name)} under {run.runtime}"
    return "\n  - ".join([heading, *lines])


def _row(texts: Iterable[str]) -> str:
    return f"| {' | '.join(texts)} |"


def _code(text: str) -> str:
    """A code span: the one place where text can neither format, link nor mention anyone."""
    text = one_line(text)
    fence = "`" * (1 + max(map(len, re.findall("`+", text)), default=0))
    padding = " " if "`" in text else ""
    return f"{fence}{padding}{text}{padding}{fence}"


def _as_many_as_fit(items: list[str]) -> list[str]:
    length = 0
    for index, item in enumerate(items):
        if (length := length + len(item) + 1) > _MAX_PART_CHARACTERS:
            return [*items[:index], f"\nAnd {len(items) - index} more; the other reports hold all."]
    return items
