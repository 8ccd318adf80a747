"""Showing a source's messages: on a screen, as lines, or just one."""

import time

from rich.console import Console
from rich.live import Live

from agvbms_host._cli import console
from agvbms_host._errors import ToolError
from agvbms_host._vehicle.telemetry.changes import Changes
from agvbms_host._vehicle.telemetry.sources import Source
from agvbms_host._vehicle.telemetry.validation import Message
from agvbms_host._vehicle.watch.history import History
from agvbms_host._vehicle.watch.text import one_line
from agvbms_host._vehicle.watch.view import screen

_REDRAW_S = 0.25


def next_message(source: Source, timeout_s: float) -> Message:
    """The next message to arrive."""
    deadline_s = time.monotonic() + timeout_s
    while time.monotonic() < deadline_s:
        if messages := source.receive():
            return messages[-1]
    reason = source.trouble or f"{source.name} is silent. Check that the gauge is running"
    raise ToolError(f"no telemetry in {timeout_s:g} s: {reason}.")


def follow_in_lines(source: Source) -> None:
    """Print a line for each message, until interrupted."""
    history, changes = History(), Changes()
    while True:
        for message in source.receive():
            if history.add(message, time.monotonic()):
                console.result(one_line(message))
        changes.tell({"no telemetry": source.trouble} if source.trouble else {})


def follow_on_screen(source: Source) -> None:
    """Keep the terminal up to date, until interrupted."""
    history, terminal = History(), Console(markup=False, emoji=False, highlight=False)
    with Live(console=terminal, screen=True, auto_refresh=False) as live:
        while True:
            ascii_only = terminal.options.ascii_only
            view = screen(history, source, time.monotonic(), terminal.width, ascii_only=ascii_only)
            live.update(view, refresh=True)
            redraw_at_s = time.monotonic() + _REDRAW_S
            while time.monotonic() < redraw_at_s:
                for message in source.receive():
                    history.add(message, time.monotonic())
