"""Parsing a TOML file, and checking its version."""

import tomllib
from pathlib import Path

from agvbms_host._errors import InputError
from agvbms_host._files.rules import Table
from agvbms_host._files.text import read_text


def read_toml(path: Path, format_version: int) -> Table:
    """A file's keys but `format_version`, which is 1 if left out. Raises InputError."""
    text = read_text(path)
    try:
        document = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: is not valid TOML: {error}. Correct that line.") from error
    version = document.pop("format_version", 1)
    if type(version) is not int or version < 1:
        raise InputError(f"{path}: format_version cannot be {version!r}. Write {format_version}.")
    if version > format_version:
        raise InputError(
            f"{path}: format_version is {version}, newer than the {format_version} that this "
            "release reads. Upgrade agvbms."
        )
    return document
