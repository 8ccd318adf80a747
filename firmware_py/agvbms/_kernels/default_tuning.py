"""The default estimator's settings: one set for every cell. docs/accuracy.md says how chosen.

Errors are standard deviations. A "sweep" is a change of 1 in SOC.
"""

# The start
SEARCH_FULL_ODDS = 0.47
FIRST_DOUBT = 0.084  # about the load before the first reading, in working currents
LEAST_DOUBT = 0.17  # likewise, once the load has been watched
PAST_SHARE = 0.95  # the load before the start, as a share of the load after it ...
PAST_ERROR = 0.21  # ... and its error
POLARISATION3_ERROR = 0.26
START_WIDENING = 1.6  # of the search's variance, since the filter reads the same voltage again

# The filter's wide priors
OFFSET_ERROR = 1.0  # in declared tolerances
BIAS_ERROR = 0.4  # likewise
GAIN_ERROR = 0.07
RESISTANCE_ERROR = 0.1

# The narrow priors of the likely cases, and their odds against the wide ones
FULL_ODDS = 1.1
FULL_ERROR = 0.002
HINT_ODDS = 2.0
HINT_ERROR = 0.02
UNTOUCHED_ODDS = 20.0  # that the pack sat idle through a gap
GOOD_OFFSET_ODDS = 1.6
GOOD_OFFSET_ERROR = 0.04  # in declared tolerances
IDLE_ODDS = 0.4  # that a small steady reading is really no current
FAIR_GAIN_ODDS = 6.0  # that the capacity is the profile's, and the sensor within tolerance
GOOD_GAIN_ODDS = 14.0  # ... and far within it
GOOD_GAIN_ERROR = 0.004

# How fast things wander
COUNT_ERROR = 0.004  # of SOC, over a sweep
OFFSET_PER_DAY = 0.05  # in declared tolerances
GAIN_PER_SWEEP = 0.007
RESISTANCE_PER_SWEEP = 0.025
LOSS_ERROR = 0.5  # of the charge lost in charging

# The model's error, which stays alike over this much SOC and time
CURVE_ERROR = 0.54  # in the profile's error_v
CURVE_MEMORY_SOC = 0.05
CURVE_MEMORY_S = 30000.0
QUICK_ERROR = 1.7  # in the profile's load_error
SLOW_ERROR = 0.57
LOAD_MEMORY_SOC = 0.03
LOAD_MEMORY_S = 1500.0
BEYOND_CELL_V = 0.0005  # more for each degree outside the tables
BEYOND_LOAD = 0.01

# One block's reading
NOISE_CURVE = 0.45
NOISE_LOAD = 0.07
NOISE_BEND = 4.8
SLOPE_SPAN = 3.0  # the OCV's slope is taken across this many of SOC's deviations ...
LEAST_SPAN = 0.007  # ... and this much more
GATE = 0.25  # a surprise above this many deviations counts by its sign, not its size

# The interval
DEVIATIONS = 3.2
LEAST_ERROR = 0.0028

# The fault monitor
CURRENT_STEP = 0.25  # the size of fault to expect, in working currents
CELL_STEP_V = 0.08
CELL_RAMP_V_PER_S = 0.00005
WATCH_GATE = 1.0
WATCH_CELL_V = 0.02  # evidence fades where the model's error is above this
WATCH_SOC = 0.008
LEAST_FAULT = 0.35
KEEP_MARGIN = 0.1
MISFIT = 1.0
MISFIT_S = 5000.0
SUSPICION = 2.0  # log-odds at which the interval starts to allow for a fault
ALARM = 60.0
NAMING_MARGIN = 1.0
SUSPICION_SPAN = 2.0
