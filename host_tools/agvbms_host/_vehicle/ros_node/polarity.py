"""Which way a publisher counts current. ROS says that charge is positive, and many differ."""

import math

_CHARGING, _DISCHARGING = 1, 2  # BatteryState's power_supply_status
_SIGNIFICANT_C_RATE = 0.02
_LEAST_VOTES, _MOST_VOTES = 3, 600  # the latter outlasts any braking under "discharging"
_LEAST_STEPS = 5
_LEAST_T = 8.0  # Student's t of the slope of voltage over current
_LEAST_CORRELATION = 0.6  # a voltage that is a message late can reach −0.5


class Polarity:
    """Believes the voltage, which rises with charge; failing that, the publisher's own status."""

    def __init__(self, declared: str, capacity_ah: float) -> None:
        """`declared` is "charge", "discharge" or "auto"."""
        self._declared = {"charge": 1, "discharge": -1}.get(declared, 0)
        self._significant_a = _SIGNIFICANT_C_RATE * capacity_ah
        self._last = math.nan, math.nan
        self._votes = self._steps = 0
        self._current_squares = self._voltage_squares = self._products = 0.0
        self.matters = False  # whether any current worth counting has flowed

    @property
    def sign(self) -> int:
        """1 if charge is positive, −1 if discharge is, and 0 while nothing tells."""
        if self._declared:
            return self._declared
        if self._steps >= _LEAST_STEPS and self._products:
            fit = self._products**2 / (self._current_squares * self._voltage_squares)
            if fit > _LEAST_CORRELATION**2 and fit * (self._steps - 1) > _LEAST_T**2 * (1 - fit):
                return 1 if self._products > 0 else -1
        return 0 if abs(self._votes) < _LEAST_VOTES else 1 if self._votes > 0 else -1

    @property
    def is_reversed(self) -> bool:
        """Whether it was found, rather than told, to break ROS's rule."""
        return not self._declared and self.sign < 0

    def observe(self, current_a: float, voltage_v: float, status: int) -> None:
        """Take one message's fields, as they were sent."""
        step_a, step_v = current_a - self._last[0], voltage_v - self._last[1]
        self._last = current_a, voltage_v
        if abs(step_a) > self._significant_a and math.isfinite(step_v):
            self._steps += 1
            self._current_squares += step_a**2
            self._voltage_squares += step_v**2
            self._products += step_a * step_v
        if abs(current_a) > self._significant_a:
            self.matters = True
            if status in (_CHARGING, _DISCHARGING):
                self._votes += 1 if (current_a > 0) == (status == _CHARGING) else -1
                self._votes = max(-_MOST_VOTES, min(_MOST_VOTES, self._votes))
