"""What a trip comes to."""

from agvbms._kernels.base.language import NAN
from agvbms._route.trip import TRIP_BELOW_RESERVE, TRIP_GOES, Trip

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable

HALVINGS = 9  # to 0.2 points
LARGEST_LEG = 1e9  # of seconds, amperes or watts


class Verdict:
    """Whether a route can be driven. True if it can. See docs/reference/route.md."""

    def __init__(self, drive: "Callable[[float], Trip]", soc: float, min_v: float) -> None:
        trip = drive(soc)
        self._drive, self._capacity_ah, self._soc_needed = drive, trip.capacity_ah, -1.0
        self.go = trip.failure == TRIP_GOES
        self.reason = "reserve" if trip.failure == TRIP_BELOW_RESERVE else "voltage"
        self.failed_leg: int | None = trip.failed_stretch
        if self.go:
            self.reason, self.failed_leg = "", None
        self.failed_at_s = trip.failed_at_s
        self.soc_start, self.soc_end = soc, trip.soc.total
        self.soc_margin = trip.lowest_soc - trip.reserve
        self.voltage_end_v, self.lowest_voltage_v = trip.voltage_v, trip.lowest_v
        self.voltage_margin_v = trip.lowest_cautious_v - min_v

    def __bool__(self) -> bool:
        return self.go

    @property
    def soc_needed(self) -> float:
        """The lowest SOC from which the route goes; NaN if not even from full."""
        if self._soc_needed < 0.0:
            self._soc_needed = self._search()
        return self._soc_needed

    @property
    def charge_needed_ah(self) -> float:
        """What to add before setting off; NaN if no charge would do."""
        return 0.0 if self.go else (self.soc_needed - self.soc_start) * self._capacity_ah

    def _search(self) -> float:
        refused, accepted = (0.0, self.soc_start) if self.go else (self.soc_start, 1.0)
        if not self.go and self._drive(accepted).failure != TRIP_GOES:
            return NAN
        for _ in range(HALVINGS):
            middle = 0.5 * (refused + accepted)
            if self._drive(middle).failure == TRIP_GOES:
                accepted = middle
            else:
                refused = middle
        return accepted
