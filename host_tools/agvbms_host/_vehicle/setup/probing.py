"""Finding out what is on a serial port: by listening first, and then by read requests alone."""

import math
from contextlib import closing

from agvbms._sensors.choice import driver_class
from agvbms._sensors.sensor import Sensor, SensorError
from agvbms._vehicle.clock import Clock
from agvbms_host._cli import console
from agvbms_host._errors import InputError, ToolError
from agvbms_host._vehicle.run.ports import LinuxPorts
from agvbms_host._vehicle.telemetry.sources import SerialSource

TITLES = {
    "vedirect": "a Victron battery monitor",
    "jbd": "a JBD BMS",
    "daly": "a Daly BMS",
    "jk": "a JK BMS",
}
_PERIOD_MS = 50
_LISTEN_MS = 1500
_LONGEST_MS = 10_000  # the drivers give up sooner, unless readings come without a current


def probe(port: str, kind: str | None = None) -> tuple[str, Sensor]:
    """Try one kind of device, or each in turn, and give the one that answers.

    Raises ToolError if none does.
    """
    clock = Clock()
    _refuse_our_board(port, clock)
    troubles = {}
    for each in [kind] if kind else TITLES:
        console.message(f"Trying {TITLES[each]}.")
        with closing(driver_class(each)(LinuxPorts(), {"port": port})) as sensor:
            try:
                _await_reading(sensor, clock)
                return each, sensor
            except SensorError as error:
                troubles[each] = error.args[0]
            except OSError as error:
                raise ToolError(f"{error}.") from error
        if troubles[each] == "sensor_wrong_chip":
            raise InputError(
                f"{port}: a Victron charger or inverter answers, whose current is not the "
                "battery's. Name the port of a SmartShunt or a BMV."
            )
    if "sensor_garbled" in troubles.values():
        raise ToolError(
            f"{port}: bytes arrive, but in none of the protocols tried. Check the ground wire, "
            "and that the BMS is set to its maker's own protocol and baud rate."
        )
    raise ToolError(
        f"{port}: nothing answers. Check that TX goes to RX, and wake the BMS with a load, a "
        "charger or its button."
    )


def _refuse_our_board(port: str, clock: Clock) -> None:
    """Requests hold the byte of Ctrl-C, which would stop its gauge."""
    began_ms = clock.ticks_ms()
    with closing(SerialSource(port)) as source:
        while not source.trouble and clock.ticks_diff(clock.ticks_ms(), began_ms) < _LISTEN_MS:
            for message in source.receive():
                raise InputError(
                    f"{port}: is the gauge of {message['vehicle_id']}. See it with `agvbms watch "
                    "--port`, or name the port of the BMS itself."
                )


def _await_reading(sensor: Sensor, clock: Clock) -> None:
    sensor.start()
    for _ in range(_LONGEST_MS // _PERIOD_MS):
        clock.sleep_ms(_PERIOD_MS)
        sensor.sample(_PERIOD_MS)
        if not math.isnan(sensor.current_a + sensor.voltage_v):
            return
    raise SensorError("sensor_garbled")
