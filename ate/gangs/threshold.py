"""A threshold on a gang. Staircases find every chip's value at once, and plain trials at the limits decide."""

import math
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from ate.bench.state import Needs
from ate.gangs.gang import Gang
from ate.gangs.shared import Shared, exactly, from_rest
from ate.gangs.watch import Arrival, Watch
from ate.methods.base import Measured
from ate.methods.dut import Dut
from ate.methods.keys import opposite
from ate.methods.plots import Trial
from ate.methods.search import Bracket
from ate.methods.setup import Setup
from ate.methods.stages import Stage
from ate.methods.threshold.axis import Axis
from ate.methods.threshold.confirm import longest_delay, longest_wait
from ate.methods.threshold.method import FROM_TEST_MODE, NOISY_CELL_V, Threshold, difference
from ate.methods.threshold.prober import Prober
from ate.methods.threshold.trials import REST_S

_FIRST_STEPS = 8  # of the first staircase, from one limit to the other
_HOLD_MARGIN = 1.15  # over what the slowest chip took
_MOST_STAIRCASES = 12
_NOISY_RESOLUTIONS = 3  # a chip whose trials contradict each other by more than this many is tested alone


class SharedThreshold(Shared[Threshold]):
    ends_at_a_limit = True

    def stages(self, setup: Setup) -> list[Stage]:
        in_test_mode = setup.in_test_mode().prelude if self.method.uses_test_mode(setup) else []
        return [*setup.prelude, *in_test_mode, *self._at_limits(setup)]

    def course(self, setup: Setup) -> list[Stage]:
        until = self.method.until
        return from_rest(setup, opposite(until), replace(self._at_limits(setup)[-1], expect=until))

    def exact(self, setup: Setup) -> Hashable:
        return setup.timeout, Axis(setup, self.method).delay, *map(exactly, self._at_limits(setup))

    def suits(self, setup: Setup, needs: Needs) -> bool:
        keys, axis = self.method, Axis(setup, self.method)
        plain_trials = not (keys.then or keys.pulse or keys.senses)
        return plain_trials and setup.fast and axis.is_read_back and len(axis.limits) == 2

    def measure(self, gang: Gang) -> dict[int, Measured]:
        keys, setup = self.method, gang.setup
        if keys.uses_test_mode(setup):
            found = _Trials(gang, keys, setup.in_test_mode()).search()
            found = {
                socket: measured._replace(conditions=FROM_TEST_MODE) for socket, measured in found.items()
            }
        else:
            found = _Trials(gang, keys, setup).search()
        self._keep_clear(gang, found)

        trials = _Trials(gang, keys, setup)
        took = trials.confirm()
        if setup.characterize and keys.uses_test_mode(setup):
            plain = trials.search({socket: found[socket].value or 0.0 for socket in gang.members}, took)
            found = {
                socket: measured._replace(test_mode_shift=difference(found[socket], measured))
                for socket, measured in plain.items()
            }
            self._keep_clear(gang, found)
        gang.check_load()
        return {socket: found[socket] for socket in gang.members}

    def _at_limits(self, setup: Setup) -> list[Stage]:
        axis = Axis(setup, self.method)
        return [stage for limit in axis.limits for stage in axis.stages(limit)]

    def _keep_clear(self, gang: Gang, found: Mapping[int, Measured]) -> None:
        is_cell = isinstance(gang.setup.signal(self.method.vary), int) and not self.method.volts
        for socket in list(gang.members):
            gang.judge(socket, found[socket], NOISY_CELL_V if is_cell else 0.0)


@dataclass
class _Search:
    """What the trials have shown of one chip."""

    below: float = -math.inf
    above: float = math.inf
    log: list[Trial] = field(default_factory=list)

    def note(self, places: Iterable[float], switched_at: float, noise: float) -> bool:
        """Of one staircase. False if it contradicts the earlier ones."""
        for place in places:
            switched = place >= switched_at
            if place < self.below - noise if switched else place > self.above + noise:
                return False
            if self.below < place < self.above:
                self.log.append(Trial(place, switched))
                self.below, self.above = (self.below, place) if switched else (place, self.above)
        return True


class _Trials:
    """Creating it powers the gang up, for `setup`, which may be in test mode."""

    def __init__(self, gang: Gang, keys: Threshold, setup: Setup) -> None:
        self._gang, self._keys = gang, keys
        self._dut = Dut(setup, gang.bench, gang.dut.memory)
        self._watch = Watch(gang, self._dut)
        self._axis = Axis(setup, keys)
        self._watch.power_up(replace(keys.needs(setup), scoped=()))
        self._watch.free()
        self._prober = Prober(self._dut, self._axis)  # for its levels and its uncertainty; it makes no trial

    def confirm(self) -> float:
        """Each chip must stand the near limit, and switch at the far one. Gives the most that one took."""
        gang, watch, prober = self._gang, self._watch, self._prober
        near, far = (prober.on_grid(place or 0.0) for place in prober.acceptance_limits())
        hold = longest_delay(prober)
        self._rest()
        self._apply(near)
        # An output's levels may follow the supply, which has just moved.
        watch.expect(opposite(self._keys.until), gang.bench.stimulus.state)
        watch.blames = True
        watch.hold(hold)
        watch.finish()
        self._rest()
        applied, arrivals = self._switch(far, longest_wait(prober))
        for socket, arrival in arrivals.items():
            if arrival.seen - applied + prober.jitter > hold:  # then the near limit's hold proved nothing
                gang.drop(socket)
        return max(arrivals[socket].seen for socket in gang.members) - applied

    def search(self, guesses: Mapping[int, float] = {}, took: float | None = None) -> dict[int, Measured]:
        """`guesses` are the chips' likely values, and `took` is the most that one needs to switch."""
        gang, prober, window = self._gang, self._prober, self._axis.window
        took = self._time_switching() if took is None else took
        hold = _HOLD_MARGIN * took + prober.jitter + prober.comparator_delay
        searches = {socket: _Search() for socket in gang.members}
        places: Iterable[float] = np.linspace(window.below, window.above, _FIRST_STEPS + 1) - prober.offset
        if guesses:
            places = self._around(guesses.values())
        for _ in range(_MOST_STAIRCASES):
            self._climb(sorted({prober.on_grid(float(place)) for place in places}), hold, searches)
            wanted = {socket: self._next_place(searches[socket]) for socket in gang.members}
            places = [place for place in wanted.values() if place is not None]
            if not places:
                break
        found = {}
        for socket in list(gang.members):
            search = searches[socket]
            if self._is_narrow(search):
                prober.trials.log = search.log
                found[socket] = prober.result(Bracket(search.below, search.above))
            else:
                gang.drop(socket)
        return found

    def _around(self, values: Iterable[float]) -> list[float]:
        """The two places around each value, on a grid that all chips share."""
        prober = self._prober
        width = max(math.floor(prober.resolution / prober.step), 1) * prober.step
        firsts = {math.floor((self._axis.sign * value - prober.offset) / width) for value in values}
        return [width * (first + end) for first in firsts for end in (0, 1)]

    def _is_narrow(self, search: _Search) -> bool:
        return search.above - search.below <= self._prober.resolution + self._prober.step / 2

    def _next_place(self, search: _Search) -> float | None:
        """None once the value is found, or lies outside the limits."""
        window, offset = self._axis.window, self._prober.offset
        stride = _NOISY_RESOLUTIONS * self._prober.resolution * 2 ** len(search.log)
        if self._is_narrow(search):
            return None
        if search.below == -math.inf:
            return search.above - stride if search.above > window.below - offset + self._prober.step else None
        if search.above == math.inf:
            return search.below + stride if search.below < window.above - offset - self._prober.step else None
        return (search.below + search.above) / 2

    def _time_switching(self) -> float:
        """Just past the limits. A chip that is slow there, or does not switch, would only hold the others up."""
        prober = self._prober
        self._rest()
        self._await_switch(prober.on_grid(self._axis.window.above + prober.margin - prober.offset))
        applied = self._gang.bench.timer.now()
        arrivals = self._watch.await_some(longest_delay(prober))
        for socket in self._gang.members.keys() - arrivals.keys():
            self._gang.drop(socket)
        return max(arrival.seen for arrival in arrivals.values()) - applied

    def _climb(self, places: list[float], hold: float, searches: Mapping[int, _Search]) -> None:
        """Step through these places without putting back the chips that have switched."""
        gang = self._gang
        switched_at: dict[int, float] = {}
        self._rest()
        self._await_switch(places[0])
        for place in places:
            self._apply(place)
            for socket in self._watch.await_some(hold):
                switched_at.setdefault(socket, place)
            if switched_at.keys() >= gang.members.keys():
                break
        noise = _NOISY_RESOLUTIONS * self._prober.resolution
        for socket in list(gang.members):
            if not searches[socket].note(places, switched_at.get(socket, math.inf), noise):
                gang.drop(socket)

    def _rest(self) -> None:
        """Put every chip back, with its counter cleared. Its outputs are then held."""
        self._watch.prepare()
        self._watch.require(opposite(self._keys.until))
        self._watch.hold(REST_S)

    def _switch(self, place: float, seconds: float) -> tuple[float, dict[int, Arrival]]:
        self._await_switch(place)
        return self._gang.bench.timer.now(), self._watch.await_all(seconds)

    def _await_switch(self, place: float) -> None:
        self._watch.expect(self._keys.until, self._axis.stages(place)[0].state, awaited=self._keys.until)
        self._apply(place)

    def _apply(self, place: float) -> None:
        self._gang.bench.stimulus.move(self._axis.stages(place)[0].state, self._axis.overshoot_volts)
