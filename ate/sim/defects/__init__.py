"""Defects of structure, derived from a chip file: chips that are built wrongly, and not just out of a limit."""

from collections.abc import Mapping

from ate.parts import Part
from ate.sim.chipfile import ChipFile
from ate.sim.defects.conditions import condition_defects
from ate.sim.defects.contexts import context_defects
from ate.sim.defects.defect import Defect, instrumented
from ate.sim.defects.history import history_defects
from ate.sim.defects.leaks import leak_defects
from ate.sim.defects.structure import Structure
from ate.sim.defects.timers import timer_defects

__all__ = ["Defect", "derive_defects", "instrumented"]


def derive_defects(part: Part, chip: ChipFile, rest: Mapping[str, float]) -> list[Defect]:
    """`rest` is the voltage of each pin that the plan drives at rest. The list does not depend on its tests."""
    structure = Structure(part, chip)
    return [
        *condition_defects(structure),
        *context_defects(structure, rest[part.supply]),
        *timer_defects(structure),
        *history_defects(structure),
        *leak_defects(structure, rest),
    ]
