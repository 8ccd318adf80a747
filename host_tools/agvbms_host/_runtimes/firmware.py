"""The source files of the package that runs on the vehicle."""

from pathlib import Path

import agvbms

_NUMBA_MODULES = ("agvbms/_numba.py", "agvbms/jit.py")


def firmware_sources(*, with_numba: bool = False) -> dict[str, bytes]:
    """Each module's source, by a path such as agvbms/_gauge.py."""
    package = Path(agvbms.__file__).parent
    paths = {path.relative_to(package.parent).as_posix(): path for path in package.rglob("*.py")}
    return {
        name: path.read_bytes()
        for name, path in sorted(paths.items())
        if with_numba or name not in _NUMBA_MODULES
    }


def lay_out(files: dict[str, bytes], folder: Path) -> None:
    """Write files into a scratch folder."""
    for name, content in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(content)
