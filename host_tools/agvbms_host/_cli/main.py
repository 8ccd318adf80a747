"""Runs one subcommand, and turns each failure into one message and an exit status."""

import difflib
import os
import signal
import sys
import textwrap
from collections.abc import Sequence
from types import FrameType
from typing import NoReturn

import typer

from agvbms import ProfileError, __version__
from agvbms_host._cli import console
from agvbms_host._cli.subcommands import find_subcommands, load_subcommand, summary
from agvbms_host._errors import InputError, ToolError

BAD_INPUT = 2
TOOL_FAILED = 3
# As a shell reports a program that a signal ended.
INTERRUPTED = 130
PIPE_CLOSED = 141


def run() -> NoReturn:
    """The entry point of the `agvbms` program."""
    if sys.getfilesystemencoding() == "ascii":
        # Only in UTF-8 mode can Python open a name that a file or a user spells outside ASCII.
        os.environ.setdefault("PYTHONIOENCODING", "ascii:backslashreplace")
        os.environ["PYTHONUTF8"] = "1"  # for the processes that we start
        os.execv(sys.executable, [sys.executable, "-X", "utf8", *sys.orig_argv[1:]])
    signal.signal(signal.SIGTERM, _terminate)
    status = main(sys.argv[1:])
    if status == PIPE_CLOSED:
        # Python flushes stdout once more as it exits, and would complain.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    sys.exit(status)


def main(arguments: Sequence[str]) -> int:
    """Run a command line, and return its exit status."""
    try:
        status = _dispatch(list(arguments))
        sys.stdout.flush()
    except typer.Exit as stop:
        return stop.exit_code
    except (KeyboardInterrupt, typer.Abort):
        return INTERRUPTED
    except BrokenPipeError:
        return PIPE_CLOSED
    except typer.TyperException as error:
        reason = error.format_message().replace(": Value error, ", ": ").rstrip(".")
        console.error(f"{reason}. See `agvbms {arguments[0]} --help`.")
        return BAD_INPUT
    except (InputError, ProfileError) as error:
        console.error(str(error))
        return BAD_INPUT
    except ToolError as error:
        console.error(str(error))
        return TOOL_FAILED
    except OSError as error:  # a full disk or a read-only system can strike any command
        console.error(_describe(error))
        return TOOL_FAILED
    except ModuleNotFoundError as error:
        if (package := (error.name or "agvbms").partition(".")[0]).startswith("agvbms"):
            raise
        console.error(
            f"this needs {package}, which is not installed; a vehicle's install leaves out what "
            "only a desk needs. For all of it, run `pip install .` in agvbms's checkout."
        )
        return TOOL_FAILED
    return status


def _dispatch(arguments: list[str]) -> int:
    modules = find_subcommands()
    if not arguments:
        console.message(_help(modules))
        return BAD_INPUT
    name = arguments[0]
    if name in ("-h", "--help"):
        console.result(_help(modules))
    elif name == "--version":
        console.result(f"agvbms {__version__}")
    elif name in modules:
        command = typer.main.get_command(load_subcommand(modules[name]))
        # Typer's own `main` would end a closed pipe with status 1, which here means "no".
        with command.make_context(
            f"agvbms {name}", arguments[1:], help_option_names=["-h", "--help"]
        ) as context:
            command.invoke(context)
    else:
        close = difflib.get_close_matches(name, modules, n=1)
        advice = f"Did you mean {close[0]}?" if close else f"The commands: {', '.join(modules)}."
        raise InputError(f"there is no command {name!r}. {advice}")
    return 0


def _describe(error: OSError) -> str:
    if "temporary directory" in str(error):
        return "there is no writable temporary folder. Set TMPDIR to one."
    place = f"{error.filename}: " if error.filename else ""
    return f"{place}{error.strerror or error}. Check that the disk is writable and has room."


def _help(modules: dict[str, str]) -> str:
    commands = [
        textwrap.fill(
            summary(module), 80, initial_indent=f"  {name:<10}", subsequent_indent=" " * 12
        )
        for name, module in modules.items()
    ]
    return "\n".join(
        [
            "Usage: agvbms COMMAND [OPTIONS]",
            "",
            "  A battery gauge for AGVs that says how wrong it can be.",
            "",
            "Commands:",
            *commands,
            "",
            "Options:",
            "  --version   Show the version.",
            "  -h, --help  Show this help; after a command, show that command's.",
        ]
    )


def _terminate(number: int, _frame: FrameType | None) -> NoReturn:
    # Unwinding, which the default handler skips, removes half-written files.
    sys.exit(128 + number)
