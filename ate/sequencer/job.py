"""What a run is asked to do, checked in full before anything is powered."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from statistics import fmean

from ate.bench.file import BenchFile
from ate.bench.sockets import probed_pins
from ate.bench.state import pin_volts
from ate.bench.wiring import Wiring
from ate.errors import InputError, RatingError, UnableError, at, gathered, match
from ate.hookups.tour import Tour
from ate.methods.base import Focus
from ate.methods.margins import SwitchBand, margins_for
from ate.methods.setup import Setup
from ate.parts import Limit, Part
from ate.plans import Entry, Key, Plan
from ate.sequencer.campaign import Campaign
from ate.sequencer.review import review
from ate.sequencer.thermal import NOMINAL_C

LARGEST_GUARD_BAND = 10


def _plain_limit(
    low: float | None = None, typ: float | None = None, high: float | None = None, source: str = ""
) -> Limit:
    """One that comes from no table."""
    return Limit(low, typ, high, source=source, by_design=False, conditions="", vdd=None, per_vdd=0.0)


@dataclass
class Job:
    part: Part
    plan: Plan
    wiring: Wiring
    temps: Sequence[float] = (NOMINAL_C,)
    characterize: bool = False
    fast: bool = True
    only: Sequence[str] = ()
    guard_band: float = 0.0
    swept: Mapping[str, float] = field(default_factory=dict)
    tour: Tour | None = None  # the set-ups, on a bench whose leads are moved by hand
    _switching: dict[float, dict[str, tuple[Focus, Limit]]] = field(default_factory=dict, init=False)
    _unable: dict[float, dict[Key, str]] = field(default_factory=dict, init=False)
    _typicals: dict[tuple[Key, float], float] = field(default_factory=dict, init=False)
    _common: dict[tuple[Key, float], Setup] = field(default_factory=dict, init=False)

    def check(self) -> None:
        """Raise `InputError` for whatever must not be run."""
        self.check_request()
        for temp in self.temps:
            self.unable(temp)

    def check_request(self) -> None:
        if not 0 <= self.guard_band <= LARGEST_GUARD_BAND:
            raise InputError(
                f"--guard-band takes a multiple of the uncertainty, from 0 to {LARGEST_GUARD_BAND}"
            )
        if self.wiring.tray:
            probed_pins(self.wiring)
        chamber = self.wiring.bench.chamber
        coldest, hottest = self.wiring.bench.driver(chamber).span_c if chamber else self.part.operating
        for temp in self.temps:
            self.part.check_temperature(temp)
            if not coldest <= temp <= hottest:
                raise InputError(f"{temp:g} °C is outside {chamber}'s range, {coldest:g} to {hottest:g} °C")
            if list(self.temps).count(temp) > 1:
                raise InputError(f"{temp:g} °C is given twice")
        for name in self._named:
            needed = self.plan.entries[name].method.temperatures()
            if not set(needed) <= set(self.temps):
                raise InputError(f"{name} needs {' and '.join(f'--temp {temp:g}' for temp in needed)}")

    @cached_property
    def selected(self) -> list[Key]:
        """The results to report, in order."""
        entries = self.plan.entries
        if self.only:
            names = set(self._named).union(*(entries[name].method.inputs() for name in self._named))
        else:
            names = {name for name, entry in entries.items() if entry.reported}
        keys: list[Key] = []
        for entry in entries.values():
            if entry.name not in names or not self._applies(entry):
                continue
            for cell in entry.cells or [None]:
                leader = self.leader((entry.name, cell))
                place = keys.index(leader) + 1 if leader in keys else len(keys)
                keys.insert(place, (entry.name, cell))
        return keys

    def due_at(self, temp: float) -> list[Key]:
        """Those of `selected` that have a result at this temperature."""
        return [key for key in self.selected if self.plan.entries[key[0]].method.due_at(temp, self.temps)]

    @cached_property
    def timing_capacitors(self) -> dict[str, str]:
        """The capacitor of each delay that one sets."""
        found = {}
        for name, entry in self.plan.entries.items():
            with at(name):
                capacitor = entry.method.timing_capacitor(self.part, name)
            if capacitor and capacitor not in entry.method.remove:
                found[name] = capacitor
        return found

    @property
    def timing_pins(self) -> list[str]:
        """The pins that those capacitors are on."""
        pins = {pin for name in self.timing_capacitors.values() for pin in self.part.board[name].between}
        return sorted(pins - {self.part.supply, *self.part.taps})

    def needs(self, key: Key) -> list[Key]:
        """The results that a test uses. Those of another per-cell test are its own cell's, or cell 1's."""
        return [self._on_same_cell(name, key) for name in self.plan.entries[key[0]].needs]

    def leader(self, key: Key) -> Key | None:
        """The test that this one follows."""
        follows = self.plan.entries[key[0]].method.follows
        return None if follows is None else self._on_same_cell(follows, key)

    def wiring_of(self, key: Key) -> Wiring:
        if self.tour and key in self.tour.places:
            return self.tour.hookups[self.tour.places[key]].wiring
        return self.wiring

    def setup(
        self, key: Key, temp: float, results: Mapping[str, float], wiring: Wiring | None = None
    ) -> Setup:
        """`results` are this chip's values of the tests that it needs. `wiring` is by default the test's own."""
        wiring = wiring or self.wiring_of(key)
        setup = (
            self._planned(key, temp, results, wiring) if results else self._for_any_chip(key, temp, wiring)
        )
        method = self.plan.entries[key[0]].method
        if not (method.powered and setup.wiring.bench.by_hand and setup.wiring.stack):
            return setup
        focus, needs = method.focus(setup), method.needs(setup)
        reads_a_current = needs.ammeter is not None
        stands_still = all(state == needs.states[0] for state in needs.states)
        bands = []
        for name, (its_focus, limit) in self._thresholds(temp).items():
            if stands_still and self.plan.entries[name].method.follows:
                continue  # a release is nothing to a chip that has not tripped
            if reads_a_current or not its_focus.in_current:
                bands.append(SwitchBand(its_focus.signal, limit.low, limit.high))
            if name in results:
                bands.append(SwitchBand(its_focus.signal, results[name], results[name]))
        under_test = focus.signal if focus and focus.is_searched else None
        return replace(setup, margins=margins_for(setup.wiring, bands, but=under_test))

    def _thresholds(self, temp: float) -> dict[str, tuple[Focus, Limit]]:
        """The tests whose limits are levels of a cell or pin, at which the chip switches."""
        if temp not in self._switching:
            found = self._switching[temp] = {}
            for name, entry in self.plan.entries.items():
                if entry.method.powered and self._applies(entry):
                    setup = self.typical_setup(
                        (name, entry.cells[0] if entry.cells else None), temp, self.wiring
                    )
                    if (focus := entry.method.focus(setup)) and focus.switches:
                        found[name] = focus, setup.limit
        return self._switching[temp]

    def _for_any_chip(self, key: Key, temp: float, wiring: Wiring) -> Setup:
        """A test that uses no result is the same for every chip, so its stages are worked out once."""
        setup = self._common.get((key, temp))
        if setup is None or setup.wiring is not wiring:
            setup = self._common[key, temp] = self._planned(key, temp, {}, wiring)
        return setup

    def _planned(self, key: Key, temp: float, results: Mapping[str, float], wiring: Wiring) -> Setup:
        name, cell = key
        part, entry = self.part, self.plan.entries[name]
        setup = Setup(
            name=name,
            keys=entry.method,
            settings=self.plan.settings,
            part=part,
            wiring=wiring,
            cell=cell or 1,
            unit=entry.unit,
            limit=part.guide(name, temp, results) if name in part.parameters else _plain_limit(),
            names={**part.options, **results, **self.bounds(entry.names, temp, results)},
            swept=self.swept,
            fast=self.fast,
            characterize=self.characterize,
            guard_band=self.guard_band if entry.reported else 0.0,
        )
        if entry.method.powered:
            volts = pin_volts(part.taps, setup.ready.state)
            setup.names |= {pin: volts[pin] for pin in (*part.taps, part.supply) if pin in volts}
            if setup.limit.per_vdd:
                setup.table_supply = setup.limit.vdd or 0.0
                setup.limit = part.guide(name, temp, {**results, "VDD": setup.names[part.supply]})
        if entry.method.expect:
            low, *typical, high = sorted(map(setup.value, entry.method.expect))
            setup.limit = _plain_limit(low, typical[0] if typical else None, high)
        if own := entry.method.limits:
            bounds = [None if bound is None else setup.value(bound) for bound in (own.low, own.typ, own.high)]
            setup.limit = _plain_limit(bounds[0], bounds[1], bounds[2], own.source)
        return setup

    def typical_setup(self, key: Key, temp: float, wiring: Wiring | None = None) -> Setup:
        """The test as it would be for a typical chip."""
        results = {need[0]: self._typical_value(need, temp) for need in self.needs(key)}
        return self.setup(key, temp, results, wiring)

    def unable(self, temp: float) -> dict[Key, str]:
        """The tests that this bench cannot do, and why."""
        if temp not in self._unable:
            reasons: dict[Key, str] = {}
            with gathered() as gather:
                for key in self.with_needs(self.selected):
                    lacking = [need for need in self.needs(key) if need in reasons]
                    with gather:
                        unplaced = self.tour.reasons.get(key) if self.tour else None
                        if reason := unplaced or self.why_not(key, temp, self.wiring_of(key)):
                            reasons[key] = reason
                        elif lacking:
                            reasons[key] = f"needs {lacking[0][0]}, and {reasons[lacking[0]]}"
            self._unable[temp] = reasons
        return self._unable[temp]

    @cached_property
    def _named(self) -> list[str]:
        """The tests that `only` names. A loop's name stands for all of its tests."""
        reported = [entry for entry in self.plan.entries.values() if entry.reported]
        named = [match("parameter", name, self.plan.reported_names) for name in self.only]
        return [entry.name for entry in reported if entry.name in named or entry.group in named]

    def _on_same_cell(self, name: str, key: Key) -> Key:
        return name, (key[1] or 1) if self.plan.entries[name].cells else None

    def bounds(self, names: Iterable[str], temp: float, results: Mapping[str, float]) -> dict[str, float]:
        """The limits among these names, such as `VCU.high`."""
        bounds = {}
        for name in sorted(names):  # their order decides which stray capacitance is measured first
            parameter, _, bound = name.partition(".")
            if bound:
                bounds[name] = getattr(self.part.guide(parameter, temp, results), bound)
                if bounds[name] is None:
                    raise InputError(f"{parameter} has no {bound} limit")
        return bounds

    def _applies(self, entry: Entry) -> bool:
        if entry.method.when is None or (entry.name == entry.group and entry.name in self._named):
            return True
        return bool(self.typical_setup((entry.name, None), NOMINAL_C, self.wiring).value(entry.method.when))

    def with_needs(self, keys: Sequence[Key]) -> list[Key]:
        """These tests, each after those that it needs."""
        found: dict[Key, None] = {}

        def add(key: Key) -> None:
            if key not in found:
                for need in self.needs(key):
                    add(need)
                found[key] = None

        for key in keys:
            add(key)
        return list(found)

    def _typical_value(self, key: Key, temp: float) -> float:
        if (key, temp) not in self._typicals:
            limit = self.typical_setup(key, temp, self.wiring).limit
            ends = [end for end in (limit.low, limit.high) if end is not None] or [0.0]
            self._typicals[key, temp] = fmean(ends) if limit.typ is None else limit.typ
        return self._typicals[key, temp]

    def why_not(self, key: Key, temp: float, wiring: Wiring) -> str | None:
        """Why a wiring cannot do a test, if it cannot."""
        entry = self.plan.entries[key[0]]
        with at(f"{self.plan.path}: tests.{entry.name}"):
            if not entry.method.powered:
                self.typical_setup(key, temp)
                return None
            try:
                review(entry.method, self.typical_setup(key, temp, wiring))
            except UnableError as why:
                return str(why)
            except RatingError as why:
                where = "".join(f", {name} = {volts:g} V" for name, volts in self.swept.items())
                raise InputError(f"refused at {temp:g} °C{where}: {why}") from None
        return None


@dataclass(frozen=True)
class Work:
    """All of a run's jobs: one for each site and set of swept conditions."""

    part: Part
    bench: BenchFile
    wirings: list[Wiring]  # by site
    campaign: Campaign
    jobs: dict[tuple[float, ...], Job]

    def job(self, site: int = 1, conditions: Mapping[str, float] | None = None) -> Job:
        if conditions is None:
            conditions = self.campaign.boards[0] | self.campaign.levels[0]
        return self.jobs[site, *conditions.values()]
