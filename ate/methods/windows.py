"""How long a scope shot of a delay should be. The scope records to its end, so its length is test time."""

import math

from ate.methods.context import Context

_WORTH_S = 0.1  # a shorter shot is not worth trimming


def full_window(test: Context) -> float:
    """Just past the high limit."""
    return 1.01 * (test.limit.high or 2 * (test.limit.typ or test.limit.low or 1.0)) + 3e-4


def likely_window(test: Context) -> float:
    """Enough for nearly every chip like those of this run so far. One that it misses is shot again in full."""
    full, (count, total, squares) = full_window(test), _seen(test)
    if not (test.fast and count and full > _WORTH_S):
        return full
    mean, assumed = total / count, (full - (test.limit.low or 0.0)) / 12
    variance = (assumed**2 + max(0.0, squares - total * mean)) / count
    return min(full, mean + max(2.5 * math.sqrt(variance), 0.03 * mean))


def remember(test: Context, seconds: float) -> None:
    if (test.limit.low or 0.0) <= seconds <= full_window(test):
        count, total, squares = _seen(test)
        test.learned[_key(test)] = (count + 1, total + seconds, squares + seconds**2)


def _key(test: Context) -> str:
    return f"{id(test.method)} at {test.temp} up to {test.limit.high}"


def _seen(test: Context) -> tuple[int, float, float]:
    count, total, squares = test.learned.get(_key(test), (0, 0.0, 0.0))
    return count, total, squares
