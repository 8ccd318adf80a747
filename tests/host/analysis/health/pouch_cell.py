"""An LFP pouch cell that obeys the semi-physical model, with a known curve of three peaks."""

import numpy as np
from scipy.signal import lfilter
from scipy.special import expit

STEP_S, TAU_S = 10.0, 120.0
SERIES_OHM = 0.001
CAPACITY_J_PER_K, COOLING_W_PER_K = 1000.0, 0.5
_VOLTAGES_V = np.linspace(3.46, 2.9, 50_001)


def drawn_ah(voltage_v, *, aged):
    """The charge drawn since 3.45 V."""
    phases = [
        (6, 3.21, 0.012),
        (16, 3.29, 0.006),
        (8 if aged else 14, 3.335, 0.005),
        (4, 3.25, 0.08),
    ]
    return sum(
        size * (expit((3.45 - middle) / width) - expit((voltage_v - middle) / width))
        for size, middle, width in phases
    )


def lagged(values, time_constant_s):
    kept = np.exp(-STEP_S / time_constant_s)
    return lfilter([1 - kept], [1, -kept], values)


def cycle(seed, *, aged=False, cooling_w_per_k=COOLING_W_PER_K):
    """Down to 3.0 V and back, by 10, 20 and 0 A: current, charge, voltage and temperature."""
    pattern = np.tile(np.repeat([10.0, 20.0, 0.0], 30), 20)
    down = pattern[np.cumsum(pattern) * STEP_S / 3600 <= drawn_ah(3.0, aged=aged)]
    current_a = np.concatenate([down, -down])
    charge_ah = np.cumsum(current_a) * STEP_S / 3600
    overpotential_v = lagged(current_a * (0.003 if aged else 0.002), TAU_S)
    open_v = np.interp(charge_ah, drawn_ah(_VOLTAGES_V, aged=aged), _VOLTAGES_V)
    heat_w = np.abs(current_a * overpotential_v) + SERIES_OHM * current_a**2
    warming_c = lagged(heat_w / cooling_w_per_k, CAPACITY_J_PER_K / cooling_w_per_k)
    noise = np.random.default_rng(seed).standard_normal((2, len(current_a)))
    voltage_v = open_v - overpotential_v - SERIES_OHM * current_a + 0.002 * noise[0]
    return current_a, charge_ah, voltage_v, 25.0 + warming_c + 0.05 * noise[1]
