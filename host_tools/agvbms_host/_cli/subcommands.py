"""Subcommand NAME is `command` in `NAME/command.py`, at any depth of agvbms_host or agvbms_hil."""

import importlib
import importlib.util
import inspect
from pathlib import Path

import typer

_PACKAGES = ("agvbms_host", "agvbms_hil")


def find_subcommands() -> dict[str, str]:
    """The module of each subcommand, by name. Nothing is imported."""
    modules = {}
    for package in _PACKAGES:
        spec = importlib.util.find_spec(package)
        for folder in (spec and spec.submodule_search_locations) or ():
            for path in Path(folder).glob("_*/**/command.py"):
                parts = path.parent.relative_to(folder).parts
                modules[parts[-1].removeprefix("_")] = ".".join((package, *parts, "command"))
    return dict(sorted(modules.items()))


def load_subcommand(module: str) -> typer.Typer:
    """A module's `command`: a function, or a Typer application that has subcommands of its own."""
    command = importlib.import_module(module).command
    application = command if isinstance(command, typer.Typer) else typer.Typer(add_completion=False)
    if application is not command:
        application.command()(command)
    # Help and errors quote file names, whose brackets must not be taken for markup.
    application.rich_markup_mode = None
    return application


def summary(module: str) -> str:
    """The first sentence of a subcommand's help."""
    try:
        text = typer.main.get_command(load_subcommand(module)).help or ""
    except ModuleNotFoundError as error:  # as in a vehicle's install
        return f"Needs {error.name}, which is not installed."
    return " ".join(inspect.cleandoc(text).split("\n\n")[0].split())
