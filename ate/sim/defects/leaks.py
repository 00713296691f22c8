"""A leak between two pins, which drains the battery or unbalances it."""

from collections.abc import Iterator, Mapping
from itertools import pairwise

from msgspec.structs import replace

from ate.sim.chipfile import ChipPath
from ate.sim.defects.defect import Defect
from ate.sim.defects.structure import Structure
from reports.units import engineering

LEAK_OHMS = 100e3


def leak_defects(structure: Structure, rest: Mapping[str, float]) -> Iterator[Defect]:
    """Across each cell, and from each driven pin to the rail that it is furthest from at rest."""
    part, chip = structure.part, structure.chip
    pairs = list(pairwise(part.taps))
    for pin, volts in rest.items():
        is_high = pin in part.taps or volts > rest[part.supply] / 2
        if pin != part.ground:
            pairs.append((pin, part.ground if is_high else part.supply))
    for pin, other in dict.fromkeys(pairs):
        leaky = replace(chip, paths=[*chip.paths, ChipPath(pin=pin, to=other, ohms=LEAK_OHMS)])
        what = f"leaks to {other} through {engineering(LEAK_OHMS, 'Ω')}"
        yield Defect(pin, what, f"Measure the current into {pin} or {other}", leaky)
