"""The keys of a vehicle's configuration. A key named `file` or `*_file` must name a file."""

from typing import Any

from agvbms._kernels.gauge import ESTIMATOR_NAMES
from agvbms._telemetry.can_frames import FIRST_ID, RESERVED_IDS
from agvbms._telemetry.message import vehicle_id_problem
from agvbms_host._files.rules import (
    REQUIRED,
    Key,
    choice,
    fraction,
    number,
    one_of,
    some,
    switch,
    text,
    texts,
    whole,
)

FORMAT_VERSION = 1
BOARD, LINUX = "board", "linux"
GAIN_RANGE = (0.8, 1.25)
SAMPLE_RATES_HZ = (1, 2, 4, 5, 8, 10, 20, 25, 40, 50, 100)  # whole milliseconds apart
# CANopen's commands, and the frames that Victron, SMA, Pylontech and Elcon chargers obey.
_OBEYED_CAN_IDS = (0x000, 0x080, *range(0x351, 0x360), 0x1806E5F4)


def _vehicle_id(value: Any) -> str:
    if problem := vehicle_id_problem(value):
        raise ValueError(f"{problem}, not {value!r:.80}.")
    return str(value)


def _first_can_id(value: Any) -> int:
    ours = range(whole(0, 2**29 - RESERVED_IDS)(value), value + RESERVED_IDS)
    if 0x7FF in ours[:-1]:
        raise ValueError(f"needs {RESERVED_IDS} identifiers of one length. Take at most 0x7F0.")
    for obeyed in _OBEYED_CAN_IDS:
        if obeyed in ours:
            raise ValueError(
                f"would take in {obeyed:#x}, which chargers or drives obey. Leave it at "
                f"{FIRST_ID:#x}, or take {RESERVED_IDS} others that are free."
            )
    return ours.start


_PIN = whole(0, 63, " Give the GPIO's number, not the header pin's.")
_FRACTION = fraction(1.0)
_GAIN = number(*GAIN_RANGE, " A sensor that is further out is wired or declared wrongly.")
_OHM = number(1.0, 1e8)

TOP = {
    "vehicle_id": Key(_vehicle_id),
    "profile": Key(text),
    "max_v": Key(number(0.1, 1500.0)),
    "min_cell_v": Key(number(0.5, 15.0, " It is one cell's voltage, not the pack's.")),
    "stream": Key(switch, False),
    "state_folder": Key(text),
}
GAUGE = {
    "estimator": Key(choice(ESTIMATOR_NAMES), "default"),
    "cycle_time_s": Key(number(1e-3, 1e9)),
    "reserve": Key(_FRACTION),
    "low_charge_soc": Key(_FRACTION),
    "low_temperature_c": Key(number(-100.0, 200.0)),
    "high_temperature_c": Key(number(-100.0, 200.0)),
}

_EVERY_SENSOR = {
    "type": Key(text, REQUIRED),
    "sample_hz": Key(one_of(SAMPLE_RATES_HZ), 20),
    "invert_current": Key(switch, False),
    "current_offset_a": Key(number(-100.0, 100.0), 0.0),
    "current_gain": Key(_GAIN, 1.0),
    "voltage_gain": Key(_GAIN, 1.0),
}
_SHUNT = {
    "shunt_ohm": Key(number(1e-6, 10.0, " A shunt of 50 mV at 100 A is 0.0005."), REQUIRED),
    "max_current_a": Key(number(1e-3, 1e4), REQUIRED),
}
_INA = {
    **_SHUNT,
    "address": Key(whole(0x40, 0x4F, " That is 0x40 to 0x4F."), 0x40),
    "bus": Key(whole(0, 255)),
    "sda_pin": Key(_PIN, REQUIRED, BOARD),
    "scl_pin": Key(_PIN, REQUIRED, BOARD),
}
_ADC = {
    **_SHUNT,
    "current_pin": Key(_PIN, REQUIRED),
    "amplifier_gain": Key(number(1.0, 1e4), REQUIRED),
    "zero_v": Key(number(0.0, 5.0), REQUIRED),
    "voltage_pin": Key(_PIN, REQUIRED),
    "divider_top_ohm": Key(_OHM, REQUIRED),
    "divider_bottom_ohm": Key(_OHM, REQUIRED),
    "reference_v": Key(number(1.0, 5.0), 3.3),
    "rating_v": Key(number(1.0, 1500.0)),
}
_SERIAL = {
    "port": Key(text, REQUIRED, LINUX),
    "uart": Key(whole(0, 7), 1),
    "rx_pin": Key(_PIN, REQUIRED, BOARD),
    "tx_pin": Key(_PIN, REQUIRED, BOARD),
}
_SMART_BMS = {
    **_SERIAL,
    # Each request and each reply takes a sample.
    "sample_hz": Key(one_of([rate for rate in SAMPLE_RATES_HZ if rate >= 10]), 20),
    "baud": Key(whole(1200, 1_000_000)),
}
_VEDIRECT = {
    **_SERIAL,
    "rating_v": Key(number(1.0, 1500.0), 70.0),  # a SmartShunt's and a BMV-712's
}
_CAN_BUS = {
    "channel": Key(text, REQUIRED),
    "interface": Key(text, "socketcan"),
    "bitrate": Key(whole(1000, 8_000_000)),
}
CAN = {
    **_CAN_BUS,
    "dbc_file": Key(text, REQUIRED),
    "current_signal": Key(text, REQUIRED),
    "voltage_signal": Key(text, REQUIRED),
    "temperature_signal": Key(some(texts)),
    "highest_temperature_signal": Key(some(texts)),
    "cell_signals": Key(some(texts)),
    "lowest_cell_signal": Key(some(texts)),
    "highest_cell_signal": Key(some(texts)),
    "bms_soc_signal": Key(text),
    "charge_enabled_signal": Key(text),
    "discharge_enabled_signal": Key(text),
    "enabled_value": Key(whole(0, 255), 1),
    "current_positive": Key(choice(("discharge", "charge")), REQUIRED),
    "timeout_s": Key(number(0.1, 600.0), 3.0),
}
_ROS_TOPIC = {
    "sample_hz": Key(one_of(SAMPLE_RATES_HZ), 10),
    "topic": Key(text, "battery_state"),
    "location": Key(text),
    "current_positive": Key(choice(("auto", "charge", "discharge")), "auto"),
    "timeout_s": Key(number(0.1, 600.0), 15.0),
}
SENSORS = {
    name: {**_EVERY_SENSOR, **keys}
    for name, keys in {
        "ina226": _INA,
        "ina228": _INA,
        "adc": _ADC,
        "vedirect": _VEDIRECT,
        "jbd": {**_SMART_BMS, "current_unit_a": Key(number(0.001, 1.0), 0.01)},
        "daly": _SMART_BMS,
        "jk": _SMART_BMS,
        "can": CAN,
        "ros": _ROS_TOPIC,
        "log": {"file": Key(text, REQUIRED)},
    }.items()
}
THERMISTOR = {
    "pin": Key(_PIN, REQUIRED),
    "r25_ohm": Key(_OHM, 10_000.0),
    "beta_k": Key(number(1000.0, 10_000.0), REQUIRED),
    "series_ohm": Key(_OHM, 10_000.0),
    "reference_v": Key(number(1.0, 5.0), 3.3),
}

TELEMETRY = {
    "every_s": Key(whole(1, 3600), 1),
    "serial": Key(switch, True),
}
MQTT = {
    "host": Key(text, REQUIRED),
    "port": Key(whole(1, 65535)),
    "username": Key(text),
    "password_file": Key(text),
    "tls": Key(switch),
    "ca_file": Key(text),
    "certificate_file": Key(text),
    "key_file": Key(text),
    "server_name": Key(text),
    "keepalive_s": Key(whole(5, 3600)),
    "backlog": Key(whole(1, 1_000_000)),
    "vda5050": Key(choice(("2.0", "2.1", "3.0"))),
    "ros": Key(switch, False),
}
WIFI = {
    "ssid": Key(text, REQUIRED),
    "password_file": Key(text),
    "time_server": Key(text),
}
RECORDING = {
    "folder": Key(text, REQUIRED),
    "max_mb": Key(number(0.01, 1e7), 500.0),
    "file_hours": Key(number(1e-3, 1e4), 24.0),
}
ROS = {"topic": Key(text, "~/battery_state"), "braking_s": Key(number(0.0, 600.0), 0.0)}
MODBUS = {"host": Key(text, "127.0.0.1"), "port": Key(whole(1, 65535), 5020)}
CAN_OUTPUT = {**_CAN_BUS, "first_id": Key(_first_can_id, FIRST_ID)}

# A table that is left out is None, except these two, which are then their defaults.
ALWAYS_TABLES = {"gauge": GAUGE, "telemetry": TELEMETRY}
LINUX_TABLES = {"recording": RECORDING, "modbus": MODBUS, "can": CAN_OUTPUT, "ros": ROS}
OPTIONAL_TABLES = {"thermistor": THERMISTOR, "mqtt": MQTT, "wifi": WIFI, **LINUX_TABLES}
