"""The files of each kind of bundle, by relative path."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from agvbms import Profile, __version__
from agvbms._blob import encode_blob
from agvbms._telemetry import can_frames
from agvbms_host._profiles.store import parameters_of
from agvbms_host._targets.bundle.bytecode import Modules, compile_modules
from agvbms_host._targets.bundle.dbc import dbc_text
from agvbms_host._targets.cgen.library import library_files, render
from agvbms_host._targets.runtimes.firmware import firmware_sources

Files = dict[str, bytes]

_EXTRAS = Path(__file__).parent / "extras"


def blob_of(profile: Profile) -> bytes:
    """The bytes that C and a board load."""
    return encode_blob(parameters_of(profile), profile)


def c_files(profile: Profile, named: Mapping[str, Profile] | None = None) -> Files:
    """A header, a source file, a blob, the CAN frames' two files, an example and a CMake file.

    `named` are all the packs to build in, beginning with `profile`, if there are several.
    """
    library = library_files(named or {"pack": profile}) | render(("agvbms_can.h",), can=can_frames)
    return {
        **{name: text.encode() for name, text in library.items()},
        "agvbms.dbc": dbc_text().encode(),
        "pack.bin": blob_of(profile),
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


def library_modules(architecture: str | None = None) -> Modules:
    """The package without the application, for MicroPython."""
    return compile_modules(firmware_sources(with_application=False), architecture)


def micropython_files(document: dict[str, Any], modules: Modules | None = None) -> Files:
    """The package as .mpy files that `mip` can install; by default, portable bytecode."""
    files = (modules or library_modules()).files
    package = {"version": __version__, "urls": [[name, name] for name in files]}
    return {
        **files,
        "package.json": json.dumps(package, indent=1).encode() + b"\n",
        **_profile_and_example(document),
    }


def profile_files(stem: str, document: dict[str, Any]) -> Files:
    """A profile as JSON, without the record of its fit, and as a blob."""
    needed = {key: value for key, value in document.items() if key != "fit"}
    return {
        f"{stem}.json": json.dumps(needed, separators=(",", ":")).encode() + b"\n",
        f"{stem}.bin": blob_of(Profile(document)),
    }


def _profile_and_example(document: dict[str, Any]) -> Files:
    example = (_EXTRAS / "example.py.txt").read_bytes()
    return {**profile_files("pack", document), "example.py": example}
