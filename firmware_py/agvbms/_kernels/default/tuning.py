"""The default estimator's settings: one set for every cell. docs/accuracy.md says how chosen.

Errors are standard deviations. A "sweep" is a change of 1 in SOC.
"""

# The start
SEARCH_FULL_ODDS = 0.29
FIRST_DOUBT = 0.085  # about the load before the first reading, in working currents
LEAST_DOUBT = 0.13  # likewise, once the load has been watched
PAST_SHARE = 0.95  # the load before the start, as a share of the load after it ...
PAST_ERROR = 0.12  # ... and its error
START_WIDENING = 1.3  # of the search's variance, since the filter reads the same voltage again

# The filter's wide priors
OFFSET_ERROR = 1.2  # in declared tolerances
BIAS_ERROR = 0.3  # likewise
GAIN_ERROR = 0.07
RESISTANCE_ERROR = 0.08

# The narrow priors of the likely cases, and their odds against the wide ones
FULL_ODDS = 0.5
FULL_ERROR = 0.002
HINT_ODDS = 2.0
HINT_ERROR = 0.02
UNTOUCHED_ODDS = 20.0  # that the pack sat idle through a gap
GOOD_OFFSET_ODDS = 1.1
GOOD_OFFSET_ERROR = 0.04  # in declared tolerances
FAIR_GAIN_ODDS = 6.0  # that the capacity is the profile's, and the sensor within tolerance
GOOD_GAIN_ODDS = 14.0  # ... and far within it
GOOD_GAIN_ERROR = 0.004

# How fast things wander
COUNT_ERROR = 0.0028  # of SOC, over a sweep
OFFSET_PER_DAY = 0.037  # in declared tolerances
GAIN_PER_SWEEP = 0.028
RESISTANCE_PER_SWEEP = 0.035
LOSS_ERROR = 0.5  # of the charge lost in charging

# The model's error, which stays alike over this much SOC and time
CURVE_MEMORY_SOC = 0.061
CURVE_MEMORY_S = 90000.0
QUICK_ERROR = 1.4  # in the profile's load_error
SLOW_ERROR = 0.57
LOAD_MEMORY_SOC = 0.03
LOAD_MEMORY_S = 1200.0
CHARGE_ERROR = 1.0  # of the drop in a long charge, which logs seldom show at the charger's rate
BEYOND_LOAD = 0.01

# One block's reading
NOISE_CURVE = 0.72
NOISE_LOAD = 0.084
NOISE_BEND = 3.3
SLOPE_SPAN = 2.2  # the OCV's slope is taken across this many of SOC's deviations ...
LEAST_SPAN = 0.026  # ... and this much more
BEND_SHARE = 0.36
GATE = 0.42  # a surprise above this many deviations counts by its sign, not its size

# The interval
DEVIATIONS = 3.1
DEPTH_ERROR = 0.007  # of the charge drawn ...
AGEING_ERROR = 0.08  # ... and more for each unit by which the resistance's scale is off
LEAST_ERROR = 0.0015

# The fault monitor
CURRENT_STEP = 0.21  # the size of fault to expect, as a C-rate
CELL_STEP_V = 0.12
LEAST_FAULT = 0.56  # of that size
WATCH_CELL_V = 0.027  # evidence fades where the model's error is above this ...
WATCH_SOC = 0.0032  # ... counting what this much SOC is worth
WATCH_AGEING = 0.29  # ... and this share of the drop that is not the profile's
WATCH_LOW_SOC = 0.12  # and below this, where no two discharges end alike
WATCH_COLD_C = 8.0  # and below this temperature ...
WATCH_PER_C = 0.1  # ... at this rate
WATCH_GASSING = 30.0  # and with a pack's charge losses: the model fits such chemistries worst
WATCH_FLOOR_V = 0.0016  # a cell's; no reading is better evidence than this
WATCH_CAP = 3.6  # the most that one reading can say, in variances
MISFIT = 1.0  # evidence also fades on a pack that always surprises ...
MISFIT_SHARE = 0.0015  # ... as judged at this rate a block
KEEP_RATIO = 0.92
SUSPICION = 1.4  # the support at which the interval starts to allow for a fault
ALARM = 8.5
NAMING_MARGIN = 0.79
