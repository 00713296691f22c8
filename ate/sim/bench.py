"""A simulated bench: a bench file's instruments as twins, wired as the file says, with a socket for chips."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from random import Random

from ate.bench.file import Instrument
from ate.bench.wiring import Wiring
from ate.errors import InputError, at, match
from ate.hookups.leads import Leads
from ate.parts import Component, Part
from ate.sim.chipfile import ChipFile, load_chip_file
from ate.sim.clips import links_of
from ate.sim.model import build_model, high
from ate.sim.netlist import build_load_board, build_netlist
from ate.sim.realism import DEFAULT_LEVEL, realism_of
from ate.sim.tray import build_tray
from ate.sim.truth import ROOM_C, Population
from instruments.clock import Clock
from instruments.drivers.plugins import PluginError
from instruments.sim import twins, visa
from instruments.sim.chip import Chip, Faults, Model
from instruments.sim.circuit import Circuit
from instruments.sim.terminals import Terminals
from instruments.sim.tray_circuit import TrayCircuit
from instruments.sim.twin import Twin

FAULTS = "empty, open:PIN, short:PIN:PIN, high:OUTPUT or low:OUTPUT"


@dataclass(frozen=True)
class Chips:
    """Which simulated chips come to the socket. Each depends on the seed and its serial alone.

    Args:
        seed: Chooses the chips, and the instruments' errors.
        typical: Give every value its typical, in place of a spread inside the limits.
        planted: True values to give every chip, such as {"VCU.2": 4.375, "IDD": "7uA"}.
        defects: The share of chips, from 0 to 1, that have one value outside its limits.
        faults: Gross faults: "empty", "open:PIN", "short:PIN:PIN", "high:OUTPUT" or "low:OUTPUT".
        realism: How far the chips and the bench are from ideal: "ideal", "normal" or "harsh".
    """

    seed: int = 0
    typical: bool = False
    planted: Mapping[str, str | float] = field(default_factory=dict)
    defects: float = 0.0
    faults: Sequence[str] = ()
    realism: str = DEFAULT_LEVEL


def load_model(part: Part, library: Sequence[Path]) -> tuple[Population, Model]:
    path, file = load_chip_file(part, library)
    with at(path):
        population = Population(part, file)
        return population, build_model(part, file, population.draw(None, {})(ROOM_C))


def _twin_of(name: str, instrument: Instrument) -> type[Twin]:
    if instrument.description:
        return twins.twin_of(instrument.description)
    with at(f"instruments.{name}"):
        try:
            return twins.find(instrument.driver)
        except KeyError:
            raise InputError(f"the driver {instrument.driver} has no simulated twin") from None
        except PluginError as error:
            raise InputError(str(error)) from None


class SimBench:
    """`others` are the wirings of sites 2 and up. Chips are drawn from `part`, by default the wiring's."""

    def __init__(
        self,
        wiring: Wiring,
        chips: Chips,
        clock: Clock,
        library: Sequence[Path] = (),
        others: Sequence[Wiring] = (),
        part: Part | None = None,
    ) -> None:
        self.part, self.chips = part or wiring.part, chips
        self._wirings = [wiring, *others]
        benches = [site.bench for site in self._wirings]
        instruments = {name: entry for bench in benches for name, entry in bench.instruments.items()}
        if not 0 <= chips.defects <= 1:
            raise InputError("--sim-defects takes a fraction from 0 to 1")
        mains = {"mains_hz": wiring.bench.mains_hz} if wiring.bench.mains_hz else {}
        self.realism = realism_of(chips.realism, {**mains, **wiring.bench.realism})
        self.population, self._model = load_model(self.part, library)
        self._planted = self.population.planted(chips.planted)
        self._faults = self._read_faults()
        kinds = {name: _twin_of(name, instrument) for name, instrument in instruments.items()}
        self._kinds = kinds
        self.circuits = [self._circuit(site, clock) for site in self._wirings]
        self._loads: Counter[str] = Counter()
        self._sites = [list(bench.instruments) for bench in benches]
        self.stress: list[str] = []  # of the chips that have left the socket
        self.twins = {}
        for name, kind in kinds.items():
            wired = [
                circuit for circuit, names in zip(self.circuits, self._sites, strict=True) if name in names
            ]
            cards = {
                card.slot: "904A" if card.rows else "903A"
                for bench in benches
                for card in bench.cards
                if card.switch == name
            }
            fitted = {"cards": tuple(cards.get(slot, "903A") for slot in (1, 2, 3))} if cards else {}
            self.twins[name] = kind(
                Terminals(wired, name, self.realism), Random(f"{chips.seed} {name}"), **fitted
            )
        self.manager = visa.manager(
            {instruments[name].address: twin for name, twin in self.twins.items()}, clock
        )

    def use_chip_file(self, file: ChipFile) -> None:
        """Build the chips that are loaded from now on like this."""
        self.population = Population(self.part, file)
        self._model = build_model(self.part, file, self.population.draw(None, {})(ROOM_C))

    def truth(self, serial: str, temp: float = ROOM_C) -> dict[str, float]:
        """A chip's true values, for tests of the methods."""
        return dict(self._chip(serial, Random()).values_at(temp))

    def load(self, serial: str, site: int = 1, socket: int = 1) -> Chip:
        """The chip's values depend on its serial alone, and the noise also on how often it has been loaded."""
        circuit, visit = self.circuits[site - 1], f"{self.chips.seed} {serial} {self._loads[serial]}"
        self._loads[serial] += 1
        chip = self._chip(serial, Random(visit))
        if isinstance(circuit, TrayCircuit):
            circuit.load_socket(socket, chip)
        else:
            circuit.advance()
            self.stress += circuit.stress
            circuit.insert(chip)
        for name in self._sites[site - 1]:
            self.twins[name].reseed(Random(f"{visit} {name}"))
        return chip

    def empty_tray(self, site: int) -> None:
        circuit = self.circuits[site - 1]
        assert isinstance(circuit, TrayCircuit)
        circuit.empty()

    def fit(self, site: int, components: Mapping[str, Component]) -> None:
        circuit, wiring = self.circuits[site - 1], self._wirings[site - 1]
        board = build_load_board(wiring, components, self.realism)
        if isinstance(circuit, TrayCircuit):
            circuit.fit_board(board)
        else:
            circuit.refit(build_netlist(wiring, board, self.realism, self._kinds))

    def clip(self, leads: Leads) -> None:
        """On a bench with no wiring, put the leads there."""
        self.circuits[0].clip(links_of(self._wirings[0], leads))

    def overstress(self) -> list[str]:
        """Every rating that a chip was taken past."""
        return self.stress + [what for circuit in self.circuits for what in circuit.stress]

    def live(self) -> list[str]:
        """The instruments that have a source above 0.1 V."""
        return [
            name
            for circuit in self.circuits
            for index, (name, _) in enumerate(circuit.netlist.sources)
            if abs(circuit.setting(index)) > 0.1
        ]

    def _chip(self, serial: str, noise: Random) -> Chip:
        rng, luck = (Random(f"{self.chips.seed} {what} {serial}") for what in ("chip", "defect"))
        defect = self.population.defect(luck) if luck.random() < self.chips.defects else {}
        values = self.population.draw(None if self.chips.typical else rng, defect | self._planted)
        return Chip(self._model, values, self._faults, noise, self.realism)

    def _circuit(self, wiring: Wiring, clock: Clock) -> Circuit:
        board = build_load_board(wiring, self.part.board, self.realism)
        if wiring.tray:
            return TrayCircuit(build_tray(wiring, board, self.realism, self._kinds), clock)
        return Circuit(build_netlist(wiring, board, self.realism, self._kinds), clock)

    def _read_faults(self) -> Faults:
        opens, shorts, stuck = set(), [], {}
        for text in self.chips.faults:
            with at(f"--sim-fault {text}"):
                match text.lower().split(":"):
                    case ["empty"]:
                        opens |= set(self.part.pins)
                    case ["open", pin]:
                        opens.add(match("pin", pin, self.part.pins))
                    case ["short", a, b]:
                        shorts.append((match("pin", a, self.part.pins), match("pin", b, self.part.pins)))
                    case ["high" | "low" as level, pin]:
                        stuck[high(match("output", pin, self.population.chip.outputs))] = level == "high"
                    case _:
                        raise InputError(f"a fault is {FAULTS}")
        return Faults(frozenset(opens), tuple(shorts), stuck)
