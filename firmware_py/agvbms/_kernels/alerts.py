"""Alerts: conditions of the pack that call for action, as opposed to faults of its sensors."""

LOW_CHARGE = 1
LOW_VOLTAGE = 2
HIGH_VOLTAGE = 4
LOW_TEMPERATURE = 8
HIGH_TEMPERATURE = 16

# Bit k is named by entry k. Names and bits are public: add to the end only.
ALERT_NAMES = ("low_charge", "low_voltage", "high_voltage", "low_temperature", "high_temperature")


def alert_names(alerts: int) -> "tuple[str, ...]":
    """The names of the bits that are set."""
    return tuple(name for bit, name in enumerate(ALERT_NAMES) if alerts >> bit & 1)
