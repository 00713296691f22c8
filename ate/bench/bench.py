"""One site of a bench: the parts that drive a chip, the parts that watch it, and making it safe."""

from collections.abc import Callable
from contextlib import suppress

from ate.bench.capture import Capture
from ate.bench.meters import Meters
from ate.bench.rack import Rack
from ate.bench.readback import ReadBack
from ate.bench.sources import Sources
from ate.bench.stimulus import Stimulus
from ate.bench.strays import Strays
from ate.bench.switching import Arbiter, Switching
from ate.bench.timer import Timer
from ate.bench.wiring import Wiring
from ate.errors import RatingError
from instruments.errors import InstrumentError


class Bench:
    """Methods drive a chip through `stimulus`, wait with `timer`, and watch with `meters`, `read_back` and `scope`.

    `stopping` says whether the run is to stop. `arbiter` shares out a meter that several sites use.
    """

    def __init__(
        self, wiring: Wiring, rack: Rack, stopping: Callable[[], bool] = bool, arbiter: Arbiter | None = None
    ) -> None:
        self.wiring = wiring
        self.rack = rack
        if wiring.tray:
            rack.socket_relays = wiring.tray.alone(1)  # for whatever knows of only one socket
        self.strays = Strays(wiring)
        self.sources = Sources(rack)
        self._switching = Switching(wiring, rack, arbiter)
        self.timer = Timer(rack.clock, stopping, self._switching.lend_meter)
        self.stimulus = Stimulus(wiring, self.sources, self._switching, self.timer)
        self.scope = Capture(wiring, rack.scope, self.stimulus, self.timer)
        self.meters = Meters(
            wiring, rack.meter, self.sources, self._switching, self.stimulus, self.strays, self.scope
        )
        self.read_back = ReadBack(wiring, self.sources, self.stimulus, self.meters)

    @property
    def in_use(self) -> bool:
        """Whether a source is on, or a shared meter is held."""
        return bool(self.sources.levels or self.sources.idle or self._switching.holds_shared_meter)

    def release(self) -> None:
        """Power down, disconnect and switch off, so that the chip can be taken out."""
        self.read_back.forget()
        self.stimulus.power_down()
        self._switching.open_all()
        for source in [*self.sources.levels, *self.sources.idle]:
            self.sources.switch_off(source)

    def shut_down(self) -> dict[str, str]:
        """Make the site safe, whatever has gone wrong. Returns the instruments that did not answer, and why."""
        try:
            # The guard's order is the gentler one. The rack's own, which follows, needs no known state.
            with suppress(InstrumentError, RatingError):
                self.sources.recover(self.stimulus.route.ranges)
                self.stimulus.power_down()
        finally:
            self.sources.forget()
            problems = self.rack.off()
            self._switching.forget_meter()
        return problems
