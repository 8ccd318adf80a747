"""What the default estimator remembers."""

from agvbms._kernels.base.counter import Counter
from agvbms._kernels.base.language import NAN, State, nested
from agvbms._kernels.default.kalman import KalmanState
from agvbms._kernels.default.mixture import Mixture
from agvbms._kernels.default.monitor import GlrMonitor
from agvbms._kernels.model.dynamics import History, Loads
from agvbms._kernels.model.learned import Learned
from agvbms._kernels.model.tables import Circuit

DAY_S = 86400.0
NEAR_FULL_SOC = 0.97
MAX_SOC_VARIANCE = 0.1  # about that of a SOC that may be anything
QUIET_LOAD = 0.07  # in working currents; a little over the usual offset tolerance

# The phases. restart.py has the moves between them.
SEARCHING = 0  # counting, while the voltage is set against every SOC
TRACKING = 1  # the Kalman filter runs
HOLDING = 2  # the terminals show a charger that the current sensor does not

# What a search has to go on, from the least to the most.
NO_COUNT = 0
DOUBTED_COUNT = 1  # a mere hint, or a count that the voltage has disputed
SHORT_GAP = 2  # a count from before a gap that was too short for a charge, but not for a swap
LONG_GAP = 3  # ... or from before a longer one, in which nearly always nothing happens


class Sums(State):
    """A block's readings: sums while it runs, and means once it has ended."""

    steps: int = 0
    current_a: float = 0.0
    square_a2: float = 0.0
    unread_a: float = 0.0  # what may have flowed without being read
    readings: int = 0  # steps with a voltage; the fields below are over these alone
    voltage_v: float = 0.0
    soc: float = 0.0
    loads: Loads = nested(Loads)


class Search(State):
    """What is known before the voltage is heard, and what has been seen since."""

    grounds: int = NO_COUNT
    full_odds: float = 0.0  # that the pack is full, against its being anywhere
    watched_s: float = 0.0
    mean_a: float = 0.0
    unseen_v: float = 0.0  # the polarisation that an unread charge may have left
    count_chance: float = NAN  # the results, from the last block
    full_chance: float = 0.0
    soc: float = NAN  # if neither of those holds
    variance: float = 0.0


class Default(State):
    """The default estimator's state."""

    phase: int = SEARCHING
    counter: Counter = nested(Counter)
    kalman: KalmanState = nested(KalmanState)
    learned: Learned = nested(Learned)  # a copy of the filter's, for all who read the model
    mixture: Mixture = nested(Mixture)
    search: Search = nested(Search)
    monitor: GlrMonitor = nested(GlrMonitor)
    loads: Loads = nested(Loads)
    history: History = nested(History)
    sums: Sums = nested(Sums)
    circuit: Circuit = nested(Circuit)

    # Fixed at the start, or set once a block, so that a step is a few multiplications.
    fraction1: float = 0.0  # by which each lag closes on the current in a step
    fraction2: float = 0.0
    fraction3: float = 0.0
    soc_per_as: float = 0.0
    steady_v: float = NAN  # the terminal voltage, less its quick drop
    soc_shift: float = NAN  # from the count to the reported SOC
    below: float = 1.0  # from there to each end of the interval
    above: float = 1.0

    rival_below: float = 0.0  # how far from the count the truth may be, if the filter is wrong
    rival_above: float = 0.0
    disputed_s: float = 0.0  # how long the voltage has been too far from the model
    held_v: float = 0.0  # below which HOLDING ends
    unread_s: float = 0.0  # how long the current has been unknown
    quiet_s: float = 0.0  # how long the sensor has read next to no current
    charging_s: float = 0.0  # how long it has read a charge
    overdrawn: float = 0.0  # SOC drawn from a pack that should be empty
    scale_sigma: float = 0.0  # how far the curve may be out of place, until an anchor ties it
    sweeps: float = 0.0
    tested_soc: float = NAN  # where the capacity was last put to the test
