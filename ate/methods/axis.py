"""A threshold's entry in a plan, and the line along which it is searched for."""

from typing import Literal

from msgspec import field

from ate.errors import InputError
from ate.methods.base import Formula, Method, Outputs, Step
from ate.methods.context import Context, Stage
from ate.methods.search import Bracket


class ThresholdKeys(Method, kw_only=True):
    vary: str  # a pin, `cell` or `cell2`
    to: Formula  # how far the search may go, if the ratings allow
    start: Formula | None = field(default=None, name="from")  # by default, the level after `before`
    volts: Formula | None = None  # the level as a formula of the reported value `x`, where they differ
    until: Outputs = {}
    senses: str | None = None  # in place of `until`: the pin whose current changes
    then: list[Step] = []  # steps that make the level show
    delay: Formula = 0.01  # the longest that the datasheet lets the chip take
    lag: Formula | None = None  # what this chip takes, if that has been measured
    slack: Formula = 0.0  # how much longer it takes at times, as when it scans
    pulse: Formula | None = None
    resolution: Formula | None = None
    approach: Literal["halves", "staircase", "steps"] = "halves"


class Axis:
    """A place on it is `sign` times the value, so that every search runs upwards."""

    def __init__(self, test: Context, keys: ThresholdKeys) -> None:
        self.test, self.keys = test, keys
        self.signal = test.signal(keys.vary)
        if keys.start is not None:
            start = test.value(keys.start)
        elif keys.volts is None and test.prelude[-1].state.pins.get(keys.vary, 0) is not None:
            start = test.volts(self.signal, test.prelude[-1].state)
        else:
            why = "with `volts`" if keys.volts else f"as {keys.vary} is open; or drive it in `set`"
            raise InputError(f"`from` is needed {why}")
        to = test.value(keys.to)
        self.sign = 1 if to > start else -1
        self.wish = Bracket(self.sign * start, self.sign * to)
        near, far = (test.limit.low, test.limit.high)[:: self.sign]
        self.limits = [self.sign * end for end in (near, far) if end is not None]
        # Where a good chip switches.
        self.window = Bracket(
            self.sign * (start if near is None else near), self.sign * (to if far is None else far)
        )

    def stages(self, place: float) -> list[Stage]:
        x = self.sign * place
        stages = [self.test.stage({self.keys.vary: self.keys.volts or x}, x=x)]
        for step in self.keys.then:
            stages.append(self.test.stage(step, stages[-1], x=x))
        return stages

    def level(self, place: float) -> float:
        return self.test.volts(self.signal, self.stages(place)[0].state)

    def slope(self, place: float) -> float:
        """Volts of level per unit of place."""
        return (self.level(place + 1e-4) - self.level(place)) / 1e-4 if self.keys.volts else self.sign

    @property
    def across(self) -> tuple[str, str]:
        """The two pins that the value lies between."""
        part = self.test.part
        if isinstance(self.signal, int):
            return part.taps[self.signal - 1], part.taps[self.signal]
        named = self.test.mentions(self.keys.volts or 0.0) & {*part.taps, part.supply}
        return self.signal, min(named, default=part.ground)
