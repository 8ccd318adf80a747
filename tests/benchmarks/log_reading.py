"""Reading a log, beside Polars parsing the same file with no checks."""

import timeit
from functools import partial

import numpy as np
import polars as pl

from agvbms_host._logs.reader import read_log

ROWS = 1_000_000


def measure(folder):
    """Each kind of log, with the best of three times for our reader and for Polars."""
    current_a = np.repeat(np.random.default_rng(0).normal(5, 10, ROWS // 10), 10).round(2)
    native = pl.DataFrame(
        {
            "time_s": np.arange(ROWS, dtype=float),
            "current_a": current_a,
            "voltage_v": (26 - 0.02 * current_a).round(3),
            "temperature_c": np.full(ROWS, 24.5),
        }
    )
    plain = native.with_columns(time_s=pl.from_epoch(pl.col("time_s").cast(int) + 1_780_000_000))
    plain.columns = ["Time", "Current (A)", "Voltage (V)", "Temperature (°C)"]
    for name, frame, dialect in (
        ("Native, a million rows", native, {}),
        (
            "The same with dates and decimal commas",
            plain,
            {"separator": ";", "decimal_comma": True},
        ),
    ):
        frame.write_csv(path := folder / "log.csv", **dialect)
        readers = (
            partial(read_log, path),
            partial(pl.read_csv, path, try_parse_dates=True, **dialect),
        )
        yield name, *(min(timeit.repeat(read, number=1, repeat=3)) for read in readers)
