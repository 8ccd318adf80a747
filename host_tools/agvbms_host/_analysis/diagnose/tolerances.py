"""How far a real pack with healthy sensors may stray from its profile."""

from agvbms._kernels.profile.parameters import Parameters
from agvbms_host._analysis.diagnose.bank import BankRules
from agvbms_host._analysis.diagnose.tracker import CAPACITY, CURRENT_FAULT, CURVE, SOC, Noise

SETTLED_STEPS = 300


def profile_noise(parameters: Parameters) -> Noise:
    """The filters' noise, from the profile's errors and its sensors' tolerances."""
    sensors, noise = parameters.sensors, Noise()
    noise.voltage_variance = (0.3 * sensors.voltage_error_v) ** 2
    noise.soc_variance = 5e-8  # over a point an hour: room for a healthy offset and for ageing
    noise.branch_variance = (0.02 * sensors.voltage_error_v) ** 2
    noise.curve_share = 1.0
    noise.series_share = 2.0 * parameters.model.load_error
    noise.branch_share = 3.0 * parameters.model.load_error
    noise.transient_share = 0.2
    noise.skew_share = 0.15
    noise.slope_span = 0.02
    noise.slope_sigmas = 1.0
    noise.outlier_sigmas = 3.0
    return noise


def profile_rules(parameters: Parameters) -> BankRules:
    """Real innovations have heavy tails, so the bank opens readily and is hard to convince."""
    pack, sensors = parameters.pack, parameters.sensors
    return BankRules(
        current_sigma_a=pack.capacity_ah / 4.0,
        voltage_sigma_v=0.1 * pack.cells_series,
        settle_steps=SETTLED_STEPS,
        trigger_sigmas=3.5,
        window_steps=240,
        penalty=15.0,
        naming_steps=1800,
        least_current_a=4.0 * sensors.current_offset_a,
        least_voltage_v=10.0 * sensors.voltage_error_v,
        least_scatter=0.5,
    )


def open_loop_variances(parameters: Parameters) -> dict[int, float]:
    """Variances to add when the voltage is no longer fed back, and nothing makes up for them."""
    return {
        SOC: 0.02**2,
        CURRENT_FAULT: (0.75 * parameters.sensors.current_offset_a) ** 2,
        CAPACITY: 0.06**2,
        CURVE: 1.0,
    }
