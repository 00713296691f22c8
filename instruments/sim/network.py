"""The circuit as linear equations. While no relay, diode or limit changes over, one matrix gives everything."""

from collections.abc import Iterable, Sequence
from enum import IntEnum
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from instruments.sim.chip import Branch, Chip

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


def join(nets: Iterable[str], links: Iterable[tuple[str, str]]) -> dict[str, int]:
    """A node number for each net, the same for nets that are linked. Earth is node 0."""
    groups = {net: [net] for net in (EARTH, *nets)}
    for a, b in links:
        if groups[a] is not groups[b]:
            moved = groups[b]
            groups[a] += moved
            groups.update(dict.fromkeys(moved, groups[a]))
    numbers: dict[int, int] = {}
    return {net: numbers.setdefault(id(group), len(numbers)) for net, group in groups.items()}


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


def response(
    nodes: dict[str, int],
    sources: Sequence[tuple[str, str]],
    modes: Sequence[Mode],
    branches: Iterable[Branch],
) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Each net's voltage and each source's current out of HI, as rows over the inputs.

    The inputs are each source's level, then its source limit, then its sink limit, and last a constant 1.
    """
    count, size = len(sources), max(nodes.values()) + 1
    left = np.zeros((size + count, size + count))
    right = np.zeros((size + count, 3 * count + 1))
    left.flat[:: size + count + 1] = LEAK_S
    for a, b, siemens, amps in branches:
        i, j = nodes[a], nodes[b]
        if i != j:
            left[i, i] += siemens
            left[j, j] += siemens
            left[i, j] -= siemens
            left[j, i] -= siemens
            if amps:
                right[i, -1] -= amps
                right[j, -1] += amps
    for index, ((hi, lo), mode) in enumerate(zip(sources, modes, strict=True)):
        row, i, j = size + index, nodes[hi], nodes[lo]
        left[row, row] = LEAD_OHMS if mode is Mode.VOLTS else 1.0
        if mode is Mode.OPEN:
            continue
        right[row, (mode - 1) * count + index] = -1.0 if mode is Mode.SINK_LIMIT else 1.0
        if i != j:
            left[i, row], left[j, row] = -1.0, 1.0
            if mode is Mode.VOLTS:
                left[row, i], left[row, j] = 1.0, -1.0
    right[1:] = np.linalg.solve(left[1:, 1:], right[1:])
    right[0] = 0.0
    return right[list(nodes.values())], right[size:]
