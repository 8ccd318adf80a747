"""The rest of the table of faults: what can happen to the runner's own process."""

import errno
import os
import resource
import signal
import sys

import pytest
from tests.support.benches import ALARM, duty, read_whole_rows
from tests.support.live_bench import LiveRun, is_running, wait_for

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="these need /proc and prlimit")


@pytest.fixture
def live(tmp_path):
    """A run that has drawn 2 A for a second, and would for ten minutes."""
    with LiveRun(tmp_path, duty((600, 2.0)), "scpi-load") as run:
        run.wait_until_drawn(2.0)
        wait_for(lambda: ",2.0" in (run.folder / "samples.csv").read_text())
        yield run


def assert_recording_intact(run):
    samples = read_whole_rows(run.folder / "samples.csv")
    assert samples["current_a"].max() == pytest.approx(2.0)
    assert len(read_whole_rows(run.folder / "log.csv")["time_s"]) > 2


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM], ids=lambda one: one.name)
def test_a_signal_to_every_process_switches_off_and_none_interrupts_that(live, number):
    os.kill(live.watchdog_pid, number)
    live.process.send_signal(number)
    live.process.send_signal(number)
    assert live.process.wait(120) == 128 + number
    assert not live.drawing
    assert live.record["ending"]["message"] == f"stopped by {number.name}"
    assert live.record["off_doubts"] == []
    assert not is_running(live.watchdog_pid)
    assert (live.folder / "report.html").exists()
    assert_recording_intact(live)


@pytest.mark.parametrize("name", ["SIGHUP", "SIGQUIT", "SIGTSTP"])
def test_a_closed_terminal_and_the_other_keys_switch_off_too(replay, name):
    number = getattr(signal, name)
    before = signal.signal(number, lambda *_: pytest.fail("the bench did not take the signal"))
    try:
        run = replay(at={20: lambda _: signal.raise_signal(number)})
    finally:
        signal.signal(number, before)
    assert (run.exit_code, run.really_off) == (128 + number, True)
    run.assert_recording_intact(until_s=17)


def test_the_watchdog_switches_off_after_sigkill(live):
    os.killpg(live.process.pid, signal.SIGKILL)
    wait_for(lambda: not is_running(live.watchdog_pid))
    assert not live.drawing
    assert live.record["ending"]["reason"] == "killed"
    assert (live.record["guardian"]["switched_off"], live.record["passed"]) == (True, False)
    assert "The instruments confirm that they are off" in live.said
    assert_recording_intact(live)


def test_the_watchdog_raises_the_alarm_and_waits_for_a_pulled_cable(live):
    live.process.send_signal(signal.SIGSTOP)
    live.rig.fail(live.load, "disconnection")
    live.process.kill()
    wait_for(lambda: ALARM in live.said)
    assert live.drawing
    assert live.record["off_doubts"]
    live.rig.recover(live.load)
    wait_for(lambda: not is_running(live.watchdog_pid))
    assert not live.drawing
    assert live.record["guardian"]["switched_off"]


def test_the_watchdog_switches_off_for_a_runner_that_hangs(live):
    live.process.send_signal(signal.SIGSTOP)
    wait_for(lambda: "the runner hangs" in live.said)
    assert not live.drawing
    switchings = len(live.load.history)
    live.process.send_signal(signal.SIGCONT)
    assert live.process.wait(120) == 3
    assert not any(amps for _, amps in live.load.history[switchings:])
    assert_recording_intact(live)


def test_a_run_does_not_go_on_without_its_watchdog(live):
    os.kill(live.watchdog_pid, signal.SIGKILL)
    assert live.process.wait(120) == 3
    assert not live.drawing
    assert live.record["ending"]["reason"] == "guardian_lost"


def test_files_that_take_no_more_end_the_run(live):
    size = (live.folder / "samples.csv").stat().st_size
    resource.prlimit(live.process.pid, resource.RLIMIT_FSIZE, (size, size))
    assert live.process.wait(120) == 3
    assert not live.drawing
    assert_recording_intact(live)
    wait_for(lambda: not is_running(live.watchdog_pid))


def test_a_disk_that_fills_in_mid_line_leaves_whole_rows_and_a_report(replay, monkeypatch):
    write = os.write

    def write_what_fits(descriptor, data):
        if not os.readlink(f"/proc/self/fd/{descriptor}").endswith(".csv"):  # noqa: PTH115
            return write(descriptor, data)
        if len(data) > 10:
            return write(descriptor, data[:-10])
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    run = replay(at={20: lambda _: monkeypatch.setattr(os, "write", write_what_fits)})
    assert (run.exit_code, run.reason, run.really_off) == (3, "disk", True)
    assert "No space left on device" in run.stderr
    assert run.record["ending"]["time_s"] < 21
    for name in ("samples.csv", "log.csv"):
        assert read_whole_rows(run.folder / name)["time_s"][-1] > 17
    assert {path.name for path in run.folder.iterdir()} == {
        *("samples.csv", "log.csv", "run.json", "junit.xml", "report.html")
    }


def test_a_second_run_is_refused_and_off_says_that_the_first_may_go_on(live, cli, tmp_path):
    second = cli(
        *("bench", "replay", tmp_path / "duty.csv", "--profile", "panasonic-18650pf"),
        *("--bench", live.bench, "-o", tmp_path / "second"),
    )
    assert second.exit_code == 3
    assert "another program is using it" in second.stderr
    assert live.drawing
    live.process.send_signal(signal.SIGSTOP)  # or the two would take each other's replies
    off = cli("bench", "off", "--bench", live.bench)
    assert off.exit_code == 3
    assert "may switch on again" in off.stderr
    assert not live.drawing


@pytest.fixture
def sigterm():
    """Sends it to this process; the test fails unless the bench takes it."""
    before = signal.signal(signal.SIGTERM, lambda *_: pytest.fail("the bench did not take it"))
    yield lambda *_: signal.raise_signal(signal.SIGTERM)
    signal.signal(signal.SIGTERM, before)


def test_a_signal_during_the_last_switching_off_is_not_lost(replay, sigterm):
    """Or a script would go on to its next run."""
    run = replay(log=duty((10, 1.0)), at={16.5: sigterm})
    assert run.record["stages"][0]["finished"]
    assert (run.exit_code, run.really_off) == (128 + signal.SIGTERM, True)


def test_a_signal_does_not_cut_short_the_report_of_an_alarm(replay, monkeypatch, sigterm):
    monkeypatch.setattr(
        "agvbms_hil._bench.output.results.html_page", lambda *_: sigterm() or "page"
    )
    run = replay("--inject", "load:silence@10")
    assert run.exit_code == 3
    assert ALARM in "".join(run.stderr.splitlines()[-6:])
