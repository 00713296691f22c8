"""The one rule by which a value becomes a verdict."""

import math

from reports.records import Result, Verdict

GUARD_BAND_NOTE = "inside the limits, but not by the guard band"
UNDECIDED_NOTE = "too uncertain for these limits: the true value may lie on either side of one"
MOST_OF_WINDOW = 0.25  # an uncertainty beyond this share of the limits' width cannot tell good from bad


def window(low: float | None, high: float | None) -> float:
    """The width of the limits. A single limit counts from zero."""
    if low is not None and high is not None:
        return high - low
    return abs(low or high or 0.0)


def acceptance_limits(result: Result, guard_band: float) -> tuple[float, float]:
    """The lowest and the highest value that pass. A limit that is missing is infinite."""
    low = -math.inf if result.low is None else result.low
    high = math.inf if result.high is None else result.high
    guard = guard_band * (result.uncertainty or 0.0)
    return low + guard, high - guard


def judge(result: Result, span: bool = False, guard_band: float = 0.0) -> None:
    """Give a measured result its verdict. Limits are inclusive, and what is not a number never passes.

    The acceptance limits lie `guard_band` times the uncertainty inside the limits. A `span` has no value to judge.
    A value whose uncertainty swamps the limits neither passes nor fails.
    """
    low, high = acceptance_limits(result, guard_band=0.0)
    value = result.value
    if not span and (value is None or not math.isfinite(value)):
        result.verdict, result.value, result.note = Verdict.ERROR, None, "the method gave no value"
    elif result.low is None and result.high is None:
        result.verdict = Verdict.INFO
    elif value is None:
        result.verdict = Verdict.PASS
    elif _is_swamped(value, result):
        result.verdict = Verdict.NOT_RUN
        result.note = f"{UNDECIDED_NOTE}; {result.note}" if result.note else UNDECIDED_NOTE
    else:
        lowest, highest = acceptance_limits(result, guard_band)
        result.verdict = Verdict.PASS if lowest <= value <= highest else Verdict.FAIL
        if result.verdict is Verdict.FAIL and low <= value <= high:
            result.note = GUARD_BAND_NOTE


def is_undecided(result: Result) -> bool:
    """Whether it was measured, but is too uncertain to pass or fail."""
    return result.verdict is Verdict.NOT_RUN and result.note.startswith(UNDECIDED_NOTE)


def method_note(result: Result) -> str:
    """The note without what `judge` put there, for judging the result again."""
    if result.note == GUARD_BAND_NOTE:
        return ""
    return result.note.removeprefix(UNDECIDED_NOTE).removeprefix("; ")


def _is_swamped(value: float, result: Result) -> bool:
    """Whether the uncertainty is coarse for these limits, and also reaches past one of them."""
    uncertainty = result.uncertainty or 0.0
    if math.isnan(uncertainty):
        return True
    if uncertainty <= MOST_OF_WINDOW * window(result.low, result.high):
        return False
    to_nearest = min(abs(value - limit) for limit in (result.low, result.high) if limit is not None)
    return uncertainty > to_nearest
