"""Judging a test before anything is powered: is it inside the ratings, and can this bench do it?"""

import math

from ate.bench.guard import Guard, check_state
from ate.bench.routing import find_route, source_levels
from ate.bench.terminals import SourceRole
from ate.errors import UnableError
from ate.methods.base import Method
from ate.methods.setup import Setup
from reports.units import engineering

MOST_OF_WINDOW = 0.25  # an uncertainty beyond this share of the limits' width cannot tell good from bad


def review(method: Method, setup: Setup) -> None:
    """Raises `RatingError` if the test must not be run, and `UnableError` if this bench cannot run it."""
    power_ups = [method.needs(setup), *method.further_needs(setup)]
    for needs in power_ups:
        for state in needs.states:  # whether or not this bench could get there
            check_state(setup.part, state)
    for needs in power_ups:
        route = find_route(setup.wiring, needs)
        guards: dict[frozenset[SourceRole], Guard] = {}
        for state in needs.states:
            target = source_levels(setup.wiring, route, state)
            sources = frozenset(target)
            if sources not in guards:
                guards[sources] = Guard(setup.wiring, route, sources)
            guards[sources].admit(target)
    uncertainty, window = method.accuracy(setup), _width(setup.limit.low, setup.limit.high)
    if uncertainty > MOST_OF_WINDOW * window:
        good_to, wide = (
            engineering(uncertainty, setup.unit, digits=2),
            engineering(window, setup.unit, digits=2),
        )
        raise UnableError(f"this bench is good to ±{good_to}, too coarse for limits {wide} wide")


def _width(low: float | None, high: float | None) -> float:
    """A single limit counts from zero."""
    if low is not None and high is not None:
        return high - low
    return abs(low or high or math.inf)
