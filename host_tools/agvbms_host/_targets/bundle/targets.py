"""The files of each kind of bundle, by relative path."""

import json
from pathlib import Path
from typing import Any

from agvbms import Profile, __version__
from agvbms_host._targets.bundle.bytecode import compile_modules
from agvbms_host._targets.bundle.can_files import can_files
from agvbms_host._targets.cgen.library import library_files
from agvbms_host._targets.runtimes.firmware import firmware_sources

Files = dict[str, bytes]

_EXTRAS = Path(__file__).parent / "extras"
_ILLUSTRATIVE = "This profile is illustrative: it was not fitted to a real pack."


def c_files(profile: Profile) -> Files:
    """One header and one source file, an example and a CMake file."""
    about = [f"Profile: {profile.name} ({profile.chemistry})", profile.credit]
    about += [_ILLUSTRATIVE] * profile.illustrative
    library = library_files(profile, "\n".join(filter(None, about)))
    return {
        **{name: text.encode() for name, text in library.items()},
        **can_files(),
        "example.c": (_EXTRAS / "example.c").read_bytes(),
        "CMakeLists.txt": (_EXTRAS / "CMakeLists.txt").read_bytes(),
    }


def cpython_files(document: dict[str, Any]) -> Files:
    """The package's source. Only `agvbms.jit` needs Numba."""
    return {
        **firmware_sources(with_numba=True, with_application=False),
        "agvbms/py.typed": b"",
        **_profile_and_example(document),
    }


def micropython_files(document: dict[str, Any], architecture: str | None) -> Files:
    """The package as .mpy files that `mip` can install."""
    modules = compile_modules(firmware_sources(with_application=False), architecture)
    package = {"version": __version__, "urls": [[name, name] for name in modules]}
    return {
        **modules,
        "package.json": json.dumps(package, indent=1).encode() + b"\n",
        **_profile_and_example(document),
    }


def _profile_and_example(document: dict[str, Any]) -> Files:
    needed = {key: value for key, value in document.items() if key != "fit"}
    return {
        "pack.json": json.dumps(needed, separators=(",", ":")).encode() + b"\n",
        "example.py": (_EXTRAS / "example.py.txt").read_bytes(),
    }
