"""Finding where something flips, by trials. `flips` is false below that place and true above it."""

from collections.abc import Callable
from typing import NamedTuple

from instruments.errors import AteError

_ROUNDING = 1.001  # so that a width of just the resolution is not halved once more
_STRIDE_GROWTH = 3

Flips = Callable[[float], bool]


class Bracket(NamedTuple):
    """Both ends were tried: nothing flipped at `below`, and it did at `above`."""

    below: float
    above: float

    @property
    def middle(self) -> float:
        return (self.below + self.above) / 2

    @property
    def width(self) -> float:
        return self.above - self.below


class OutOfReachError(AteError):
    """It flips at the very start, or not even at the very end."""

    def __init__(self, at_start: bool) -> None:
        self.at_start = at_start


def bisect(flips: Flips, bracket: Bracket, resolution: float) -> Bracket:
    below, above = bracket
    while above - below > resolution * _ROUNDING:
        middle = (below + above) / 2
        if flips(middle):
            above = middle
        else:
            below = middle
    return Bracket(below, above)


def find(flips: Flips, likely: Bracket, reach: Bracket, resolution: float) -> Bracket:
    """Halve `likely` on trust, then try whichever end is still untried, and go outwards if it was wrong."""
    known: dict[float, bool] = {}

    def tried(place: float) -> bool:
        if place not in known:
            known[place] = flips(place)
        return known[place]

    start = Bracket(*(min(max(end, reach.below), reach.above) for end in likely))
    below, above = bisect(tried, start, resolution)
    stride = max(resolution, start.width / 4)
    while tried(below):
        if below <= reach.below:
            raise OutOfReachError(at_start=True)
        below, above, stride = max(reach.below, below - stride), below, _STRIDE_GROWTH * stride
    while not tried(above):
        if above >= reach.above:
            raise OutOfReachError(at_start=False)
        below, above, stride = above, min(reach.above, above + stride), _STRIDE_GROWTH * stride
    return bisect(tried, Bracket(below, above), resolution)


def sweep(flips: Flips, span: Bracket, step: float) -> Bracket | None:
    """Equal steps up through `span`. None if it flips at the first, or at none."""
    for index in range(round(span.width / step) + 1):
        if flips(place := span.below + index * step):
            return Bracket(place - step, place) if index else None
    return None
