"""Every setting of the default estimator: one set for all packs.

Each comment ends in the setting's origin. `make tune` chooses those marked searched, and
`make ablation` shows what they are worth. A sweep is a change of 1 in SOC.
"""

# Time
FILTER_BLOCK_S = 20.0  # between two updates of the filter; policy
WATCH_S = 62.0  # for which a load is watched before a search is settled; searched
POWER_UP_S = 4.0  # for which the voltage may still be rising through a precharge; physical
BRIEF_GAP_S = 150.0  # a vehicle may work on through this, and is parked in a longer one; policy
SHORTEST_CHARGE_S = 900.0  # a gap must be longer to hide a full charge; physical
UNKNOWN_GAP_S = 259200.0  # stands for a gap of unknown length: a long weekend; policy
ALARM_S = 1800.0  # for which an alarm that names no sensor is shown; policy

# Priors, as standard deviations, on top of the profile's own
OFFSET_SIGMA = 0.7  # declared tolerances; searched
CAPACITY_SIGMA = 0.06  # a fraction; searched
RESISTANCE_SIGMA = 0.05  # a fraction; searched
RESISTANCE_CORRELATION = 0.97  # between the quick resistances and the slow; searched
OCV_SIGMA_CELL_V = 0.0034  # searched
OCV_CORRELATION_KNOTS = 1.4  # over which two makes' curves differ alike; searched
BIAS_SIGMA = 0.22  # declared tolerances; searched
HINT_SIGMA = 0.02  # of SOC; policy

# The narrow priors of the usual cases, and their odds against the wide ones above
GOOD_OFFSET_ODDS = 0.69  # searched
GOOD_OFFSET_SIGMA = 0.057  # declared tolerances; searched
GOOD_CAPACITY_ODDS = 30.0  # ... and that the sensor is exact too; searched
NEW_PACK_SWEEPS = 50.0  # after which a pack has a capacity of its own; policy

SCALE_SIGMA = 0.96  # of the prior's worth in SOC, which no voltage can narrow; searched

# Process noise Q, as standard deviations
COUNT_NOISE = 0.003  # of SOC, over a sweep; searched
OFFSET_NOISE = 0.02  # declared tolerances, over a day; searched
CAPACITY_NOISE = 0.011  # a fraction, over a sweep; searched
RESISTANCE_NOISE = 0.056  # a fraction, over a sweep; searched
OCV_NOISE_CELL_V = 0.0002  # over a sweep; searched
SCALE_NOISE = 0.01  # the share of SCALE_SIGMA that comes back, over a sweep; searched
SELF_DISCHARGE_PER_DAY = 0.003  # of SOC; physical
UNREAD_LOAD = 0.5  # working currents, that may flow while none is read; physical

# The model's passing errors, and the SOC and time over which each stays alike
OCV_ERROR_SOC = 0.0023  # of SOC, by which the curve's features may be out of place; searched
ERROR_MEMORY_SOC = 0.025  # searched
OVERPOTENTIAL_MEMORY_S = 790.0  # searched
CHARGE_ERROR = 0.55  # of the drop in a long charge, which logs seldom show; searched

# Measurement noise R
NOISE_OCV = 1.3  # of the OCV's passing error; searched
NOISE_CURVATURE = 2.4  # of what a straight line misses of the curve; searched
MEAN_CURVATURE = 0.13  # ... and the share of it that is expected of the voltage; searched
SLOPE_SIGMAS = 2.2  # the OCV's slope is taken across this many deviations of SOC ...; searched
SLOPE_SOC = 0.026  # ... and this much more; searched
COARSE_CELL_V = 0.03  # with this doubt of the curve, only its broad slope counts; searched
HUBER_THRESHOLD = 2.2  # deviations, past which an innovation counts by its sign; searched

# Anchors at full and empty
TAPER_FACTOR = 2.0  # the charge to come, over what the overpotential is worth; searched
MAX_TAPER_SOC = 0.05  # with more to come, a charge is no anchor yet; searched
EMPTY_DROP = 2.0  # times the modelled drop, that a load may hide of the OCV; searched
EMPTY_SOC = 0.018  # a voltage below this SOC's, even so, is an anchor; searched
KNEE_SOC = 0.1  # a voltage surely below this SOC's is a loose anchor ...; searched
KNEE_SIGMAS = 2.0  # ... "surely" by so many deviations of the drop ...; searched
KNEE_COUNT = 1.6  # ... where the count is this many times as high; searched
KNEE_SOC_SIGMA = 0.03  # of the SOC that this anchor gives; policy
FULL_SIGMA = 0.004  # of SOC; physical

# Searches, after a start or a gap
FULL_ODDS = 1.1  # that a pack in an unknown state is full; searched
LOADED_FULL_ODDS = 0.2  # times that, if it is already at work; searched
CHARGED_ODDS = 10.0  # ... and one that changed in a gap; searched
DOUBTED_ODDS = 1.0  # that a hint, or a count in dispute, is right; policy
UNTOUCHED_ODDS = 84.0  # that nothing happened in a gap; searched
UNSWAPPED_ODDS = 10.0  # ... and in one too short for a charge; policy
PAST_LOAD_SIGMA = 0.08  # working currents; searched
SURFACE_CHARGE_SOC = 0.17  # what the polarisation left by an unread charge passes for; searched
GAP_NOISE = 0.033  # of the variance that the losing hypotheses would add; searched
OTHER_PACK_SOC = 0.1  # a change in a gap, past which the pack may be another; policy
SWAP_NOISE = 0.3  # of the prior variance of capacity, that comes back with such a charge; policy
RIVAL_CHANCE = 0.15  # from which the interval takes in a hypothesis that lost; searched

# A voltage that disputes the SOC
DISPUTE_SIGMAS = 4.0  # of the model's error, to open the interval; searched
RULED_OUT_SIGMAS = 3.0  # ... and to close it again; searched
OTHER_PACK_CELL_V = 0.17  # a jump that no sensor makes; policy

# The fault monitor
CURRENT_FAULT_RATE = 0.21  # the size of fault to expect, as a C-rate; searched
VOLTAGE_FAULT_SPAN = 0.17  # likewise, of the OCV's rise from 10 to 90 %; searched
SENSOR_STEP_CELL_V = 0.055  # a smaller step is rather the pack's doing; searched
MIN_FAULT = 0.56  # of that size; searched
EVIDENCE_CELL_V = 0.04  # evidence fades where the model's error is above this; searched
MAX_EVIDENCE = 6.0  # the most that one reading can say, in variances; searched
MISFIT_RATE = 0.00091  # a block, at which the usual innovation is learned; searched
EVIDENCE_PRIOR = 300.0  # variances of discount for each 1 of doubt about capacity; searched
SUSPICION = 1.4  # the log-likelihood ratio at which the interval allows for a fault; searched
ALARM = 7.6  # ... and at which the fault is taken for a fact; searched
STRING_CHANCE = 0.1  # of a lost string that fits nearly as well as a sensor's fault; policy

# The interval
INTERVAL_SIGMAS = 2.3  # searched
MIN_SOC_SIGMA = 0.003  # searched
DEPTH_SIGMA = 0.004  # of the charge drawn: no two discharges give the same; searched
