"""Prints the findings."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import fields
from typing import Any

import numpy as np
from numpy.typing import NDArray

from agvbms_host._analysis.health.assessment.findings import FORMAT_VERSION, PackHealth, Window
from agvbms_host._analysis.health.output import text
from agvbms_host._cli import console


def summary_document(
    packs: Mapping[str, PackHealth], profile_name: str, notes: Sequence[str]
) -> dict[str, Any]:
    """What `--json` gives, but for the windows."""
    return {
        "format_version": FORMAT_VERSION,
        "profile": profile_name,
        "warnings": notes,
        "packs": [
            {"name": name, "rank": rank, **health.summary()}
            for rank, (name, health) in enumerate(packs.items(), 1)
        ],
    }


def window_columns(packs: Mapping[str, PackHealth]) -> dict[str, NDArray[Any]]:
    """Every window's plain figures, as the columns of a table."""
    rows = [(name, window) for name, health in packs.items() for window in health.windows]
    columns: dict[str, NDArray[Any]] = {
        "pack": np.array([name for name, _ in rows], str),
        "declined": np.array([window.declined or "" for _, window in rows], str),
    }
    figures = (field.name for field in fields(Window) if field.type is float)
    return columns | {key: np.array([getattr(one, key) for _, one in rows]) for key in figures}


def print_json(packs: Mapping[str, PackHealth], profile_name: str, notes: Sequence[str]) -> None:
    """Every pack's summary in the order given, then all their windows in one list.

    A window takes one line: indented, a year's curves would take half a million.
    """
    head = summary_document(packs, profile_name, notes)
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
        console.print_fields(text.summary_fields(health) | text.usage_fields(health.usage))
        for concern, words in health.warnings.items():
            console.result(f"  ! {concern}: {words}")
        if every_window and health.windows:
            _print_table([text.WINDOW_HEADINGS, *text.window_rows(health)])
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
