"""The profile as a vehicle runs it."""

from agvbms import Profile
from agvbms._sensors.choice import DRIVERS, driver_class
from agvbms_host._files.rules import Table
from agvbms_host._profiles.store import parameters_of, resolve_profile


def vehicle_profile(config: Table) -> Profile:
    """With the configuration's `min_cell_v`, and what a BMS declares where the file is silent."""
    profile = resolve_profile(config["profile"])
    parameters, kind = parameters_of(profile), config["sensor"]["type"]
    parameters.pack.min_cell_v = config["min_cell_v"] or parameters.pack.min_cell_v
    for key, value in driver_class(kind).DECLARED.items() if kind in DRIVERS else ():
        setattr(parameters.sensors, key, getattr(parameters.sensors, key) or value)
    return profile
