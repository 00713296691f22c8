"""The circuit at one moment, and where it will be a little later if nothing changes over."""

from typing import NamedTuple

import numpy as np

from instruments.sim.arrangements import Arrangements, Links, arrangements_of
from instruments.sim.chip import Branch, Pinout
from instruments.sim.netlist import Netlist
from instruments.sim.network import Layout, LinearCircuit, Mode
from instruments.sim.transients import Matrix, Vector

CHECK_TOLERANCE = 1e-9  # a check that is no further above zero is a rounding error
MOST_TRIES = 40  # a circuit that has not settled by then is oscillating, and is left as it stands


class Moment(NamedTuple):
    seconds: float  # from now
    variables: Vector  # the inputs, and then the transients' states
    results: Vector


class Solver:
    """After a change of `modes`, `links`, `loads` or `branches`, call `solve`. The inputs are changed in place."""

    def __init__(self, arrangements: Arrangements) -> None:
        netlist = arrangements.netlist
        self._arrangements = arrangements
        self.layout = layout = Layout(netlist)
        self.modes = [Mode.OPEN] * len(netlist.sources)
        self.links: Links = frozenset()  # made by relays, earthed sources and the socket
        self.loads = [0.0] * len(netlist.probes)  # in siemens
        self.branches: tuple[Branch, ...] = ()  # the chip's
        self._pinout: Pinout | None = None
        self._conducting: frozenset[int] = frozenset()  # of its diodes

        # There are never more states than capacitors. The next five are views of this.
        self._memory = np.zeros(layout.input_count + len(netlist.capacitors))
        self._memory[layout.constant_at] = 1.0
        self.levels = self._memory[layout.levels]
        self.slopes = self._memory[layout.slopes]
        self.source_limits = self._memory[layout.source_limits]
        self.sink_limits = self._memory[layout.sink_limits]
        self._inputs = self._memory[: layout.input_count]

        self._take(self._wanted_circuit(), np.zeros(len(netlist.capacitors)))
        self.refresh()

    def fit(self, netlist: Netlist) -> None:
        """The same nets and components, with other values."""
        self._arrangements = arrangements_of(netlist)

    def take_over(self, old: "Solver") -> None:
        """Go on from where the solver of another netlist is. Call `solve` next.

        Both must have the same probes, and begin with the same sources. Capacitors that both have keep their charge.
        """
        count = min(len(self.modes), len(old.modes))
        self.modes[:count] = old.modes[:count]
        for name in ("levels", "slopes", "source_limits", "sink_limits"):
            getattr(self, name)[:count] = getattr(old, name)[:count]
        self.loads = old.loads
        old_volts = old.linear.capacitor_volts.dot(old._variables)
        volts = dict(zip(old._arrangements.netlist.capacitors, old_volts, strict=True))
        capacitors = self._arrangements.netlist.capacitors
        self._take(self._wanted_circuit(), np.array([volts.get(capacitor, 0.0) for capacitor in capacitors]))

    def insert(self, pinout: Pinout | None) -> None:
        """Time is taken to have drained all charge."""
        self._pinout = self._arrangements.known(pinout) if pinout else None
        self._conducting = frozenset()
        self._states[:] = 0.0

    @property
    def has_transients(self) -> bool:
        return len(self._states) > 0

    def solve(self) -> str | None:
        """Change sources and diodes over, the furthest out first, until none needs to. Returns any stress."""
        for _ in range(MOST_TRIES):
            wanted = self._wanted_circuit()
            if wanted is not self.linear:
                self._take(wanted, self.linear.capacitor_volts.dot(self._variables))
            self.refresh()
            if self.passes(self.results):
                return None
            change_overs = self.results[self._change_overs]
            worst = int(change_overs.argmax())
            if change_overs[worst] <= CHECK_TOLERANCE:
                return self.linear.stresses[int(self.results[self._change_overs.stop :].argmax())]
            self._change_over(worst)
        return None

    def refresh(self) -> None:
        """Bring `results` up to date with the inputs."""
        self.results: Vector = self.linear.matrix.dot(self._variables)

    def passes(self, results: Vector) -> bool:
        """Whether nothing must change over, and the chip is not stressed."""
        checks = results[self.layout.checks_at :]
        return checks.item(checks.argmax()) <= CHECK_TOLERANCE  # on so few, max() is several times slower

    def failing(self, results: Vector) -> list[int]:
        """The rows of the checks that call for a change-over."""
        (failing,) = (results[self._change_overs] > CHECK_TOLERANCE).nonzero()
        return [self._change_overs.start + check for check in failing.tolist()]

    def after(self, seconds: float, moving: bool) -> Moment:
        """With each level going on at its slope. `moving` is False if all slopes are 0."""
        linear, levels = self.linear, self.layout.levels
        variables = self._variables.copy()
        if moving:
            rises = seconds * self.slopes
            variables[levels] += rises
        if len(self._states):
            exponents = linear.rates * -seconds
            decays = np.expm1(exponents)
            changes = (self._states - linear.targets.dot(self._inputs)) * decays
            if moving:
                changes += linear.targets[:, levels].dot(rises) * (1 - decays / exponents)
            variables[self.layout.input_count :] += changes
        return Moment(seconds, variables, linear.matrix.dot(variables))

    def changes(self, rows: Matrix, times: Vector) -> Matrix:
        """As `after`, at many times: how much each of these rows over the variables will have changed."""
        linear, levels = self.linear, self.layout.levels
        exponents = linear.rates[:, None] * -times
        decays = np.expm1(exponents)
        states = (self._states - linear.targets.dot(self._inputs))[:, None] * decays
        by_state = rows[:, self.layout.input_count :]
        states += linear.targets[:, levels].dot(self.slopes)[:, None] * times * (1 - decays / exponents)
        changes: Matrix = by_state @ states + rows[:, levels].dot(self.slopes)[:, None] * times
        return changes

    def bend(self, row: Vector, moment: Moment) -> float:
        """The most that transients add to the change of a row over the variables, from now to `moment`."""
        count = self.layout.input_count
        return float(np.abs(row[count:] * (moment.variables[count:] - self._states)).sum())

    def integral(self, row: int, moment: Moment) -> float:
        """Of one result, from now to `moment`."""
        linear, count = self.linear, self.layout.input_count
        inputs = (self._inputs + moment.variables[:count]) * (moment.seconds / 2)
        states = linear.targets.dot(inputs) - (moment.variables[count:] - self._states) / linear.rates
        return float(linear.matrix[row, :count].dot(inputs) + linear.matrix[row, count:].dot(states))

    def go_to(self, moment: Moment) -> None:
        self._variables[:] = moment.variables
        self.results = moment.results

    def _take(self, linear: LinearCircuit, capacitor_volts: Vector) -> None:
        """The capacitors keep their charge, or share it where they are now joined."""
        self.linear = linear
        self._variables = self._memory[: self.layout.input_count + len(linear.rates)]
        self._states = self._variables[self.layout.input_count :]
        self._states[:] = linear.from_volts.dot(capacitor_volts)
        self._change_overs = slice(self.layout.checks_at, len(linear.matrix) - len(linear.stresses))

    def _change_over(self, check: int) -> None:
        """Change the source or the diode that this check belongs to."""
        source, second_check = divmod(check, 2)
        if source >= len(self.modes):
            self._conducting ^= {check - 2 * len(self.modes)}
        elif self.modes[source] is not Mode.VOLTS:
            self.modes[source] = Mode.VOLTS
        else:
            self.modes[source] = Mode.SINK_LIMIT if second_check else Mode.SOURCE_LIMIT

    def _wanted_circuit(self) -> LinearCircuit:
        topology = self._arrangements.topology(self.links, tuple(self.modes), self._conducting, self._pinout)
        return self._arrangements.circuit(topology, tuple(self.loads), self.branches)
