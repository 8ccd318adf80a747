"""`agvbms calibrate`: the first calibration of the guide, and what it refuses."""

import pytest

from agvbms_host._errors import InputError, ToolError
from agvbms_host._vehicle.calibrate.corrections import corrections


def test_zero_gain_and_sign_are_found_and_then_read_true(board, cli, configuration):
    # Sense wires swapped, a shunt 3 % high, and 150 microvolts of offset.
    fitted = board.wiring | {"sensor": {"type": "ina228", "shunt_ohm": -0.00515, "offset_v": 15e-5}}

    def install():
        board.install(configuration)
        board.wiring = fitted
        board.power_on()

    def calibrate(current_a, *options):
        board.power_on()
        board.messages([(1, current_a, 3.8, 25.0)])
        board.hold(current_a, 3.8, speed=50)
        starts = board.starts
        done = cli(
            "calibrate", configuration, "--port", board.port, "--current-a", current_a, *options
        )
        assert done.exit_code == 0, done.stderr
        board.restarted(starts + 1).advance(0.1, current_a, 3.8)
        configuration.write_text(configuration.read_text() + done.stdout)
        return done.stdout

    install()
    assert calibrate(0.0, "--voltage-v", 3.819) == "current_offset_a = 0.03\nvoltage_gain = 1.005\n"
    assert calibrate(10.0) == "invert_current = true\ncurrent_gain = 0.97087\n"
    install()
    last = board.messages([(1, -4.0, 4.0, 25.0)] * 3)[-1]
    assert (last["current_a"], last["voltage_v"]) == pytest.approx((-4.0, 4.02), abs=1e-3)
    assert "sensor_changed" in last["problems"]


def test_a_blank_board_must_be_flashed_first(board, cli, configuration):
    done = cli("calibrate", configuration, "--port", board.port, "--current-a", 0)
    assert "Run `agvbms flash` first" in done.stderr
    assert done.exit_code == 2


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ((), "--current-a, --voltage-v or both"),
        (("--current-a", "nan"), "must be a number"),
        (("--voltage-v", "0"), "above 0"),
        (("--current-a", "0.1"), "Draw at least 0.5 A"),
    ],
)
def test_bad_usage_is_refused_before_the_port_is_touched(cli, configuration, options, words):
    assert words in cli("calibrate", configuration, "--port", "none", *options).refusal()


@pytest.mark.parametrize(
    ("currents_a", "problems", "true_a", "error", "words"),
    [
        ([3.0, 3.0], [], 0.0, InputError, "too much for an offset"),
        ([0.0, 0.5], [], 0.0, InputError, "Hold it steady"),
        ([2.0, 2.0], [], 20.0, InputError, "Check shunt_ohm"),
        ([0.0, 0.0], [], 20.0, InputError, "Check shunt_ohm"),
        ([99.0, 99.0], ["current_saturated"], 100.0, ToolError, "current_saturated"),
        ([None, 0.0], [], 0.0, ToolError, "none arrived"),
    ],
)
def test_readings_that_would_spoil_the_calibration_are_refused(
    currents_a, problems, true_a, error, words
):
    found = {"current_a": currents_a, "voltage_v": [25.0, 25.0], "problems": problems}
    with pytest.raises(error, match=words):
        corrections(found, {"current_offset_a": 0.0}, 100.0, true_a, None)
