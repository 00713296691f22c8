"""The circuit as linear equations. While no relay, diode or limit changes over, one matrix gives everything."""

from collections.abc import Iterable, Sequence, Set
from enum import IntEnum
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from instruments.sim.chip import Branch, Chip, Model

EARTH = "earth"
LEAK_S = 1e-12  # from every node to earth, which gives floating nodes a voltage
LEAD_OHMS = 0.01
DIODE_V = 0.6
DIODE_S = 0.01


class Mode(IntEnum):
    OPEN = 0
    VOLTS = 1
    SOURCE_LIMIT = 2
    SINK_LIMIT = 3


def join(nets: Sequence[str], links: Iterable[tuple[str, str]]) -> dict[str, int]:
    """A node number for each of `nets`, the same for those that are linked, if need be by way of other nets."""
    groups = {net: [net] for net in nets}
    for a, b in links:
        kept, moved = groups.setdefault(a, [a]), groups.setdefault(b, [b])
        if kept is not moved:
            kept += moved
            groups.update(dict.fromkeys(moved, kept))
    numbers: dict[int, int] = {}
    return {net: numbers.setdefault(id(groups[net]), len(numbers)) for net in nets}


class Taps(NamedTuple):
    """What is read from a circuit, as rows over the voltages of its nets. The same for a chip's whole life."""

    rows: NDArray[np.float64]
    constants: NDArray[np.float64]


def chip_rows(nets: Sequence[str], pairs: Sequence[tuple[str, str]], chip: Chip | None) -> Taps:
    """The voltages across `pairs`, then across the chip's diodes and ratings, then its comparators' margins."""
    forms = [({a: 1.0, b: -1.0} if a != b else {}, 0.0) for a, b in pairs]
    if chip:
        forms += [({anode: 1.0, cathode: -1.0}, -DIODE_V) for anode, cathode in chip.model.diodes]
        for pin, ref, low, high in chip.model.ratings:
            forms += [({pin: -1.0, ref: 1.0}, max(low, -1e9)), ({pin: 1.0, ref: -1.0}, -min(high, 1e9))]
        forms += chip.margins
    column = {net: index for index, net in enumerate(nets)}
    rows = np.zeros((len(forms), len(nets)))
    for row, (gains, _) in enumerate(forms):
        for net, gain in gains.items():
            rows[row, column[net]] = gain
    return Taps(rows, np.array([constant for _, constant in forms]))


class Shape(NamedTuple):
    """The circuit with every relay, diode and limit one way.

    `matrix` takes the inputs (each source's level, then its source limit, then its sink limit, and last a constant 1)
    to the taps, each source's current out of HI, and the checks. A check above zero means that a source or a diode
    must change over, or that the chip is stressed.
    """

    matrix: NDArray[np.float64]
    attached: tuple[tuple[bool, float], ...]  # per sensed pin: whether it is held, and its farads


class Frame:
    """All of a `Shape` but the branches."""

    def __init__(
        self,
        nodes: dict[str, int],
        sources: Sequence[tuple[str, str]],
        modes: Sequence[Mode],
        conducting: Set[int],
        model: Model | None,
        diodes_at: int,
        capacitors: Iterable[tuple[str, str, float]],
    ) -> None:
        self._nodes, self._of_nets = nodes, np.array(list(nodes.values()))
        count, self._size = len(sources), max(nodes.values()) + 1
        ends = [(nodes[hi], nodes[lo]) for hi, lo in sources]
        self._left, self._right = _equations(self._size, ends, modes)
        held = _held([pair for pair, mode in zip(ends, modes, strict=True) if mode is Mode.VOLTS])
        fed = held | {hi for (hi, _), mode in zip(ends, modes, strict=True) if mode is not Mode.OPEN}
        diodes, ratings = (model.diodes, model.ratings) if model else ((), ())

        # Each check is a multiple of one tap or current, plus a term in the inputs. Currents count from the end.
        picks = [(0, 0.0)] * (2 * count)
        self._terms = np.zeros((2 * count + 2 * len(diodes) + 2 * len(ratings), 3 * count + 1))
        for i, mode in enumerate(modes):
            if mode is Mode.VOLTS:
                picks[i], picks[count + i] = (i - count, 1.0), (i - count, -1.0)
                self._terms[i, count + i] = self._terms[count + i, 2 * count + i] = -1.0
            elif mode is not Mode.OPEN:
                picks[i] = (i, 1.0 if mode is Mode.SOURCE_LIMIT else -1.0)
                self._terms[i, i] = -picks[i][1]
        picks += [(diodes_at + i, -1.0 if i in conducting else 1.0) for i in range(len(diodes))]
        # An output that the chip itself drives is not stressed, so ratings count between held pins alone,
        # and a diode's current only if a source is on its pin to drive it.
        for i, (pin, ref, _, _) in enumerate(ratings):
            judged = float(nodes[pin] in held and nodes[ref] in held)
            picks += [(diodes_at + len(diodes) + 2 * i + end, judged) for end in (0, 1)]
        picks += [
            (diodes_at + i, float(i in conducting and {nodes[a], nodes[b]} <= fed))
            for i, (a, b) in enumerate(diodes)
        ]
        self._terms[len(picks) - len(diodes) :, -1] = -1e-6 / DIODE_S
        self._solved: tuple[Sequence[Branch], NDArray[np.float64], NDArray[np.float64]] | None = None
        self._picked = np.array([row for row, _ in picks])
        self._times = np.array([[times] for _, times in picks])

        def farads(pin: str, ground: str) -> float:
            return sum(
                each for a, b, each in capacitors if {nodes[a], nodes[b]} == {nodes[pin], nodes[ground]}
            )

        self._attached = (
            tuple((nodes[pin] in held, farads(pin, model.ground)) for pin in model.sensed) if model else ()
        )

    def shape(self, taps: Taps, branches: Sequence[Branch]) -> Shape:
        if self._solved is None or self._solved[0] != branches:  # an unpowered chip has none of its own
            self._solved = branches, *self._solve(branches)
        _, volts, amps = self._solved
        rows = np.concatenate([taps.rows.dot(volts), amps])
        rows[: len(taps.rows), -1] += taps.constants
        return Shape(np.concatenate([rows, rows[self._picked] * self._times + self._terms]), self._attached)

    def _solve(self, branches: Iterable[Branch]) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        nodes, left, right = self._nodes, self._left.copy(), self._right.copy()
        for a, b, siemens, amps in branches:
            i, j = nodes[a], nodes[b]
            if i != j and siemens:
                left[i, i] += siemens
                left[j, j] += siemens
                left[i, j] -= siemens
                left[j, i] -= siemens
            if i != j and amps:
                right[i, -1] -= amps
                right[j, -1] += amps
        right[1:] = np.linalg.solve(left[1:, 1:], right[1:])
        right[0] = 0.0
        return right[self._of_nets], right[self._size :]


def _equations(
    size: int, sources: Sequence[tuple[int, int]], modes: Sequence[Mode]
) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Nodal equations, with each source's current as one more unknown."""
    count = len(sources)
    left, right = np.eye(size + count) * LEAK_S, np.zeros((size + count, 3 * count + 1))
    for index, ((hi, lo), mode) in enumerate(zip(sources, modes, strict=True)):
        row = size + index
        left[row, row] = LEAD_OHMS if mode is Mode.VOLTS else 1.0
        if mode is not Mode.OPEN:
            right[row, (mode - 1) * count + index] = -1.0 if mode is Mode.SINK_LIMIT else 1.0
            if hi != lo:
                left[hi, row], left[lo, row] = -1.0, 1.0
                if mode is Mode.VOLTS:
                    left[row, hi], left[row, lo] = 1.0, -1.0
    return left, right


def _held(sources: Sequence[tuple[int, int]]) -> set[int]:
    """The nodes that these sources fix against earth."""
    held, size = {0}, 0
    while len(held) > size:
        size = len(held)
        for hi, lo in sources:
            if hi in held or lo in held:
                held.update((hi, lo))
    return held
