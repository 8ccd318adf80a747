"""The screen. It fits a terminal of 80 by 24, and stacks its columns in a narrower one."""

from collections.abc import Sequence

from rich.console import Group, RenderableType
from rich.table import Table
from rich.text import Text

from agvbms_host._format import one_line
from agvbms_host._vehicle.telemetry.sources import Source
from agvbms_host._vehicle.telemetry.validation import Message
from agvbms_host._vehicle.watch.history import History
from agvbms_host._vehicle.watch.text import duration, flow, interval, percent, quantity, switches

_WIDEST = 100
_TWO_COLUMNS_FROM = 72
_LABEL_WIDTH = 10
_RANGE_WIDTH = 22
# Sure, within the interval, and empty; then a trace's heights. Each has an ASCII form.
_BAR = {False: "█▒·", True: "#+."}
_HEIGHTS = {False: "▁▂▃▄▅▆▇█", True: "_.-=*#"}


def screen(
    history: History, source: Source, now_s: float, width: int, *, ascii_only: bool = False
) -> RenderableType:
    """Everything that is known now."""
    width = min(width, _WIDEST)
    trouble = one_line(source.trouble)
    if not history.messages:
        waiting = Text(f"Waiting for telemetry from {one_line(source.name)}. Ctrl-C quits.")
        return Group(waiting, Text(trouble, "yellow"))
    message, stale_s = history.messages[-1], history.stale_s(now_s)
    heading = Text.assemble(
        (message["vehicle_id"], "bold"),
        f"  {one_line(message['profile'] or '')}  up {duration(message['uptime_s'])}",
    )
    notice = Text()
    if stale_s is not None or trouble:
        age = "" if stale_s is None else f"No message for {duration(stale_s)}. "
        notice = Text(f"NOT LIVE. {age}{trouble}", "bold red")
    charge = Text.assemble(
        _label("Charge"), (percent(message["soc"]), "bold"), f"  ({interval(message)})"
    )
    footer = (
        f"{history.missed} missed, {source.damaged} damaged, {history.restarts} restarts, "
        f"{quantity(message['overruns'], 'overruns', 0)}. Ctrl-C quits."
    )
    return Group(
        heading,
        notice,
        charge,
        _bar(message, width, _BAR[ascii_only]),
        Text(),
        _names("Alerts", message["alerts"], "bold red"),
        _names("Faults", message["faults"], "bold yellow"),
        _names("Problems", message["problems"], "yellow"),
        Text(),
        _figures(message, width),
        Text(),
        _trace("Current", history, "current_a", "A", width, _HEIGHTS[ascii_only]),
        _trace("Voltage", history, "voltage_v", "V", width, _HEIGHTS[ascii_only]),
        Text(),
        Text(footer, "dim"),
    )


def _label(name: str) -> tuple[str, str]:
    return name.ljust(_LABEL_WIDTH), "dim"


def _names(label: str, names: Sequence[str], style: str) -> Text:
    return Text.assemble(_label(label), (", ".join(names), style) if names else "none")


def _bar(message: Message, width: int, marks: str) -> Text:
    if message["soc_low"] is None or message["soc_high"] is None:
        return Text()
    sure, possible = (round(width * message[key]) for key in ("soc_low", "soc_high"))
    return Text.assemble(
        (marks[0] * sure + marks[1] * (possible - sure), "red" if message["alerts"] else "green"),
        (marks[2] * (width - possible), "dim"),
    )


def _figures(message: Message, width: int) -> Table:
    def amount(key: str, unit: str, decimals: int, scale: float = 1.0) -> str:
        return quantity(message[key], unit, decimals, scale)

    readings = [
        ("Current", flow(message["current_a"])),
        ("Voltage", amount("voltage_v", "V", 2)),
        ("Lowest cell", amount("lowest_cell_v", "V", 3)),
        ("Highest cell", amount("highest_cell_v", "V", 3)),
        ("Temperature", amount("temperature_c", "C", 1)),
        ("Hottest probe", amount("highest_temperature_c", "C", 1)),
        ("Discharge limit", amount("discharge_limit_a", "A", 0)),
        ("Charge limit", amount("charge_limit_a", "A", 0)),
        ("Lifetime out", amount("discharged_ah", "Ah", 1)),
    ]
    outlook = [
        ("Empty in", duration(message["time_to_empty_s"])),
        ("  at the soonest", duration(message["time_to_empty_low_s"])),
        ("Full in", duration(message["time_to_full_s"])),
        ("Usable", amount("usable_wh", "Wh", 0)),
        ("Capacity", amount("capacity_ah", "Ah", 2)),
        ("Health", percent(message["soh"], 0)),
        ("Resistance", amount("resistance_ohm", "mOhm", 1, 1000.0)),
        ("BMS's charge", percent(message["bms_soc"], 0)),
        ("BMS's switches", switches(message)),
    ]
    columns = [readings, outlook] if width >= _TWO_COLUMNS_FROM else [readings + outlook]
    table = Table.grid()
    for _ in columns:
        table.add_column(style="dim", width=18, no_wrap=True)
        table.add_column(width=18, no_wrap=True)
    for row in zip(*columns, strict=True):
        table.add_row(*(Text(cell) for pair in row for cell in pair))
    return table


def _trace(label: str, history: History, key: str, unit: str, width: int, heights: str) -> Text:
    """One mark for each of the latest messages, and a gap where the reading was unknown."""
    room = max(1, width - _LABEL_WIDTH - _RANGE_WIDTH)
    values = [message[key] for message in history.messages][-room:]
    known = [value for value in values if value is not None]
    if not known:
        return Text.assemble(_label(label))
    lowest, highest = min(known), max(known)
    span = max(highest - lowest, 0.01)  # do not blow up what the figures beside it cannot show
    marks = "".join(
        " " if value is None else heights[round((len(heights) - 1) * (value - lowest) / span)]
        for value in values
    )
    extent = f"  {lowest:z.2f} to {highest:z.2f} {unit}"
    return Text.assemble(_label(label), (marks.rjust(room), "cyan"), (extent, "dim"), no_wrap=True)
