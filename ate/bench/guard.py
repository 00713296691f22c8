"""The guard: no source moves unless every state on the way is inside the absolute maximum ratings."""

from collections.abc import Iterator, Mapping, Set
from typing import NamedTuple

from ate.bench.routing import Route
from ate.bench.state import State, pin_volts
from ate.bench.wiring import Wiring
from ate.errors import RatingError
from ate.parts import Part, Rating

Levels = Mapping[str, float]  # volts by source


class _Rule(NamedTuple):
    rating: Rating
    terms: tuple[tuple[str, int], ...]  # the rated voltage, as a signed sum of sources
    low: float  # the rating, less how far those sources may be off
    high: float

    def volts(self, levels: Levels) -> float:
        return sum(sign * levels[source] for source, sign in self.terms)

    def holds(self, levels: Levels) -> bool:
        total = 0.0
        for source, sign in self.terms:  # as in `volts`, but this is the hottest loop of a run
            total += sign * levels[source]
        return self.low - 1e-9 <= total <= self.high + 1e-9


class Guard:
    """For one route, with `sources` connected. The ratings are linear, so a straight move is safe if its ends are."""

    def __init__(self, wiring: Wiring, route: Route, sources: Set[str]) -> None:
        sums = {tap: wiring.under(tap) for tap in wiring.part.taps}
        sums |= {pin: wiring.under(tap) for pin, (tap, _) in route.ties.items()}
        sums |= {
            pin: (*wiring.under(f.base), f.source) for pin, f in route.feeds.items() if f.source in sources
        }
        self._rules = []
        for rating in wiring.part.ratings:
            if rating.pin in sums and rating.ref in sums:
                plus, minus = set(sums[rating.pin]), set(sums[rating.ref])
                terms = tuple((source, 1 if source in plus else -1) for source in sorted(plus ^ minus))
                ranges = [route.ranges[source] for source, _ in terms]
                margin = sum(each.accuracy.at(each.top) + each.step for each in ranges)
                if terms or not rating.low <= 0 <= rating.high:
                    self._rules.append(_Rule(rating, terms, rating.low + margin, rating.high - margin))
        self._touching = {
            source: [rule for rule in self._rules if source in dict(rule.terms)] for source in sources
        }

    def admit(self, target: Levels) -> Levels:
        """`target`, backed off where it sits on a rating. One that is past a rating is refused."""
        near = [rule for rule in self._rules if not rule.holds(target)]
        if not near:
            return target
        levels = dict(target)
        for rule in near:
            _require(rule.rating, rule.volts(target))
            volts = rule.volts(levels)
            excess = volts - min(max(volts, rule.low), rule.high)
            source, sign = rule.terms[0]  # the pin's own source if it has one, as aux sorts before stack
            levels[source] -= sign * excess
        for rule in self._rules:
            if not rule.holds(levels):
                raise RatingError(
                    f"{rule.rating.pin} would be too near its rating for these sources' accuracy"
                )
        return levels

    def reach(self, start: Levels, target: Levels) -> float:
        """How much of the straight way from `start` to `target` is safe, from 0 to 1."""
        share = 1.0
        for rule in self._rules:
            if not rule.holds(target):
                first, last = rule.volts(start), rule.volts(target)
                low, high = rule.low, rule.high
                share = min(
                    share, ((low if last < low else high) - first) / (last - first) if last != first else 0
                )
        return max(share, 0.0)

    def moves(self, start: Levels, target: Levels) -> list[tuple[str, float]]:
        """One source at a time from `start` to `target`: rising ones bottom first, falling ones top first."""
        differing = [source for source in target if target[source] != start[source]]
        if len(differing) == 1 and all(rule.holds(target) for rule in self._touching[differing[0]]):
            return [(differing[0], target[differing[0]])]
        for count in (1, 4, 16, 64, 256):  # where no order will do, go in stages along the straight way
            now = dict(start)
            moves: list[tuple[str, float]] = []
            for stage in range(1, count + 1):
                goal = target if stage == count else _along(start, target, stage / count)
                moves += self._order(now, goal)
                if now != goal:
                    break
            else:
                return moves
        raise RatingError("there is no way to this state that stays inside the ratings")

    def _order(self, now: dict[str, float], goal: Levels) -> Iterator[tuple[str, float]]:
        waiting = [source for source in reversed(list(goal)) if abs(goal[source]) < abs(now[source])]
        waiting += [source for source in goal if goal[source] != now[source] and source not in waiting]
        while waiting:
            for source in waiting:
                old, now[source] = now[source], goal[source]
                if all(rule.holds(now) for rule in self._touching[source]):
                    waiting.remove(source)
                    yield source, goal[source]
                    break
                now[source] = old
            else:
                return


def check_state(part: Part, state: State) -> None:
    """Refuse a state that is past a rating even with perfect sources."""
    volts = pin_volts(part.taps, state)
    for rating in part.ratings:
        if rating.pin in volts and rating.ref in volts:
            _require(rating, volts[rating.pin] - volts[rating.ref])


def _require(rating: Rating, volts: float) -> None:
    if not rating.low - 1e-9 <= volts <= rating.high + 1e-9:
        bound = rating.low if volts < rating.low else rating.high
        raise RatingError(
            f"{rating.pin} would be at {volts:.4g} V against {rating.ref}, past its rating of {bound:g} V"
        )


def _along(start: Levels, target: Levels, share: float) -> dict[str, float]:
    return {source: start[source] + share * (volts - start[source]) for source, volts in target.items()}
