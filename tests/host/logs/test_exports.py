"""Files as instruments wrote them, held against each instrument's own charge counter."""

import io
import re

import numpy as np
import polars as pl
import pytest

from agvbms_host._logs.reader import LogStream, read_log

# The format, the voltage's range, and the first temperature.
EXPORTS = {
    "arbin.csv": ("Arbin", (3.3, 3.6), np.nan),
    "arbin.xlsx": ("Arbin", (2.6, 4.3), np.nan),
    "basytec.txt": ("BaSyTec", (3.5, 3.6), 25.48),
    "biologic.txt": ("BioLogic", (3.4, 3.6), 22.19),
    "digatron.csv": ("Digatron", (2.7, 4.2), 23.87),
    "field_logger.csv": ("plain table", (10.4, 13.4), 26.31),
    "maccor.078": ("Maccor", (2.9, 4.4), np.nan),
    "neware.csv": ("Neware", (0.1, 3.0), np.nan),
    "neware_time_bug.bdf.csv": ("Battery Data Format", (2.9, 4.4), 26.5),
    "victron_bmv.vedirect": ("VE.Direct", (11.9, 12.3), np.nan),
}


def table(path, skip=0, separator=","):
    lines = path.read_text("latin-1").splitlines()[skip:]
    text = "\n".join(line.rstrip("\t") for line in lines)
    return pl.read_csv(io.StringIO(text), separator=separator, infer_schema=False)


def last(frame, name):
    return float(frame[name][-1])


def arbin(frame):
    return last(frame, "Discharge_Capacity(Ah)"), last(frame, "Charge_Capacity(Ah)")


def maccor(path):
    steps = table(path, 1, "\t").group_by(pl.col("Step").rle_id()).last()
    counted = pl.col("Amp-hr").cast(pl.Float64).sum()
    return tuple(steps.filter(State=state).select(counted).item() for state in "DC")


def victron(path):
    consumed_mah = re.findall(rb"\nCE\t(-\d+)", path.read_bytes())
    return (int(consumed_mah[0]) - int(consumed_mah[-2])) / 1000, 0.0


# Ampere-hours discharged and charged, found without the reader.
COUNTERS = {
    "arbin.csv": lambda path: arbin(table(path)),
    "basytec.txt": lambda path: (0.0, last(table(path, 12, "\t"), "Ah[Ah]")),
    "biologic.txt": lambda path: (last(table(path, 102, "\t"), "Q discharge/mA.h") / 1000, 0.0),
    "digatron.csv": lambda path: (-last(table(path, 28), "Capacity"), 0.0),
    "maccor.078": maccor,
    "neware.csv": lambda path: (last(table(path), "DChg. Cap.(Ah)"), 0.0),
    "victron_bmv.vedirect": victron,
}


@pytest.mark.parametrize("name", EXPORTS)
def test_an_export_is_read_with_no_options(measured_data, name):
    kind, (low_v, high_v), temperature_c = EXPORTS[name]
    stream = LogStream(measured_data / "exports" / name)
    (log,) = stream
    assert stream.understanding.format == kind
    assert low_v < log.voltage_v.min() < log.voltage_v.max() < high_v
    assert log.temperature_c[0] == pytest.approx(temperature_c, abs=0.01, nan_ok=True)
    assert not any("check whether" in note for note in stream.notes)
    steps_a, steps_v = (values[2:] - values[:-2] for values in (log.current_a, log.voltage_v))
    assert steps_a @ steps_v < 0


@pytest.mark.parametrize("name", COUNTERS)
def test_throughput_agrees_with_the_instruments_counter(cli, measured_data, name):
    path = measured_data / "exports" / name
    found = cli("inspect", path, "--json").json()
    ours, theirs = (found["discharged_ah"], found["charged_ah"]), COUNTERS[name](path)
    assert ours == pytest.approx(theirs, rel=0.01, abs=1e-4 * max(theirs))


def test_a_sparsely_sampled_taper_explains_the_workbooks_shortfall(measured_data):
    """A falling current's mean lies between the samples at the two ends of each interval."""
    path = measured_data / "exports" / "arbin.xlsx"
    discharged_ah, charged_ah = arbin(pl.read_excel(path, sheet_id=2, infer_schema_length=None))
    log = read_log(path)
    hours, charging_a = np.diff(log.time_s) / 3600, np.maximum(-log.current_a, 0)
    assert np.maximum(log.current_a, 0)[1:] @ hours == pytest.approx(discharged_ah, rel=1e-4)
    assert charging_a[1:] @ hours == pytest.approx(charged_ah, rel=0.013)
    tapering = (charging_a[1:] > 0) & (charging_a[1:] < charging_a[:-1])
    mean_a = np.where(tapering, (charging_a[1:] + charging_a[:-1]) / 2, charging_a[1:])
    assert mean_a @ hours == pytest.approx(charged_ah, rel=0.002)


def test_a_time_that_falls_to_zero_at_each_step_costs_only_those_rows(measured_data):
    """battery-data-alliance/battery-data-format's sample of this Neware defect."""
    log = read_log(measured_data / "exports" / "neware_time_bug.bdf.csv")
    assert (len(log.time_s), log.time_s[-1]) == (3906, 38355.63)
    assert "dropped 3 rows (first at line 724), with a time out of order" in log.notes
