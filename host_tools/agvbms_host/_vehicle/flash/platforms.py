"""What can be refused only once the kind of board is known."""

from dataclasses import dataclass

from agvbms._sensors.analog import CALIBRATED_RANGE_V
from agvbms_host._errors import InputError
from agvbms_host._files.rules import Table
from agvbms_host._targets.bundle.machine_code import MPY_ARCHITECTURES, MPY_VERSION
from agvbms_host._vehicle.config.ratings import check_analog_range

_RP2_ADC_PINS = (26, 27, 28, 29, *range(40, 48))  # the latter on an RP2350B
_PICO_W_RADIO_PIN = 29
# The ADC's first block. The radio keeps the second to itself.
_ESP32_FREE_ADC_PINS = {
    "ESP32": range(32, 40),
    "ESP32S2": range(1, 11),
    "ESP32S3": range(1, 11),
    "ESP32C3": range(5),
}
_USB_HANGS = (1, 24, 0), (1, 26, 0)  # the first and the last such release
_LEAST_PSRAM_BYTES = 1 << 20
_TLS_HEAP_BYTES = 48 * 1024  # mbedTLS's buffers take 20 KB; the rest is for the handshake


@dataclass(frozen=True)
class Identity:
    """What a board says of itself."""

    platform: str
    machine: str  # such as "Raspberry Pi Pico W with RP2040"
    version: tuple[int, ...]
    mpy: int  # the format and the architecture of the .mpy files that it loads

    QUESTION = (
        "(sys.platform, getattr(sys.implementation, '_machine', sys.platform), "
        "sys.implementation.version[:3], getattr(sys.implementation, '_mpy', 0))"
    )

    @property
    def micropython(self) -> str:
        """The release, as text."""
        return ".".join(map(str, self.version))

    @property
    def chip(self) -> str:
        """Such as RP2040 or ESP32S3."""
        return self.machine.rpartition(" with ")[2].replace("-", "")

    @property
    def architecture(self) -> str | None:
        """For which native modules of our format can be built; None if it loads none."""
        number = self.mpy >> 10 & 0xF
        if (self.mpy & 0xFF, self.mpy >> 8 & 3) != MPY_VERSION:
            return None
        return MPY_ARCHITECTURES[number - 1] if 0 < number <= len(MPY_ARCHITECTURES) else None


def check_platform(config: Table, board: Identity, place: str) -> None:
    """Raises InputError for pins or ranges that this board does not have."""
    sensor = config["sensor"]
    analog: Table = {key: sensor[key] for key in ("current_pin", "voltage_pin") if key in sensor}
    if config["thermistor"]:
        analog["the thermistor's pin"] = config["thermistor"]["pin"]
    if board.platform == "rp2":
        _check_rp2_pins(sensor, analog, board, place)
    elif board.platform == "esp32":
        if sensor["type"] == "adc":
            check_analog_range(sensor, config["max_v"], CALIBRATED_RANGE_V, f"{place} on an ESP32")
        free = _ESP32_FREE_ADC_PINS.get(board.chip)
        for key, pin in analog.items():
            if config["wifi"] and free and pin not in free:
                raise InputError(
                    f"{place}: {key} is GPIO {pin}, which an {board.chip} cannot read while Wi-Fi "
                    f"is on. Take one from {free[0]} to {free[-1]}."
                )


def platform_warnings(config: Table, board: Identity, free_heap_bytes: int) -> list[str]:
    """What may go wrong on this board, although the firmware loads."""
    warnings = []
    if board.platform == "rp2" and _USB_HANGS[0] <= tuple(board.version) <= _USB_HANGS[1]:
        warnings.append(
            f"MicroPython {board.micropython} hangs if USB is lost while the port is open, until "
            "the watchdog restarts the board. Install 1.26.1 or later."
        )
    if board.platform == "esp32" and config["wifi"] and free_heap_bytes < _LEAST_PSRAM_BYTES:
        warnings.append(
            "this ESP32 has no PSRAM, so its radio may run short of RAM. If it reports "
            "wifi_no_memory, use `agvbms bridge`, or take a board with PSRAM."
        )
    if config["mqtt"] and config["mqtt"]["tls"] and free_heap_bytes < _TLS_HEAP_BYTES:
        warnings.append(
            f"TLS wants about {_TLS_HEAP_BYTES // 1024} KB of RAM. If the board reports "
            "mqtt_tls_failed, shorten the backlog, use `agvbms bridge`, or take a larger board."
        )
    return warnings


def _check_rp2_pins(sensor: Table, analog: Table, board: Identity, place: str) -> None:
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
        roles = 4 if board.chip == "RP2040" else 2  # an RP2350 can also use the handshake's pins
        if (tx % roles, rx % roles) != (0, 1) or (tx + 4) // 8 % 2 != (rx + 4) // 8 % 2:
            raise InputError(
                f"{place}: a Pico has no UART with TX on GPIO {tx} and RX on {rx}. Take 8 for "
                "tx_pin and 9 for rx_pin."
            )
        _check_unit("uart", sensor["uart"], (rx + 4) // 8 % 2, place)
    for key, pin in analog.items():
        if pin not in _RP2_ADC_PINS:
            raise InputError(f"{place}: {key} is GPIO {pin}, which has no ADC. Take 26, 27 or 28.")
        if pin == _PICO_W_RADIO_PIN and " W with " in board.machine:
            raise InputError(f"{place}: {key} is GPIO {pin}, the radio's. Take 26, 27 or 28.")


def _check_unit(key: str, given: int, wired: int, place: str) -> None:
    if given != wired:
        raise InputError(f"{place}: on a Pico those pins need `{key} = {wired}`. Add that line.")
