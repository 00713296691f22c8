"""How long an acquisition of a delay should be. The scope records to its end, so its length is test time."""

import math

from ate.methods.dut import Dut
from ate.parts import Limit

_PAST_LIMIT, _PAST_LIMIT_S = 1.01, 3e-4
_WORTH_TRIMMING_S = 0.1
_SIGMAS_IN_LIMITS = 12  # assumed of a lot, until its chips show otherwise
_SIGMAS_COVERED, _LEAST_MARGIN = 2.5, 0.03


def full_window(limit: Limit) -> float:
    """Just past the high limit. Without one, twice what is known."""
    return _PAST_LIMIT * (limit.high or 2 * (limit.typ or limit.low or 1.0)) + _PAST_LIMIT_S


def likely_window(dut: Dut) -> float:
    """Enough for nearly every chip like those of this run so far. One that it misses is acquired again in full."""
    setup = dut.setup
    full, history = full_window(setup.limit), dut.memory.delay_history(setup.name, setup.limit)
    if not (setup.fast and history.count and full > _WORTH_TRIMMING_S):
        return full
    mean = history.total / history.count
    assumed_sigma = (full - (setup.limit.low or 0.0)) / _SIGMAS_IN_LIMITS
    variance = (assumed_sigma**2 + max(0.0, history.squares - history.total * mean)) / history.count
    return min(full, mean + max(_SIGMAS_COVERED * math.sqrt(variance), _LEAST_MARGIN * mean))


def remember(dut: Dut, seconds: float) -> None:
    setup = dut.setup
    if (setup.limit.low or 0.0) <= seconds <= full_window(setup.limit):
        dut.memory.delay_history(setup.name, setup.limit).add(seconds)
