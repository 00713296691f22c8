"""The bench file: which instruments there are, and how they are wired."""

import re
from collections.abc import Iterator, Sequence
from contextlib import nullcontext
from datetime import date
from itertools import combinations
from pathlib import Path
from typing import Any

from msgspec import Struct
from msgspec.structs import replace

from ate.bench.described import described_driver, load_description, names_a_file
from ate.bench.terminals import METER_HI, METER_LO, SourceKind, SourceRole, Terminal
from ate.errors import InputError, at, unknown
from ate.files.library import find
from ate.files.toml import convert, read_toml
from instruments import drivers
from instruments.drivers.base import MAINS_HZ
from instruments.drivers.description import Description
from instruments.drivers.plugins import PluginError
from instruments.link import check_address, checked_settings
from instruments.roles import Chamber, Meter, MixedSignalScope, Scope, SourceSpec, Switch

MOST_INSTRUMENTS = 256
MOST_SOCKETS = 64
LONGEST_SOAK_S = 86_400
# The switch mainframe: its slots, its matrix cards and its cards of single relays.
SLOTS = (1, 2, 3)
MATRIX_ROWS, MATRIX_COLUMNS, SINGLE_RELAYS = 4, 8, 20
RELAYS_PER_SLOT = 100  # relay 213 is in slot 2; in a matrix it joins row 1 to column 3


class Instrument(Struct, forbid_unknown_fields=True, omit_defaults=True):
    driver: str
    address: str
    calibration_due: date | None = None
    settings: dict[str, Any] = {}
    description: Description | None = (
        None  # what the file that `driver` names holds, so that a trace has it too
    )


class Card(Struct, forbid_unknown_fields=True, omit_defaults=True):
    """A switch card: a matrix of `rows` by `columns`, or single relays that each join one of `pairs`."""

    switch: str
    slot: int
    rows: list[str] = []
    columns: list[str] = []
    pairs: list[tuple[str, str]] = []
    board: list[int] = []  # single relays that put the load board's components in circuit
    # Single relays of a tray, in the order of its sockets. `TrayWiring` says what each kind joins.
    direct: list[int] = []
    limited: list[int] = []
    own: list[int] = []

    def coils(self) -> list[int]:
        """The relays that do not join two nets themselves, but work others on the load board."""
        return [*self.board, *self.direct, *self.limited, *self.own]

    def relay(self, number: int) -> Terminal:
        return self.switch, RELAYS_PER_SLOT * self.slot + number

    def relays(self) -> Iterator[tuple[Terminal, tuple[str, str]]]:
        for row, a in enumerate(self.rows, 1):
            for column, b in enumerate(self.columns, 1):
                yield self.relay(10 * row + column), (a, b)
        for number, pair in enumerate(self.pairs, 1):
            yield self.relay(number), pair


class Site(Struct, forbid_unknown_fields=True, omit_defaults=True, kw_only=True):
    """One socket or one tray, and what is wired to it."""

    stack: list[str] = []  # the cell sources in series, bottom first, each as INSTRUMENT.CHANNEL
    aux: list[str] = []
    meter: str | None = None
    scope: str | None = None
    wires: list[tuple[str, str]] = []
    cards: list[Card] = []

    def names(self) -> set[str]:
        """The instruments that it uses."""
        named = [self.meter, self.scope, *(card.switch for card in self.cards)]
        return {name for name, _ in self.sources().values()} | {name for name in named if name}

    def nets(self) -> set[str]:
        """Every net that a wire or a relay ends on."""
        relay_ends = [ends for card in self.cards for _, ends in card.relays()]
        return {net for ends in (*self.wires, *relay_ends) for net in ends}

    @property
    def sockets(self) -> int:
        """How many its tray has. 0 if it has a single socket, with no relays of its own."""
        return sum(len(card.direct) for card in self.cards)

    def sources(self) -> dict[SourceRole, Terminal]:
        """Each source channel by its role: the stack from the bottom up, and then the aux sources."""
        return {
            SourceRole(kind, number): _terminal(text)
            for kind, texts in ((SourceKind.STACK, self.stack), (SourceKind.AUX, self.aux))
            for number, text in enumerate(texts, 1)
        }


class BenchFile(Site, kw_only=True):
    """The top of the file is site 1."""

    chamber: str | None = None
    soak_s: float = 60.0
    mains_hz: float | None = None  # by default, what the instruments detect
    visa: str = "@py"
    probes: int | None = None  # of a scope whose leads are moved by hand; by default one for each channel
    instruments: dict[str, Instrument]
    sites: list[Site] = []  # from site 2
    realism: dict[str, str | float | bool] = {}  # the sizes of effects, for when this bench is simulated

    @property
    def by_hand(self) -> bool:
        """Whether the file gives no wiring, so that an operator moves the leads."""
        return not (self.stack or self.aux or self.wires or self.cards or self.sites)

    @property
    def has_digital_lines(self) -> bool:
        return self.scope is not None and issubclass(self.driver(self.scope), MixedSignalScope)

    def channels(self) -> list[Terminal]:
        """Every source channel of its instruments."""
        counts = {name: len(self.driver(name).specs) for name in self.instruments}
        return [(name, channel) for name, count in counts.items() for channel in range(1, count + 1)]

    def sources(self) -> dict[SourceRole, Terminal]:
        """With no wiring, every channel counts as an aux source that reaches nothing."""
        if not self.by_hand:
            return super().sources()
        return {SourceRole(SourceKind.AUX, n): terminal for n, terminal in enumerate(self.channels(), 1)}

    def by_site(self) -> "list[BenchFile]":
        """Each site as a bench of its own, with the chamber. An instrument that nothing uses goes with the first."""
        others = {name for site in self.sites for name in site.names()}
        found = []
        for site in (self, *self.sites):
            names = site.names() | {self.chamber}
            if site is self:
                names |= self.instruments.keys() - others
            wiring = {key: getattr(site, key) for key in Site.__struct_fields__}
            instruments = {name: entry for name, entry in self.instruments.items() if name in names}
            found.append(replace(self, **wiring, instruments=instruments, sites=[]))
        return found

    def driver(self, name: str) -> Any:
        if name not in self.instruments:
            raise unknown("instrument", name, self.instruments)
        if description := self.instruments[name].description:
            return described_driver(description)
        try:
            return drivers.find(self.instruments[name].driver)
        except KeyError:
            raise unknown("driver", self.instruments[name].driver, drivers.names()) from None
        except PluginError as error:
            raise InputError(str(error)) from None

    def spec(self, terminal: Terminal) -> SourceSpec:
        name, channel = terminal
        specs: Sequence[SourceSpec] = getattr(self.driver(name), "specs", ())
        if not 1 <= channel <= len(specs):
            raise InputError(f"{name} has no source channel {channel}")
        return specs[channel - 1]


class ClippedBench(BenchFile, kw_only=True):
    """A bench with no wiring of its own, while its leads are in one set-up. No file is read into this."""

    roles: dict[SourceRole, Terminal]
    fitted: frozenset[str]  # the load board's components
    ammeter_pin: str | None = None  # the meter is in its lead

    @property
    def by_hand(self) -> bool:
        return True

    def sources(self) -> dict[SourceRole, Terminal]:
        return self.roles


def locate(name: str) -> Path:
    """A bench file, or the shipped one of that name."""
    path = Path(name)
    if path.exists() or path.suffix or len(path.parts) > 1:
        return path
    return find("benches", f"{name.lower()}.toml", ())


def load_bench(path: Path) -> BenchFile:
    data = read_toml(path)
    with at(path):
        bench = convert(data, BenchFile)
        _check_harmless(bench)
        for name in bench.instruments:
            with at(f"instruments.{name}"):
                entry = bench.instruments[name]
                if names_a_file(entry.driver) and not entry.description:
                    entry.description = load_description(path.parent / entry.driver)
                bench.driver(name)
                try:
                    check_address(bench.instruments[name].address)
                    checked_settings(bench.instruments[name].settings, bench.instruments[name].address)
                except ValueError as error:
                    raise InputError(str(error)) from None
        if bench.by_hand:
            bench = _with_roles(bench)
        _check_whole(bench)
        for number, site in enumerate(bench.by_site(), 1):
            with at(f"site {number}") if bench.sites else nullcontext():
                _check_roles(site)
                _check_sources(site)
                _check_cards(site)
                _check_tray(site)
    return bench


def _with_roles(bench: BenchFile) -> BenchFile:
    """Where the file names no meter, scope or chamber, the first instrument of that kind has the job."""
    if not bench.channels():
        raise InputError("instruments: there is no SMU and no supply")

    def first(role: type) -> str | None:
        return next((name for name in bench.instruments if issubclass(bench.driver(name), role)), None)

    return replace(
        bench,
        meter=bench.meter or first(Meter),
        scope=bench.scope or first(Scope),
        chamber=bench.chamber or first(Chamber),
    )


def _check_harmless(bench: BenchFile) -> None:
    """A bench file is passed around as data, so it must not be able to load code or write files."""
    if not re.fullmatch(r"@[a-z][a-z0-9_]*", bench.visa):
        raise InputError(
            'visa: give a backend, such as "@py" or "@ivi". A library\'s path would run its code, '
            "so that goes in the environment variable PYVISA_LIBRARY"
        )
    if max(len(bench.instruments), len(bench.sites) + 1) > MOST_INSTRUMENTS:
        raise InputError(f"a bench may have at most {MOST_INSTRUMENTS} instruments and as many sites")
    for name, instrument in bench.instruments.items():
        if not name.isprintable():
            raise InputError(f"instruments: {name!r} is not a printable name")
        # pyserial takes a URL for a port, and some of those write files.
        if not instrument.address.isprintable() or "://" in instrument.address:
            raise InputError(f"instruments.{name}: {instrument.address!r} is not a VISA address")


def _terminal(text: str) -> Terminal:
    name, dot, channel = text.rpartition(".")
    if not dot:
        return text, 1
    if not channel.isdecimal() or len(channel) > 3:
        raise InputError(f"{text!r} is not a source channel, such as smu1.2")
    return name, int(channel)


def _check_roles(bench: BenchFile) -> None:
    roles = [
        ("meter", bench.meter, Meter),
        ("scope", bench.scope, Scope),
        ("chamber", bench.chamber, Chamber),
    ]
    for key, name, role in [*roles, *(("cards", card.switch, Switch) for card in bench.cards)]:
        with at(key):
            if name is not None and not issubclass(bench.driver(name), role):
                raise InputError(f"{name} is not a {role.__name__.lower()}")


def _check_whole(bench: BenchFile) -> None:
    for one, other in combinations((bench, *bench.sites), 2):
        wired_nets = {net for wire in (*one.wires, *other.wires) for net in wire}
        meter_is_wired = METER_HI in wired_nets or METER_LO in wired_nets
        for name in one.names() & other.names():
            if meter_is_wired or name != one.meter or name != other.meter:
                raise InputError(f"sites: {name} is in two of them; only a meter behind relays can be shared")
    if not 0 <= bench.soak_s <= LONGEST_SOAK_S:
        raise InputError("soak_s: must be between 0 and a day")
    if bench.probes is not None and not (bench.by_hand and bench.probes >= 1):
        raise InputError("probes: takes a number from 1, and is only for a bench with no wiring")
    if bench.mains_hz is not None and bench.mains_hz not in MAINS_HZ:
        raise InputError("mains_hz: must be 50 or 60")
    addresses = [instrument.address.lower() for instrument in bench.instruments.values()]
    for name, instrument in bench.instruments.items():
        if addresses.count(instrument.address.lower()) > 1:
            raise InputError(f"instruments.{name}: another instrument has the same address")


def _check_sources(bench: BenchFile) -> None:
    with at("stack and aux"):
        sources = bench.sources()
        grounds: dict[tuple[str, str], SourceRole] = {}
        for role, (name, channel) in sources.items():
            if list(sources.values()).count((name, channel)) > 1:
                raise InputError(f"{name}.{channel} is used twice")
            shared = bench.spec((name, channel)).shares_ground
            first = grounds.setdefault((name, shared), role) if shared else role
            if first != role and first.on_stack:
                raise InputError(
                    f"{name}.{sources[first][1]} and {name}.{channel} share a ground, which would short"
                    " a cell of the stack; use isolated channels, or leave out all wiring and move the leads by hand"
                )


def _check_cards(bench: BenchFile) -> None:
    slots = [(card.switch, card.slot) for card in bench.cards]
    for card in bench.cards:
        with at(f"cards: {card.switch} slot {card.slot}"):
            if slots.count((card.switch, card.slot)) > 1 or card.slot not in SLOTS:
                raise InputError("slots are 1 to 3, with one card in each")
            too_large = len(card.rows) > MATRIX_ROWS or len(card.columns) > MATRIX_COLUMNS
            if too_large or (card.rows and (card.pairs or card.coils())):
                raise InputError("a card is a matrix of at most 4 rows by 8 columns, or single relays")
            numbers = [*range(1, len(card.pairs) + 1), *card.coils()]
            if len(set(numbers)) < len(numbers) or not all(
                1 <= number <= SINGLE_RELAYS for number in numbers
            ):
                raise InputError("single relays are 1 to 20, and each has one use; `pairs` take the first")


def _check_tray(bench: BenchFile) -> None:
    limited, own = (sum(len(getattr(card, key)) for card in bench.cards) for key in ("limited", "own"))
    if own != bench.sockets or limited not in (0, bench.sockets):
        raise InputError(
            "cards: each socket of a tray needs a relay in `direct`, one in `own` and, to be tested together with"
            f" others, one in `limited`; there are {bench.sockets} in `direct`, {own} in `own`"
            f" and {limited} in `limited`"
        )
    if bench.sockets > MOST_SOCKETS:
        raise InputError(f"cards: a tray may have at most {MOST_SOCKETS} sockets")
