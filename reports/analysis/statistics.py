"""Process capability, and part average testing after AEC-Q001."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

Values = NDArray[np.float64]

FEWEST_FOR_CPK = 30  # here its 95 % interval is still about ±30 %
FEWEST_FOR_PAT = 20  # below this, the quartiles are not 1.35 sigma apart
PAT_SIGMAS = 6


def deviation(values: Values) -> float | None:
    """The sample standard deviation."""
    if len(values) < 2:
        return None
    return float(np.std(values - values[0], ddof=1))  # shifted, so that equal values give exactly 0


def cpk(values: Values, low: float | None, high: float | None) -> float | None:
    """From the mean to the nearer limit, in three standard deviations. None without a limit or a spread."""
    sigma = deviation(values)
    if not sigma:
        return None
    mean = float(values.mean())
    sides = ((low, 1), (high, -1))
    return min(
        (sign * (mean - limit) / (3 * sigma) for limit, sign in sides if limit is not None), default=None
    )


class Pat(NamedTuple):
    median: float
    sigma: float  # robust
    low: float
    high: float
    outliers: list[int]  # places in the values


def part_average(
    values: Values, low: float | None = None, high: float | None = None, uncertainty: Values | None = None
) -> Pat | None:
    """Dynamic limits from the values of passing chips, and who is outside them. None for too few values.

    Quartiles are interpolated at position 1 + (n - 1)p. Where most readings are equal the robust sigma is 0,
    so a value must also differ from the median by more than the uncertainties of the two together.
    """
    if len(values) < FEWEST_FOR_PAT:
        return None
    first, median, third = map(float, np.quantile(values, (0.25, 0.5, 0.75), method="linear"))
    sigma = (third - first) / 1.35
    uncertainty = np.zeros_like(values) if uncertainty is None else uncertainty
    usual = float(np.median(uncertainty))
    reach = max(PAT_SIGMAS * sigma, 2 * usual)
    outside = np.abs(values - median) > np.maximum(reach, uncertainty + usual)
    return Pat(
        median,
        sigma,
        max(median - reach, -math.inf if low is None else low),
        min(median + reach, math.inf if high is None else high),
        np.flatnonzero(outside).tolist(),
    )
