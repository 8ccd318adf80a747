"""The bits of `Estimate.faults` and their names."""

# Set and cleared by the screening of readings.
CURRENT_MISSING = 1
VOLTAGE_MISSING = 2
CURRENT_OUT_OF_RANGE = 4
VOLTAGE_OUT_OF_RANGE = 8
CURRENT_STUCK = 16
VOLTAGE_STUCK = 32
TEMPERATURE_SENSOR = 64
# Set and cleared by the default estimator.
CURRENT_BIAS = 128
VOLTAGE_BIAS = 256
SENSOR_UNKNOWN = 512
UNMEASURED_CHARGE = 1024
WRONG_PACK = 2048
FILTER_REPAIRED = 4096

# Bit k is named by entry k. Names and bits are public: add to the end only.
FAULT_NAMES = (
    "current_missing",
    "voltage_missing",
    "current_out_of_range",
    "voltage_out_of_range",
    "current_stuck",
    "voltage_stuck",
    "temperature_sensor",
    "current_bias",
    "voltage_bias",
    "sensor_unknown",
    "unmeasured_charge",
    "wrong_pack",
    "filter_repaired",
)


def fault_names(faults: int) -> "tuple[str, ...]":
    """The names of the bits that are set."""
    return tuple(name for bit, name in enumerate(FAULT_NAMES) if faults >> bit & 1)
