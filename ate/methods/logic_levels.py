"""Telling an output's high from its low, and refusing to where it sits near the level between them."""

from collections.abc import Callable
from typing import NamedTuple, TypeVar

from ate.bench.bench import Bench
from ate.bench.meters import FINE_NPLC, QUICK_NPLC
from ate.bench.routing import SAME_V
from ate.bench.state import State
from ate.errors import Failure, UnableError
from ate.formulas.expressions import expression
from ate.methods.setup import Setup
from instruments.roles import Reading

# Shares of the swing. For a level of VDD / 2, what is near reaches from 0.4 to 0.6 of VDD. A 10 MΩ meter or probe
# pulls a weak output towards ground, so with one attached it reaches from 0.3.
_NEAR, _NEAR_IF_LOADED = 0.2, 0.4
# A 10 MΩ load takes a sixth or more off a pull-up that is weaker than the first, and a hundredth off the second.
_WEAK_OHMS, _STRONG_OHMS = 2e6, 100e3
# An output has come to rest if it moves by less than this share of its swing in this pause.
_STEADY_SHARE, _PAUSE_S = 0.01, 0.02
_LONGEST_EDGE_S = 0.5
_SCOPE_SWINGS = 1.2  # a scope shows this many on either side of the decision level

R = TypeVar("R", Reading, Reading | None)


class Decision(NamedTuple):
    """An output's decision level in one state."""

    level: float
    swing: float  # from there to the nearest of ground, the supply and the pins that its formula names
    follows_pins: bool  # a fixed level may instead belong to an analog output, which is meant to come near it

    def is_high(self, volts: Reading, loaded: bool, near: float = _NEAR) -> bool | None:
        """None if the reading is too near to tell."""
        above = volts.value - self.level
        if loaded and above * self.level < 0:
            near = _NEAR_IF_LOADED
        return above > 0 if abs(above) > near * self.swing + volts.uncertainty else None

    def clear_level(self, high: bool) -> float:
        """Beyond this, an output that a probe loads is clearly high, or clearly low."""
        direction = 1 if high else -1
        near = _NEAR_IF_LOADED if direction * self.level < 0 else _NEAR
        return self.level + direction * near * self.swing


class LogicLevels:
    def __init__(self, setup: Setup, bench: Bench) -> None:
        self._setup = setup
        self._bench = bench
        self._decisions: dict[
            str, tuple[State, Decision]
        ] = {}  # an output is looked at many times in one state
        self._weak: dict[str, bool] = {}  # whether the DMM's usual range would load it too much

    def decision(self, pin: str) -> Decision:
        state = self._bench.stimulus.state
        if pin not in self._decisions or self._decisions[pin][0] is not state:
            self._decisions[pin] = state, self.decision_in(pin, state)
        return self._decisions[pin][1]

    def decision_in(self, pin: str, state: State) -> Decision:
        setup, nominal = self._setup, self._bench.stimulus.nominal(state)
        formula = setup.keys.outputs.get(pin) or setup.settings.outputs[pin]
        level = setup.value(formula, **nominal)
        named = expression(formula).names & nominal.keys()
        rails = [nominal.get(rail, 0.0) for rail in (setup.part.ground, setup.part.supply, *named)]
        swing = min((abs(rail - level) for rail in rails if abs(rail - level) > SAME_V), default=0.0)
        return Decision(level, swing, bool(named))

    def read(self, pin: str) -> Reading:
        """A quick reading. A scope's range is set around the decision level, so it may fall short of the output's."""
        if not self._bench.wiring.only_scope_sees(pin):
            return self._bench.meters.volts(pin, QUICK_NPLC)
        decision = self.decision(pin)
        reach = _SCOPE_SWINGS * decision.swing
        return self._bench.scope.look(pin, (decision.level - reach, decision.level + reach))

    def is_high(self, pin: str) -> bool | None:
        """None if it rests near its decision level. An output that is clear of that costs one reading."""
        meters, decision = self._bench.meters, self.decision(pin)
        if self.is_weak(pin):
            return self._is_high_unloaded(pin)

        volts = self.read(pin)
        if (is_high := decision.is_high(volts, loaded=True)) is not None:
            return is_high
        has_dmm = meters.dmm_reaches(pin)
        loaded = self._is_probed(pin) or (has_dmm and not self._has_strong_load(pin))
        volts = self._after_edge(decision, loaded, volts, lambda: self.read(pin))
        if (is_high := decision.is_high(volts, loaded)) is not None:
            return is_high
        if not has_dmm:
            return self._is_high_at_rest(pin, volts, loaded)
        is_high = self._is_high_unloaded(pin)
        self._weak[pin] = is_high is not None
        return is_high

    def is_weak(self, pin: str) -> bool:
        """Whether the DMM's usual range is known to load it too much."""
        if pin not in self._weak:
            self._weak[pin] = self._bench.meters.dmm_reaches(pin) and self._has_weak_pull_up(pin)
        return self._weak[pin]

    def why_undecided(self, pin: str) -> Failure | UnableError:
        """The chip is blamed only if nothing but the chip can be holding the output there."""
        meters, stimulus, decision = self._bench.meters, self._bench.stimulus, self.decision(pin)
        unloaded = meters.unloaded_volts(pin, FINE_NPLC) if meters.dmm_reaches(pin) else None
        volts = (unloaded or self.read(pin)).value
        what = (
            f"{pin} is neither high nor low: it sits at {volts:.3g} V, near its decision level of"
            f" {decision.level:.3g} V, with {self._setup.describe(stimulus.state)}"
        )
        may_follow = [
            other
            for other, level in stimulus.nominal().items()
            if other not in self._setup.part.taps and abs(level - volts) <= _NEAR * decision.swing
        ]
        if self._is_probed(pin):
            return UnableError(f"{what}. The scope's 10 MΩ probe may be loading it")
        if meters.dmm_reaches(pin) and unloaded is None:
            return UnableError(f"{what}. At this voltage the meter's 10 MΩ may be loading it")
        if unloaded is None:
            return UnableError(f"{what}. It may be floating")
        if may_follow or self._resistors(pin) or not decision.follows_pins:
            return UnableError(f"{what}. Check the plan's `outputs`, and the load board")
        return Failure(what)

    def _is_high_unloaded(self, pin: str) -> bool | None:
        meters, decision, probed = self._bench.meters, self.decision(pin), self._is_probed(pin)

        def read(nplc: float = QUICK_NPLC) -> Reading | None:
            return meters.unloaded_volts(pin, nplc)

        volts = read()
        if volts is not None:
            volts = self._after_edge(decision, probed, volts, read)
        if volts is not None and decision.is_high(volts, probed) is None:
            volts = read(FINE_NPLC)
        if volts is None:
            return self._is_high_over_range(pin)
        return self._is_high_at_rest(pin, volts, probed)

    def _is_high_over_range(self, pin: str) -> bool | None:
        """The output is further from ground than the high-impedance range, and than a reading that loads it."""
        meters, decision = self._bench.meters, self.decision(pin)
        volts = meters.volts(pin, QUICK_NPLC)
        least = max(abs(volts.value), meters.high_impedance_top)
        volts = volts._replace(value=least if volts.value >= 0 else -least)
        if self._has_strong_load(pin) or least > abs(decision.level):
            return self._is_high_at_rest(pin, volts, loaded=False)
        return None

    def _is_high_at_rest(self, pin: str, volts: Reading, loaded: bool) -> bool | None:
        decision = self.decision(pin)
        return decision.is_high(volts, loaded, near=_NEAR if decision.follows_pins else 0.0)

    def _after_edge(
        self, decision: Decision, loaded: bool, volts: Reading, read: Callable[[], R]
    ) -> Reading | R:
        """Read until the output is clear of its decision level, or has come to rest near it."""
        timer = self._bench.timer
        end = timer.now() + _LONGEST_EDGE_S
        while decision.is_high(volts, loaded) is None and timer.now() < end:
            timer.wait(_PAUSE_S)
            again = read()
            if again is None:
                return again
            moved, volts = abs(again.value - volts.value), again
            if moved <= _STEADY_SHARE * decision.swing + 2 * volts.uncertainty:
                break
        return volts

    def _is_probed(self, pin: str) -> bool:
        """Whether a scope's probe is on it, and could move it."""
        probes = self._bench.stimulus.route.probes.values()
        is_on = self._bench.wiring.has_scope_probe(pin) or any(probe.pin == pin for probe in probes)
        return is_on and not self._has_strong_load(pin)

    def _has_weak_pull_up(self, pin: str) -> bool:
        ground = self._setup.part.ground
        return any(ohms > _WEAK_OHMS and to != ground for to, ohms in self._resistors(pin))

    def _has_strong_load(self, pin: str) -> bool:
        if pin in self._bench.stimulus.needs.loads:
            return True
        return any(ohms <= _STRONG_OHMS for _, ohms in self._resistors(pin))

    def _resistors(self, pin: str) -> list[tuple[str, float]]:
        return self._setup.part.resistors_on(pin, self._bench.stimulus.needs.board)
