"""The source files of the package that runs on the vehicle."""

from pathlib import Path

import agvbms

_NUMBA_MODULES = ("agvbms/_numba", "agvbms/_records.py", "agvbms/jit.py")
# The application that `agvbms flash` installs. A bundle is the library alone.
_APPLICATION = ("agvbms/_sensors/", "agvbms/_telemetry/", "agvbms/_vehicle/")


def firmware_sources(
    *, with_numba: bool = False, with_application: bool = True
) -> dict[str, bytes]:
    """Each module's source, by a path such as agvbms/_gauge.py."""
    package = Path(agvbms.__file__).parent
    paths = {path.relative_to(package.parent).as_posix(): path for path in package.rglob("*.py")}
    return {
        name: path.read_bytes()
        for name, path in sorted(paths.items())
        if (with_numba or not name.startswith(_NUMBA_MODULES))
        and (with_application or not name.startswith(_APPLICATION))
    }


def lay_out(files: dict[str, bytes], folder: Path) -> None:
    """Write files into a scratch folder."""
    for name, content in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(content)
