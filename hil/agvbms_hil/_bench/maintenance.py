"""`agvbms bench find` and `off`, which run no plan."""

from contextlib import ExitStack
from pathlib import Path

import typer

from agvbms_hil._bench.discovery import Found, bench_text, probe
from agvbms_hil._bench.run.simulation import simulate
from agvbms_hil._bench.safety.signals import collect_signals
from agvbms_hil._bench.setup.bench_file import BOARD, BenchFile, read_bench_file
from agvbms_hil._bench.setup.equipment import open_equipment
from agvbms_hil._instruments.clock import Clock, RealClock
from agvbms_hil._instruments.connection import Connection
from agvbms_hil._instruments.port import InstrumentError, Port, PortBusyError
from agvbms_hil._instruments.switching_off import alarm, describe_unconfirmed, switch_off
from agvbms_host._cli import console
from agvbms_host._errors import ToolError
from agvbms_host._files.atomic import write_text
from agvbms_host._simulation.battery import PackDesign

_EXAMPLE_PACK = PackDesign("nicd", 6, 2.4)
_EXAMPLE_BENCH = BenchFile(
    "the simulation",
    Connection("rigol-dl3000", ""),
    Connection("ka3005p", ""),
    Connection(BOARD, ""),
)


def find_instruments(ports: list[str], output: Path | None, as_json: bool) -> None:
    """Probe the ports, or without any the emulators'. Exits with 3 if one stays unknown."""
    found: list[Found] = []
    problems = []
    with ExitStack() as stack:
        clock: Clock = RealClock()
        if not ports:
            simulation = stack.enter_context(simulate(_EXAMPLE_PACK, 1.0, _EXAMPLE_BENCH))
            clock, ports = simulation.clock, [part.wire.port for part in simulation.parts.values()]
        for port in dict.fromkeys(ports):
            try:
                with console.progress(f"Asking {port}"):
                    found += (here := probe(port, clock))
                if not here:
                    problems.append(f"{port}: no known instrument answers")
            except InstrumentError as error:
                problems.append(str(error))
    if as_json:
        console.print_json({"found": list(map(_describe, found)), "problems": problems})
    else:
        for one in found:
            connection = one.connection
            driver = f" ({connection.driver}, {connection.baud} baud)" * (
                connection.driver != BOARD
            )
            console.result(f"{connection.port}: {one.role}, {one.identity}{driver}")
    for one in found:
        if one.on:
            console.warn(f"the {one.role} on {one.connection.port} is switched ON")
    if output and found:
        write_text(output, bench_text(found))
        blanks = sorted({key for one in found for key in one.to_fill_in})
        console.message(f"Wrote {output}." + f" Fill in {', '.join(blanks)}." * bool(blanks))
    for problem in problems:
        console.error(f"{problem}. Check its name, its cable and that it is powered.")
    if problems:
        raise typer.Exit(3)


def switch_bench_off(path: Path | None, simulated: bool) -> None:
    """Raises ToolError unless every instrument confirms it."""
    bench = read_bench_file(path) if path else _EXAMPLE_BENCH
    with ExitStack() as stack:
        clock: Clock = RealClock()
        if simulated:
            simulation = stack.enter_context(simulate(_EXAMPLE_PACK, 1.0, bench))
            clock, bench = simulation.clock, simulation.bench
        stack.enter_context(collect_signals())
        instruments = stack.enter_context(open_equipment(bench, clock, with_gauge=False)).switched
        held = [one.port.name for one in instruments if _is_held(one.port)]
        for instrument in instruments:
            instrument.port.exclusive = False
        if unconfirmed := switch_off(instruments, clock):
            raise ToolError(f"switching off failed.\n{alarm(describe_unconfirmed(unconfirmed))}")
    if held:
        raise ToolError(
            f"the instruments are off for now, but another program holds {' and '.join(held)} "
            "and may switch on again. Stop a run with Ctrl-C or SIGTERM."
        )


def _is_held(port: Port) -> bool:
    try:
        port.fileno()
    except InstrumentError as error:
        return isinstance(error, PortBusyError)
    return False


def _describe(found: Found) -> dict[str, object]:
    connection = found.connection
    return {
        "port": connection.port,
        "role": found.role,
        "driver": connection.driver,
        "baud": connection.baud,
        "identity": found.identity,
        "on": found.on,
    }
