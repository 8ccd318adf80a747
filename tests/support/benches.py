"""Bench files, logs and checks that the bench's tests share."""

import json

import numpy as np

LOADS = ("rigol-dl3000", "scpi-load", "kel103", "bk8500", "resistors")
SUPPLIES = ("ka3005p", "scpi-supply")
CELL = "panasonic-18650pf"
ALARM = "DISCONNECT THE PACK BY HAND"
RESISTORS_OHM = (2.0, 4.0, 8.0, 16.0, 32.0)

_RATINGS = "max_v = 60\nmax_a = 30\nmax_w = 300\n"
_NEEDED = {
    "scpi-load": _RATINGS,
    "scpi-supply": _RATINGS,
    "resistors": f"resistors_ohm = {list(RESISTORS_OHM)}\nresistors_w = {[50] * 5}\n",
}


def table(driver, port=None, more=""):
    """One instrument of a bench file. A simulation opens no port that it names."""
    port = f"port = {json.dumps(str(port or f'no-such-port/{driver}'))}\n"
    if driver in ("shunt", "gauge"):
        return f"[{driver}]\n{port}"
    role = "load" if driver in LOADS else "supply"
    return f'[{role}]\ndriver = "{driver}"\n{port}{_NEEDED.get(driver, "")}{more}'


def tables(*drivers):
    return "".join(map(table, drivers))


def duty(*stretches):
    """A native log of (seconds, current_a), a row for each."""
    times_s = np.cumsum([seconds for seconds, _ in stretches])
    rows = [f"{time_s},{amps}\n" for time_s, (_, amps) in zip(times_s, stretches, strict=True)]
    return "time_s,current_a\n0,0\n" + "".join(rows)


def read_whole_rows(path):
    """A recording by column, which must hold nothing but whole rows in the order of time."""
    text = path.read_text()
    assert text.endswith("\n")
    names, *rows = [line.split(",") for line in text.splitlines()]
    assert all(len(row) == len(names) for row in rows)
    values = np.array([[float(cell or "nan") for cell in row] for row in rows])
    columns = dict(zip(names, values.reshape(-1, len(names)).T, strict=True))
    assert np.all(np.diff(columns["time_s"]) > 0)
    return columns
