"""A simulated chip: comparators on its pins, states with timers, and the paths that current takes through it."""

import math
import random
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

COMPARATOR_NOISE_V = 1e-4
TIMER_JITTER = 2e-4

Formula = Callable[[Mapping[str, float]], float]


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
    name: str
    margin: Formula  # linear in the pins' voltages; the comparator is true above zero
    pins: tuple[str, ...]
    cell: int | None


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
    names: dict[str, float]
    active: frozenset[int]  # the rules whose condition holds
    branches: tuple[Branch, ...]


@dataclass
class _Count:
    start: float
    scale: float
    cell: int
    lapsed: float | None = None


class Chip:
    """`values(celsius)` gives the true values, with `NAME_2` for cell 2's own."""

    def __init__(
        self, model: Model, values: Callable[[float], Mapping[str, float]], faults: Faults, rng: random.Random
    ) -> None:
        self.model, self.faults, self.rng = model, faults, rng
        self.stress: list[str] = []
        self.branches: tuple[Branch, ...] = ()
        self.powered = False
        self.next_event = math.inf
        self.values_at = values
        self._states: frozenset[str] = frozenset()
        self._counts: dict[int, _Count] = {}
        self._signs = bytes(len(model.comparators))
        self._cell = 1
        self._noise = np.random.default_rng(rng.getrandbits(64))
        self._noises: list[NDArray[np.float64]] = []

    def heat(self, celsius: float) -> None:
        """The circuit calls this when the chip goes in, and whenever its temperature changes."""
        self._values = dict(self.values_at(celsius))
        self._known: dict[object, _Logic] = {}
        # Per comparator: volts of margin per volt on each pin, and the margin with every pin at 0 V.
        self.margins = [self._linear(comparator) for comparator in self.model.comparators]

    def noise(self) -> NDArray[np.float64]:
        if not self._noises:
            self._noises = list(self._noise.normal(0.0, COMPARATOR_NOISE_V, (256, len(self.margins))))
        return self._noises.pop()

    def update(self, now: float, signs: bytes, attached: Sequence[tuple[bool, float]]) -> None:
        """React to the comparators, and to whether each sensed pin is held and how many farads it has."""
        if signs != self._signs:
            for comparator, old, new in zip(self.model.comparators, self._signs, signs, strict=True):
                if old != new and comparator.cell:
                    self._cell = comparator.cell
            self._signs = signs
        for _ in range(len(self.model.rules) + 2):  # one state may set off another at once
            key = (signs, self._states, attached)
            logic = self._known.get(key) or self._known.setdefault(key, self._work_out(attached))
            if not self._step(now, logic):
                break
        else:
            self.next_event = now + 1e-3  # states that chase each other must not stop the clock
        self.branches = logic.branches

    def _linear(self, comparator: Comparator) -> tuple[dict[str, float], float]:
        names = self._values | dict.fromkeys(comparator.pins, 0.0)
        rest = comparator.margin(names)
        gains = {pin: comparator.margin(names | {pin: 1.0}) - rest for pin in comparator.pins}
        gains[self.model.ground] = -sum(gain for pin, gain in gains.items() if pin != self.model.ground)
        return gains, rest

    def _work_out(self, attached: Sequence[tuple[bool, float]]) -> _Logic:
        model = self.model
        names = self._values | {rule.state: float(rule.state in self._states) for rule in model.rules}
        names.update(zip((comparator.name for comparator in model.comparators), self._signs, strict=True))
        for pin, (held, farads) in zip(model.sensed, attached, strict=True):
            names[f"held_{pin}"], names[f"farads_{pin}"] = held, farads
        names["powered"] = model.powered(names)
        for flag, formula in model.flags:
            names[flag] = self.faults.stuck[flag] if flag in self.faults.stuck else formula(names)
        active = frozenset(
            index
            for index, rule in enumerate(model.rules)
            if names["powered"] and (rule.state in self._states) != rule.to and rule.when(names)
        )
        branches = [Branch(a, b, 1.0) for a, b in self.faults.shorts]
        for path in model.paths:
            if path.when(names):
                siemens = 1 / max(path.ohms(names), 0.1) if path.ohms else 0.0
                branches.append(
                    Branch(path.a, path.b, siemens, path.amps(names) - siemens * path.volts(names))
                )
        return _Logic(names, active, tuple(branches))

    def _step(self, now: float, logic: _Logic) -> bool:
        """Run the timers; say whether a state changed."""
        waking, self.powered = not self.powered, bool(logic.names["powered"])
        self.next_event = math.inf
        if not self.powered:
            had, self._states, self._counts = bool(self._states), frozenset(), {}
            return had
        for index in sorted(logic.active | self._counts.keys()):
            rule, count = self.model.rules[index], self._counts.get(index)
            if count is None:
                scale = self.rng.random() if waking and rule.free_running else self.rng.gauss(1, TIMER_JITTER)
                count = self._counts[index] = _Count(now, scale, self._cell)
            names = _OfCell(logic.names, count.cell)
            if index in logic.active:
                if count.lapsed is not None and rule.pauses(names):
                    count.start += now - count.lapsed
                count.lapsed = None
                due = count.start + rule.after(names) * count.scale
            else:
                count.lapsed = now if count.lapsed is None else count.lapsed
                due = count.lapsed + rule.reset(names)
            if due > now:
                self.next_event = min(self.next_event, due)
            elif index in logic.active:
                self._states ^= {rule.state}
                self._counts = {
                    i: c for i, c in self._counts.items() if self.model.rules[i].state != rule.state
                }
                return True
            else:
                del self._counts[index]
        return False


class _OfCell(dict[str, float]):
    """Names as one cell's timer sees them: its own value where cells differ."""

    def __init__(self, names: Mapping[str, float], cell: int) -> None:
        self._names, self._cell = names, cell

    def __missing__(self, name: str) -> float:
        own = self._names.get(f"{name}_{self._cell}")
        return self._names[name] if own is None else own
