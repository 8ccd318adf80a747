"""`agvbms flash`, through mpremote, onto real MicroPython behind a pty."""

import contextlib
import os
import platform
import random
import select
from dataclasses import replace

import numpy as np
import polars as pl
import pytest
import serial

from agvbms._saved.slots import Slots
from agvbms_host._errors import InputError, ToolError
from agvbms_host._logs.reader import read_log
from agvbms_host._vehicle.config.configuration import read_configuration
from agvbms_host._vehicle.config.stream import StreamDecoder
from agvbms_host._vehicle.flash import connection, image, update
from agvbms_host._vehicle.flash.platforms import Identity, check_platform, platform_warnings
from agvbms_host._vehicle.flash.slots import slot_in_use

DRIVE = [(1, 2.0, 3.8, 25.0)] * 12


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def add(configuration, text, top=""):
    configuration.write_text(top + configuration.read_text() + text)


@pytest.mark.parametrize(
    "seconds", [1500, pytest.param(None, marks=pytest.mark.soak)], ids=["start", "whole"]
)
def test_a_flashed_board_agrees_with_replay_on_a_measured_log(
    board, flash, cli, measured_data, tmp_path, seconds
):
    log = read_log(measured_data / "panasonic_18650pf" / "25c_cycle3.csv.gz")
    ends_s = np.round(log.time_s - log.time_s[0] + 1.0, 3)[:seconds]
    readings = log.current_a, log.voltage_v, log.temperature_c
    rows = list(zip(np.diff(ends_s, prepend=0.0), *readings, strict=False))
    native = pl.DataFrame(rows, ["span_s", "current_a", "voltage_v", "temperature_c"], orient="row")
    native.drop("span_s").with_columns(time_s=ends_s).write_csv(tmp_path / "log.csv")
    replay = ("replay", tmp_path / "log.csv", "--profile", "panasonic-18650pf")
    assert cli(*replay, "-o", tmp_path / "out.csv", "--runtime", "python").exit_code == 0
    expected = pl.read_csv(tmp_path / "out.csv")

    done = flash(board, "--no-wait", "--json").json()
    assert (done["readings"], done["native"]) == (None, platform.machine() == "x86_64")
    messages = board.restarted(2).messages(rows)
    soc = np.array([message["soc"] for message in messages], float)[ends_s.astype(int) - 1]
    difference = np.abs(soc - expected["soc"].to_numpy())
    print(f"largest difference {100 * difference.max():.4f} points over {len(soc)} rows")
    assert difference.max() < 0.001
    assert soc[0] - soc[-1] > 0.08
    assert [message["sequence"] for message in messages] == list(range(len(messages)))
    assert not [message for message in messages if message["problems"] or message["overruns"]]


def test_an_update_feeds_the_running_watchdog_and_keeps_the_saved_state(
    make_board, flash, configuration
):
    # At this rate the copy lasts several times as long as the watchdog waits.
    with make_board(baud=38_400) as board:
        board.install(configuration)
        before = board.messages([(1, 3.0, 3.75, 25.0)] * 60)[-1]
        done = flash(board, "--vehicle-id", "agv-2", "--no-wait", "--json").json()
        assert board.received_bytes * 10 / 38_400 > 3 * 8
        kept = Slots(str(board.folder / "agvbms-state")).read()
        after = board.restarted(3).messages([(1, 3.0, 3.75, 25.0)])[0]
        assert (board.watchdog_resets, done["slot"], after["vehicle_id"]) == (
            0,
            "agvbms-b",
            "agv-2",
        )
        assert after["discharged_ah"] == pytest.approx(61 * 3 / 3600, abs=0.001)
        assert kept.soc == pytest.approx(before["soc"], abs=1e-5)
        assert before["soc_low"] < after["soc"] < before["soc_high"]

        # The other slot has all but the new name, and something that must not shadow a module.
        (board.folder / "agvbms-a" / "agvbms" / "saved.py").write_text("raise SystemExit")
        board.hold(3.0, 3.75, 25.0, speed=5)
        done = flash(board, "--vehicle-id", "agv-3", "--json", "--bytecode").json()
        assert (done["copied_files"], done["readings"]["vehicle_id"]) == (1, "agv-3")


@pytest.mark.parametrize(
    "cuts", [2, pytest.param(60, marks=pytest.mark.soak)], ids=["a few", "many"]
)
def test_a_power_cut_at_any_byte_of_an_update_leaves_a_board_that_boots(
    board, flash, configuration, cuts
):
    board.install(configuration)
    chance, running = random.Random(5), "agv-1"
    # An update with little to copy spends its bytes on the trial and the switch.
    places = [40_000] + [chance.randrange(100, 9000) for _ in range(cuts - 1)]
    cut_short = 0
    for index, place in enumerate(places):
        board.messages(DRIVE[:1])
        board.cut_power_at_byte = board.received_bytes + place
        done = flash(board, "--vehicle-id", f"new-{index}", "--no-wait")
        board.cut_power_at_byte = None
        board.power_on()
        message = board.messages(DRIVE)[-1]
        assert message["vehicle_id"] in (
            {running, f"new-{index}"} if done.exit_code else {f"new-{index}"}
        )
        assert "state_lost" not in message["problems"]
        assert done.exit_code in (0, 3)
        cut_short += done.exit_code == 3
        running = message["vehicle_id"]
        if index == 0:
            assert (done.exit_code, running) == (3, "agv-1")
            resumed = flash(board, "--no-wait", "--json").json()
            assert 0 < resumed["copied_files"] < resumed["files"]
            board.power_on()
    print(f"{cut_short} of {cuts} updates were cut short")
    assert cut_short > cuts // 2, "most cuts came after the update's end"


def test_a_host_that_goes_away_leaves_the_watchdog_to_restart_the_gauge(board, configuration):
    board.install(configuration)
    board.messages(DRIVE)
    with connection.stopped_board(board.port) as stopped:
        stopped.run("guard()\ndog = __import__('machine').WDT(timeout=500)")
        stopped.is_lost = True
    assert board.wait_until(lambda: board.watchdog_resets == 1)
    assert board.messages(DRIVE)[-1]["discharged_ah"] == pytest.approx(24 * 2 / 3600, abs=0.001)


def test_a_file_that_arrives_damaged_is_found_and_never_run(
    board, flash, configuration, monkeypatch
):
    board.install(configuration)
    board.messages(DRIVE)
    encode = update.base64.b64encode
    monkeypatch.setattr(update.base64, "b64encode", lambda piece: encode(piece[:-1] + b"\xa5"))
    done = flash(board, "--vehicle-id", "agv-2")
    assert (done.exit_code, done.stdout) == (3, "")
    assert "reads back wrong" in done.stderr
    assert board.restarted(3).messages(DRIVE)[-1]["vehicle_id"] == "agv-1"


def test_firmware_that_does_not_fit_in_ram_is_not_switched_to(make_board, flash):
    with make_board(heap_kb=150) as board:
        done = flash(board)
    assert done.exit_code == 3
    assert "too little RAM" in done.stderr
    assert not (board.folder / "main.py").exists()


def test_another_programs_main_is_kept_and_a_missing_sensor_is_told(board, flash, configuration):
    (board.folder / "main.py").write_text("print('mine')\n")
    assert "--replace-main" in flash(board).refusal()
    assert list(contents(board.folder).values()) == [b"print('mine')\n"]
    add(configuration, "address = 0x45\n")
    board.restarted(2).hold(0.0, 3.7, speed=5)
    done = flash(board, "--replace-main")
    assert (done.exit_code, done.stdout) == (0, "Flashed agv-1.\n")
    assert "warning: the board reports sensor_missing. Nothing answers" in done.stderr
    assert (board.folder / "main-before-agvbms.py").read_text() == "print('mine')\n"


def test_what_a_host_sends_unasked_is_thrown_away(board, configuration):
    """Left in a Pico's buffer, it would keep out the Ctrl-C with which an update begins."""
    board.install(configuration)
    board.messages(DRIVE[:1])

    def is_waiting():
        return bool(select.select([board._terminal_end], [], [], 0)[0])

    with serial.Serial(board.port) as line:
        line.write(b"AT+GCAP\r" * 100)
        assert board.wait_until(lambda: board.received_bytes == 800 and is_waiting())
    assert board.messages(DRIVE)[-1]["problems"] == []
    assert not is_waiting()


def test_a_board_without_a_network_is_told_to_use_the_bridge(board, flash, configuration):
    board.install(configuration)
    board.messages(DRIVE[:1])
    (board.folder / "socket.py").write_text("raise ImportError(\"no module named 'socket'\")")
    add(configuration, '[mqtt]\nhost = "127.0.0.1"\n')
    done = flash(board)
    assert (done.exit_code, "use `agvbms bridge`" in done.stderr) == (3, True)
    assert board.restarted(3).messages(DRIVE)[-1]["problems"] == []


BOARDS = {
    "rp2": Identity("rp2", "Raspberry Pi Pico with RP2040", (1, 29, 0), 0x1306),
    "pico w": Identity("rp2", "Raspberry Pi Pico W with RP2040", (1, 29, 0), 0x1306),
    "pico 2": Identity("rp2", "Raspberry Pi Pico2 with RP2350", (1, 29, 0), 0x1F06),
    "esp32": Identity("esp32", "Generic ESP32 module with ESP32", (1, 29, 0), 0x2B06),
}
WIFI = '[mqtt]\nhost = "127.0.0.1"\n[wifi]\nssid = "floor"\n'
INA = 'type = "ina228"\nshunt_ohm = 0.005\nmax_current_a = 10\n'
ADC = (
    'type = "adc"\nshunt_ohm = 0.005\namplifier_gain = 20\nzero_v = 1.65\ncurrent_pin = 27\n'
    "divider_bottom_ohm = 1e4\n"
)


@pytest.mark.parametrize(
    ("platform", "keys", "words"),
    [
        ("rp2", f"{INA}sda_pin = 5\nscl_pin = 4", "no I2C bus with SDA on GPIO 5"),
        ("rp2", f"{INA}sda_pin = 6\nscl_pin = 7", "`bus = 1`"),
        ("rp2", f"{INA}sda_pin = 6\nscl_pin = 7\nbus = 1", None),
        ("esp32", f"{INA}sda_pin = 21\nscl_pin = 22", None),
        ("rp2", 'type = "vedirect"\ntx_pin = 0\nrx_pin = 1', "`uart = 0`"),
        ("rp2", 'type = "vedirect"\ntx_pin = 9\nrx_pin = 8', "no UART"),
        ("rp2", 'type = "vedirect"\ntx_pin = 8\nrx_pin = 9', None),
        ("rp2", 'type = "vedirect"\ntx_pin = 6\nrx_pin = 7', "no UART"),
        ("pico 2", 'type = "vedirect"\ntx_pin = 6\nrx_pin = 7', None),
        ("rp2", f"{ADC}voltage_pin = 29\ndivider_top_ohm = 6e3\nmax_current_a = 15", None),
        ("pico w", f"{ADC}voltage_pin = 29\ndivider_top_ohm = 6e3\nmax_current_a = 15", "radio"),
        ("rp2", f"{ADC}voltage_pin = 3\ndivider_top_ohm = 1e4\nmax_current_a = 5", "has no ADC"),
        ("rp2", f"{ADC}voltage_pin = 28\ndivider_top_ohm = 6e3\nmax_current_a = 15", None),
        ("esp32", f"{ADC}voltage_pin = 28\ndivider_top_ohm = 6e3\nmax_current_a = 5", "2.45 V"),
        ("esp32", f"{ADC}voltage_pin = 28\ndivider_top_ohm = 1e4\nmax_current_a = 15", "saturates"),
    ],
)
def test_pins_and_ranges_are_held_against_the_kind_of_board(configuration, platform, keys, words):
    configuration.write_text(configuration.read_text().partition("type =")[0] + keys)
    config = read_configuration(configuration, "board")
    with pytest.raises(InputError, match=words) if words else contextlib.nullcontext():
        check_platform(config, BOARDS[platform], "vehicle.toml")


@pytest.mark.parametrize(("pin", "words"), [(26, "from 32 to 39"), (34, None)])
def test_an_esp32_on_wifi_cannot_read_its_second_adc(configuration, pin, words):
    configuration.write_text(configuration.read_text().replace("pin = 26", f"pin = {pin}"))
    add(configuration, WIFI)
    config = read_configuration(configuration, "board")
    with pytest.raises(InputError, match=words) if words else contextlib.nullcontext():
        check_platform(config, BOARDS["esp32"], "vehicle.toml")
    assert "no PSRAM" in platform_warnings(config, BOARDS["esp32"], 60_000)[0]
    assert not platform_warnings(config, BOARDS["esp32"], 4_000_000)


def test_releases_that_hang_without_usb_are_warned_of(configuration):
    config = read_configuration(configuration, "board")
    releases = [(1, 23, 0), (1, 24, 0), (1, 25, 0), (1, 26, 0), (1, 26, 1), (1, 29, 0)]
    boards = [replace(BOARDS["rp2"], version=release) for release in releases]
    warned = [board.micropython for board in boards if platform_warnings(config, board, 99_000)]
    assert warned == ["1.24.0", "1.25.0", "1.26.0"]


def test_a_board_that_cannot_have_native_code_gets_bytecode_and_the_reason(configuration):
    config = read_configuration(configuration, "board")
    assert [board.architecture for board in BOARDS.values()] == [
        *("armv6m", "armv6m", "armv7emsp", "xtensawin")
    ]
    portable = image.application_modules(config).files
    for board, reason in (
        (BOARDS["esp32"], "armv6m"),
        (replace(BOARDS["rp2"], mpy=0x1206), "loads no native module"),
    ):
        modules = image.application_modules(config, board)
        assert (modules.native, modules.files, reason in modules.fallback) == (
            False,
            portable,
            True,
        )


def test_the_radio_is_started_before_the_gauge_is_loaded(board, flash, configuration):
    add(configuration, WIFI)
    (board.folder / "network.py").write_text(
        "import sys\nSTA_IF = 0\nopen('loaded', 'w').close() if 'agvbms' in sys.modules else "
        "open('first', 'w').close()"
    )
    assert flash(board, "--bytecode", "--no-wait", "--json").json()["native"] is False
    assert (board.folder / "first").exists()
    assert not (board.folder / "loaded").exists()


def test_the_boot_file_of_version_1_is_recognised():
    assert slot_in_use(b"# agvbms boot 1, slot agvbms-b\n# `agvbms flash` repl") == "agvbms-b"
    assert slot_in_use(b"import agvbms\n") is None


@pytest.mark.parametrize(
    ("version", "mpy_version", "words"), [((1, 19, 1), 6, "1.23 or later"), ((2, 0, 0), 7, "==2.0")]
)
def test_a_micropython_that_cannot_run_it_is_refused(version, mpy_version, words):
    with pytest.raises(ToolError, match=words):
        update._check_release("port", version, mpy_version, {"agvbms/__init__.mpy": b"M\x06"})


def test_an_illustrative_profile_is_refused_before_the_port_is_touched(cli, configuration):
    text = configuration.read_text().replace("panasonic-18650pf", "illustrative-nmc-25v")
    configuration.write_text(text)
    assert "illustrative" in cli("flash", configuration, "--port", "none").refusal()


def test_check_needs_no_board_and_flashing_needs_a_port(cli, configuration, tmp_path):
    assert cli("flash", configuration, "--check", "--json").json()["bytes"] > 50_000
    assert "--port is missing" in cli("flash", configuration).refusal()
    done = cli("flash", configuration, "--port", tmp_path / "none")
    assert (done.exit_code, done.stdout) == (3, "")
    assert "cannot be opened" in done.stderr


def test_a_port_with_no_micropython_ends_in_a_message(cli, configuration, monkeypatch):
    monkeypatch.setattr(connection, "_PROMPT_TIMEOUT_S", 0.02)
    ours, theirs = os.openpty()
    done = cli("flash", configuration, "--port", os.ttyname(theirs))
    os.close(ours)
    os.close(theirs)
    assert done.exit_code == 3
    assert "no MicroPython answers" in done.stderr


@pytest.mark.parametrize("with_gauge", [False, True])
def test_a_board_streams_every_sample_at_100_hz(board, configuration, with_gauge):
    add(configuration, "sample_hz = 100\n", "stream = true\nmax_v = 4.2\n")
    if not with_gauge:
        configuration.write_text(configuration.read_text().replace("profile =", "#"))
    board.install(configuration)
    decoder, samples, heard = StreamDecoder(), [], bytearray()

    def is_enough(data):
        heard.extend(data)
        samples.extend(decoder.feed(data))
        return len(samples) >= 1000

    board.output([(0.5, 10.0 * (k % 2), 3.7, 31.0) for k in range(20)], is_enough)
    assert [sample[:2] for sample in samples] == [(k, (k + 1) / 100) for k in range(1000)]
    assert np.mean([sample.current_a for sample in samples]) == pytest.approx(5.0, abs=0.02)
    assert samples[-1][3:] == pytest.approx((3.7, 31.0), abs=0.02)
    assert (heard.count(b"${") >= 9) == with_gauge
    assert decoder.damaged == 0


@pytest.mark.parametrize("sensor", ["vedirect", "ina226", "adc", "log"])
def test_every_other_sensor_runs_under_micropython(board, configuration, sensor):
    (configuration.parent / "log.csv").write_text(
        "time_s,current_a,voltage_v\n" + "".join(f"{k},2.0,3.8\n" for k in range(30))
    )
    shunt = "shunt_ohm = 0.005\nmax_current_a = 10\n"
    keys = {
        "vedirect": "rx_pin = 9\ntx_pin = 8\n",
        "ina226": f"{shunt}sda_pin = 4\nscl_pin = 5\n",
        "adc": f"{shunt}amplifier_gain = 20\nzero_v = 1.65\ncurrent_pin = 27\nvoltage_pin = 28\n"
        "divider_top_ohm = 1e4\ndivider_bottom_ohm = 1e4\n",
        "log": 'file = "log.csv"\n',
    }
    start = configuration.read_text().partition("type =")[0]
    configuration.write_text(f'{start}type = "{sensor}"\n{keys[sensor]}')
    board.install(configuration)
    last = board.messages(DRIVE)[-1]
    readings = [last[name] for name in ("current_a", "voltage_v", "temperature_c")]
    assert readings == pytest.approx([2.0, 3.8, 25.0], abs=0.02)
    assert last["problems"] == last["faults"] == []
