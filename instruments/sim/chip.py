"""A simulated chip: comparators on its pins, states with timers, and the paths that current takes through it."""

import math
import random
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

COMPARATOR_NOISE_V = 1e-4  # rms, drawn anew whenever a source starts to move
TIMER_JITTER = 2e-4  # rms, as a fraction of a delay
NOISE_BATCH = 256  # draws at a time, as each call of numpy is slow
SHORT_S = 1.0  # a short between two pins, in siemens
LEAST_OHMS = 0.1  # of a path, so that a formula that gives 0 Ω can be solved
SPARE_ROUNDS = 2  # to settle in, beyond one for each rule
OSCILLATION_STEP_S = 1e-3  # how often states that chase each other are looked at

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
    cell: int | None  # the cell that it watches, if it watches one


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


@dataclass(frozen=True)
class Model:
    """What all chips of one part have in common."""

    ground: str
    diodes: tuple[tuple[str, str], ...]  # anode, cathode
    ratings: tuple[Bound, ...]
    comparators: tuple[Comparator, ...]
    powered: Formula
    flags: tuple[tuple[str, Formula], ...]  # each may use those before it
    rules: tuple[Rule, ...]
    paths: tuple[Path, ...]
    sensed: tuple[str, ...]  # pins where it matters what is attached: `held_PIN` and `farads_PIN`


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
    """

    def __init__(
        self, model: Model, values: Callable[[float], Mapping[str, float]], faults: Faults, rng: random.Random
    ) -> None:
        self.model, self.faults, self.rng = model, faults, rng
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
        self._noise = np.random.default_rng(rng.getrandbits(64))
        self._noises: list[NDArray[np.float64]] = []

    def heat(self, celsius: float) -> None:
        """The circuit calls this when the chip goes in, and whenever its temperature changes."""
        self._values = dict(self.values_at(celsius))
        self._known: dict[object, _Logic] = {}
        self.margins = [self._linear(comparator) for comparator in self.model.comparators]

    def noise(self) -> NDArray[np.float64]:
        """A new draw of each comparator's noise, in volts."""
        if not self._noises:
            self._noises = list(self._noise.normal(0.0, COMPARATOR_NOISE_V, (NOISE_BATCH, len(self.margins))))
        return self._noises.pop()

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
            logic = self._logic(attached)
            state_changed = self._step(now, logic)
            if not state_changed:
                break
        else:
            self.next_event = now + OSCILLATION_STEP_S  # states that chase each other must not stop the clock
        self.branches = logic.branches

    def _linear(self, comparator: Comparator) -> tuple[dict[str, float], float]:
        """A comparator's volts of margin for a volt on each pin, and its margin with every pin at 0 V."""
        names = self._values | dict.fromkeys(comparator.pins, 0.0)
        rest = comparator.margin(names)
        gains = {pin: comparator.margin(names | {pin: 1.0}) - rest for pin in comparator.pins}
        # The chip measures from its own ground, so lifting every pin together changes nothing.
        gains[self.model.ground] = -sum(gain for pin, gain in gains.items() if pin != self.model.ground)
        return gains, rest

    def _logic(self, attached: Attached) -> _Logic:
        """Formulas are slow, and a run comes back to the same few combinations, so each is worked out once."""
        key = (self._signs, self._states, attached)
        logic = self._known.get(key)
        if logic is None:
            names = self._names(attached)
            logic = _Logic(names, self._active_rules(names), self._branches(names))
            self._known[key] = logic
        if self.observer:
            self.observer(key, logic.names)
        return logic

    def _names(self, attached: Attached) -> dict[str, float]:
        model = self.model
        names = self._values | {rule.state: float(rule.state in self._states) for rule in model.rules}
        for comparator, sign in zip(model.comparators, self._signs, strict=True):
            names[comparator.name] = sign
        for pin, (held, farads) in zip(model.sensed, attached, strict=True):
            names[f"held_{pin}"] = held
            names[f"farads_{pin}"] = farads
        names["powered"] = model.powered(names)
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

    def _branches(self, names: Mapping[str, float]) -> tuple[Branch, ...]:
        branches = [Branch(a, b, SHORT_S) for a, b in self.faults.shorts]
        for path in self.model.paths:
            if path.when(names):
                siemens = 1 / max(path.ohms(names), LEAST_OHMS) if path.ohms else 0.0
                amps = path.amps(names) - siemens * path.volts(names)
                branches.append(Branch(path.a, path.b, siemens, amps))
        return tuple(branches)

    def _step(self, now: float, logic: _Logic) -> bool:
        """Run the timers, up to the first that changes a state. Returns whether one did."""
        was_powered = self.powered
        self.powered = bool(logic.names["powered"])
        self.next_event = math.inf
        if not self.powered:
            had_states = bool(self._states)
            self._states = frozenset()
            self._counts = {}
            return had_states
        for index in sorted(logic.active | self._counts.keys()):
            rule = self.model.rules[index]
            if index not in self._counts:
                self._counts[index] = self._start_count(now, rule, was_powered)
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

    def _start_count(self, now: float, rule: Rule, was_powered: bool) -> _Count:
        if rule.free_running and not was_powered:
            return _Count(now, self.rng.random(), self._cell)
        return _Count(now, self.rng.gauss(1, TIMER_JITTER), self._cell)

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


class _OfCell(dict[str, float]):
    """Names as one cell's timer sees them: its own value where cells differ."""

    def __init__(self, names: Mapping[str, float], cell: int) -> None:
        self._names, self._cell = names, cell

    def __missing__(self, name: str) -> float:
        own = self._names.get(f"{name}_{self._cell}")
        return self._names[name] if own is None else own
