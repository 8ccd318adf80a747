"""The vehicle's configuration is refused on the host, with the place and the remedy."""

import json
import re
from pathlib import Path

import pytest

from agvbms import Profile
from agvbms_host._errors import InputError
from agvbms_host._profiles.store import parameters_of, read_document, write_document
from agvbms_host._vehicle.config import schema
from agvbms_host._vehicle.config.configuration import read_configuration
from agvbms_host._vehicle.config.vehicle_profile import vehicle_profile
from agvbms_host._vehicle.flash.image import data_files

TOP = 'vehicle_id = "agv-1"\nprofile = "pack.json"\n'
INA = (
    '[sensor]\ntype = "ina228"\nshunt_ohm = 0.0005\nmax_current_a = 150\nsda_pin = 4\nscl_pin = 5\n'
)
INA226 = INA.replace("228", "226")
VEDIRECT = '[sensor]\ntype = "vedirect"\nrx_pin = 9\ntx_pin = 8\n'
ADC = """[sensor]
type = "adc"
shunt_ohm = 0.001
max_current_a = 80
amplifier_gain = 20
zero_v = 1.65
current_pin = 27
voltage_pin = 28
divider_top_ohm = 100_000
divider_bottom_ohm = 10_000
"""
MQTT = '[wifi]\nssid = "w"\n[mqtt]\nhost = "broker.example"\n'


@pytest.fixture
def read(tmp_path):
    def read(text, target="board", vehicle_id=None, **pack):
        document = read_document("panasonic-18650pf")
        document["pack"] |= {"min_v": 17.5, "max_v": 29.4, "cells_series": 7} | pack
        (tmp_path / "pack.json").write_text(json.dumps(document))
        (tmp_path / "vehicle.toml").write_text(text)
        return read_configuration(tmp_path / "vehicle.toml", target, vehicle_id)

    return read


@pytest.mark.parametrize(("target", "bus"), [("board", 0), ("linux", 1)])
def test_a_file_of_version_1_opens_for_either_target(target, bus):
    config = read_configuration(Path(__file__).parent / "samples" / "vehicle-v1.toml", target)
    assert json.loads(json.dumps(config)) == config
    assert (config["vehicle_id"], config["min_cell_v"], config["thermistor"]) == (
        "agv-7",
        2.8,
        None,
    )
    assert config["sensor"].items() >= {"address": 0x41, "bus": bus, "sample_hz": 20}.items()


@pytest.mark.parametrize(
    ("sensor", "fits_v", "too_high_v", "remedy"),
    [
        (INA226, 31.2, 31.4, "rated for 36 V.*Use an INA228"),
        (INA, 73.8, 74.0, "rated for 85 V"),
        (VEDIRECT, 60.8, 61.0, "rated for 70 V.*rating_v"),
        (VEDIRECT + "rating_v = 95", 82.0, 83.0, "rated for 95 V"),
        (ADC, 31.2, 31.4, "divider_top_ohm more than 100530"),
        (ADC + "rating_v = 26", 22.0, 23.0, "rated for 26 V"),
    ],
)
def test_a_sensor_must_stand_the_pack_and_its_regeneration(
    read, sensor, fits_v, too_high_v, remedy
):
    read(TOP + sensor, max_v=fits_v)
    with pytest.raises(InputError, match=remedy):
        read(TOP + sensor, max_v=too_high_v)


def test_max_v_can_raise_the_profiles_but_not_lower_it(read):
    with pytest.raises(InputError, match="reaches 33 V"):
        read(f"{TOP}max_v = 33\n{INA226}")
    with pytest.raises(InputError, match="reaches 42 V"):
        read(f"{TOP}max_v = 24\n{INA226}", max_v=42.0)


@pytest.mark.parametrize(("sensor", "most_a"), [(INA226, 161), (INA, 322), (ADC, 80)])
def test_a_shunt_that_would_saturate_is_refused(read, sensor, most_a):
    def with_current(current_a):
        return TOP + re.sub(r"max_current_a = \d+", f"max_current_a = {current_a}", sensor)

    read(with_current(most_a))
    with pytest.raises(InputError, match=r"saturates at .* Use a shunt of less than"):
        read(with_current(most_a + 1))


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("format_version = 2\n" + TOP + INA, "Upgrade agvbms"),
        (TOP + "[sensor", "not valid TOML"),
        (TOP, r"\[sensor\]: needs a type"),
        (TOP + "sensor = 3", r"\[sensor\]: needs a type"),
        (TOP + "gauge = 3\n" + INA, r"\[gauge\]: must be one table"),
        (TOP + INA.replace("ina228", "INA228"), "Did you mean ina228"),
        (TOP + INA.replace('"ina228"', "[1]"), "type must be text"),
        (TOP + INA.replace("shunt_ohm", "shunt"), "Did you mean shunt_ohm"),
        (TOP + INA.replace("0.0005", '"0.5m"'), "without quotes or unit"),
        (TOP + INA.replace("0.0005", "nan"), "shunt_ohm must be from"),
        (TOP + INA.replace("sda_pin = 4\n", ""), "sda_pin is missing"),
        (TOP + INA.replace("sda_pin = 4", "sda_pin = 5"), "both GPIO 5"),
        (TOP + INA + "address = 40", "0x40 to 0x4F"),
        (TOP + INA + "sample_hz = 30", "one of 1, 2, 4"),
        (TOP + INA + "current_gain = -1", "current_gain must be from"),
        (TOP + INA + "stream = true", "belongs at the top"),
        (TOP + ADC.replace("1.65", "0"), "one way only"),
        (TOP + ADC + "[thermistor]\npin = 27\nbeta_k = 3950", "both GPIO 27"),
        (TOP + '[sensor]\ntype = "can"', "only on Linux"),
        (TOP + '[sensor]\ntype = "log"\nfile = "none.csv"', "none.csv is no file"),
        (TOP + INA + "[gauge]\nreserve = 15", "It is a fraction"),
        (TOP + INA + "[gauge]\nlow_temperature_c = 60", "must be below high_temperature_c"),
        (TOP + "min_cell_v = 21\n" + INA, "one cell's voltage"),
        (TOP + "min_cell_v = 5\n" + INA, "a full cell has only 4.2 V"),
        (TOP.replace("agv-1", "agv/1") + INA, "vehicle_id must be"),
        (TOP.replace("pack.json", "gone.json") + INA, "gone.json: no such file"),
        ('profile = "pack.json"\n' + INA, "vehicle_id is missing"),
        ('vehicle_id = "a"\n' + INA, "profile is missing"),
        ("stream = true\n" + INA, "highest voltage in max_v"),
        (TOP + INA + MQTT + 'password = "hunter2"', "name that in password_file"),
        (TOP + INA + MQTT + 'password_file = "pack.json"', "needs a username"),
        (TOP + INA + MQTT + "tls = true", "Give ca_file"),
        (TOP + INA + MQTT + 'ca_file = "pack.json"', "Give a time_server"),
        (TOP + INA + MQTT + 'ca_file = "pack.json"\ntls = false', "tls = false"),
        (TOP + INA + '[mqtt]\nhost = "broker.example"', r"needs \[wifi\]"),
        (TOP + INA + '[recording]\nfolder = "logs"', "only on Linux"),
    ],
)
def test_a_mistake_is_named_in_one_line(read, text, words):
    with pytest.raises(InputError, match=words) as refusal:
        read(text)
    assert "vehicle.toml" in str(refusal.value)
    assert not re.search("\n|hunter2", str(refusal.value))


def test_what_only_a_board_has_is_refused_on_linux(read):
    for text in (ADC, INA + "[thermistor]\npin = 26\nbeta_k = 3950"):
        with pytest.raises(InputError, match="MicroPython board"):
            read(TOP + text, "linux")


def test_a_step_that_ticks_cannot_count_is_refused(read):
    read(TOP + INA, step_s=0.1)
    with pytest.raises(InputError, match="whole number of milliseconds"):
        read(TOP + INA, step_s=1 / 3)


def test_what_follows_from_the_profile_and_the_command_line(read, tmp_path):
    config = read('profile = "pack.json"\n' + INA, vehicle_id="agv-9")
    assert (config["vehicle_id"], config["min_cell_v"]) == ("agv-9", None)
    assert config["profile"] == str(tmp_path / "pack.json")


def test_the_sensors_identity_follows_its_calibration_and_not_its_pins(read):
    first = read(TOP + INA)["sensor_identity"]
    assert read(TOP + INA.replace("sda_pin = 4", "sda_pin = 0"))["sensor_identity"] == first
    assert read(TOP + INA + "current_offset_a = 0.01")["sensor_identity"] != first


def test_every_key_is_documented(repository):
    pages = ("vehicle-configuration", "telemetry", "plc-and-can", "ros")
    text = "".join((repository / "docs/reference" / f"{page}.md").read_text() for page in pages)
    tables = schema.SENSORS | schema.ALWAYS_TABLES | schema.OPTIONAL_TABLES | {"": schema.TOP}
    assert not [key for table in tables.values() for key in table if f"`{key}`" not in text]


@pytest.mark.parametrize("page", ["guide/board", "reference/vehicle-configuration"])
def test_the_files_in_the_manual_are_accepted(read, repository, page):
    blocks = re.findall(
        r"```toml\n(.*?)```", (repository / "docs" / f"{page}.md").read_text(), re.S
    )
    assert blocks
    for block in (block for block in blocks if "dbc_file" not in block):  # a board has no CAN
        top = "" if "format_version" in block else TOP
        read(top + ("" if "[sensor]" in block else INA) + block)


def test_the_gauge_is_told_the_cells_limit_and_what_the_profile_omits_of_a_bms(tmp_path):
    document = read_document("panasonic-18650pf")
    document["sensors"]["current_dead_band_a"] = 1.0
    write_document(tmp_path / "pack.json", document)
    (tmp_path / "vehicle.toml").write_text(
        'vehicle_id = "a"\nprofile = "pack.json"\nmin_cell_v = 2.75\n'
        '[sensor]\ntype = "daly"\ntx_pin = 8\nrx_pin = 9\n'
    )
    config = read_configuration(tmp_path / "vehicle.toml", "board")
    for profile in (vehicle_profile(config), Profile(data_files(config)["pack.bin"])):
        pack, sensors = parameters_of(profile).pack, parameters_of(profile).sensors
        told = pack.min_cell_v, sensors.current_dead_band_a, sensors.voltage_step_v
        assert told == pytest.approx((2.75, 1.0, 0.1))
