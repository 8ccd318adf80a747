"""Measured and simulated logs, each with a profile that was not fitted to it."""

from fnmatch import fnmatch

from fixtures.measured_cells import MEASURED_CELLS, Part

from agvbms import Profile
from agvbms_host._logs.reader import log_name, read_log
from agvbms_host._profiles.fit.fitting import fit_profile
from agvbms_host._profiles.fit.settings import FitSettings
from agvbms_host._profiles.store import resolve_profile

# These were first run once the tolerances had been chosen on the others.
KEPT_BACK = {
    "panasonic_18650pf": ("*c_cycle3", "*c_udds", "25c_hwfet_a", "10c_hwfet"),
    "lg_18650hg2": ("25c_us06", "*c_mixed7"),
    "a123_lfp_uccs": ("25c_dynamic",),
}
SIMULATED = {
    "nmc": "host_tools/agvbms_host/_analysis/demo/logs",
    "lfp": "fixtures/logs",
    "lead-acid": "fixtures/logs",
}


def measured_logs(data, kept_back):
    for cell in MEASURED_CELLS:
        names = map(log_name, sorted((data / cell.folder).glob("*.csv.gz")))
        parts = [
            Part(name) for name in names if not any(fnmatch(name, p.pattern) for p in cell.fitted)
        ]
        if cell.held_out.from_h:  # a stretch of the fitted file
            parts = [cell.held_out]
        profile = resolve_profile(cell.settings.name)
        for part in parts:
            if any(fnmatch(part.pattern, p) for p in KEPT_BACK.get(cell.folder, ())) == kept_back:
                yield profile, cell.read(data, part)[0]


def simulated_logs(repository):
    for chemistry, folder in SIMULATED.items():
        *fitted, shift = (
            read_log(repository / folder / f"simulated_{chemistry}_{test}.csv.gz")
            for test in ("ocv", "drive", "shift")
        )
        yield Profile(fit_profile(fitted, FitSettings(chemistry)), chemistry), shift
