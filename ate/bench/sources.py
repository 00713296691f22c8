"""A site's source channels, and what each is known to be doing."""

from collections.abc import Iterable
from typing import NamedTuple

from ate.bench.guard import Guard, Levels
from ate.bench.rack import Rack
from ate.bench.terminals import SourceRole
from instruments.roles import Smu


class _Setting(NamedTuple):
    range_volts: float
    limit_amps: float


class Sources:
    """Each source is off, forcing a level, idle (on at 0 V, and connected to no pin) or a voltmeter."""

    def __init__(self, rack: Rack) -> None:
        self._drivers = rack.sources
        self._clock = rack.clock
        self.levels: dict[SourceRole, float] = {}  # of those that force one
        self.idle: list[SourceRole] = []
        self.voltmeters: list[SourceRole] = []
        self.moved: set[SourceRole] = set()  # since their load was last checked
        self._unconfirmed: SourceRole | None = None  # it was sent a level, and has not confirmed it
        self._settings: dict[SourceRole, _Setting] = {}

    def smu(self, source: SourceRole) -> Smu:
        driver = self._drivers[source]
        assert isinstance(driver, Smu), "routing gives this job to SMUs alone"
        return driver

    def in_compliance(self, source: SourceRole) -> bool:
        return self._drivers[source].in_compliance()

    def configure(self, source: SourceRole, range_volts: float, limit_amps: float) -> None:
        """Send only what has changed. A new range leaves the output off."""
        driver = self._drivers[source]
        wanted = _Setting(range_volts, max(limit_amps, driver.spec.min_limit_a))
        before = self._settings.pop(source, None)  # unknown, if the command fails
        if before is None or before.range_volts != wanted.range_volts:
            self.levels.pop(source, None)
            driver.prepare(*wanted)
        elif before != wanted:
            driver.limit(wanted.limit_amps)
        self._settings[source] = wanted

    def keep(self, wanted: Iterable[SourceRole]) -> None:
        """With all at 0 V: of the sources that are on, these go on forcing, and the others become idle."""
        switched_on = [*self.levels, *self.idle]
        self.levels = {source: 0.0 for source in wanted if source in switched_on}
        self.idle = [source for source in switched_on if source not in self.levels]

    def move(self, guard: Guard, target: Levels) -> None:
        """Take the sources that are on to `target`, in the guard's order."""
        if target != self.levels:
            for source, volts in guard.moves(self.levels, target):
                self.moved.add(source)
                self.set_level(source, volts)

    def set_level(self, source: SourceRole, volts: float) -> None:
        """This passes no guard. It is for `move`, and for the contact check."""
        self._unconfirmed = source
        self._drivers[source].set(volts)
        self.levels[source] = volts
        self._unconfirmed = None
        self._clock.sleep(self._drivers[source].spec.settle_s)

    def switch_on(self, source: SourceRole, volts: float) -> None:
        if source in self.voltmeters:
            self.switch_off(source)
        self._drivers[source].set(volts)
        self._output(source, True)
        self.levels[source] = volts
        self.moved.add(source)

    def switch_off(self, source: SourceRole) -> None:
        self._output(source, False)

    def make_voltmeter(self, source: SourceRole) -> None:
        """One that forces a level measures as it is."""
        if source not in self.levels and source not in self.voltmeters:
            self.smu(source).voltmeter_mode()
            self._output(source, True)
            self.voltmeters.append(source)

    def recover(self, in_use: Iterable[SourceRole]) -> None:
        """A command that failed may or may not have been obeyed, so put each source where it is believed to be."""
        for source in in_use:
            if source not in self.levels:
                self.switch_off(source)
            elif source == self._unconfirmed:
                self._drivers[source].set(self.levels[source])

    def forget(self) -> None:
        """For when the rack switches everything off by itself."""
        self.levels = {}
        self.idle = []
        self.voltmeters = []
        self._settings = {}

    def _output(self, source: SourceRole, on: bool) -> None:
        driver = self._drivers[source]
        driver.output(on)
        self.levels.pop(source, None)
        if source in self.voltmeters:
            self.voltmeters.remove(source)
        if source in self.idle:
            self.idle.remove(source)
        if on:
            self._clock.sleep(driver.spec.settle_s)
