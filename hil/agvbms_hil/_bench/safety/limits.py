"""The checks on every sample, and on whether the instruments do what they say. No I/O."""

import math
from collections import deque

from agvbms_hil._bench.setup.pack import CHARGING_C, COLDEST_C, Pack
from agvbms_hil._bench.setup.plan import Charge, Draw, Step
from agvbms_hil._bench.setup.sample import Sample
from agvbms_hil._bench.setup.stop_reason import Stop

_VOLTAGE_MARGIN = 1.01  # a supply that holds `max_v` is measured with some error
_CURRENT_MARGIN = 1.05
_CHARGE_CURRENT_MARGIN = 1.2
_DEAD_SHARE = 0.5  # of `min_v`: no pack that is still connected reads less
_RUINED_SHARE = 0.8  # ... and one that rests below this may be unsafe to charge
_BLIND_S = 3.0  # without a temperature
_TRACKING_SHARE = 0.1
_LEADS_OHM = 0.05
_STALE_S = 1.0
_CLOCK_DRIFT = 0.002


class Limits:
    """Raises Stop for a sample that is beyond one."""

    def __init__(self, pack: Pack, noise_a: float, may_charge: bool) -> None:
        self._pack, self._noise_a = pack, noise_a
        self._most_a = _CURRENT_MARGIN * pack.max_current_a + noise_a
        self._least_a = -_CHARGE_CURRENT_MARGIN * pack.charge_a * may_charge - 3 * noise_a
        self._step: Step | None = None
        self._full_ah = self._step_ah = 0.0
        self._temperature_at_s: float | None = None

    def begin(self, step: Step | None, drawn_ah: float) -> None:
        """This step is now running; None is between steps."""
        if isinstance(self._step, Charge):
            self._full_ah = drawn_ah
        self._step, self._step_ah = step, drawn_ah

    def check(self, sample: Sample, drawn_ah: float) -> None:
        """`drawn_ah` is the run's net count. Comparisons with NaN fail, so it passes."""
        pack, (time_s, current_a, voltage_v, _) = self._pack, sample
        charging = isinstance(self._step, Charge)
        if voltage_v > _VOLTAGE_MARGIN * pack.max_v:
            raise Stop("over_voltage", f"{voltage_v:.4g} V is above the {pack.max_v:g} V limit")
        if voltage_v < _DEAD_SHARE * pack.min_v and not current_a > self._noise_a:
            raise Stop(
                "voltage_lost",
                f"the pack reads {voltage_v:.3g} V: a fuse, a lead or its protection board is "
                "open, or it is not this pack",
            )
        if current_a > self._most_a:
            raise Stop(
                "over_current", f"{current_a:.4g} A is above the {pack.max_current_a:.4g} A limit"
            )
        if current_a < self._least_a:
            raise Stop(
                "over_current",
                f"{-current_a:.4g} A flows into the pack"
                + (", above its charging current" if charging else "; is the shunt reversed?"),
            )
        self._check_temperature(sample, charging)
        if time_s > pack.max_time_s:
            raise Stop("time_limit", f"the {pack.max_time_s:g} s limit has passed")
        if charging:
            if voltage_v < _RUINED_SHARE * pack.min_v:
                raise Stop("cut_off", f"at {voltage_v:.4g} V the pack is too deep to be charged")
            if self._step_ah - drawn_ah > pack.recipe.most_capacities * pack.capacity_ah:
                raise Stop(
                    "charge_limit", f"{self._step_ah - drawn_ah:.4g} Ah went in, and it is not full"
                )
        elif isinstance(self._step, Draw):
            if voltage_v <= pack.min_v:
                raise Stop("cut_off", f"{voltage_v:.4g} V is down to the {pack.min_v:g} V cut-off")
            if drawn_ah - self._full_ah > pack.max_drawn_ah:
                raise Stop("charge_limit", f"the {pack.max_drawn_ah:.4g} Ah limit was drawn")

    @property
    def has_temperature(self) -> bool:
        """Whether any sample has held one."""
        return self._temperature_at_s is not None

    def require_temperature(self, user: str) -> None:
        """For what cannot do without it."""
        if not self.has_temperature:
            raise Stop("no_temperature", f"{user} needs a temperature sensor on the pack")

    def _check_temperature(self, sample: Sample, charging: bool) -> None:
        temperature_c, seen_s = sample.temperature_c, self._temperature_at_s
        if math.isnan(temperature_c):
            if charging:
                self.require_temperature("charging")
            if seen_s is not None and sample.time_s - seen_s > _BLIND_S:
                raise Stop("no_temperature", "the pack's temperature sensor has stopped")
            return
        self._temperature_at_s = sample.time_s
        lowest_c, highest_c = CHARGING_C if charging else (COLDEST_C, math.inf)
        highest_c = min(highest_c, self._pack.max_temperature_c)
        if not lowest_c <= temperature_c <= highest_c:
            raise Stop(
                "temperature",
                f"the pack is at {temperature_c:.1f} °C, outside {lowest_c:g} to {highest_c:g} °C",
            )


class Lasting:
    """Tells a lasting condition from a passing one: it must hold for three polls and 2 s."""

    def __init__(self, least_s: float = 2.0) -> None:
        self._least_s = least_s
        self._since_s, self._polls = 0.0, 0

    def __call__(self, holds: bool, now_s: float) -> bool:
        """Note one poll, and say whether the condition has lasted."""
        self._polls = self._polls + 1 if holds else 0
        if self._polls == 1:
            self._since_s = now_s
        return self._polls >= 3 and now_s - self._since_s >= self._least_s


class Freshness:
    """Raises Stop when samples keep arriving late, so that the limits would act late too."""

    def __init__(self) -> None:
        self._usual_s, self._seen_s = math.inf, 0.0
        self._late = Lasting()

    def check(self, sample_s: float, now_s: float) -> None:
        """With the time of the newest sample, by the board's clock, which may drift."""
        age_s = now_s - sample_s
        self._usual_s = min(age_s, self._usual_s + _CLOCK_DRIFT * (now_s - self._seen_s))
        self._seen_s = now_s
        if self._late(age_s - self._usual_s > _STALE_S, now_s):
            raise Stop(
                "shunt_late", f"the shunt board's samples come {age_s - self._usual_s:.1f} s late"
            )


class Tracking:
    """Raises Stop when the current is not what was set, or two voltmeters disagree.

    Each sample is judged once: in a long simulation, several polls find the same one.
    """

    def __init__(self, noise_a: float) -> None:
        self._noise_a = noise_a
        self._recent: deque[tuple[float, float]] = deque(maxlen=2)  # a measurement may lag
        self._astray, self._at_odds = Lasting(), Lasting()
        self._own_v = math.inf
        self._current_sample: Sample | None = None
        self._voltage_sample: Sample | None = None

    def check_current(self, sample: Sample, least_a: float, most_a: float, now_s: float) -> None:
        """Once a poll, with the range that the instruments are set to."""
        if sample is self._current_sample:
            return
        self._current_sample, current_a = sample, sample.current_a
        self._recent.append((least_a, most_a))
        low_a, high_a = min(low for low, _ in self._recent), max(high for _, high in self._recent)
        slack_a = self._noise_a + _TRACKING_SHARE * max(abs(low_a), abs(high_a))
        if self._astray(current_a < low_a - slack_a or current_a > high_a + slack_a, now_s):
            wanted = f"{most_a:.3g}" if least_a == most_a else f"{least_a:.3g} to {most_a:.3g}"
            raise Stop("wrong_current", f"{current_a:.3g} A flows where {wanted} A should")

    def check_voltage(self, shunt: Sample, own_v: float, role: str, now_s: float) -> None:
        """The limits rest on the shunt board, so it must agree with the instrument."""
        earlier_v, self._own_v = self._own_v, own_v  # the sample may be from before a set-point
        if shunt is self._voltage_sample:
            return
        self._voltage_sample = shunt
        slack_v = 0.1 + 0.05 * abs(own_v) + _LEADS_OHM * abs(shunt.current_a)
        miss_v = min(abs(shunt.voltage_v - own_v), abs(shunt.voltage_v - earlier_v))
        if self._at_odds(miss_v > slack_v, now_s):
            raise Stop(
                "voltages_disagree",
                f"the shunt board reads {shunt.voltage_v:.4g} V and the {role} {own_v:.4g} V",
            )
