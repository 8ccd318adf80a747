"""Files appear whole or not at all."""

import os
import stat

import pytest

from agvbms_host import InputError
from agvbms_host._files.atomic import refuse_overwriting, write_text, write_whole


def write_half(path):
    with write_whole(path) as temporary:
        temporary.write_text("half")
        raise KeyboardInterrupt


def test_an_interruption_keeps_the_old_file_and_leaves_nothing_else(tmp_path):
    old = tmp_path / "old.txt"
    old.write_text("old")
    for path in (old, tmp_path / "new" / "folder" / "new.txt"):
        with pytest.raises(KeyboardInterrupt):
            write_half(path)
    assert list(tmp_path.iterdir()) == [old]
    assert old.read_text() == "old"


def test_replacing_keeps_links_and_permissions(tmp_path):
    target, link = tmp_path / "target", tmp_path / "link"
    target.touch(0o600)
    link.symlink_to(target)
    write_text(link, "new")
    assert link.is_symlink()
    assert (target.read_text(), stat.S_IMODE(target.stat().st_mode)) == ("new", 0o600)


def test_a_pipe_is_written_to_and_not_replaced(tmp_path):
    pipe = tmp_path / "pipe"
    os.mkfifo(pipe)
    reading = os.open(pipe, os.O_RDONLY | os.O_NONBLOCK)
    write_text(pipe, "through")
    assert os.read(reading, 100) == b"through"
    os.close(reading)


def test_an_impossible_place_is_refused(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(InputError, match="cannot be written"):
        write_text(tmp_path / "file" / "below.txt", "")
    with pytest.raises(InputError, match="is a folder"):
        write_text(tmp_path, "")


def test_an_input_is_recognised_under_another_name(tmp_path):
    log, alias = tmp_path / "log.csv", tmp_path / "alias.csv"
    log.touch()
    refuse_overwriting([alias], [log])
    alias.hardlink_to(log)
    with pytest.raises(InputError, match="destroy the input"):
        refuse_overwriting([alias], [log])
