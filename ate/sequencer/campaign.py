"""The conditions at which each chip is tested, and the order that wastes least time."""

import math
from collections.abc import Mapping, Sequence
from itertools import product
from typing import NamedTuple

from ate.errors import InputError, at, match
from ate.formulas.quantities import clean, parse_quantity
from ate.parts import Part
from ate.sequencer.thermal import ROOM_C, at_room

MOST_POINTS = 2500  # for one chip at one temperature
MOST_TEMPS = 100


class Pass(NamedTuple):
    """One go through all chips: changing either of these takes minutes or a pair of hands."""

    temp: float
    board: dict[str, float]  # swept options of the load board


class Campaign(NamedTuple):
    temps: list[float]
    boards: list[dict[str, float]]
    levels: list[dict[str, float]]  # swept cells and pins
    repeats: int

    @property
    def passes(self) -> list[Pass]:
        return [Pass(temp, board) for temp in self.temps for board in self.boards]

    @property
    def per_chip(self) -> int:
        return len(self.passes) * len(self.levels) * self.repeats


def arrange(
    part: Part, temps: Sequence[float], sweeps: Mapping[str, str | Sequence[float]], repeats: int
) -> Campaign:
    cells = ["cells", *(f"cell{n}" for n in range(1, len(part.taps)))]
    pins = [pin for pin in part.pins if pin not in part.taps]
    axes: dict[str, list[float]] = {}
    for given, values in sweeps.items():
        with at(f"--sweep {given}"):
            if given.lower() in map(str.lower, part.taps):
                raise InputError("that pin is on the cell stack; sweep `cells`")
            name = match("condition", given, [*cells, *pins, *part.board_options])
            axes[name] = _values(values, part.board_options.get(name, "V"))
    if not 1 <= repeats <= MOST_POINTS or math.prod(map(len, axes.values())) * repeats > MOST_POINTS:
        raise InputError(
            f"--sweep and --repeat may come to between 1 and {MOST_POINTS} tests of a chip at each temperature"
        )
    if not 1 <= len(temps) <= MOST_TEMPS:
        raise InputError(f"a run takes 1 to {MOST_TEMPS} temperatures")
    boards = _grid({name: values for name, values in axes.items() if name in part.board_options})
    levels = _grid({name: values for name, values in axes.items() if name not in part.board_options})
    return Campaign(_in_order(temps), boards, levels, repeats)


def _in_order(temps: Sequence[float]) -> list[float]:
    """Room temperature, then ever colder, then ever hotter. No ramp is made twice, and the end dries off any frost."""
    rising = sorted(map(float, temps))
    room = [temp for temp in rising if at_room(temp)]
    cold = [temp for temp in reversed(rising) if temp < ROOM_C[0]]
    hot = [temp for temp in rising if temp not in room and temp not in cold]
    return room + cold + hot


def _grid(axes: dict[str, list[float]]) -> list[dict[str, float]]:
    return [dict(zip(axes, values, strict=True)) for values in product(*axes.values())]


def _values(given: str | Sequence[float], unit: str) -> list[float]:
    """From `3.0,3.5,4.2`, or from `3.0:4.2:0.1` with both ends."""
    if not isinstance(given, str):
        values = [float(value) for value in given]
    elif given.count(":") == 2:
        first, last, step = (parse_quantity(text, unit) for text in given.split(":"))
        if not 0 < abs(last - first) <= abs(step) * MOST_POINTS:
            raise InputError(f"FIRST:LAST:STEP must give 2 to {MOST_POINTS} values")
        step = math.copysign(step, last - first)
        values = [clean(first + n * step) for n in range(int((last - first) / step + 1e-6) + 1)]
    else:
        values = [parse_quantity(text, unit) for text in given.split(",")]
    if not values or len(set(values)) < len(values) or not all(map(math.isfinite, values)):
        raise InputError("give different numbers, as 3.0,3.5,4.2 or as 3.0:4.2:0.1")
    return values
