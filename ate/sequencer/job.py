"""What a run is asked to do, checked in full before anything is powered."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from statistics import fmean
from typing import Any

from ate.bench.file import BenchFile
from ate.bench.guard import Guard, check_state
from ate.bench.routing import levels, route
from ate.bench.state import pin_volts
from ate.bench.wiring import Wiring
from ate.errors import InputError, RatingError, UnableError, at, gathered, match
from ate.methods.checks import Slope
from ate.methods.context import Context
from ate.parts import Limit, Part
from ate.plans import Entry, Plan
from ate.sequencer.campaign import Campaign
from reports.units import engineering

Key = tuple[str, int | None]  # a test, and its cell if it has one
MOST_OF_WINDOW = 0.25  # an uncertainty beyond this share of the limits' width cannot tell good from bad
_NO_LIMIT = Limit(None, None, None, "", False, "", None, 0.0)


@dataclass
class Job:
    part: Part
    plan: Plan
    wiring: Wiring
    temps: Sequence[float] = (25.0,)
    characterize: bool = False
    fast: bool = True
    only: Sequence[str] = ()
    guard_band: float = 0.0
    swept: Mapping[str, float] = field(default_factory=dict)
    _unable: dict[float, dict[Key, str]] = field(default_factory=dict, init=False)
    _typicals: dict[tuple[Key, float], float] = field(default_factory=dict, init=False)

    def check(self) -> None:
        """Raise `InputError` for whatever must not be run."""
        if not 0 <= self.guard_band <= 10:
            raise InputError("--guard-band takes a multiple of the uncertainty, from 0 to 10")
        chamber = self.wiring.bench.chamber
        coldest, hottest = self.wiring.bench.driver(chamber).span_c if chamber else self.part.operating
        for temp in self.temps:
            self.part.check_temperature(temp)
            if not coldest <= temp <= hottest:
                raise InputError(f"{temp:g} °C is outside {chamber}'s range, {coldest:g} to {hottest:g} °C")
            if list(self.temps).count(temp) > 1:
                raise InputError(f"{temp:g} °C is given twice")
        for entry in (self.plan.entries[name] for name in self._named):
            if isinstance(entry.method, Slope) and not set(entry.method.between) <= set(self.temps):
                raise InputError(
                    "{} needs --temp {:g} and --temp {:g}".format(entry.name, *entry.method.between)
                )
        for temp in self.temps:
            self.unable(temp)

    @cached_property
    def _named(self) -> list[str]:
        reported = [name for name, entry in self.plan.entries.items() if entry.reported]
        return [match("parameter", name, reported) for name in self.only]

    @cached_property
    def selected(self) -> list[Key]:
        """The results to report, in order."""
        entries = self.plan.entries
        names = {*self._named, *(getattr(entries[name].method, "of", name) for name in self._named)}
        chosen = [entry for entry in entries.values() if (entry.name in names if names else entry.reported)]
        keys: list[Key] = []
        for entry in filter(self._applies, chosen):
            for cell in self._cells(entry):
                leader = (entry.method.follows or "", cell)
                keys.insert(keys.index(leader) + 1 if leader in keys else len(keys), (entry.name, cell))
        return keys

    def needs(self, key: Key) -> list[Key]:
        """The results that a test uses. Those of another per-cell test are its own cell's, or cell 1's."""
        entries = self.plan.entries
        return [(name, (key[1] or 1) if entries[name].per_cell else None) for name in entries[key[0]].needs]

    def context(self, key: Key, temp: float, results: Mapping[str, float], **more: Any) -> Context:
        entry = self.plan.entries[key[0]]
        names = self.part.options | dict(results)
        for name in entry.names:
            parameter, _, bound = name.partition(".")
            if bound:
                if (value := getattr(self.part.guide(parameter, temp, results), bound)) is None:
                    raise InputError(f"{parameter} has no {bound} limit")
                names[name] = value
        limit = (
            self.part.guide(entry.name, temp, results) if entry.name in self.part.parameters else _NO_LIMIT
        )
        more = {"test_mode": self.fast} | more
        test = Context(
            self.part,
            self.plan.settings,
            entry.method,
            self.wiring,
            key[1] or 1,
            temp,
            entry.unit,
            limit,
            names,
            swept=self.swept,
            fast=self.fast,
            **more,
        )
        if entry.method.powered:
            start = pin_volts(self.part.taps, test.prelude[-1].state)
            names |= {pin: start[pin] for pin in (*self.part.taps, self.part.supply) if pin in start}
            if limit.per_vdd:
                test.limit = self.part.guide(entry.name, temp, {**results, "VDD": names[self.part.supply]})
        if entry.method.expect:
            low, *typical, high = sorted(map(test.value, entry.method.expect))
            test.limit = Limit(low, next(iter(typical), None), high, "", False, "", None, 0.0)
        return test

    def unable(self, temp: float) -> dict[Key, str]:
        """The tests that this bench cannot do, and why."""
        if temp not in self._unable:
            reasons: dict[Key, str] = {}
            with gathered() as each:
                for key in self._with_needs(self.selected):
                    lacking = [
                        f"needs {need[0]}, and {reasons[need]}" for need in self.needs(key) if need in reasons
                    ]
                    with each:
                        if reason := self._review(key, temp) or next(iter(lacking), None):
                            reasons[key] = reason
            self._unable[temp] = reasons
        return self._unable[temp]

    def _applies(self, entry: Entry) -> bool:
        when = entry.method.when
        return (
            when is None
            or entry.name in self._named
            or bool(self._typical((entry.name, None), 25.0).value(when))
        )

    def _cells(self, entry: Entry) -> Sequence[int | None]:
        if not entry.per_cell:
            return [None]
        if entry.method.screen_cell and not self.characterize:
            return [entry.method.screen_cell]
        return range(1, len(self.part.taps))

    def _with_needs(self, keys: Sequence[Key]) -> list[Key]:
        found: dict[Key, None] = {}

        def walk(key: Key) -> None:
            if key not in found:
                for need in self.needs(key):
                    walk(need)
                found[key] = None

        for key in keys:
            walk(key)
        return list(found)

    def _typical(self, key: Key, temp: float, **more: Any) -> Context:
        """The test as it would be for a typical chip."""
        for need in self.needs(key):
            if (need, temp) not in self._typicals:
                limit = self._typical(need, temp).limit
                ends = [end for end in (limit.low, limit.high) if end is not None] or [0.0]
                self._typicals[need, temp] = fmean(ends) if limit.typ is None else limit.typ
        return self.context(
            key, temp, {need[0]: self._typicals[need, temp] for need in self.needs(key)}, **more
        )

    def _review(self, key: Key, temp: float) -> str | None:
        entry = self.plan.entries[key[0]]
        with at(f"{self.plan.path}: tests.{entry.name}"):
            if not entry.method.powered:
                self._typical(key, temp)
                return None
            try:
                for test_mode in {self.fast, self.fast and not self.characterize}:
                    test = self._typical(key, temp, test_mode=test_mode)
                    needs = entry.method.needs(test)
                    for state in needs.states:  # whether or not this bench could get there
                        check_state(self.part, state)
                    chosen = route(self.wiring, needs)
                    for state in needs.states:
                        target = levels(self.wiring, chosen, state)
                        Guard(self.wiring, chosen, target.keys()).admit(target)
                doubt = entry.method.accuracy(test)
            except UnableError as why:
                return str(why)
            except RatingError as why:
                where = "".join(f", {name} = {volts:g} V" for name, volts in self.swept.items())
                raise InputError(f"refused at {temp:g} °C{where}: {why}") from None
        ends = [end for end in (test.limit.low, test.limit.high) if end is not None]
        window = ends[1] - ends[0] if len(ends) == 2 else abs(sum(ends)) or math.inf
        if doubt > MOST_OF_WINDOW * window:
            good, wide = (engineering(each, entry.unit, digits=2) for each in (doubt, window))
            return f"this bench is good to ±{good}, too coarse for limits {wide} wide"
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
