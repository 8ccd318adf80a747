"""Putting a bundle into a folder: all of it or none, and never over the user's own files."""

import hashlib
import json
import os
import tempfile
from contextlib import ExitStack, suppress
from pathlib import Path, PurePosixPath

from agvbms_host._errors import InputError
from agvbms_host._targets.runtimes.firmware import lay_out

# Lists what was written, so that the next bundle can tell its own files from the user's.
MANIFEST = "agvbms-bundle.json"
FORMAT = "agvbms-bundle"
FORMAT_VERSION = 1


def write_bundle(folder: Path, files: dict[str, bytes]) -> None:
    """Write the files, and remove what is left of an earlier bundle."""
    try:
        if os.path.lexists(folder) and not folder.is_dir():
            raise InputError(f"{folder}: is not a folder. Give a folder for the bundle.")
        earlier = _earlier_digests(folder)
        digests = {name: _digest(content) for name, content in files.items()}
        for name, digest in digests.items():
            if os.path.lexists(folder / name) and not _holds(
                folder, name, digest, earlier.get(name)
            ):
                raise InputError(
                    f"{folder / name}: is not from a bundle, or was edited since, and would be "
                    "overwritten. Move it, or choose another folder."
                )
        stale = [
            name
            for name, digest in earlier.items()
            if name not in files and _holds(folder, name, digest)
        ]
        manifest = {"format": FORMAT, "format_version": FORMAT_VERSION, "files": digests}
        _swap_in(
            folder, {**files, MANIFEST: json.dumps(manifest, indent=1).encode() + b"\n"}, stale
        )
    except OSError as error:
        raise InputError(
            f"{folder}: cannot be written ({error.strerror or error}). Choose another place."
        ) from error


def _digest(content: bytes) -> str:
    # Git may change the line ends of a bundle that is checked in.
    return hashlib.sha256(content.replace(b"\r\n", b"\n")).hexdigest()


def _holds(folder: Path, name: str, *digests: str | None) -> bool:
    """Whether `name` is a plain file inside the folder, with one of these contents."""
    path = folder / name
    inside = path.resolve() == folder.resolve() / PurePosixPath(name)  # no link, no ".."
    return inside and path.is_file() and _digest(path.read_bytes()) in digests


def _earlier_digests(folder: Path) -> dict[str, str]:
    path = folder / MANIFEST
    if not os.path.lexists(path):
        return {}
    manifest = None
    with suppress(ValueError, RecursionError):
        manifest = json.loads(path.read_bytes()) if path.is_file() else None
    match manifest:
        case {"format": kind, "format_version": version, "files": dict() as digests} if (
            kind,
            version,
        ) == (FORMAT, FORMAT_VERSION) and all(
            name.isprintable() and not Path(name).is_absolute() for name in digests
        ):
            return digests
    raise InputError(
        f"{path}: is damaged, or from a newer release. Remove the old bundle, or choose another "
        "folder."
    )


def _swap_in(folder: Path, files: dict[str, bytes], stale: list[str]) -> None:
    """Write everything aside first, then rename it in. A failure undoes each step."""
    with ExitStack() as undo:
        _make_folder(folder, undo)
        with tempfile.TemporaryDirectory(prefix=".partial-", dir=folder) as scratch:
            new, old = Path(scratch, "new"), Path(scratch, "old")
            lay_out(files, new)
            old.mkdir()
            with ExitStack() as undo_moves:
                for index, name in enumerate([*stale, *files]):
                    if (folder / name).exists():
                        _move(folder / name, old / str(index), undo_moves)
                    if name in files:
                        _make_folder((folder / name).parent, undo_moves)
                        _move(new / name, folder / name, undo_moves)
                undo_moves.pop_all()
        undo.pop_all()
    for name in stale:
        for parent in Path(name).parents[:-1]:
            with suppress(OSError):  # it still holds something
                (folder / parent).rmdir()


def _make_folder(folder: Path, undo: ExitStack) -> None:
    for missing in reversed([path for path in (folder, *folder.parents) if not path.exists()]):
        if not missing.exists():  # "a/.." exists once "a" does
            missing.mkdir()
            undo.callback(missing.rmdir)


def _move(source: Path, target: Path, undo: ExitStack) -> None:
    source.rename(target)
    undo.callback(target.rename, source)
