"""The circuit as linear equations. While no relay, diode or limit changes over, one matrix gives everything.

That matrix multiplies the inputs, which are, in this order:

    each source's level; each source's limit for sourcing; each source's limit for sinking; the constant 1

The product holds, in this order:

    the readouts    the volts across each source, and across each probe;
                    how far each diode is beyond its knee;
                    how far each rating is passed, at its low end and at its high end;
                    each comparator's margin
    the currents    out of each source's HI
    the checks      two for each source, and one for each diode: above zero, it must change over;
                    two for each rating, and one for each diode: above zero, the chip is stressed
"""

from collections.abc import Iterable, Sequence, Set
from enum import IntEnum
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from instruments.sim.chip import Branch, Chip, Model

EARTH = "earth"
EARTH_NODE = 0
LEAK_S = 1e-12  # from every node to earth, which gives floating nodes a voltage
LEAD_OHMS = 0.01  # in series with each source, so that two sources on one node can be solved
DIODE_V = 0.6  # a pin's diode conducts beyond this knee,
DIODE_S = 0.01  # with this slope
DIODE_STRESS_A = 1e-6  # a smaller current through a pin's diode harms nothing
NO_RATING_V = 1e9  # stands for a rating's open end, as infinity would spoil the matrix
CONSTANT = -1  # the column of the input that is always 1

Matrix = NDArray[np.float64]
NodePair = tuple[int, int]  # the nodes of a source's HI and LO


class Mode(IntEnum):
    """What a source is doing. The last two are compliance, where it acts as a current source."""

    OPEN = 0
    VOLTS = 1
    SOURCE_LIMIT = 2
    SINK_LIMIT = 3


def join(nets: Sequence[str], links: Iterable[tuple[str, str]]) -> dict[str, int]:
    """A node number for each of `nets`, the same for those that are linked, if need be by way of other nets."""
    groups = {net: [net] for net in nets}  # linked nets share one list
    for a, b in links:
        kept, moved = groups.setdefault(a, [a]), groups.setdefault(b, [b])
        if kept is not moved:
            kept += moved
            groups.update(dict.fromkeys(moved, kept))
    numbers: dict[str, int] = {}  # by the first net of each group
    nodes = {}
    for net in nets:
        first = groups[net][0]
        if first not in numbers:
            numbers[first] = len(numbers)
        nodes[net] = numbers[first]
    return nodes


class Readouts(NamedTuple):
    """What is read from a circuit: `rows` times the voltages of its nets, plus `constants`."""

    rows: Matrix
    constants: NDArray[np.float64]


def make_readouts(nets: Sequence[str], pairs: Sequence[tuple[str, str]], chip: Chip | None) -> Readouts:
    """The voltages across `pairs`, then across the chip's diodes and ratings, then its comparators' margins."""
    forms: list[tuple[dict[str, float], float]] = []  # a gain for each net, and a constant
    for a, b in pairs:
        gains = {} if a == b else {a: 1.0, b: -1.0}
        forms.append((gains, 0.0))
    if chip:
        for anode, cathode in chip.model.diodes:
            forms.append(({anode: 1.0, cathode: -1.0}, -DIODE_V))
        for pin, ref, low, high in chip.model.ratings:
            forms.append(({pin: -1.0, ref: 1.0}, max(low, -NO_RATING_V)))
            forms.append(({pin: 1.0, ref: -1.0}, -min(high, NO_RATING_V)))
        forms += chip.margins
    column = {net: index for index, net in enumerate(nets)}
    rows = np.zeros((len(forms), len(nets)))
    for row, (gains, _) in enumerate(forms):
        for net, gain in gains.items():
            rows[row, column[net]] = gain
    return Readouts(rows, np.array([constant for _, constant in forms]))


class LinearCircuit(NamedTuple):
    """The circuit with every relay, diode and limit one way."""

    matrix: Matrix  # laid out as the top of this module says
    attached: tuple[tuple[bool, float], ...]  # per sensed pin: whether it is held, and its farads


class Topology:
    """All of a `LinearCircuit` but its branches, so it serves one chip after another.

    Args:
        nodes: Each net's node, from `join`.
        sources: The nets of each source's HI and LO.
        modes: What each source is doing.
        conducting: The indices of the model's diodes that conduct.
        model: The chip in the socket, or None.
        diodes_at: The row of the first diode among the readouts.
        capacitors: The two nets and the farads of each.
    """

    def __init__(
        self,
        nodes: dict[str, int],
        sources: Sequence[tuple[str, str]],
        modes: Sequence[Mode],
        conducting: Set[int],
        model: Model | None,
        diodes_at: int,
        capacitors: Sequence[tuple[str, str, float]],
    ) -> None:
        self._nodes = nodes
        self._node_of_net = np.array(list(nodes.values()))
        self._node_count = max(nodes.values()) + 1
        ends = [(nodes[hi], nodes[lo]) for hi, lo in sources]
        self._left, self._right = _equations(self._node_count, ends, modes)
        self._solved: tuple[Sequence[Branch], Matrix, Matrix] | None = None

        held = _held([pair for pair, mode in zip(ends, modes, strict=True) if mode is Mode.VOLTS])
        fed = held | {hi for (hi, _), mode in zip(ends, modes, strict=True) if mode is not Mode.OPEN}
        checks = _source_checks(modes)
        attached = []
        if model:
            checks += _chip_checks(model, nodes, held, fed, conducting, diodes_at)
            for pin in model.sensed:
                attached.append((nodes[pin] in held, _farads(nodes, capacitors, pin, model.ground)))
        self._attached = tuple(attached)

        self._check_rows = np.array([check.row for check in checks])
        self._check_gains = np.array([[check.gain] for check in checks])
        self._check_terms = np.zeros((len(checks), self._right.shape[1]))
        for index, check in enumerate(checks):
            if check.input_gain:
                self._check_terms[index, check.input] = check.input_gain

    def with_branches(self, readouts: Readouts, branches: Sequence[Branch]) -> LinearCircuit:
        # An unpowered chip has no branches of its own, so the last solution often serves the next chip.
        if self._solved is None or self._solved[0] != branches:
            self._solved = branches, *self._solve(branches)
        _, volts, amps = self._solved
        rows = np.concatenate([readouts.rows.dot(volts), amps])
        rows[: len(readouts.rows), CONSTANT] += readouts.constants
        checks = rows[self._check_rows] * self._check_gains + self._check_terms
        return LinearCircuit(np.concatenate([rows, checks]), self._attached)

    def _solve(self, branches: Iterable[Branch]) -> tuple[Matrix, Matrix]:
        """Each net's volts and each source's amps, as rows over the inputs."""
        nodes, left, right = self._nodes, self._left.copy(), self._right.copy()
        for a, b, siemens, amps in branches:
            i, j = nodes[a], nodes[b]
            if i == j:
                continue
            if siemens:
                left[i, i] += siemens
                left[j, j] += siemens
                left[i, j] -= siemens
                left[j, i] -= siemens
            if amps:
                right[i, CONSTANT] -= amps
                right[j, CONSTANT] += amps
        # Earth, the first node, is no unknown. The solution takes the place of the right-hand side.
        right[1:] = np.linalg.solve(left[1:, 1:], right[1:])
        right[EARTH_NODE] = 0.0
        return right[self._node_of_net], right[self._node_count :]


class _Check(NamedTuple):
    """`gain` times one readout or current, plus `input_gain` times one input."""

    row: int
    gain: float
    input: int = CONSTANT
    input_gain: float = 0.0


_NEVER = _Check(row=0, gain=0.0)  # keeps the place of a check that does not apply


def _input_columns(source: int, count: int) -> tuple[int, int, int]:
    """Where a source's level, its limit for sourcing and its limit for sinking are, among `count` sources."""
    return source, count + source, 2 * count + source


def _source_checks(modes: Sequence[Mode]) -> list[_Check]:
    """Every source's first check, and then every source's second."""
    count = len(modes)
    firsts, seconds = [_NEVER] * count, [_NEVER] * count
    for source, mode in enumerate(modes):
        volts_row = source
        amps_row = source - count  # the currents are the last rows
        level, source_limit, sink_limit = _input_columns(source, count)
        if mode is Mode.VOLTS:  # it goes into compliance when its current passes a limit
            firsts[source] = _Check(amps_row, 1.0, source_limit, -1.0)
            seconds[source] = _Check(amps_row, -1.0, sink_limit, -1.0)
        elif mode is Mode.SOURCE_LIMIT:  # it comes out when its voltage rises past its level
            firsts[source] = _Check(volts_row, 1.0, level, -1.0)
        elif mode is Mode.SINK_LIMIT:  # or falls past it
            firsts[source] = _Check(volts_row, -1.0, level, 1.0)
    return firsts + seconds


def _chip_checks(
    model: Model, nodes: dict[str, int], held: Set[int], fed: Set[int], conducting: Set[int], diodes_at: int
) -> list[_Check]:
    """The checks that turn diodes on and off, and then those for stress.

    An output that the chip itself drives is not stressed. So ratings count between `held` nodes alone, and a
    diode's current only between nodes that are `fed` by a source.
    """
    checks = []
    for diode in range(len(model.diodes)):
        checks.append(_Check(diodes_at + diode, -1.0 if diode in conducting else 1.0))
    ratings_at = diodes_at + len(model.diodes)
    for index, rating in enumerate(model.ratings):
        low_row = ratings_at + 2 * index
        if nodes[rating.pin] in held and nodes[rating.ref] in held:
            checks += [_Check(low_row, 1.0), _Check(low_row + 1, 1.0)]
        else:
            checks += [_NEVER, _NEVER]
    for diode, (anode, cathode) in enumerate(model.diodes):
        if diode in conducting and nodes[anode] in fed and nodes[cathode] in fed:
            checks.append(_Check(diodes_at + diode, 1.0, CONSTANT, -DIODE_STRESS_A / DIODE_S))
        else:
            checks.append(_NEVER)
    return checks


def _farads(
    nodes: dict[str, int], capacitors: Iterable[tuple[str, str, float]], pin: str, ground: str
) -> float:
    across = {nodes[pin], nodes[ground]}
    return sum(farads for a, b, farads in capacitors if {nodes[a], nodes[b]} == across)


def _equations(node_count: int, sources: Sequence[NodePair], modes: Sequence[Mode]) -> tuple[Matrix, Matrix]:
    """Nodal equations, left x unknowns = right x inputs. The unknowns are the nodes' volts and the sources' amps."""
    count = len(sources)
    left = np.eye(node_count + count) * LEAK_S
    right = np.zeros((node_count + count, 3 * count + 1))
    for source, ((hi, lo), mode) in enumerate(zip(sources, modes, strict=True)):
        row = node_count + source
        level, source_limit, sink_limit = _input_columns(source, count)
        if mode is Mode.OPEN:  # I = 0
            left[row, row] = 1.0
            continue
        if hi != lo:  # its current flows into HI's node, and out of LO's
            left[hi, row], left[lo, row] = -1.0, 1.0
        if mode is Mode.VOLTS:  # V(hi) - V(lo) + I x LEAD_OHMS = level
            left[row, row] = LEAD_OHMS
            right[row, level] = 1.0
            if hi != lo:
                left[row, hi], left[row, lo] = 1.0, -1.0
        elif mode is Mode.SOURCE_LIMIT:  # I = limit
            left[row, row] = 1.0
            right[row, source_limit] = 1.0
        else:  # I = -limit
            left[row, row] = 1.0
            right[row, sink_limit] = -1.0
    return left, right


def _held(sources: Sequence[NodePair]) -> set[int]:
    """The nodes that these sources fix against earth, directly or by standing on each other."""
    held = {EARTH_NODE}
    while True:
        before = len(held)
        for hi, lo in sources:
            if hi in held or lo in held:
                held.update((hi, lo))
        if len(held) == before:
            return held
