"""The one rule by which a value becomes a verdict."""

import math

from reports.records import Result, Verdict

GUARD_BAND_NOTE = "inside the limits, but not by the guard band"


def acceptance_limits(result: Result, guard_band: float) -> tuple[float, float]:
    """The lowest and the highest value that pass. A limit that is missing is infinite."""
    low = -math.inf if result.low is None else result.low
    high = math.inf if result.high is None else result.high
    guard = guard_band * (result.uncertainty or 0.0)
    return low + guard, high - guard


def judge(result: Result, span: bool = False, guard_band: float = 0.0) -> None:
    """Give a measured result its verdict. Limits are inclusive, and what is not a number never passes.

    The acceptance limits lie `guard_band` times the uncertainty inside the limits. A `span` has no value to judge.
    """
    low, high = acceptance_limits(result, guard_band=0.0)
    value = result.value
    if not span and (value is None or not math.isfinite(value)):
        result.verdict, result.value, result.note = Verdict.ERROR, None, "the method gave no value"
    elif result.low is None and result.high is None:
        result.verdict = Verdict.INFO
    elif value is None:
        result.verdict = Verdict.PASS
    else:
        lowest, highest = acceptance_limits(result, guard_band)
        result.verdict = Verdict.PASS if lowest <= value <= highest else Verdict.FAIL
        if result.verdict is Verdict.FAIL and low <= value <= high:
            result.note = GUARD_BAND_NOTE
