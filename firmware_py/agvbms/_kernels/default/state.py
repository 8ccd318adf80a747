"""What the default estimator remembers."""

from agvbms._kernels.base.counter import Counter
from agvbms._kernels.base.language import NAN, State, nested
from agvbms._kernels.default.kalman import Belief
from agvbms._kernels.default.monitor import Watch
from agvbms._kernels.model.dynamics import History, Loads
from agvbms._kernels.model.tables import Circuit

CORRECTION_S = 20.0  # the length of a block
QUIET_LOAD = 0.07  # in working currents; a little over the usual offset tolerance

LOST_AFTER_S = 50.0  # a voltage far off for longer than this is another pack's

BLIND = 0  # no voltage has been read since the start or the last gap
SEARCHING = 1  # watching the load, to judge how polarised the pack began
TRACKING = 2


class Sums(State):
    """A block's readings: sums while it runs, and means once it has ended."""

    steps: int = 0
    current_a: float = 0.0
    square: float = 0.0  # of the current
    readings: int = 0  # steps with a voltage; the fields below are over these alone
    voltage_v: float = 0.0
    soc: float = 0.0
    loads: Loads = nested(Loads)


class Origin(State):
    """What is known of the SOC at the start, or at the end of the last gap."""

    phase: int = BLIND
    hint: float = NAN
    hint_variance: float = 0.0
    hint_odds: float = 0.0
    watched_s: float = 0.0  # the load, while searching; a voltage that is far off, while tracking
    mean_a: float = 0.0


class Default(State):
    """The default estimator's state."""

    counter: Counter = nested(Counter)
    belief: Belief = nested(Belief)
    origin: Origin = nested(Origin)
    loads: Loads = nested(Loads)
    history: History = nested(History)
    sums: Sums = nested(Sums)
    circuit: Circuit = nested(Circuit)
    watch: Watch = nested(Watch)

    # Fixed at the start, or set once a block, so that a step is a few multiplications.
    share1: float = 0.0
    share2: float = 0.0
    share3: float = 0.0
    soc_per_a: float = 0.0
    steady_v: float = NAN
    quick_scale: float = 1.0
    soc_shift: float = 0.0  # from the filter's SOC to the reported one
    below: float = 1.0
    above: float = 1.0
    resistance_scale: float = 1.0

    uncounted_s: float = 0.0  # how long the current has been unknown
    charged_s: float = 0.0  # how long a charger has seemed done
    quiet_s: float = 0.0  # how long the sensor has read next to no current
    overdrawn: float = 0.0  # SOC drawn from a pack that should be empty
    sweeps: float = 0.0
    lowest_soc: float = 1.0  # since the capacity was last put to the test
    highest_soc: float = 0.0
