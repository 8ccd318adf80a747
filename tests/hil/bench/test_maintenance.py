"""`agvbms bench find` and `off`, and the emulators as users' own tests get them."""

import json
import subprocess
import sys
import textwrap
from contextlib import closing

import pytest
import serial
from tests.support.benches import ALARM, LOADS, RESISTORS_OHM, SUPPLIES, table
from tests.support.live_bench import wait_for

from agvbms_hil._bench.discovery import probe
from agvbms_hil._bench.setup.bench_file import read_bench_file
from agvbms_hil._emulators.rig import Rig
from agvbms_hil._emulators.timeline import VirtualTimeline
from agvbms_hil._instruments.connection import Connection
from agvbms_host._simulation.battery import PackDesign


@pytest.fixture
def rig():
    with Rig(PackDesign("nicd", 6, 2.4), 1.0, VirtualTimeline()) as made:
        yield made


@pytest.mark.parametrize(
    ("driver", "baud"),
    [*((name, None) for name in (*LOADS, *SUPPLIES)), ("bk8500", 38400), ("kel103", 9600)],
)
def test_find_knows_each_instrument_and_switches_nothing_on(rig, driver, baud):
    device = rig.add_device(Connection(driver, "", baud, resistors_ohm=RESISTORS_OHM))
    (found,) = probe(device.wire.port, rig.timeline)
    assert (found.connection.driver, found.connection.baud) == (driver, device.wire.baud)
    assert not found.on
    assert device.history == []


def test_find_gives_up_on_a_silent_port(rig):
    device = rig.add_device(Connection("kel103", ""))
    rig.fail(device, "silence")
    assert probe(device.wire.port, rig.timeline) == []
    assert rig.timeline.now_s() < 30


def test_find_writes_a_bench_file_that_reads_back_and_never_replaces_one(cli, tmp_path):
    path = tmp_path / "bench.toml"
    found = cli("bench", "find", "--simulate", "--json", "-o", path).json()["found"]
    assert [one["role"] for one in found] == ["load", "supply", "shunt"]
    bench = read_bench_file(path)
    assert (bench.load.driver, bench.supply.driver) == ("rigol-dl3000", "ka3005p")
    assert "Choose a new name" in cli("bench", "find", "--simulate", "-o", path).refusal()


def test_find_names_what_is_no_port(cli, tmp_path):
    (tmp_path / "notes").write_text("keep")
    done = cli("bench", "find", tmp_path / "absent", tmp_path / "notes", "--json")
    assert done.exit_code == 3
    assert len(json.loads(done.stdout)["problems"]) == 2
    assert (tmp_path / "notes").read_text() == "keep"


def test_off_confirms_or_raises_the_alarm(cli, emulated_bench, tmp_path):
    load = emulated_bench().add("rigol-dl3000")
    (tmp_path / "bench.toml").write_text(table("rigol-dl3000", load.port, "timeout_s = 5"))
    with closing(serial.Serial(load.port, 9600)) as port:
        port.write(b":SOUR:INP:STAT ON\n")
        wait_for(lambda: load.on)
    assert cli("bench", "off", "--bench", tmp_path / "bench.toml").exit_code == 0
    assert not load.on
    load.fail("disconnection")
    done = cli("bench", "off", "--bench", tmp_path / "bench.toml")
    assert done.exit_code == 3
    assert ALARM in done.stderr


def test_the_documented_test_passes_in_a_project_of_its_own(repository, tmp_path):
    page = (repository / "docs" / "reference" / "bench-instruments.md").read_text()
    section = page.partition("## Emulators in your own tests")[2]
    example = section.partition("```python\n")[2].partition("```")[0]
    (tmp_path / "test_mine.py").write_text(textwrap.dedent(example))
    done = subprocess.run(
        [sys.executable, "-m", "pytest", "-q", "-p", "no:cacheprovider"],
        cwd=tmp_path,
        capture_output=True,
        text=True,
        check=False,
    )
    assert "1 passed" in done.stdout, done.stdout
