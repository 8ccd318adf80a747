"""Stands for the native module, which `bundle --arch` and `flash` generate in its place."""

from agvbms._kernels.profile.parameters import Parameters
from agvbms._typing import Callable

# Gives a blob's numbers in the form that native kernels take, or None if it cannot.
native_parameters: Callable[[bytes], Parameters | None] | None = None
