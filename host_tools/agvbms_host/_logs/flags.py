"""The log options, as every command that takes a log offers them."""

import functools
import inspect
from collections.abc import Callable, Collection
from typing import Annotated, Any, Literal

from typer import Option

from agvbms_host._errors import InputError
from agvbms_host._logs.table.options import LogOptions

LOG_HELP = "A table, a tester's export, or a log of VE.Direct, ROS, PX4, ArduPilot or CAN."


def _from_flags(
    *,
    sign: Annotated[
        Literal["discharge-positive", "charge-positive"] | None,
        Option(help="The sign of the log's current.  [default: told from the log]"),
    ] = None,
    unit: Annotated[
        list[str] | None,
        Option(metavar="WHAT=UNIT", help="A unit in the log, such as current=mA or time=ms."),
    ] = None,
    column: Annotated[
        list[str] | None,
        Option(
            metavar="WHAT=NAME",
            help="The log's column for time, current, voltage, temperature, vehicle, "
            "lowest_cell_v, highest_cell_v, highest_temperature_c or bms_soc.",
        ),
    ] = None,
    dates: Annotated[
        Literal["dmy", "mdy"] | None, Option(help="Whether day or month comes first in the log.")
    ] = None,
    timezone: Annotated[
        str | None, Option(metavar="ZONE", help="Of dates that name none, such as Europe/Berlin.")
    ] = None,
    decimal: Annotated[
        Literal["point", "comma"] | None, Option(help="The log's decimal mark.")
    ] = None,
    vehicle: Annotated[
        str | None,
        Option(metavar="NAME", help="The vehicle, ROS topic or sheet, in a log of several."),
    ] = None,
    dbc: Annotated[
        str | None, Option(metavar="FILE", help="The DBC file that decodes a CAN log.")
    ] = None,
) -> LogOptions:
    return LogOptions(
        sign=sign,
        units=_pairs("--unit", unit, "current=mA"),
        columns=_pairs("--column", column, "current=I_pack"),
        dates=dates,
        timezone=timezone,
        vehicle=vehicle,
        decimal=decimal,
        dbc=dbc,
    )


def with_table_flags(command: Callable[..., None]) -> Callable[..., None]:
    """As `with_log_flags`, for a table that is no battery's log."""
    return with_log_flags(command, without=("sign", "vehicle", "dbc"))


def with_log_flags(
    command: Callable[..., None], without: Collection[str] = ()
) -> Callable[..., None]:
    """Offer the flags in place of a command's parameter `log_options`, which receives them."""
    every = inspect.signature(_from_flags).parameters
    flags = {name: flag for name, flag in every.items() if name not in without}
    own = inspect.signature(command)
    parameters = [one for one in own.parameters.values() if one.name != "log_options"]
    parameters += flags.values()

    @functools.wraps(command)
    def with_flags(**given: Any) -> None:
        options = _from_flags(**{name: given.pop(name) for name in flags})
        command(**given, log_options=options)

    with_flags.__dict__["__signature__"] = own.replace(parameters=parameters)
    with_flags.__annotations__ = {one.name: one.annotation for one in parameters}
    return with_flags


def _pairs(flag: str, given: list[str] | None, example: str) -> dict[str, str]:
    pairs: dict[str, str] = {}
    for text in given or ():
        what, equals, value = text.partition("=")
        if not equals:
            raise InputError(f"{flag} {text!r} lacks a '='. Write it as in {flag} {example}.")
        if pairs.setdefault(what.strip().lower(), value) != value:
            raise InputError(f"{flag} is given twice for {what!r}. Keep one.")
    return pairs
