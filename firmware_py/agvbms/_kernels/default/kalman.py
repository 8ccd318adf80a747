"""The default estimator's states, and the algebra of its Kalman filter."""

from agvbms._kernels.base.language import State, Vector, kernel, vector

SOC = 0  # kept as a correction, which each block moves into the charge counter
CURRENT_OFFSET = 1  # what the current sensor reads at zero, in amperes
INVERSE_CAPACITY = 2  # the profile's capacity over the pack's, times the sensor's gain error
OHMIC_SCALE = 3  # these three, and the knots, are the fields of Learned
DIFFUSION_SCALE = 4
HYSTERESIS = 5
VOLTAGE_OFFSET = 6  # a standing error of the voltage sensor, in volts
POLARISATION = 7  # volts left in the slow branches by a load that the gauge never saw
OCV_ERROR = 8  # the passing error of the rested voltage, in units of its expected size
OVERPOTENTIAL_ERROR = 9  # likewise for the voltage drop
FIRST_KNOT = 10  # of the correction to the OCV curve, in volts
STATES = 20
COVARIANCES = 210  # the lower triangle, row by row, so that it cannot lose its symmetry

MIN_VARIANCE_KEPT = 0.0001  # no one reading divides a variance by more than 1 / this


class KalmanState(State):
    """The mean x and the covariance P, and one reading's H and P·Hᵀ."""

    mean: Vector = vector(STATES)
    covariance: Vector = vector(COVARIANCES)
    jacobian: Vector = vector(FIRST_KNOT)  # a reading also touches the two knots around it
    p_ht: Vector = vector(STATES)


@kernel
def packed(row: int, column: int) -> int:
    """Where an entry of a symmetric matrix is kept."""
    if column > row:
        return (column * (column + 1) >> 1) + row
    return (row * (row + 1) >> 1) + column


@kernel
def diagonal(index: int) -> int:
    """Where a state's variance is kept."""
    return index * (index + 3) >> 1


@kernel
def kalman_variance(kalman: KalmanState, index: int) -> float:
    """The variance of one state."""
    return kalman.covariance[diagonal(index)]


@kernel
def kalman_add_noise(kalman: KalmanState, index: int, variance: float) -> None:
    """Add process noise to one state."""
    kalman.covariance[diagonal(index)] += variance


@kernel
def kalman_decay(kalman: KalmanState, index: int, kept: float) -> None:
    """Multiply one state by `kept`."""
    covariance = kalman.covariance
    entry = packed(index, 0)
    for other in range(STATES):
        covariance[entry] *= kept
        entry += 1 if other < index else other + 1
    covariance[diagonal(index)] *= kept
    kalman.mean[index] *= kept


@kernel
def kalman_reset(kalman: KalmanState, index: int, mean: float, variance: float) -> None:
    """Forget all about one state, and start it afresh."""
    entry = packed(index, 0)
    for other in range(STATES):
        kalman.covariance[entry] = 0.0
        entry += 1 if other < index else other + 1
    kalman.covariance[diagonal(index)] = variance
    kalman.mean[index] = mean


@kernel
def kalman_propagate_soc(kalman: KalmanState, by_offset: float, by_capacity: float) -> None:
    """P = F·P·Fᵀ, where F is the identity but for these two entries in the row of SOC."""
    covariance = kalman.covariance
    covariance[0] += by_offset * covariance[1] + by_capacity * covariance[3]
    covariance[1] += by_offset * covariance[2] + by_capacity * covariance[4]
    entry = 3
    for row in range(2, STATES):  # these rows hold all three columns side by side
        covariance[entry] += by_offset * covariance[entry + 1] + by_capacity * covariance[entry + 2]
        entry += row + 1
    covariance[0] += by_offset * covariance[1] + by_capacity * covariance[3]


@kernel
def kalman_project(kalman: KalmanState) -> float:
    """Fill `p_ht` from `jacobian`, and give H·P·Hᵀ, both as yet without the knots."""
    covariance = kalman.covariance
    jacobian = kalman.jacobian
    p_ht = kalman.p_ht
    entry = 0
    for row in range(FIRST_KNOT):
        total = 0.0
        for column in range(row):
            total += covariance[entry] * jacobian[column]
            p_ht[column] += covariance[entry] * jacobian[row]
            entry += 1
        p_ht[row] = total + covariance[entry] * jacobian[row]
        entry += 1
    for row in range(FIRST_KNOT, STATES):
        total = 0.0
        for column in range(FIRST_KNOT):
            total += covariance[entry + column] * jacobian[column]
        p_ht[row] = total
        entry += row + 1
    variance = 0.0
    for row in range(FIRST_KNOT):
        variance += jacobian[row] * p_ht[row]
    return variance


@kernel
def kalman_project_knots(kalman: KalmanState, place: float) -> float:
    """Add the two knots around `place` to `p_ht`, and give what they add to H·P·Hᵀ."""
    covariance = kalman.covariance
    p_ht = kalman.p_ht
    lower = FIRST_KNOT + int(place)
    upper_weight = place - int(place)
    before = p_ht[lower] + upper_weight * (p_ht[lower + 1] - p_ht[lower])
    for row in range(STATES):
        at_lower = covariance[packed(row, lower)]
        p_ht[row] += at_lower + upper_weight * (covariance[packed(row, lower + 1)] - at_lower)
    return before + p_ht[lower] + upper_weight * (p_ht[lower + 1] - p_ht[lower])


@kernel
def kalman_update(kalman: KalmanState, innovation: float, variance: float) -> bool:
    """Take in a projected reading. False if rounding had spoilt P, which is then repaired."""
    covariance = kalman.covariance
    p_ht = kalman.p_ht
    weight = 1.0 / variance
    sound = True
    entry = 0
    for row in range(STATES):
        gain = p_ht[row] * weight
        kalman.mean[row] += gain * innovation
        before = covariance[entry + row]
        for column in range(row + 1):
            covariance[entry + column] -= gain * p_ht[column]
        entry += row + 1
        if covariance[entry - 1] < MIN_VARIANCE_KEPT * before:
            sound = sound and covariance[entry - 1] > -MIN_VARIANCE_KEPT * before
            covariance[entry - 1] = MIN_VARIANCE_KEPT * before if sound else before
    if not sound:
        for row in range(STATES):
            kalman_reset(kalman, row, kalman.mean[row], kalman_variance(kalman, row))
    return sound


@kernel
def kalman_observe(kalman: KalmanState, index: int, value: float, variance: float) -> bool:
    """Take in a direct reading of one state. False as for `kalman_update`."""
    for other in range(STATES):
        kalman.p_ht[other] = kalman.covariance[packed(index, other)]
    return kalman_update(kalman, value - kalman.mean[index], kalman.p_ht[index] + variance)
