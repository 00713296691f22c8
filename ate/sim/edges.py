"""Values just inside and just outside every limit, to plant in a chip."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

from ate.parts import Part

SHARE = 0.03  # of the limits' width; for a single limit, of its distance from the chip's own value
CELL_V = 1e-3


class Edge(NamedTuple):
    parameter: str
    side: str  # "low" or "high"
    limit: float
    inside: float
    outside: float

    def key(self, part: Part, cell: int | None = None) -> str:
        """The name that plants this value."""
        place = self.side if part.parameters[self.parameter].span else cell
        return f"{self.parameter}.{place}" if place else self.parameter


def edges(part: Part, temp: float, truth: Mapping[str, float], share: float | None = None) -> Iterator[Edge]:
    """`truth` is the chip to plant them in, since some limits follow its other values."""
    for name, row in part.parameters.items():
        limit = part.limit(name, temp, {need: truth[need] for need in row.needs})
        ends = {side: end for side in ("low", "high") if limit and (end := getattr(limit, side)) is not None}
        for side, end in ends.items():
            width = ends["high"] - ends["low"] if len(ends) == 2 else abs(end - truth[name])
            step = CELL_V if row.per_cell and row.unit == "V" and share is None else (share or SHARE) * width
            if end > 0 and side == "low":
                step = min(step, end / 2)
            outwards = step if (side == "high") != row.span else -step  # a range fails by being too narrow
            yield Edge(name, side, end, end - outwards, end + outwards)
