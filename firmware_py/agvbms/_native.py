"""Stands for the native module, which `bundle --arch` and `flash` generate in its place."""

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable

    from agvbms._kernels.profile.parameters import Parameters

# Gives a blob's numbers in the form that native kernels take, or None if it cannot.
native_parameters: "Callable[[bytes], Parameters | None] | None" = None
