"""From the command line's words to a demand and a scenario."""

import math
import os
from pathlib import Path

from agvbms_host._cli import console
from agvbms_host._errors import InputError
from agvbms_host._hybrid.examples import EXAMPLES, example_trace
from agvbms_host._hybrid.pack import Fault
from agvbms_host._hybrid.trace import LONGEST_S, Demand, demand_of
from agvbms_host._hybrid.trace_file import read_trace
from agvbms_host._hybrid.vehicle import Vehicle
from agvbms_host._logs.table.options import LogOptions

_FAULT_SHOWS_S = 600.0  # a drive that ends sooner after a fault makes it look harmless


def is_example(trace: str) -> bool:
    """Whether a word names a built-in trace. A file of that name wins."""
    return trace in EXAMPLES and not Path(trace).is_file()


def first_example(vehicle: str) -> str:
    """The trace for a user who gave none."""
    for name, character in EXAMPLES.items():
        if character.vehicle == vehicle:
            return name
    raise InputError(f"Give a TRACE for {vehicle}: a CSV file, or one of {', '.join(EXAMPLES)}.")


def load_demand(
    trace: str, vehicle: Vehicle, speed_unit: str | None, options: LogOptions
) -> Demand:
    """What a file or a built-in trace asks of the vehicle."""
    if is_example(trace):
        return demand_of(example_trace(trace), vehicle)
    if not os.path.exists(trace):  # noqa: PTH110 (Path raises on a name that is too long)
        raise InputError(
            f"{trace}: no such file. Give a CSV file, or one of {', '.join(EXAMPLES)}."
        )
    loaded, warnings = read_trace(Path(trace), speed_unit, options)
    for warning in warnings:
        console.warn(warning)
    return demand_of(loaded, vehicle)


def check_ranges(vehicle: Vehicle, soc0: float, fault: Fault, duration_s: int | None) -> None:
    """Raise InputError for an option that makes no sense."""
    most_a = 5.0 * vehicle.capacity_ah
    for flag, value, lowest, highest, hint in (
        ("--soc0", soc0, 0.02, 1.0, " It is a fraction: write 60 % as 0.6."),
        ("--current-bias-a", fault.current_a, -most_a, most_a, ""),
        ("--cell-voltage-bias-v", fault.cell_voltage_v, -1.0, 1.0, " It is for one cell."),
        ("--fault-at-s", fault.at_s, 0.0, LONGEST_S - 1, ""),
        ("--fault-ramp-s", fault.ramp_s, 0.0, LONGEST_S, ""),
        ("--duration-s", 1 if duration_s is None else duration_s, 1, LONGEST_S, ""),
    ):
        if not lowest <= value <= highest:
            raise InputError(f"{flag} must be from {lowest:g} to {highest:g}, not {value:g}.{hint}")
    if fault.present and duration_s is not None and duration_s <= fault.at_s:
        raise InputError(
            f"The fault begins at {fault.at_s:g} s, when the drive is over. Raise --duration-s, or "
            "lower --fault-at-s."
        )


def lasting(demand: Demand, fault: Fault, duration_s: int | None) -> Demand:
    """The demand for as long as was asked, or for long enough to show a fault."""
    shown_s = min(fault.at_s + _FAULT_SHOWS_S, LONGEST_S)
    if duration_s is None and fault.present and len(demand.power_kw) < shown_s:
        duration_s = min(math.ceil(max(2.0 * fault.at_s, shown_s)), LONGEST_S)
        console.message(
            f"The trace is too short for the fault, so it is repeated to {duration_s} s."
        )
    return demand.lasting(duration_s) if duration_s else demand
