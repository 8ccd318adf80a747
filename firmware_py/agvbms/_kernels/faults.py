"""The bits of `Estimate.faults` and their names."""

CURRENT_MISSING = 1
VOLTAGE_MISSING = 2

# Bit k is named by entry k. Names and bits are public: add to the end only.
FAULT_NAMES = ("current_missing", "voltage_missing")


def fault_names(faults: int) -> "tuple[str, ...]":
    """The names of the bits that are set."""
    return tuple(name for bit, name in enumerate(FAULT_NAMES) if faults >> bit & 1)
