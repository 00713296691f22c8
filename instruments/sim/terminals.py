"""One instrument's terminals on the shared circuit."""

from array import array
from collections.abc import Sequence, Set

import numpy as np
from numpy.typing import NDArray

from instruments.sim.circuit import Circuit
from instruments.sim.realism import Realism


class Terminals:
    """Each site has a circuit of its own. Only a meter or a chamber is in several."""

    def __init__(self, circuits: Sequence[Circuit], instrument: str, realism: Realism) -> None:
        self.clock = circuits[0].clock
        self.realism = realism
        self._circuits, self._instrument = circuits, instrument

    def output(self, channel: int) -> "_Output":
        (circuit,) = self._circuits
        return _Output(circuit, list(circuit.netlist.sources).index((self._instrument, channel)))

    def probe(self, channel: int) -> "_Probe":
        probes = [
            _Probe(circuit, list(circuit.netlist.probes).index((self._instrument, channel)))
            for circuit in self._circuits
        ]
        return probes[0] if len(probes) == 1 else _SharedProbe(probes)

    def relays(self, closed: Set[int]) -> None:
        (circuit,) = self._circuits
        circuit.relays(self._instrument, closed)

    def heat(self, celsius: float) -> None:
        for circuit in self._circuits:
            circuit.heat(celsius)


class _Output:
    def __init__(self, circuit: Circuit, index: int) -> None:
        self._circuit, self._index = circuit, index

    def drive(self, volts: float, limit_amps: float, edge_s: float, sinks: bool = True) -> None:
        self._circuit.drive(self._index, volts, limit_amps, edge_s, sinks)

    def schedule(self, at: float, volts: float, edge_s: float) -> None:
        self._circuit.schedule(self._index, at, volts, edge_s)

    def release(self) -> None:
        self._circuit.release(self._index)

    def earth(self, tied: bool) -> None:
        self._circuit.earth(self._index, tied)

    def read(self) -> tuple[float, float, bool]:
        return self._circuit.read(self._index)

    def mean_amps(self, seconds: float) -> float:
        return self._circuit.mean_amps(self._index, seconds)


class _Probe:
    def __init__(self, circuit: Circuit, index: int) -> None:
        self._circuit, self._index = circuit, index
        self._history = array("d")
        self._recording = False
        self._gain = circuit.netlist.probe_gains.get(list(circuit.netlist.probes)[index], 1.0)

    def load(self, ohms: float) -> None:
        self._circuit.load(self._index, ohms)

    def volts(self) -> float:
        return self._gain * self._circuit.volts(self._index)

    def touches(self) -> bool:
        return self._circuit.touches(self._index)

    def record(self, on: bool) -> None:
        if on:
            self._history = array("d")
        self._recording = on
        self._circuit.record(self._index, self._history if on else None)

    def history(self) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        volts = self._circuit.volts(self._index)
        present = [self._circuit.now, volts] if self._recording else []
        corners = np.append(self._history, present).reshape(-1, 2)  # a time and its volts in each row
        return corners[:, 0], self._gain * corners[:, 1]


class _SharedProbe(_Probe):
    """A meter with relays to several sites. Connected to two at once it reads their sum, which is as wrong as life."""

    def __init__(self, probes: Sequence[_Probe]) -> None:
        self._probes = probes
        self._ohms = 10e6  # until the meter sets its own

    def load(self, ohms: float) -> None:
        self._ohms = ohms

    def volts(self) -> float:
        touching = [probe for probe in self._probes if probe.touches()]
        for probe in touching:
            probe.load(self._ohms)
        return sum(probe.volts() for probe in touching)
