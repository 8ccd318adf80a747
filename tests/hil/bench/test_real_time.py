"""On the real clock: the benchmark's own run, and the firmware as the shunt board."""

from tests.benchmarks.bench import measure
from tests.support.benches import CELL
from tests.support.board import EmulatedBoard
from tests.support.live_bench import wait_for

from agvbms_hil._bench.discovery import _listen
from agvbms_hil._instruments.clock import RealClock


def test_a_real_time_run_keeps_every_sample_at_100_hz(tmp_path):
    timing = measure(tmp_path, "rigol-dl3000", seconds=3)
    assert timing.samples > 400
    assert timing.lost == 0
    assert len(timing.errors_s)


def test_the_documented_board_is_found_as_a_shunt_and_as_a_gauge(
    repository, tmp_path, require_tool
):
    require_tool("micropython")
    require_tool("mpy-cross")
    text = (repository / "docs" / "guide" / "bench.md").read_text().partition("```toml\n")[2]
    (tmp_path / "vehicle.toml").write_text(f'profile = "{CELL}"\n' + text.partition("```")[0])
    found = {}

    def has_both_roles():
        found.update({one.role: one.identity for one in _listen(board.port, RealClock())})
        return len(found) == 2

    with EmulatedBoard(tmp_path / "board") as board:
        board.install(tmp_path / "vehicle.toml")
        board.hold(1.0, 3.7, 25.0)
        wait_for(has_both_roles)
    assert found == {
        "shunt": "agvbms board at 3.70 V, with a thermistor",
        "gauge": "agvbms gauge bench",
    }
