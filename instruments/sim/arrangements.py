"""A netlist's linear circuits, each worked out once. Chip after chip comes back to the same few."""

from collections.abc import Set
from functools import lru_cache

from instruments.sim.chip import Branch, Pinout
from instruments.sim.netlist import Netlist, join
from instruments.sim.network import LinearCircuit, Mode, Topology

KEPT_CIRCUITS, KEPT_TOPOLOGIES = 3000, 1500  # of one netlist; each takes up to 100 kB

Links = frozenset[tuple[str, str]]


class Arrangements:
    """`size` is how many times the usual memory each circuit takes, so that fewer are kept."""

    def __init__(self, netlist: Netlist, size: int = 1) -> None:
        self.netlist = netlist
        self._nets = netlist.nets()
        self._pinouts: dict[Pinout, Pinout] = {}
        self._nodes = lru_cache(KEPT_TOPOLOGIES)(self._make_nodes)
        self.topology = lru_cache(KEPT_TOPOLOGIES // size)(self._make_topology)
        self.circuit = lru_cache(KEPT_CIRCUITS // size)(self._make_circuit)

    def known(self, pinout: Pinout) -> Pinout:
        """The first that was equal to it, so that looking it up need not compare every rating."""
        return self._pinouts.setdefault(pinout, pinout)

    def _make_nodes(self, links: Links) -> dict[str, int]:
        return join(self._nets, (*self.netlist.wires, *links))

    def _make_topology(
        self, links: Links, modes: tuple[Mode, ...], conducting: Set[int], pinout: Pinout | None
    ) -> Topology:
        return Topology(self.netlist, self._nodes(links), modes, conducting, pinout)

    def _make_circuit(
        self, topology: Topology, loads: tuple[float, ...], branches: tuple[Branch, ...]
    ) -> LinearCircuit:
        probes = zip(self.netlist.probes.values(), loads, strict=True)
        return topology.with_branches([*branches, *(Branch(hi, lo, siemens) for (hi, lo), siemens in probes)])


_latest: list[Arrangements] = []


def arrangements_of(netlist: Netlist) -> Arrangements:
    """Those of the netlist that was asked for last are kept, as `ate coverage` and tests build one bench many times."""
    if not _latest or repr(_latest[0].netlist) != repr(netlist):  # the order of its terminals matters too
        _latest[:] = [Arrangements(netlist)]
    return _latest[0]
