"""Kernels that drive the profile's model through a demand, on the cautious side."""

import math

from agvbms._kernels.base.counter import Counter, counter_add
from agvbms._kernels.base.language import NAN, State, kernel, nested
from agvbms._kernels.base.pack import Pack
from agvbms._kernels.gauge import GaugeState
from agvbms._kernels.model.dynamics import (
    History,
    Loads,
    history_follow,
    quick_drop_v,
    rest_shift_v,
    slow_drop_v,
)
from agvbms._kernels.model.learned import Learned, learned_copy, learned_ocv, learned_read
from agvbms._kernels.model.tables import (
    MOST_DEPLETION,
    TABLE_KNOTS,
    Circuit,
    Model,
    circuit_resistance_ohm,
    model_beyond_c,
    model_cold,
    model_depletion,
    model_read,
    saturate,
)
from agvbms._kernels.profile.parameters import Parameters

TRIP_GOES = 0
TRIP_BELOW_RESERVE = 1
TRIP_BELOW_CUTOFF = 2

# The margins; docs/reference/route.md says how they were chosen.
TRIP_SAG_SHARE = 0.25  # of the voltage drop, for peaks that a mean hides
TRIP_DEPTH_SHARE = 0.06  # of the charge drawn since full
TRIP_DEPTH_SHARE_PER_C = 0.003  # more of it, for each degree colder than the fitted logs
TRIP_DEPLETION_S = 90.0  # at least: pulses alone do not show a fit how a long load depletes
TRIP_ERRORS = 4.0  # of the profile's error_v

TRIP_LOW_SOC = 0.25
TRIP_CLEARLY_MORE = 1.1
TRIP_MOST_GROWTH = 3.0
TRIP_PIECE_SOC = 0.005  # a stretch is cut into pieces no larger than this
TRIP_MOST_PIECES = 400.0


class Departure(State):
    """The pack as a route finds it."""

    soc: float = 0.0
    capacity_ah: float = 0.0
    temperature_c: float = 0.0
    reserve: float = 0.0
    learned: Learned = nested(Learned)
    recent_a: float = 0.0  # the load of the last minutes
    lasting_a: float = 0.0  # and of the last half hour


class Trip(State):
    """The pack along a route, and the worst seen so far."""

    soc: Counter = nested(Counter)
    loads: Loads = nested(Loads)
    history: History = nested(History)
    circuit: Circuit = nested(Circuit)
    capacity_ah: float = 0.0
    learned: Learned = nested(Learned)
    reserve: float = 0.0

    knee_soc: float = 0.0
    elapsed_s: Counter = nested(Counter)
    stretches: int = 0
    voltage_v: float = NAN  # expected
    cautious_v: float = NAN
    lowest_soc: float = 1.0
    lowest_v: float = 1e30
    lowest_cautious_v: float = 1e30
    failure: int = TRIP_GOES
    failed_stretch: int = 0
    failed_at_s: float = NAN


@kernel
def departure_from_gauge(
    departure: Departure, gauge: GaugeState, profile: Parameters, reserve: float
) -> None:
    """Take the cautious side of what a gauge knows. A `reserve` of NaN is the gauge's own."""
    estimate = gauge.estimate
    state = gauge.default_filter
    departure.soc = 0.0 if math.isnan(estimate.soc_low) else estimate.soc_low
    departure.capacity_ah = estimate.capacity_ah - estimate.capacity_sigma_ah
    if math.isnan(departure.capacity_ah):  # only the default estimator learns it
        departure.capacity_ah = profile.pack.capacity_ah
    departure.temperature_c = gauge.outlook.temperature_c
    departure.reserve = gauge.options.reserve if math.isnan(reserve) else reserve
    departure.reserve = max(departure.reserve, gauge.cutoffs.early)
    learned_copy(departure.learned, state.learned)
    # What a charger has left lifts the voltage, but is not to be counted on.
    departure.recent_a = max(state.loads.lag3_a, 0.0)
    departure.lasting_a = max(state.history.lag4_a, 0.0)


@kernel
def trip_depart(trip: Trip, departure: Departure, profile: Parameters, soc: float) -> None:
    """Set a fresh trip off from this SOC."""
    trip.soc.total = soc
    trip.capacity_ah = departure.capacity_ah
    trip.reserve = departure.reserve
    learned_copy(trip.learned, departure.learned)
    trip.loads.lag2_a = departure.recent_a
    trip.loads.lag3_a = departure.recent_a
    history = trip.history
    history.lag4_a = departure.lasting_a
    history.temperature_c = departure.temperature_c
    history.hysteresis_low = -1.0  # the lower of the two curves
    history.hysteresis_high = -1.0
    trip_start(trip, profile.pack, profile.model)


@kernel
def trip_knot_ohm(trip: Trip, model: Model, knot: int) -> float:
    """The tables' resistance at one of their SOCs."""
    model_read(trip.circuit, model, model.table_soc[knot], trip.history.temperature_c)
    return circuit_resistance_ohm(trip.circuit, model, model.working_a)


@kernel
def trip_start(trip: Trip, pack: Pack, model: Model) -> None:
    """Find where the tables' resistance, on its way to empty, first peaks or levels off.

    A real pack's goes on rising. Tables do not, since only light loads ever got so far.
    """
    most_ohm = 0.0
    for knot in range(1, TABLE_KNOTS - 1):
        if model.table_soc[knot] < TRIP_LOW_SOC:
            emptier_ohm = trip_knot_ohm(trip, model, knot - 1)
            ohm = trip_knot_ohm(trip, model, knot)
            has_risen = ohm > TRIP_CLEARLY_MORE * trip_knot_ohm(trip, model, knot + 1)
            levels_off = has_risen and emptier_ohm < TRIP_CLEARLY_MORE * ohm
            peaks = ohm > TRIP_CLEARLY_MORE * emptier_ohm
            most_ohm = max(most_ohm, emptier_ohm)
            # Tables that later rise by more than we would are left to do so.
            if (peaks or levels_off) and TRIP_MOST_GROWTH * ohm > most_ohm:
                trip.knee_soc = model.table_soc[knot]
    trip.voltage_v = trip_voltage(trip, pack, model, trip.soc.total, 0.0)
    trip.cautious_v = trip.voltage_v
    trip.lowest_soc = trip.soc.total


@kernel
def trip_voltage(trip: Trip, pack: Pack, model: Model, soc: float, caution: float) -> float:
    """The loaded voltage: as expected for a `caution` of 0, and with all margins for 1."""
    circuit = trip.circuit
    history = trip.history
    loads = trip.loads
    cold = model_cold(model, history.temperature_c) * trip.learned.diffusion_scale
    depletion = model_depletion(model, pack.capacity_ah, cold, loads.lag3_a)
    least = min(TRIP_DEPLETION_S * loads.lag3_a / (3600.0 * pack.capacity_ah), MOST_DEPLETION)
    colder_c = max(model_beyond_c(model, history.temperature_c), 0.0)
    deeper = (TRIP_DEPTH_SHARE + TRIP_DEPTH_SHARE_PER_C * colder_c) * (1.0 - soc)
    surface = soc - depletion - caution * (deeper + max(least - depletion, 0.0))
    learned_read(circuit, trip.learned, model, max(surface, trip.knee_soc), history.temperature_c)
    drop_v = quick_drop_v(circuit, loads)
    drop_v += slow_drop_v(circuit, model, loads, history)
    if drop_v > 0.0:
        growth = min(max(trip.knee_soc / max(surface, 0.01), 1.0), TRIP_MOST_GROWTH)
        drop_v *= growth * (1.0 + caution * TRIP_SAG_SHARE)
    rested_v = learned_ocv(trip.learned, model, surface) + rest_shift_v(circuit, history)
    return rested_v - drop_v - caution * TRIP_ERRORS * circuit.error_v


@kernel
def trip_draw(trip: Trip, pack: Pack, model: Model, current_a: float, power_w: float) -> float:
    """Switch a load on, and give its current: a drive holds its power as the voltage sags."""
    loads = trip.loads
    for _ in range(3):
        loads.current_a = current_a + power_w / max(trip.voltage_v, pack.min_v)
        loads.transfer_a = saturate(loads.current_a, model.transfer_knee_a)
        if power_w == 0.0:
            break
        trip.voltage_v = trip_voltage(trip, pack, model, trip.soc.total, 0.0)
    return loads.current_a


@kernel
def trip_pass(trip: Trip, pack: Pack, model: Model, seconds: float, current_a: float) -> None:
    """Let a time pass at a steady current."""
    loads = trip.loads
    times_s = model.time_constants_s
    loads.lag1_a = current_a + (loads.lag1_a - current_a) * math.exp(-seconds / times_s[0])
    loads.lag2_a = current_a + (loads.lag2_a - current_a) * math.exp(-seconds / times_s[1])
    loads.lag3_a = current_a + (loads.lag3_a - current_a) * math.exp(-seconds / times_s[2])
    history_follow(trip.history, pack, model, current_a, seconds)
    stored_a = current_a if current_a > 0.0 else current_a * model.charge_efficiency
    drawn = stored_a * seconds / (3600.0 * trip.capacity_ah)
    counter_add(trip.soc, min(-drawn, 1.0 - trip.soc.total))
    counter_add(trip.elapsed_s, seconds)


@kernel
def trip_judge(trip: Trip, pack: Pack, model: Model) -> None:
    """Hold the present moment against both limits."""
    soc = trip.soc.total
    trip.voltage_v = trip_voltage(trip, pack, model, max(soc, 0.0), 0.0)
    trip.cautious_v = trip_voltage(trip, pack, model, max(soc, 0.0), 1.0)
    trip.lowest_soc = min(trip.lowest_soc, soc)
    trip.lowest_v = min(trip.lowest_v, trip.voltage_v)
    trip.lowest_cautious_v = min(trip.lowest_cautious_v, trip.cautious_v)
    if trip.failure == TRIP_GOES and (soc < trip.reserve or trip.cautious_v < pack.min_v):
        trip.failure = TRIP_BELOW_RESERVE if soc < trip.reserve else TRIP_BELOW_CUTOFF
        trip.failed_stretch = trip.stretches
        trip.failed_at_s = trip.elapsed_s.total


@kernel
def trip_leg(
    trip: Trip, profile: Parameters, seconds: float, current_a: float, power_w: float
) -> None:
    """Go through a stretch that draws `current_a` and, on top of it, `power_w`."""
    pack = profile.pack
    model = profile.model
    most_a = abs(current_a) + abs(power_w) / pack.min_v
    moved = most_a * seconds / (3600.0 * trip.capacity_ah)
    pieces = 1 + int(min(moved / TRIP_PIECE_SOC, TRIP_MOST_PIECES))
    for piece in range(pieces):
        drawn_a = trip_draw(trip, pack, model, current_a, power_w)
        if piece == 0 and seconds > model.time_constants_s[0]:
            trip_judge(trip, pack, model)  # so that a load that is too much fails at its onset
        trip_pass(trip, pack, model, seconds / pieces, drawn_a)
        trip_judge(trip, pack, model)
    trip.stretches += 1
