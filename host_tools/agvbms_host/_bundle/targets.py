"""The files of each kind of bundle, by relative path."""

import json
import tempfile
from pathlib import Path
from typing import Any

from agvbms import Profile, __version__
from agvbms_host._bundle.linker import link_kernels
from agvbms_host._cgen.library import library_files
from agvbms_host._runtimes.firmware import firmware_sources, lay_out
from agvbms_host._runtimes.programs import find_program, run_program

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
        "example.c": (_EXTRAS / "example.c").read_bytes(),
        "CMakeLists.txt": (_EXTRAS / "CMakeLists.txt").read_bytes(),
    }


def cpython_files(document: dict[str, Any]) -> Files:
    """The package's source. Only `agvbms.jit` needs Numba."""
    return {
        **firmware_sources(with_numba=True),
        "agvbms/py.typed": b"",
        **_profile_and_example(document),
    }


def micropython_files(document: dict[str, Any], architecture: str | None) -> Files:
    """The package as .mpy files that `mip` can install."""
    compiler = find_program(
        "mpy-cross", "Install the one for your board's MicroPython with `pip install mpy-cross`."
    )
    options = ["-X", "no-source-lines", *[f"-march={architecture}"] * bool(architecture)]
    sources, modules = link_kernels(firmware_sources(), native=bool(architecture)), {}
    with tempfile.TemporaryDirectory(prefix="agvbms-") as scratch:
        folder = Path(scratch)
        lay_out(sources, folder)
        for name in sources:
            module = name.removesuffix(".py") + ".mpy"
            run_program([compiler, *options, "-o", module, name], folder)
            modules[module] = (folder / module).read_bytes()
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
