"""Raw readings from the sensor of a board, or of this computer."""

from agvbms._vehicle.clock import Clock
from agvbms._vehicle.measuring import measure
from agvbms_host._errors import InputError, ToolError
from agvbms_host._files.rules import Table

_UNCALIBRATED = {
    "invert_current": False,
    "current_offset_a": 0.0,
    "current_gain": 1.0,
    "voltage_gain": 1.0,
}
_SPARE_S = 30


def read_board(port: str, config: Table, seconds: int) -> Table:
    """Through the drivers that were flashed. The gauge stands still meanwhile."""
    from agvbms_host._vehicle.flash.connection import stopped_board
    from agvbms_host._vehicle.flash.slots import slot_in_use

    raw = {"sensor": config["sensor"] | _UNCALIBRATED, "thermistor": None}
    with stopped_board(port) as board:
        slot = slot_in_use(board.ask("head('main.py')") or b"")
        if slot is None:
            raise InputError(f"{port}: the board has no gauge yet. Run `agvbms flash` first.")
        board.run(
            f"guard()\nforget_firmware()\nsys.path.insert(0, {slot!r})\n"
            "from agvbms._sensors.choice import make_sensor\n"
            "from agvbms._vehicle.clock import Clock\n"
            "from agvbms._vehicle.measuring import measure\n"
            "from agvbms._vehicle.ports import BoardPorts\n"
            f"sensor = make_sensor({raw!r}, BoardPorts())"
        )
        sample_hz = config["sensor"]["sample_hz"]
        found: Table = board.ask(
            f"measure(sensor, Clock(), {sample_hz}, {seconds}, dog)", seconds + _SPARE_S
        )
    return found


def read_here(config: Table, seconds: int) -> Table:
    """On a Linux board, while `agvbms run` is stopped."""
    from agvbms_host._vehicle.run.ports import LinuxPorts
    from agvbms_host._vehicle.run.sensors import open_sensor

    raw = config | {"sensor": config["sensor"] | _UNCALIBRATED}
    ports = LinuxPorts()
    found = measure(open_sensor(raw, ports), Clock(), config["sensor"]["sample_hz"], seconds)
    if found["problems"] and ports.reason:
        raise ToolError(f"{ports.reason}.")
    return found
