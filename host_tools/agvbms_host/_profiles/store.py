"""Profiles on disk: the user's files and the built-in ones."""

import difflib
import json
import math
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from agvbms import Profile, ProfileError, load_profile
from agvbms._blob import MAGIC
from agvbms._kernels.profile.parameters import Parameters
from agvbms_host._errors import InputError
from agvbms_host._files.atomic import write_text

Document = dict[str, Any]

_BUILTIN_DIRECTORY = Path(__file__).parent / "builtin"


def parameters_of(profile: Profile) -> Parameters:
    """A profile's numbers, as kernels take them. `Profile` keeps them out of its public face."""
    return profile._parameters


def builtin_names() -> list[str]:
    """The names of the built-in profiles, sorted."""
    return sorted(path.stem for path in _BUILTIN_DIRECTORY.glob("*.json"))


def builtin_path(name: str) -> Path:
    """Where a built-in profile is kept."""
    return _BUILTIN_DIRECTORY / f"{name}.json"


def profile_path(name_or_path: str | os.PathLike[str]) -> Path:
    """The file that a user means. A file of that name wins over a built-in profile."""
    given = os.fspath(name_or_path)
    if os.path.isfile(given):  # noqa: PTH113 (Path raises on a name that is too long)
        return Path(given)
    names = builtin_names()
    if given in names:
        return builtin_path(given)
    if os.path.isdir(given):  # noqa: PTH112
        raise InputError(f"{given}: is a folder. Give a profile's file or a built-in name.")
    close = [name for name in names if given and given.lower() in name]
    close = close or difflib.get_close_matches(given, names, n=1)
    hint = f"did you mean {' or '.join(close)}?" if close else "`agvbms profiles` lists those."
    raise InputError(f"{given}: no such file, and not a built-in profile; {hint}")


def resolve_profile(name_or_path: str | os.PathLike[str]) -> Profile:
    """Load a file or a built-in profile, checked as a vehicle would check it."""
    try:
        return load_profile(str(profile_path(name_or_path)))
    except ProfileError as error:
        raise InputError(str(error)) from error


def read_document(name_or_path: str | os.PathLike[str]) -> Document:
    """The parsed JSON of a profile that loads."""
    resolve_profile(name_or_path)
    content = profile_path(name_or_path).read_bytes()
    if content.startswith(MAGIC):
        raise InputError(f"{name_or_path}: is a vehicle's blob. Give the JSON it was made from.")
    document: Document = json.loads(content.decode("utf-8-sig"))
    return document


def write_document(path: str | os.PathLike[str], document: Mapping[str, Any]) -> None:
    """Write a profile whole."""
    write_text(Path(path), format_document(document))


def format_document(document: Mapping[str, Any]) -> str:
    """ASCII JSON with one key, or one row of a table, on each line. Unknown numbers are null."""
    return _format(document, "") + "\n"


def _format(value: Any, indent: str) -> str:
    if hasattr(value, "tolist"):  # NumPy's arrays and scalars
        value = value.tolist()
    inner = indent + " "
    if isinstance(value, Mapping) and value:
        lines = [f"{inner}{json.dumps(key)}: {_format(item, inner)}" for key, item in value.items()]
        return "{\n" + ",\n".join(lines) + f"\n{indent}}}"
    if isinstance(value, list | tuple):
        items = [_format(item, inner) for item in value]
        if any(item[0] in '[{"' for item in items):
            return "[\n" + ",\n".join(inner + item for item in items) + f"\n{indent}]"
        return "[" + ",".join(items) + "]"
    if isinstance(value, float) and not math.isfinite(value):
        return "null"
    return json.dumps(value)
