"""The C gauge with its settings as variables, so that a search needs to compile it only once."""

import ctypes
import re
import subprocess
import tempfile
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from unittest.mock import patch

import numpy as np
from tests.accuracy.field import as_log

from agvbms._gauge import make_options
from agvbms._kernels.base.estimate import Estimate
from agvbms._kernels.default import tuning
from agvbms._kernels.gauge import GaugeState
from agvbms._kernels.profile.parameters import Parameters
from agvbms._profile import _fill
from agvbms_host._logs.resample import Resampler
from agvbms_host._profiles import datasheet, typical
from agvbms_host._targets.cgen.library import library_files
from agvbms_host._targets.cgen.structs import struct_dtype, to_struct

_LOOP = """
void run(agvbms_gauge *gauge, const agvbms_profile *profile, const agvbms_options *options,
         const float *step, const int64_t *step_of_row, int64_t rows, agvbms_estimate *estimates)
{
    int64_t done = 0;
    agvbms_start(gauge, profile, options);
    for (int64_t row = 0; row < rows; ++row) {
        for (; done <= step_of_row[row]; ++done, step += 6) {
            if (step[0] != 0.0f) gauge_skip(gauge, profile, step[0]);
            gauge_read_extremes(gauge, step[4], step[5], NAN);
            gauge_step(gauge, profile, step[1], step[2], step[3]);
        }
        estimates[row] = gauge->estimate;
    }
}
"""


def _floats(module):
    return {
        k: v
        for k, v in vars(module).items()
        if re.fullmatch("[A-Z][A-Z_]+", k) and type(v) is float
    }


KERNEL_SETTINGS = _floats(tuning)
DATASHEET_SETTINGS = {
    f"datasheet.{name}": value for name, value in _floats(datasheet).items() if name != "ROOM_C"
}
DEFAULTS = KERNEL_SETTINGS | DATASHEET_SETTINGS


@cache
def _library():
    files = library_files({})
    source = files["agvbms.c"].replace(
        '#include "agvbms.h"', '#include "agvbms.h"\nfloat tuned[128];'
    )
    for index, name in enumerate(KERNEL_SETTINGS):
        source, found = re.subn(rf"#define {name} \S+", f"#define {name} tuned[{index}]", source)
        assert found, f"no kernel uses {name}"
    with tempfile.TemporaryDirectory() as folder:
        (Path(folder) / "agvbms.h").write_text(files["agvbms.h"])
        (Path(folder) / "loop.c").write_text(source + _LOOP)
        command = "cc -O2 -ffp-contract=off -fno-math-errno -fPIC -shared loop.c -o loop.so -lm"
        subprocess.run(command.split(), cwd=folder, check=True)
        return ctypes.CDLL(f"{folder}/loop.so")


def apply(changes):
    """Use the defaults, but for these."""
    settings = DEFAULTS | changes
    (ctypes.c_float * len(KERNEL_SETTINGS)).in_dll(_library(), "tuned")[:] = [
        settings[name] for name in KERNEL_SETTINGS
    ]
    for name in DATASHEET_SETTINGS:
        setattr(datasheet, name.partition(".")[2], settings[name])


@contextmanager
def without_make(name):
    """Datasheet profiles as they would be had nobody measured this make."""
    with patch.dict(typical.MAKES):
        del typical.MAKES[name]
        yield


def as_struct(document, step_s):
    """The published estimators are never run here, so their sections may be missing."""
    parameters = Parameters()
    for name in ("pack", "sensors", "model", "prior"):
        if name in document:
            _fill(getattr(parameters, name), document[name], "")
    parameters.pack.step_s = step_s
    parameters.qb.max_current_a = 10 * parameters.pack.capacity_ah
    return to_struct(parameters)


class Replay:
    """A log, resampled once. Called with a profile's struct, it gives estimates at `kept` rows."""

    def __init__(self, rows, step_s, kept, soc0=None):
        steps, step_of_row, done = [], [], 0
        for batch in Resampler(step_s, 600).batches(as_log(rows)):
            unread = np.full((len(batch.time_s), 3), np.nan)
            cells = unread if batch.extremes is None else batch.extremes
            readings = (batch.skip_s, batch.current_a, batch.voltage_v, batch.temperature_c)
            steps.append(np.column_stack([*readings, cells[:, :2]]).astype(np.float32))
            step_of_row.append(batch.step_of_row + done)
            done += len(batch.time_s)
        self._steps = np.concatenate(steps)
        self._step_of_row = np.concatenate(step_of_row)[kept].copy()
        self._options = to_struct(make_options("default", soc0))
        self.state = np.zeros(1, struct_dtype(GaugeState))
        self._estimates = np.zeros(len(self._step_of_row), struct_dtype(Estimate))

    def __call__(self, profile):
        arrays = (self.state, profile, self._options, self._steps, self._step_of_row)
        pointers = [ctypes.c_void_p(array.ctypes.data) for array in (*arrays, self._estimates)]
        _library().run(*pointers[:-1], ctypes.c_int64(len(self._estimates)), pointers[-1])
        return self._estimates
