"""The whole state of a controller."""

from agvbms._hybrid.control import Control
from agvbms._hybrid.fault_isolation import FaultIsolator
from agvbms._kernels.base.language import State, nested


class Hybrid(State):
    """One vehicle's controller, and the isolator of its sensors."""

    control: Control = nested(Control)
    isolator: FaultIsolator = nested(FaultIsolator)
