"""The floats of a saved state, by position. Unknown is NaN; later versions only add to the end."""

# Version 1: physical quantities, which any estimator and any release can use.
SAVED_PROFILE_CAPACITY_AH = 0  # these three tell one profile from another
SAVED_PROFILE_MIDDLE_V = 1
SAVED_PROFILE_MIDDLE_OHM = 2
SAVED_SOC = 3
SAVED_SOC_SIGMA = 4
SAVED_UNSAVED_SOC = 5  # the change to expect between this save and a power cut
SAVED_OFFSET_A = 6  # each of the learned figures is followed by its sigma
SAVED_INVERSE_CAPACITY = 8
SAVED_OFFSET_CAPACITY_CORRELATION = 10
SAVED_RESISTANCE_SCALE = 11
SAVED_BIAS_V = 13
SAVED_SWEEPS = 15
SAVED_CAPACITY_AGE_S = 16

# Version 2: the whole filter, since what it knows of the curve lies in its correlations.
SAVED_SOC_SHIFT = 17  # from the filter's count to the reported SOC; NaN if they have parted
SAVED_RIVAL_BELOW = 18
SAVED_RIVAL_ABOVE = 19
SAVED_SCALE_SIGMA = 20
SAVED_LAG3_A = 21
SAVED_LAG4_A = 22
SAVED_HYSTERESIS_LOW = 23
SAVED_HYSTERESIS_HIGH = 24
SAVED_EARLY_SOC = 25  # these four are of the pack's cut-offs
SAVED_SUSPECTED_SOC = 26
SAVED_STOPPED_SOC = 27
SAVED_STOP_PROVEN = 28
SAVED_MEAN = 29  # 20 states
SAVED_COVARIANCE = 49  # the lower triangle, row by row
SAVED_FLOATS = 259
