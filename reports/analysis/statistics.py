"""Margins, process capability, unequal shares, and part average testing after AEC-Q001."""

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

Values = NDArray[np.float64]

FEWEST_FOR_SPREAD = 10  # chips; here the 95 % interval of σ is still 0.7 to 1.8 times it
FEWEST_FOR_CPK = 30  # chips; here its 95 % interval is still about ±30 %
FEWEST_FOR_PAT = 20  # below this, the quartiles are not 1.35 sigma apart
PAT_SIGMAS = 6
GOOD_CPK = 1.33  # four sigma from the nearer limit, which is what buyers usually ask for
_QUARTILE_SIGMAS = 1.35  # between the first and third quartile of a normal distribution


def finite(values: Iterable[float | None]) -> list[float]:
    return [value for value in values if value is not None and math.isfinite(value)]


def margin(value: float | None, low: float | None, high: float | None) -> float | None:
    """How far a value is inside its nearer limit. Negative outside, and None without a value or a limit."""
    if value is None:
        return None
    rooms = []
    if low is not None:
        rooms.append(value - low)
    if high is not None:
        rooms.append(high - value)
    return min(rooms, default=None)


def deviation(values: Values) -> float | None:
    """The sample standard deviation."""
    if len(values) < 2:
        return None
    return float(np.std(values - values[0], ddof=1))  # shifted, so that equal values give exactly 0


def quantiles(values: Values, shares: Sequence[float]) -> list[float]:
    """Interpolated at position 1 + (n - 1)p. `np.quantile` does the same, but is slow on a few values."""
    places = np.multiply(shares, len(values) - 1)
    found: list[float] = np.interp(places, np.arange(len(values)), np.sort(values)).tolist()
    return found


def cpk(values: Values, low: float | None, high: float | None) -> float | None:
    """From the mean to the nearer limit, in three standard deviations. None without a limit or a spread."""
    sigma = deviation(values)
    if not sigma:
        return None
    room = margin(float(values.mean()), low, high)
    return None if room is None else room / (3 * sigma)


def worst_cpk(samples: Iterable[tuple[Values, float | None, float | None]]) -> float | str:
    """The lowest Cpk of some samples, or why there is none. Each is a value per chip, and their two limits."""
    limited = [(values, low, high) for values, low, high in samples if (low, high) != (None, None)]
    if not limited:
        return ""
    if any(len(values) < FEWEST_FOR_CPK for values, _, _ in limited):
        return "too few"
    return min(finite(cpk(*sample) for sample in limited), default="no spread")


class Share(NamedTuple):
    part: int
    whole: int


def chance_of_so_many(own: Share, others: Share) -> float:
    """How likely a group is to get at least its part, if it is no different from the others.

    This is Fisher's exact test, one-sided. Unlike a normal approximation, it holds for a few failures too.
    """
    part, whole = own.part + others.part, own.whole + others.whole
    all_draws = _log_choices(whole, own.whole)
    return sum(
        math.exp(_log_choices(part, drawn) + _log_choices(whole - part, own.whole - drawn) - all_draws)
        for drawn in range(own.part, min(part, own.whole) + 1)
    )


def _log_choices(among: int, chosen: int) -> float:
    """The logarithm of `math.comb`, which itself has thousands of digits in a large lot."""
    return math.lgamma(among + 1) - math.lgamma(chosen + 1) - math.lgamma(among - chosen + 1)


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

    Where most readings are equal the robust sigma is 0, so a value must also differ from the median by more
    than the uncertainties of the two together.
    """
    if len(values) < FEWEST_FOR_PAT:
        return None
    first, median, third = quantiles(values, (0.25, 0.5, 0.75))
    sigma = (third - first) / _QUARTILE_SIGMAS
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
