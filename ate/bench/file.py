"""The bench file: which instruments there are, and how they are wired."""

from collections.abc import Iterator, Sequence
from datetime import date
from pathlib import Path
from typing import Any

from msgspec import Struct

from ate.errors import InputError, at, unknown
from ate.files.library import find
from ate.files.toml import convert, read_toml
from instruments import drivers
from instruments.drivers.plugins import PluginError
from instruments.link import check_address, checked_settings
from instruments.roles import Chamber, Meter, Scope, SourceSpec, Switch

Terminal = tuple[str, int]  # an instrument's name, and a channel or relay number


class Instrument(Struct, forbid_unknown_fields=True, omit_defaults=True):
    driver: str
    address: str
    calibration_due: date | None = None
    settings: dict[str, Any] = {}


class Card(Struct, forbid_unknown_fields=True, omit_defaults=True):
    """A switch card: a matrix of `rows` by `columns`, or single relays that each join one of `pairs`."""

    switch: str
    slot: int
    rows: list[str] = []
    columns: list[str] = []
    pairs: list[tuple[str, str]] = []
    board: list[int] = []  # single relays that put the load board's components in circuit

    def relays(self) -> Iterator[tuple[Terminal, tuple[str, str]]]:
        for row, a in enumerate(self.rows, 1):
            for column, b in enumerate(self.columns, 1):
                yield (self.switch, 100 * self.slot + 10 * row + column), (a, b)
        for number, pair in enumerate(self.pairs, 1):
            yield (self.switch, 100 * self.slot + number), pair


class BenchFile(Struct, forbid_unknown_fields=True, omit_defaults=True):
    instruments: dict[str, Instrument]
    stack: list[str]  # the cell sources in series, bottom first, each as INSTRUMENT.CHANNEL
    aux: list[str] = []
    meter: str | None = None
    scope: str | None = None
    chamber: str | None = None
    soak_s: float = 60.0
    visa: str = "@py"
    wires: list[tuple[str, str]] = []
    cards: list[Card] = []

    def sources(self) -> dict[str, Terminal]:
        """Each source channel by its place: `stack1` (the bottom one) and up, then `aux1` and up."""
        return {
            f"{kind}{number}": _terminal(text)
            for kind, texts in (("stack", self.stack), ("aux", self.aux))
            for number, text in enumerate(texts, 1)
        }

    def driver(self, name: str) -> Any:
        if name not in self.instruments:
            raise unknown("instrument", name, self.instruments)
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
        for name in bench.instruments:
            with at(f"instruments.{name}"):
                bench.driver(name)
                try:
                    check_address(bench.instruments[name].address)
                    checked_settings(bench.instruments[name].settings, bench.instruments[name].address)
                except ValueError as error:
                    raise InputError(str(error)) from None
        _check_roles(bench)
        _check_sources(bench)
        _check_cards(bench)
    return bench


def _terminal(text: str) -> Terminal:
    name, dot, channel = text.rpartition(".")
    if not dot:
        return text, 1
    if not channel.isdecimal():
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
    if not 0 <= bench.soak_s <= 86400:
        raise InputError("soak_s: must be between 0 and a day")
    addresses = [instrument.address.lower() for instrument in bench.instruments.values()]
    for name, instrument in bench.instruments.items():
        if addresses.count(instrument.address.lower()) > 1:
            raise InputError(f"instruments.{name}: another instrument has the same address")


def _check_sources(bench: BenchFile) -> None:
    with at("stack and aux"):
        sources = bench.sources()
        grounds: dict[tuple[str, str], str] = {}
        for place, (name, channel) in sources.items():
            if list(sources.values()).count((name, channel)) > 1:
                raise InputError(f"{name}.{channel} is used twice")
            shared = bench.spec((name, channel)).shares_ground
            first = grounds.setdefault((name, shared), place) if shared else place
            if first != place and first.startswith("stack"):
                raise InputError(
                    f"{name}.{sources[first][1]} and {name}.{channel} share a ground, which would short"
                    " a cell of the stack; use isolated channels"
                )


def _check_cards(bench: BenchFile) -> None:
    slots = [(card.switch, card.slot) for card in bench.cards]
    for card in bench.cards:
        with at(f"cards: {card.switch} slot {card.slot}"):
            if slots.count((card.switch, card.slot)) > 1 or not 1 <= card.slot <= 3:
                raise InputError("slots are 1 to 3, with one card in each")
            if len(card.rows) > 4 or len(card.columns) > 8 or (card.rows and (card.pairs or card.board)):
                raise InputError("a card is a matrix of at most 4 rows by 8 columns, or single relays")
            numbers = [*range(1, len(card.pairs) + 1), *card.board]
            if len(set(numbers)) < len(numbers) or not all(1 <= number <= 20 for number in numbers):
                raise InputError("single relays are 1 to 20, and each has one use; `pairs` take the first")
