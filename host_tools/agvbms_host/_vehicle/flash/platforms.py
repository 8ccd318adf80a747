"""What can be refused only once the kind of board is known."""

from agvbms._sensors.analog import CALIBRATED_RANGE_V
from agvbms_host._errors import InputError
from agvbms_host._files.rules import Table
from agvbms_host._vehicle.config.ratings import check_analog_range

_RP2_ADC_PINS = (26, 27, 28, 29, *range(40, 48))  # the latter on an RP2350B


def check_platform(config: Table, platform: str, place: str) -> None:
    """`platform` is the board's `sys.platform`."""
    sensor = config["sensor"]
    if platform == "rp2":
        _check_rp2_pins(sensor, config["thermistor"], place)
    elif platform == "esp32" and sensor["type"] == "adc":
        check_analog_range(sensor, config["max_v"], CALIBRATED_RANGE_V, f"{place} on an ESP32")


def _check_rp2_pins(sensor: Table, thermistor: Table | None, place: str) -> None:
    """Each of a Pico's pins belongs to one I2C bus and one UART, and has one role in each."""
    if "sda_pin" in sensor:
        sda, scl = sensor["sda_pin"], sensor["scl_pin"]
        if (sda % 2, scl % 2) != (0, 1) or sda // 2 % 2 != scl // 2 % 2:
            raise InputError(
                f"{place}: a Pico has no I2C bus with SDA on GPIO {sda} and SCL on {scl}. Take an "
                "even sda_pin and the next for scl_pin, such as 4 and 5."
            )
        _check_unit("bus", sensor["bus"], sda // 2 % 2, place)
    if "rx_pin" in sensor:
        tx, rx = sensor["tx_pin"], sensor["rx_pin"]
        if (tx % 2, rx % 2) != (0, 1) or (tx + 4) // 8 % 2 != (rx + 4) // 8 % 2:
            raise InputError(
                f"{place}: a Pico has no UART with TX on GPIO {tx} and RX on {rx}. Take 8 for "
                "tx_pin and 9 for rx_pin."
            )
        _check_unit("uart", sensor["uart"], (rx + 4) // 8 % 2, place)
    analog: Table = {key: sensor[key] for key in ("current_pin", "voltage_pin") if key in sensor}
    if thermistor:
        analog["the thermistor's pin"] = thermistor["pin"]
    for key, pin in analog.items():
        if pin not in _RP2_ADC_PINS:
            raise InputError(f"{place}: {key} is GPIO {pin}, which has no ADC. Take 26, 27 or 28.")


def _check_unit(key: str, given: int, wired: int, place: str) -> None:
    if given != wired:
        raise InputError(f"{place}: on a Pico those pins need `{key} = {wired}`. Add that line.")
