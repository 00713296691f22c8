"""Choosing sources and relays for one test. Needs no instrument, so a bench can be judged before it is used."""

from itertools import permutations
from typing import NamedTuple

from ate.bench.state import Needs, Signal, State, tap_volts
from ate.bench.wiring import RAIL, Relays, Wiring
from ate.errors import UnableError
from instruments.roles import Range
from reports.units import engineering

CELL_VOLTS = 6.0  # the most that a cell source is set up for


class Feed(NamedTuple):
    """An aux source between a pin and a tap: ground, the top one, or the pin's own."""

    source: str
    base: str
    relays: Relays
    range: Range


class Probe(NamedTuple):
    channel: int
    pin: str
    relays: Relays


class Route(NamedTuple):
    ties: dict[str, tuple[str, Relays]]  # pin: the tap that it is tied to, and how
    feeds: dict[str, Feed]
    probes: dict[Signal, Probe]
    board: Relays
    ranges: dict[str, Range]  # of each source in use, in the order of power-up
    key: object  # the same for routes that tie and feed alike


def route(wiring: Wiring, needs: Needs, last: Route | None = None) -> Route:
    """Of sources that are alike, those that were set up so in the `last` route come first."""
    part = wiring.part
    ties, fed = {}, []
    for pin in part.pins:
        levels = {state.pins[pin] for state in needs.states}
        tie = _tie(wiring, pin, *levels - {None}) if len(levels - {None}) == 1 else None
        if None in levels and any(net.startswith("tap") for net in wiring.wired_to(pin)):
            raise UnableError(f"{pin} is wired to the stack, and this test needs it open")
        if tie and pin != needs.ammeter and pin not in needs.loads and pin not in needs.driven:
            ties[pin] = tie
        elif (
            levels != {None}
            or pin in needs.driven
            or (pin in needs.watched and meter_path(wiring, pin, part.ground) is None)
        ):
            fed.append(pin)
    feeds = _feeds(wiring, needs, fed, last.feeds if last else {})
    ranges = {}
    for cell in range(wiring.cells, 0, -1):
        source = wiring.cell_source(cell)
        levels_v = [state.cells[cell - 1] for state in needs.states]
        ranges[source] = _range(
            wiring, source, [*levels_v, min(CELL_VOLTS, wiring.specs[source].ranges[-1].top)]
        )
        _check_limit(wiring, source, needs.limit_amps)
        if needs.pulsed == cell and wiring.specs[source].min_pulse_s is None:
            raise UnableError(f"the source of cell {cell} cannot time a pulse")
    ranges |= {feed.source: feed.range for feed in feeds.values()}
    key = (*ties.items(), *feeds.items(), *ranges.values())
    return Route(ties, feeds, _probes(wiring, needs), _board(wiring, needs), ranges, key)


def meter_path(wiring: Wiring, pin: str, ref: str) -> Relays | None:
    return wiring.paths(("meter.hi", pin), ("meter.lo", ref)) if wiring.bench.meter else None


def levels(wiring: Wiring, chosen: Route, state: State) -> dict[str, float]:
    """What each source is set to in `state`. The feed of an open pin is left out."""
    found = {wiring.cell_source(cell): state.cells[cell - 1] for cell in range(wiring.cells, 0, -1)}
    for pin, feed in chosen.feeds.items():
        if state.pins[pin] is not None:
            found[feed.source] = _offset(wiring, state, pin, feed.base)
    return found


def _offset(wiring: Wiring, state: State, pin: str, base: str) -> float:
    stack, level = tap_volts(wiring.part.taps, state.cells), state.pins[pin]
    return round((stack[level] if isinstance(level, str) else level or 0.0) - stack[base], 9)


def _tie(wiring: Wiring, pin: str, tap: object) -> tuple[str, Relays] | None:
    if not isinstance(tap, str):
        return None
    relays = wiring.path(wiring.tap(tap), pin)
    if relays is None and tap == wiring.part.taps[0]:
        relays = wiring.paths((wiring.tap(tap), RAIL), (RAIL, pin))
    return None if relays is None else (tap, relays)


def _range(wiring: Wiring, source: str, volts: list[float]) -> Range:
    spec = wiring.specs[source]
    if min(volts) < 0 and not spec.sinks:
        raise UnableError(f"{source} cannot go negative")
    for each in spec.ranges:
        if max(map(abs, volts)) <= each.top:
            return each
    raise UnableError(f"{source} cannot reach {max(volts, key=abs):g} V")


def _check_limit(wiring: Wiring, source: str, amps: float, exact: bool = False) -> None:
    """A mere protection may be set higher than asked. A load may not."""
    spec = wiring.specs[source]
    if amps > spec.max_limit_a or (exact and amps < spec.min_limit_a):
        raise UnableError(f"{source} cannot limit its current at {engineering(amps, 'A')}")


def _feeds(wiring: Wiring, needs: Needs, pins: list[str], last: dict[str, Feed]) -> dict[str, Feed]:
    options: dict[str, dict[str, Feed]] = {pin: {} for pin in pins}
    for pin in pins:
        reasons = []
        for source in wiring.aux:
            try:
                options[pin][source] = _feed(wiring, needs, pin, source)
            except UnableError as why:
                reasons.append(str(why))
        if not options[pin]:
            raise UnableError(
                f"no source can serve {pin}: {'; '.join(dict.fromkeys(reasons)) or 'there is no aux source'}"
            )
    choices = [
        [options[pin][source] for pin, source in zip(pins, sources, strict=True)]
        for sources in permutations(wiring.aux, len(pins))
        if all(source in options[pin] for pin, source in zip(pins, sources, strict=True))
    ]
    if not choices:
        raise UnableError(f"there are too few aux sources to serve {', '.join(pins)} at once")

    def worth(feeds: list[Feed]) -> tuple[bool, int]:
        alike = all(
            wiring.specs[a.source] == wiring.specs[b.source] for a, b in zip(feeds, choices[0], strict=True)
        )
        return alike, sum(len(new.relays & old.relays) for new in feeds for old in last.values())

    return dict(zip(pins, max(choices, key=worth), strict=True))


def _feed(wiring: Wiring, needs: Needs, pin: str, source: str) -> Feed:
    part, spec, wired = wiring.part, wiring.specs[source], wiring.wired_to(pin)
    driven = [state for state in needs.states if state.pins[pin] is not None]
    listens = pin in needs.watched and meter_path(wiring, pin, part.ground) is None
    if any(net.startswith("tap") for net in wired):
        raise UnableError("it is wired to the stack")
    if wiring.path(f"{source}.hi", pin) is None:
        raise UnableError(f"{source} does not reach it")
    if (listens or pin == needs.ammeter or pin in needs.loads) and not spec.amp_ranges:
        raise UnableError(f"{source} is no SMU")
    if pin == needs.ammeter and any(net.startswith(("scope", "meter")) for net in wired):
        raise UnableError("a probe that is wired to it would add to the current")
    if pin == needs.pulsed and spec.min_pulse_s is None:
        raise UnableError(f"{source} cannot time a pulse")
    if len(driven) < len(needs.states) and not spec.opens:
        raise UnableError(f"{source} is not an open circuit when it is off")
    _check_limit(wiring, source, needs.loads.get(pin, needs.limit_amps), exact=pin in needs.loads)

    floats = listens or pin in needs.loads  # the chip decides its voltage, which the range must hold too
    found: list[tuple[float, int, int, Feed]] = []
    why = UnableError(f"the LO of {source} does not reach the stack")
    own = [pin] if pin in part.taps else []
    for base in [part.ground] if floats or spec.shares_ground else [*own, part.ground, part.taps[0]]:
        relays = wiring.paths((f"{source}.hi", pin), (f"{source}.lo", wiring.tap(base)))
        if relays is None:
            continue
        offsets = {_offset(wiring, state, pin, base) for state in driven}
        wished = {_offset(wiring, state, pin, base) for state in needs.wishes if state.pins[pin] is not None}
        wished |= {sum(state.cells) for state in needs.states} if floats else set()
        wished |= {20.0} if pin in needs.driven else set()
        # A wish does not justify the coarse range above 21 V.
        most = min(max(map(abs, [0.0, *wished])), 20.0, spec.ranges[-1].top)
        try:
            on = _range(wiring, source, [most, *offsets])
            follows = len(offsets) - (pin in needs.driven and offsets == {0})
            found.append((on.top, follows, len(found), Feed(source, base, relays, on)))
        except UnableError as reason:
            why = reason
    if not found:
        raise why
    return min(found)[-1]  # the finer range, then the tap that the pin follows


def _probes(wiring: Wiring, needs: Needs) -> dict[Signal, Probe]:
    probes: dict[Signal, Probe] = {}
    for signal in needs.scoped:
        # A cell's step lifts every tap above it too.
        pins = wiring.part.taps[signal - 1 :: -1] if isinstance(signal, int) else (signal,)
        free = [n for n in wiring.scope_channels if all(probe.channel != n for probe in probes.values())]
        found = [Probe(n, pin, relays) for pin in pins for n in free
                 if (relays := wiring.path(f"scope.{n}", pin)) is not None]  # fmt: skip
        if not found:
            raise UnableError(
                f"no scope channel reaches {pins[0]}" if wiring.bench.scope else "there is no scope"
            )
        probes[signal] = found[0]
    return probes


def _board(wiring: Wiring, needs: Needs) -> Relays:
    for name, component in wiring.part.board.items():
        if name not in wiring.board and (name in needs.board) != component.fitted:
            raise UnableError(f"no relay puts {name} {'into' if name in needs.board else 'out of'} circuit")
    return frozenset(relay for name, relay in wiring.board.items() if name in needs.board)
