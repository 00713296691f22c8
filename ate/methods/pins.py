"""A powered chip to drive by hand, or from a method of one's own. Everything still goes through the guard."""

from collections.abc import Sequence

from ate.bench.routing import meter_path
from ate.bench.state import Needs
from ate.errors import InputError, UnableError, match
from ate.methods.context import LOGIC, Context
from instruments.roles import Reading, Smu


def needs_by_hand(test: Context, drive: Sequence[str]) -> Needs:
    driven = frozenset(match("pin", pin, test.part.pins) for pin in drive)
    return test.needs(watched=test.settings.outputs.keys() - driven, driven=driven)


class Pins:
    """Names are the part's pins, `cells`, `cell1` and up, and `cell` for the one under test."""

    def __init__(self, test: Context) -> None:
        self._test, self._bench, self._stage = test, test.bench, test.prelude[-1]

    def set(self, **levels: float | str) -> None:
        """Volts against ground, a formula such as "VDD - 1", or "open". Raises `RatingError` and moves nothing
        if that would pass a rating."""
        part, route = self._test.part, self._bench.route
        names = [*part.pins, "cells", "cell", *(f"cell{n}" for n in range(1, len(part.taps)))]
        step = {match("pin or cell", name, names): level for name, level in levels.items()}
        if any(level in LOGIC for level in step.values()):
            raise InputError('to wait for "high" or "low", use wait_for')
        stage = self._test.stage(
            {k: v if isinstance(v, str) else float(v) for k, v in step.items()}, self._stage
        )
        for pin, level in stage.state.pins.items():
            tap, relays = route.ties.get(pin, (None, True))
            if pin not in route.feeds and level != tap and not (level is None and relays):
                raise InputError(f"{pin} has no source of its own; name it in `drive`")
        self._bench.move(stage.state)
        self._stage = stage
        self._bench.check_load(moved=True)

    def volts(self, pin: str) -> Reading:
        pin, bench = match("pin", pin, self._test.part.pins), self._bench
        if meter_path(bench.wiring, pin, bench.part.ground) is None:
            self._require_smu(pin)
        return bench.volts(pin, expected=9.0 if bench.nominal().get(pin, 0.0) < 9.0 else 99.0)

    def amps(self, pin: str) -> Reading:
        """The current into a pin that is named in `drive`."""
        self._require_smu(pin := match("pin", pin, self._test.part.pins))
        if self._bench.state.pins[pin] is None:
            raise InputError(f"{pin} is open; set its voltage first")
        return self._bench.amps(pin, 1e-6)

    def wait(self, seconds: float) -> None:
        self._bench.wait(seconds)

    def wait_for(self, pin: str, level: str, timeout: float) -> bool:
        """Whether an output is "high" or "low" within that many seconds."""
        wanted = {match("output", pin, self._test.settings.outputs): match("level", level, LOGIC)}
        return self._test.wait_for(wanted, timeout) is not None

    def _require_smu(self, pin: str) -> None:
        if pin not in self._bench.route.feeds:
            raise InputError(f"{pin} has no source of its own; name it in `drive`")
        if not isinstance(self._bench.rack.sources[self._bench.source_of(pin)], Smu):
            raise UnableError(f"the source on {pin} is no SMU")
