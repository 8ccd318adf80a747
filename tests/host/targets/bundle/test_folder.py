"""A bundle is written whole or not at all, and spares the user's files."""

import errno
import json
from pathlib import Path

import pytest

from agvbms_host._errors import InputError
from agvbms_host._targets.bundle.folder import MANIFEST, write_bundle

FIRST = {"a.c": b"one\n", "old/b.py": b"two\n"}
SECOND = {"a.c": b"three\n", "new/c.py": b"four\n"}


def contents(folder):
    return {
        path.relative_to(folder).as_posix(): path.is_file() and path.read_bytes()
        for path in folder.rglob("*")
    }


def test_a_new_bundle_replaces_the_old_one_and_nothing_else(tmp_path):
    (tmp_path / "main.c").write_bytes(b"mine")
    write_bundle(tmp_path, FIRST)
    (tmp_path / "a.c").write_bytes(b"one\r\n")  # as Git checks it out on Windows
    write_bundle(tmp_path, SECOND)
    found = contents(tmp_path)
    assert json.loads(found.pop(MANIFEST))["files"].keys() == SECOND.keys()
    assert found == {**SECOND, "new": False, "main.c": b"mine"}


def test_an_edited_file_that_is_no_longer_needed_stays(tmp_path):
    write_bundle(tmp_path, FIRST)
    (tmp_path / "old/b.py").write_bytes(b"edited")
    write_bundle(tmp_path, SECOND)
    assert (tmp_path / "old/b.py").read_bytes() == b"edited"


@pytest.mark.parametrize("bundled_before", [False, True])
@pytest.mark.parametrize(
    ("name", "message"),
    [("a.c", "would be overwritten"), (MANIFEST, "is damaged"), ("new", "cannot be written")],
)
def test_a_file_of_the_user_stops_the_bundle(tmp_path, bundled_before, name, message):
    if bundled_before:
        write_bundle(tmp_path, FIRST)
    (tmp_path / name).write_bytes(b"mine")
    before = contents(tmp_path)
    with pytest.raises(InputError, match=message):
        write_bundle(tmp_path, SECOND)
    assert contents(tmp_path) == before


def test_a_file_is_not_taken_for_a_folder(tmp_path):
    (tmp_path / "out").write_bytes(b"mine")
    with pytest.raises(InputError, match="is not a folder"):
        write_bundle(tmp_path / "out", FIRST)


def test_a_manifest_cannot_remove_a_file_outside_its_folder(tmp_path):
    write_bundle(tmp_path / "out", FIRST)
    (tmp_path / "b.py").write_bytes(FIRST["old/b.py"])
    manifest = tmp_path / "out" / MANIFEST
    manifest.write_text(manifest.read_text().replace("old/b.py", "../b.py"))
    write_bundle(tmp_path / "out", SECOND)
    assert (tmp_path / "b.py").exists()


@pytest.mark.parametrize("failing_move", range(3))
@pytest.mark.parametrize("bundled_before", [False, True])
def test_a_failure_part_way_leaves_all_as_it_was(
    tmp_path, monkeypatch, bundled_before, failing_move
):
    folder = tmp_path / "deep" / "out"
    if bundled_before:
        write_bundle(folder, FIRST)
    before, moves, rename = contents(tmp_path), iter(range(99)), Path.rename

    def unreliable(source, target):
        if next(moves) == failing_move + 3 * bundled_before:
            raise OSError(errno.ENOSPC, "No space left on device")
        return rename(source, target)

    monkeypatch.setattr(Path, "rename", unreliable)
    with pytest.raises(InputError, match="No space left"):
        write_bundle(folder, SECOND)
    assert contents(tmp_path) == before
