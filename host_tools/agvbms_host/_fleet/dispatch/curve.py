"""How a mission's SOC drop depends on the SOC at which it starts.

After K. Krot and others, "Predictive Monitoring System for Autonomous Mobile Robots Battery
Management Using the Industrial Internet of Things Technology", Materials 15, 6561, 2022.
"""

from dataclasses import dataclass
from math import log
from typing import Self

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial, chebyshev

from agvbms_host._arrays import Floats

HIGHEST_DEGREE = 9
_POINTS_PER_COEFFICIENT = 8

# Points of drop against SOC in percent, for 100 kg over 140 m on a MiR100. Highest power first.
_PUBLISHED = (
    -2.88362741e-13, 1.48231619e-10, -3.28727589e-8, 4.11692849e-6, -3.20022662e-4,
    1.59714909e-2, -5.10695739e-1, 1.00772980e1, -1.11378154e2, 5.27168295e2,
)  # fmt: skip


@dataclass(frozen=True, slots=True)
class SocCurve:
    """A Chebyshev series over the range of SOC that it was fitted on."""

    lowest_soc: float
    highest_soc: float
    coefficients: tuple[float, ...]

    def __post_init__(self) -> None:
        if self.lowest_soc >= self.highest_soc or not self.coefficients:
            raise ValueError("an empty curve")

    def at(self, soc: float) -> float:
        """The value, held level outside the range, where a polynomial would run away."""
        share = (soc - self.lowest_soc) / (self.highest_soc - self.lowest_soc)
        x = 2.0 * min(max(share, 0.0), 1.0) - 1.0
        near = far = 0.0
        for coefficient in self.coefficients[:0:-1]:  # Clenshaw's sum, ten times NumPy's speed
            near, far = coefficient + 2.0 * x * near - far, near
        return self.coefficients[0] + x * near - far

    def over(self, socs: Floats) -> Floats:
        """`at` for an array."""
        shares = (socs - self.lowest_soc) / (self.highest_soc - self.lowest_soc)
        return np.asarray(chebyshev.chebval(2 * np.clip(shares, 0, 1) - 1, self.coefficients))

    def shape(self) -> Self:
        """The curve divided by its mean."""
        mean = float(self.over(np.linspace(self.lowest_soc, self.highest_soc, 701)).mean())
        scaled = tuple(coefficient / mean for coefficient in self.coefficients)
        return type(self)(self.lowest_soc, self.highest_soc, scaled)


def _published_curve() -> SocCurve:
    series = Polynomial(_PUBLISHED[::-1]).convert(kind=Chebyshev, domain=[20, 90])
    return SocCurve(0.2, 0.9, tuple((np.asarray(series.coef, float) / 100).tolist()))


FLAT = SocCurve(0.0, 1.0, (1.0,))
MIR100_DROP = _published_curve()


def fit_shape(socs: Floats, drops: Floats, prior: SocCurve) -> SocCurve:
    """The shape, with a mean of 1, that the drops support; `prior` unless one does better.

    The paper takes the lowest degree that reaches an R² of 0.9, which mixed missions never do.
    Here a degree must earn its place by the Bayesian information criterion.
    """
    count = len(socs)
    lowest, highest = float(socs.min()), float(socs.max())
    if highest - lowest < 0.2 or drops.mean() <= 0:
        return prior

    def criterion(fitted: Floats, degree: int) -> float:
        # The floor keeps rounding from choosing among fits that are all exact.
        variance = max(float(np.mean((drops - fitted) ** 2)), (1e-3 * float(drops.mean())) ** 2)
        return count * log(variance) + degree * log(count)

    expected = prior.over(socs)
    best, least = prior, criterion(expected * (expected @ drops) / (expected @ expected), 0)
    most = min(HIGHEST_DEGREE, len(np.unique(socs.round(2))) // 3, count // _POINTS_PER_COEFFICIENT)
    basis = chebyshev.chebvander(2 * (socs - lowest) / (highest - lowest) - 1, most)
    everywhere = np.linspace(lowest, highest, 50)
    for degree in range(most + 1):
        coefficients = np.linalg.lstsq(basis[:, : degree + 1], drops)[0]
        score = criterion(basis[:, : degree + 1] @ coefficients, degree)
        if score < least - 1e-6:
            curve = SocCurve(lowest, highest, tuple(coefficients.tolist()))
            # A series can dive in a gap between the points, and would make missions look free.
            if curve.over(everywhere).min() > 0.25 * drops.mean():
                best, least = curve, score
    return best if best is prior else best.shape()
