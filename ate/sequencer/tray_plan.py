"""How a job goes on a tray: the order of its tests, and which of them chips can go through together."""

from typing import Any, NamedTuple

from ate.gangs.forming import shared_form
from ate.gangs.identity import WayToHigh, ways_to_high
from ate.gangs.shared import Shared
from ate.plans import Key
from ate.sequencer.job import Job


class PlannedTest(NamedTuple):
    key: Key
    is_due: bool  # if not, it is made now only because the next due test needs it


class TrayPlan:
    """The order is that of a single socket, so that a chip fails at the same test and gets the same bin."""

    def __init__(self, job: Job, temp: float) -> None:
        self.job, self.temp = job, temp
        self.steps = self._in_order()
        self.shared: dict[Key, Shared[Any]] = {}
        self.ways: dict[str, WayToHigh] = {}  # the best for each output
        self.outputs: dict[Key, frozenset[str]] = {}  # those that each shared test watches
        for key in dict.fromkeys(step.key for step in self.steps):
            self._consider(key)
        # A line that cannot be told to be the right one proves nothing.
        self.shared = {
            key: shared for key, shared in self.shared.items() if self.outputs[key] <= self.ways.keys()
        }

    def _in_order(self) -> list[PlannedTest]:
        job, steps, seen = self.job, [], set()
        for key in job.due_at(self.temp):
            if key not in job.unable(self.temp):
                needs = [need for need in job.with_needs([key])[:-1] if need not in seen]
                steps += [PlannedTest(need, is_due=False) for need in needs]
                seen.update(needs)
            steps.append(PlannedTest(key, is_due=True))
            seen.add(key)
        return steps

    def _consider(self, key: Key) -> None:
        job = self.job
        method = job.plan.entries[key[0]].method
        if not method.powered or key in job.unable(self.temp):
            return
        setup = job.typical_setup(key, self.temp)
        shared = shared_form(method, setup, job.timing_capacitors.values())
        if shared is None:
            return
        self.shared[key], self.outputs[key] = shared, shared.outputs(setup, method.needs(setup))
        for way in ways_to_high(shared, setup):
            if way.output not in self.ways or way.cost < self.ways[way.output].cost:
                self.ways[way.output] = way
