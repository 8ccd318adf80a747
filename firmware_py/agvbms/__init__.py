"""A battery gauge that says how wrong it can be. Runs on CPython and MicroPython."""

from agvbms._gauge import Gauge
from agvbms._profile import Profile, ProfileError, load_profile

__version__ = "0.1.0"
__all__ = ["Gauge", "Profile", "ProfileError", "load_profile"]
