"""What a simulated instrument may do to the circuit that it is wired into."""

from collections.abc import Set
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from instruments.clock import Clock
from instruments.compat import keep_old_names
from instruments.sim.realism import Realism

FIRST_LINE = 100  # the channel of a mixed-signal scope's digital line 0


class SourceTerminals(Protocol):
    """A source's HI and LO terminals."""

    def drive(self, volts: float, limit_amps: float, edge_s: float, sinks: bool = True) -> None:
        """From now, move linearly to `volts` in `edge_s`, passing at most `limit_amps`.

        Unless it `sinks`, next to no current can flow back into it.
        """

    def schedule(self, at: float, volts: float, edge_s: float) -> None:
        """Start another move at a later time, with the same limit. `drive` and `release` cancel it."""

    def release(self) -> None:
        """Become an open circuit."""

    def earth(self, tied: bool) -> None:
        """Tie LO to earth, or let it float."""

    def read(self) -> tuple[float, float, bool]:
        """Now: the true volts across it, the amps out of HI, and whether it is at its limit."""

    def mean_amps(self, seconds: float) -> float:
        """Let that time pass, and give the mean current out of HI."""


class ProbeTerminals(Protocol):
    """A voltmeter's or a scope's input."""

    def load(self, ohms: float) -> None:
        """Set the input resistance that the circuit sees."""

    def volts(self) -> float:
        """The true voltage now."""

    def record(self, on: bool) -> None:
        """Start a new history from now, or stop adding to it."""

    def history(self) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """Times and volts of the corners since `record(True)`, up to now; straight lines lie between."""


class TwinWiring(Protocol):
    """One instrument's view of the circuit. A terminal that the bench leaves unwired floats."""

    clock: Clock
    realism: Realism

    def output(self, channel: int) -> SourceTerminals:
        """The terminals of a source channel, counted from 1.

        A meter's channel 1 is its ohmmeter's current source. Only a bench that can use that has it.
        """

    def probe(self, channel: int) -> ProbeTerminals:
        """The terminals of a meter's or a scope's input, counted from 1.

        A meter's channel 2 is its shunt, from the current terminal to LO. Only a bench that can use that has it.
        A mixed-signal scope's digital line n is its channel `FIRST_LINE` + n, and puts no load on the circuit.
        """

    def relays(self, closed: Set[int]) -> None:
        """From now exactly these of this instrument's relays are closed."""

    def heat(self, celsius: float) -> None:
        """From now the chip is at this temperature."""


keep_old_names(__name__)
