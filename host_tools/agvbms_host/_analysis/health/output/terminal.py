"""Prints the findings."""

import json
from collections.abc import Mapping, Sequence

from agvbms_host._analysis.health.assessment.findings import FORMAT_VERSION, PackHealth
from agvbms_host._analysis.health.output import text
from agvbms_host._cli import console


def print_json(packs: Mapping[str, PackHealth], profile_name: str, notes: Sequence[str]) -> None:
    """Every pack's summary in the order given, then all their windows in one list.

    A window takes one line: indented, a year's curves would take half a million.
    """
    head = {
        "format_version": FORMAT_VERSION,
        "profile": profile_name,
        "warnings": notes,
        "packs": [
            {"name": name, "rank": rank, **health.summary()}
            for rank, (name, health) in enumerate(packs.items(), 1)
        ],
    }
    lines = ",".join(
        "\n    " + json.dumps({"pack": name, **window}, allow_nan=False)
        for name, health in packs.items()
        for window in health.document(curves=True)["windows"]
    )
    opening = json.dumps(head, indent=2, allow_nan=False).removesuffix("\n}")
    console.result(f'{opening},\n  "windows": [{lines}\n  ]\n}}')


def print_summary(packs: Mapping[str, PackHealth], *, every_window: bool) -> None:
    """Each pack's figures, and the ranking if there are several."""
    for name, health in packs.items():
        console.result(name)
        console.print_fields(text.summary_fields(health))
        for concern in health.warnings:
            console.result(f"  ! {concern.name}: {concern.text}")
        if every_window and health.windows:
            _print_table([text.WINDOW_HEADINGS, *map(text.window_row, health.windows)])
    if len(packs) > 1:
        rows = (text.ranking_row(rank, *pack) for rank, pack in enumerate(packs.items(), 1))
        _print_table([text.RANKING_HEADINGS, *rows])


def _print_table(rows: Sequence[Sequence[str]]) -> None:
    """A row's last cell may run on over the columns after it."""
    widths = [
        max((len(row[column]) for row in rows if column < len(row) - 1), default=0)
        for column in range(len(rows[0]))
    ]
    console.result("")
    for row in rows:
        console.result("  ".join(map(str.ljust, row, widths)).rstrip())
