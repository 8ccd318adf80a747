"""DBC files, which say what the frames on a CAN bus mean."""

import logging
import math
from pathlib import Path

import cantools.database
from cantools.database.can import Database, Signal
from cantools.database.errors import UnsupportedDatabaseFormatError

from agvbms_host._errors import InputError
from agvbms_host._files.text import read_text


def load_dbc(path: Path) -> Database:
    """Raises InputError."""
    logging.getLogger("cantools").setLevel(logging.ERROR)
    text = read_text(path, most_mib=16)
    try:
        # Makers' files often have overlapping signals in messages that are no concern of ours.
        database = cantools.database.load_string(text, "dbc", strict=False)
    except UnsupportedDatabaseFormatError as error:
        reason = " ".join(str(error).split())[:160]
        raise InputError(f"{path}: is not a DBC file ({reason}). Ask the pack's maker.") from error
    assert isinstance(database, Database)
    return database


def signal_value(signal: Signal, raw: float) -> float:
    """In the signal's unit. NaN for what the file names, such as "not available", or rules out."""
    value = float(raw * signal.scale + signal.offset)
    lowest, highest = signal.minimum, signal.maximum
    if lowest is not None and highest is not None and lowest < highest:
        rounding = 0.0 if signal.is_float else abs(signal.scale) / 2
        if not lowest - rounding <= value <= highest + rounding:
            return math.nan
    if raw in (signal.choices or ()) or not math.isfinite(value):
        return math.nan
    return value
