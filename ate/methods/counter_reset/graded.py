"""The fast way: many dips in each count, each narrower than the one before.

The first count starts with a dip at the high limit and ends with one at the low limit. Both lie far from the next
time at which the output could switch, so that count is also the confirmation. Later counts only refine the value.
"""

import numpy as np

from ate.methods.counter_reset.counts import LOOKS_PER_GAP, TOLERANCE, WIDE_GAP, Counts, Dip
from ate.methods.plots import Trial
from ate.methods.search import Bracket
from ate.methods.traces import REPEATABILITY

USABLE_COUNT = 0.8  # all dips are planned within this share of a count
_MESSAGE_S = 0.012  # about what sending a dip or looking at an output takes; a slower bench costs a retry


def by_graded_dips(counts: Counts, limits: Bracket, resolution: float, log: list[Trial]) -> Bracket | None:
    """The dips' settings between which the counter resets. None unless it is clear that they lie within `limits`."""
    wide = WIDE_GAP * counts.count
    between = graded_dips(counts.count, limits, USABLE_COUNT * counts.count - 2 * wide, resolution)
    found = _narrowed(counts, [Dip(wide, limits.above), *between, Dip(wide, limits.below)], log)
    while found is not None and found.width > resolution:
        # The ends are sent again, so that a count that was misread shows.
        between = graded_dips(counts.count, found, USABLE_COUNT * counts.count, resolution, more_dips=2)
        if not between:
            return None
        gap = between[0].gap
        found = _narrowed(counts, [Dip(gap, found.above), *between, Dip(gap, found.below)], log)
    return found


def graded_dips(
    count: float, span: Bracket, seconds: float, resolution: float, more_dips: int = 0
) -> list[Dip]:
    """As many dips inside `span` as fit into that time beside `more_dips`, and as `resolution` calls for."""
    unsure_s = REPEATABILITY * count + 2 * _MESSAGE_S
    for number in range(int(span.width / resolution), 0, -1):
        paused = (number + 2) * span.above
        gap = max(unsure_s / (TOLERANCE - 1 / LOOKS_PER_GAP), (paused + _MESSAGE_S) / (1 - 2 * TOLERANCE))
        if (number + more_dips) * (gap + span.above + _MESSAGE_S) <= seconds:
            widths = np.linspace(span.above, span.below, number + 2)[1:-1].tolist()
            return [Dip(gap, width) for width in widths]
    return []


def _narrowed(counts: Counts, sent: list[Dip], log: list[Trial]) -> Bracket | None:
    """None unless the first dip reset the counter, and the last did not."""
    fitting = counts.try_dips(sent)
    if fitting is None or len(fitting) != 1 or fitting[0] in (0, len(sent)):
        return None
    (last_reset,) = fitting
    log += [Trial(dip.width, number <= last_reset) for number, dip in enumerate(sent, 1)]
    return Bracket(sent[last_reset].width, sent[last_reset - 1].width)
