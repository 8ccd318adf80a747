"""The flashed application under real MicroPython, for a long time in a board's heap."""

import pytest
from tests.benchmarks.board import INA228, PACK, PICO_HEAP_KB, THERMISTOR, Probe, dead_broker

from agvbms_host._vehicle.telemetry.lines import MessageDecoder

# A float in the state is a shared constant or a box of its own, so the heap wavers a little.
WAVER_BYTES = 1024
EMULATOR_KB = 21  # of the heap, which a board does not have to give
EVERY_S = 30
TLS_BUFFER_BYTES = 17 * 1024


@pytest.fixture(scope="module")
def program(require_tool):
    require_tool("mpy-cross")
    return require_tool("micropython32", "tests/benchmarks/install_micropython32.sh ~/.local/bin")


@pytest.fixture(scope="module")
def probe(program, tmp_path_factory):
    """Everything on, with a sensor that fails every 50 minutes and a broker that never answers."""
    with dead_broker() as mqtt:
        tables = f"{INA228}sample_hz = 1\n{THERMISTOR}{mqtt}backlog = 60\n"
        toml = f"{PACK}{tables}[telemetry]\nevery_s = {EVERY_S}\n"
        yield Probe(tmp_path_factory.mktemp("long") / "board", toml)


@pytest.mark.parametrize(
    "seconds", [3 * 3600, pytest.param(30 * 86400, marks=pytest.mark.soak)], ids=["3 h", "30 days"]
)
def test_the_heap_ends_where_it_began(probe, program, seconds):
    found = probe.run(program, PICO_HEAP_KB + EMULATOR_KB, seconds)
    print({name: value for name, value in found.items() if name != "modules"})
    assert found["emulator"] >= 1024 * EMULATOR_KB, "the heap is larger than a Pico's"
    assert abs(found["growth"]) < WAVER_BYTES
    assert found["uptime_s"] == found["true_s"] > seconds
    assert found["longest_unfed_s"] <= 1

    decoder, count, problems = MessageDecoder(), 0, set()
    with (probe.folder / "output.txt").open("rb") as output:
        for line in output:
            for message in decoder.feed(line):
                assert (message["sequence"], message["overruns"]) == (count, 0)
                assert message["soc_low"] <= message["soc"] <= message["soc_high"]
                problems.update(message["problems"])
                count += 1
    assert count == found["uptime_s"] // EVERY_S
    assert {"sensor_missing", "sensor_reset", "backlog_full"} <= problems
    assert not {"sensor_failed", "link_failed", "store_failed"} & problems


def test_a_small_leak_would_be_seen(probe, program):
    assert probe.run(program, 512, 1500, leak_every_s=10)["growth"] > WAVER_BYTES


def test_loading_leaves_the_free_heap_in_one_piece(probe, program):
    """Strewn with small objects, a Pico's heap had 100 KB free and no room for the next module."""
    heap_kb = PICO_HEAP_KB + EMULATOR_KB + 32  # with MQTT, a Pico itself has no room for TLS
    assert probe.run(program, heap_kb, 150)["longest_free_run"] > TLS_BUFFER_BYTES


def test_only_what_is_configured_is_imported(program, tmp_path):
    modules = Probe(tmp_path / "board", PACK + INA228).run(program, PICO_HEAP_KB, 20)["modules"]
    assert "agvbms._sensors.ina" in modules
    unused = ("mqtt", "wifi", "backlog", "vedirect", "analog", "recorded", "_vehicle.stream")
    assert not [name for name in modules if any(word in name for word in unused)]
    assert "agvbms._typing" not in modules
