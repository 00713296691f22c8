"""A simulated chip: comparators on its pins, states with timers, and the paths that current takes through it."""

import math
import random
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from instruments.sim.realism import IDEAL, Realism

TIMER_JITTER = 2e-4  # rms, as a fraction of a delay
SHORT_S = 1.0  # a short between two pins, in siemens
LEAST_OHMS = 0.1  # of a path, so that a formula that gives 0 Ω can be solved
SPARE_ROUNDS = 2  # to settle in, beyond one for each rule
OSCILLATION_STEP_S = 1e-3  # how often states that chase each other are looked at
# A chip whose constant current is larger than this may drag its supply down. It then draws that current at 1 V.
HEAVY_AMPS, BROWN_OUT_V = 1e-3, 1.0

Formula = Callable[[Mapping[str, float]], float]
# For each sensed pin: whether a source holds it, and the farads from it to ground.
Attached = Sequence[tuple[bool, float]]


class Branch(NamedTuple):
    """From net `a` to net `b` flows `siemens` x (Va - Vb) + `amps`."""

    a: str
    b: str
    siemens: float
    amps: float = 0.0


class Bound(NamedTuple):
    """An absolute maximum rating on V(pin) - V(ref)."""

    pin: str
    ref: str
    low: float
    high: float


@dataclass(frozen=True)
class Comparator:
    """One comparison of pin voltages in a chip file. Formulas use its result by `name`."""

    name: str
    margin: Formula  # linear in the pins' voltages; the comparator is true above zero
    pins: tuple[str, ...]
    cell: int | None  # the cell that it watches, if `any`, `all` or `count` says so
    on_cell: bool  # it compares one cell's voltage with a threshold
    hysteresis: float = 0.0  # the volts by which its threshold falls while it is true


@dataclass(frozen=True)
class Rule:
    """Put `state` to `to` once `when` has held for `after`. A lapse shorter than `reset` is forgiven."""

    state: str
    to: bool
    when: Formula
    after: Formula
    reset: Formula
    pauses: Formula  # whether the count stands still during such a lapse
    free_running: bool  # at power-up the count is anywhere in its course


@dataclass(frozen=True)
class Path:
    """While `when` holds, current flows from pin `a` to pin `b`: (Va - Vb - `volts`) / `ohms` + `amps`."""

    a: str
    b: str
    when: Formula
    ohms: Formula | None
    volts: Formula
    amps: Formula
    of_output: bool


@dataclass(frozen=True)
class Pinout:
    """All that the circuit needs to know of a part."""

    ground: str
    outputs: frozenset[str]
    diodes: tuple[tuple[str, str], ...]  # anode, cathode
    ratings: tuple[Bound, ...]
    sensed: tuple[str, ...]  # pins where it matters what is attached: `held_PIN` and `farads_PIN`

    def __hash__(self) -> int:
        return hash(self.outputs)  # it is looked up at every event, and a set remembers its hash


@dataclass(frozen=True)
class Model:
    """What all chips of one part have in common."""

    pinout: Pinout
    comparators: tuple[Comparator, ...]
    powered: Formula
    flags: tuple[tuple[str, Formula], ...]  # each may use those before it
    rules: tuple[Rule, ...]
    paths: tuple[Path, ...]


@dataclass(frozen=True)
class Faults:
    """Gross defects. Open pins lose contact with the socket; stuck flags ignore their formula."""

    open: frozenset[str] = frozenset()
    shorts: tuple[tuple[str, str], ...] = ()
    stuck: Mapping[str, bool] = field(default_factory=dict)


class _Logic(NamedTuple):
    """All that follows from one combination of comparators, states and attachments."""

    names: dict[str, float]  # what formulas can use
    active: frozenset[int]  # the rules whose condition holds
    branches: tuple[Branch, ...]


@dataclass
class _Count:
    """One rule's running timer."""

    start: float
    scale: float  # this count lasts that many times the rule's delay
    cell: int  # the cell that started it
    lapsed: float | None = None  # since when the rule's condition has not held


class Chip:
    """One chip. The circuit tells it what its comparators see, and reads `branches` and `next_event` back.

    Args:
        model: What all chips of its part have in common.
        values: Gives its true values at a temperature in °C, with `NAME_2` for cell 2's own.
        faults: Its gross defects.
        rng: The source of its noise and jitter.
        realism: The sizes of its imperfections.
    """

    def __init__(
        self,
        model: Model,
        values: Callable[[float], Mapping[str, float]],
        faults: Faults,
        rng: random.Random,
        realism: Realism = IDEAL,
    ) -> None:
        self.model, self.faults, self.rng, self.realism = model, faults, rng, realism
        self.stress: list[str] = []  # the ratings that it has been taken past
        self.branches: tuple[Branch, ...] = ()  # how current flows through it now
        self.powered = False
        self.next_event = math.inf  # when a timer next runs out
        self.values_at = values
        # For fault simulation: told of each combination that the chip comes to, and of every name's value there.
        self.observer: Callable[[Hashable, Mapping[str, float]], None] | None = None
        self._states: frozenset[str] = frozenset()  # those that are on
        self._counts: dict[int, _Count] = {}  # by the index of the rule
        self._signs = bytes(len(model.comparators))
        self._cell = 1  # the cell whose comparator changed last
        self._works_from = math.inf  # when its start is over
        self._starting = self._working = False
        self._powered_at = -math.inf
        self.brown_out: tuple[
            Branch, ...
        ] = ()  # the load of a chip that has lost its power by drawing too much

    def heat(self, celsius: float) -> None:
        """The circuit calls this when the chip goes in, and whenever its temperature changes."""
        self._values = dict(self.values_at(celsius))
        self._known: dict[object, _Logic] = {}
        self.margins = [self._linear(comparator) for comparator in self.model.comparators]

    def update(self, now: float, signs: bytes, attached: Attached) -> None:
        """React to the pins, and bring `branches` and `next_event` up to date.

        Args:
            now: The circuit's time.
            signs: A byte for each comparator: 1 if it is true, and 0 if not.
            attached: What is on each of the model's sensed pins.
        """
        if signs != self._signs:
            for comparator, old, new in zip(self.model.comparators, self._signs, signs, strict=True):
                if old != new and comparator.cell:
                    self._cell = comparator.cell
            self._signs = signs
        for _ in range(len(self.model.rules) + SPARE_ROUNDS):  # one state may set off another at once
            self._starting = self.realism.start_s > 0 and now < self._works_from
            logic = self._logic(attached)
            state_changed = self._step(now, logic)
            if not state_changed:
                break
        else:
            self.next_event = now + OSCILLATION_STEP_S  # states that chase each other must not stop the clock
        self.branches = logic.branches if self.powered else logic.branches + self.brown_out

    def lose_power(self) -> None:
        """Its pins have been cut off, so that it forgets its states and counts."""
        self.powered = self._working = False
        self._states, self._counts, self.branches = frozenset(), {}, ()
        self._works_from = self.next_event = math.inf

    def _linear(self, comparator: Comparator) -> tuple[dict[str, float], float]:
        """A comparator's volts of margin for a volt on each pin, and its margin with every pin at 0 V."""
        names = self._values | dict.fromkeys(comparator.pins, 0.0)
        rest = comparator.margin(names)
        gains = {pin: comparator.margin(names | {pin: 1.0}) - rest for pin in comparator.pins}
        # The chip measures from its own ground, so lifting every pin together changes nothing.
        gains[self.model.pinout.ground] = -sum(
            gain for pin, gain in gains.items() if pin != self.model.pinout.ground
        )
        return gains, rest

    def _logic(self, attached: Attached) -> _Logic:
        """Formulas are slow, and a run comes back to the same few combinations, so each is worked out once."""
        key = (self._signs, self._states, attached, self._starting)
        logic = self._known.get(key)
        if logic is None:
            names = self._names(attached)
            if self._starting and names["powered"]:
                logic = _Logic(names, frozenset(), self._starting_branches(names, attached))
            else:
                logic = _Logic(names, self._active_rules(names), self._branches(self.model.paths, names))
            self._known[key] = logic
        if self.observer:
            self.observer(key, logic.names)
        return logic

    def _names(self, attached: Attached, may_be_powered: bool = True) -> dict[str, float]:
        model = self.model
        names = self._values | {rule.state: float(rule.state in self._states) for rule in model.rules}
        for comparator, sign in zip(model.comparators, self._signs, strict=True):
            names[comparator.name] = sign
        for pin, (held, farads) in zip(model.pinout.sensed, attached, strict=True):
            names[f"held_{pin}"] = held
            names[f"farads_{pin}"] = farads
        names["powered"] = may_be_powered and model.powered(names)
        for flag, formula in model.flags:
            if flag in self.faults.stuck:
                names[flag] = self.faults.stuck[flag]
            else:
                names[flag] = formula(names)
        return names

    def _active_rules(self, names: Mapping[str, float]) -> frozenset[int]:
        if not names["powered"]:
            return frozenset()
        active = set()
        for index, rule in enumerate(self.model.rules):
            is_on = rule.state in self._states
            if is_on != rule.to and rule.when(names):
                active.add(index)
        return frozenset(active)

    def _branches(self, paths: Iterable[Path], names: Mapping[str, float]) -> tuple[Branch, ...]:
        branches = [Branch(a, b, SHORT_S) for a, b in self.faults.shorts]
        return *branches, *_conducting(paths, names)

    def _starting_branches(self, names: Mapping[str, float], attached: Attached) -> tuple[Branch, ...]:
        """Its outputs are as with no power, and its other currents are larger."""
        outputs = [path for path in self.model.paths if path.of_output]
        others = [path for path in self.model.paths if not path.of_output]
        unpowered = self._names(attached, may_be_powered=False)
        return *self._branches(outputs, unpowered), *_conducting(others, names, self.realism.start_current)

    def _step(self, now: float, logic: _Logic) -> bool:
        """Run the timers, up to the first that changes a state. Returns whether one did."""
        was_powered, was_working = self.powered, self._working
        self.powered = bool(logic.names["powered"])
        self._working = self.powered and not self._starting
        self.next_event = math.inf
        if not self.powered:
            had_states = bool(self._states)
            if was_powered and now - self._powered_at < OSCILLATION_STEP_S:
                self._brown_out()
            self.lose_power()
            return had_states
        if not was_powered:
            self._powered_at, self._works_from = now, now + self.realism.start_s
        if self._starting:
            self.next_event = self._works_from
            return False
        for index in sorted(logic.active | self._counts.keys()):
            rule = self.model.rules[index]
            if index not in self._counts:
                self._counts[index] = self._start_count(now, rule, was_working)
            holds = index in logic.active
            due = self._due(now, rule, self._counts[index], holds, logic.names)
            if due > now:
                self.next_event = min(self.next_event, due)
            elif holds:
                self._toggle(rule.state)
                return True
            else:  # the lapse was too long to forgive
                del self._counts[index]
        return False

    def _brown_out(self) -> None:
        """Its load must stay, or the supply would come back and fall again millions of times a second."""
        heavy = [branch for branch in self.branches if not branch.siemens and abs(branch.amps) > HEAVY_AMPS]
        if heavy:
            self.brown_out = tuple(Branch(a, b, abs(amps) / BROWN_OUT_V) for a, b, _, amps in heavy)

    def _start_count(self, now: float, rule: Rule, was_working: bool) -> _Count:
        if rule.free_running and not was_working:
            return _Count(now, self.rng.random(), self._cell)
        scale = self.rng.gauss(1, TIMER_JITTER)
        if self.realism.timer_tick:  # the first tick comes at any time; the rule's delay is the mean
            scale += self.realism.timer_tick * (self.rng.random() - 0.5)
        return _Count(now, scale, self._cell)

    @staticmethod
    def _due(now: float, rule: Rule, count: _Count, holds: bool, names: Mapping[str, float]) -> float:
        """Note a lapse's start or end. Returns when the count completes or, during a lapse, when it resets."""
        names = _OfCell(names, count.cell)
        if not holds:
            if count.lapsed is None:
                count.lapsed = now
            return count.lapsed + rule.reset(names)
        if count.lapsed is not None and rule.pauses(names):
            count.start += now - count.lapsed
        count.lapsed = None
        return count.start + rule.after(names) * count.scale

    def _toggle(self, state: str) -> None:
        """Change a state, and drop the counts of all its rules."""
        self._states ^= {state}
        rules = self.model.rules
        self._counts = {index: count for index, count in self._counts.items() if rules[index].state != state}


def _conducting(paths: Iterable[Path], names: Mapping[str, float], gain: float = 1.0) -> Iterator[Branch]:
    """`gain` scales their constant currents."""
    for path in paths:
        if path.when(names):
            siemens = 1 / max(path.ohms(names), LEAST_OHMS) if path.ohms else 0.0
            yield Branch(path.a, path.b, siemens, gain * path.amps(names) - siemens * path.volts(names))


class _OfCell(dict[str, float]):
    """Names as one cell's timer sees them: its own value where cells differ."""

    def __init__(self, names: Mapping[str, float], cell: int) -> None:
        self._names, self._cell = names, cell

    def __missing__(self, name: str) -> float:
        own = self._names.get(f"{name}_{self._cell}")
        return self._names[name] if own is None else own
