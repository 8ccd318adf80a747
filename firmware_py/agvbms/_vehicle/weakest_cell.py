"""The low-voltage alert on the weakest cell, on which a pack's protection trips."""

from agvbms._kernels.outputs.alerts import ALERT_RECOVERED_SHARE, LOW_VOLTAGE, alerts_debounce


class WeakestCell:
    """Raises and clears by the gauge's own rule for the pack's voltage."""

    def __init__(self, min_cell_v: float) -> None:
        self.alerts = 0
        self._min_v = min_cell_v
        self._timer_s = 0.0

    def watch(self, lowest_cell_v: float, step_s: float) -> None:
        """Call at every step. An unknown voltage raises nothing and clears nothing."""
        self._timer_s = alerts_debounce(
            self,  # type: ignore[arg-type]  # the kernel touches only `alerts`
            LOW_VOLTAGE,
            self._timer_s,
            step_s,
            lowest_cell_v <= self._min_v,
            lowest_cell_v > ALERT_RECOVERED_SHARE * self._min_v,
        )
