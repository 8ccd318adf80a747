"""What it means for two runtimes to agree."""

import numpy as np

SOC_TOLERANCE = 0.0005  # 0.05 points


def assert_agree(outputs, expected, label=""):
    for name, tolerance in (
        ("soc", SOC_TOLERANCE),
        ("soc_low", SOC_TOLERANCE),
        ("soc_high", SOC_TOLERANCE),
        ("cycles_remaining", 1.0),
    ):
        np.testing.assert_allclose(
            outputs[name], expected[name], rtol=0, atol=tolerance, err_msg=f"{label} {name}"
        )
