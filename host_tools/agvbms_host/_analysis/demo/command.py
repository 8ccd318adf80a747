"""`agvbms demo`."""

import os
import shlex
from pathlib import Path
from typing import Annotated

import typer

from agvbms_host._cli import console
from agvbms_host._cli.main import main
from agvbms_host._files.atomic import write_whole

_LOGS = Path(__file__).parent / "logs"
_UNCOMPILED = ("--runtime", "python")  # one shift takes less time to replay than to compile for
_PACK = ("--chemistry", "nmc", "--cells-series", "7", "--v-min", "19.6", "--v-max", "29.4")


def command(
    folder: Annotated[
        Path, typer.Option("--output", "-o", metavar="DIR", help="Where to put the files.")
    ] = Path("agvbms-demo"),
) -> None:
    """Fit and replay a simulated AGV shift, and write its report."""

    def place(name: str) -> str:
        path = str(folder / name)
        return f".{os.sep}{path}" if path.startswith("-") else path  # not to pass for an option

    ocv, drive, shift = (
        place(f"simulated_nmc_{test}.csv.gz") for test in ("ocv", "drive", "shift")
    )
    profile, report = place("simulated_nmc.json"), place("report.html")
    for log in (ocv, drive, shift):
        with write_whole(log) as temporary:
            temporary.write_bytes((_LOGS / Path(log).name).read_bytes())

    _run(
        "1. Fit a profile to a slow test and a drive log of a simulated 25 V NMC pack.",
        ["fit", ocv, drive, *_PACK, "-o", profile],
    )
    outputs = ["-o", place("simulated_nmc_estimates.csv"), "--report", report]
    _run(
        "2. Replay a shift that the fit never saw. It starts part-charged, its shunt has an\n"
        "   offset and it never reaches full. The true SOC is used only for the score.",
        ["replay", shift, "--profile", profile, "--reference", "soc_true", *outputs, *_UNCOMPILED],
    )
    console.result(f"Open {Path(report).absolute().as_uri()} in a browser.")
    console.result(
        "The two commands above work on your own logs too. For days of logs, leave out\n"
        "`--runtime python`: the gauge is then compiled once, and runs far faster."
    )


def _run(purpose: str, arguments: list[str]) -> None:
    """Show a command line and run that very line."""
    console.result(f"{purpose}\n\n$ agvbms {shlex.join(arguments)}")
    if status := main(arguments):
        raise typer.Exit(status)
    console.result("")
