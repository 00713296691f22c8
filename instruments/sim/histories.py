"""What the probes that are recording have seen: corners, with straight lines between them."""

from collections.abc import MutableSequence

import numpy as np

from instruments.sim.solver import Moment, Solver
from instruments.sim.transients import curve_times

VISIBLE_V = 2e-4  # a probe that transients move by less than this in a step is taken to move straight


class Histories:
    def __init__(self, solver: Solver) -> None:
        self._solver = solver
        self._by_row: dict[int, MutableSequence[float]] = {}  # each holds a time, its volts, the next time...

    def __bool__(self) -> bool:
        return bool(self._by_row)

    def move_to(self, solver: Solver) -> None:
        """Go on with another solver, which has the same probes."""
        shift = solver.layout.probes_at - self._solver.layout.probes_at
        self._solver = solver
        self._by_row = {row + shift: history for row, history in self._by_row.items()}

    def start(self, probe: int, history: MutableSequence[float]) -> None:
        self._by_row[self._solver.layout.probes_at + probe] = history

    def stop(self, probe: int) -> None:
        self._by_row.pop(self._solver.layout.probes_at + probe, None)

    def add_corner(self, now: float) -> None:
        for row, history in self._by_row.items():
            history.extend((now, self._solver.results.item(row)))

    def add_curves(self, now: float, end: Moment) -> None:
        """The corners that transients add on the way from now to `end`."""
        solver = self._solver
        for row, history in self._by_row.items():
            gains, volts = solver.linear.matrix[row], solver.results.item(row)
            if abs(end.results.item(row) - volts) > VISIBLE_V and solver.bend(gains, end) > VISIBLE_V:
                times = curve_times(end.seconds)
                corners = np.column_stack([now + times, volts + solver.changes(gains[None], times)[0]])
                history.extend(corners.ravel().tolist())
