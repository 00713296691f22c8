"""Watching a chip's outputs with a meter, as high or low."""

import math
from collections.abc import Iterator
from contextlib import contextmanager

from ate.bench.bench import Bench
from ate.bench.meters import ANY_VOLTS, QUICK_NPLC
from ate.bench.state import State
from ate.bench.timer import LONG_WAIT_S
from ate.errors import Failure
from ate.methods.keys import HIGH, Outputs, in_words
from ate.methods.logic_levels import Decision, LogicLevels
from ate.methods.setup import Setup
from reports.units import engineering

# The pause between looks grows with the wait: quickly up to `_EARLY_PAUSE_S`, and slowly after that.
_EARLY_SHARE, _EARLY_PAUSE_S, _LATE_SHARE = 0.2, 0.025, 0.04
_LONGEST_BURST_S, _BURST_INTERVAL_S = 0.1, 2e-3
_SCOPE_SWING_V = 1.0
_ROUNDING_S = 1e-6

# A trial whose look came too late to tell anything is made again, up to this many times.
MOST_LATE_LOOKS = 8
TOO_SLOW = "the chip kept acting sooner than the computer and the instruments could look"


def pause_after(waited: float) -> float:
    """Until the next look at an output that has been waited for this long."""
    return min(_EARLY_SHARE * waited, max(_EARLY_PAUSE_S, _LATE_SHARE * waited))


class OutputWatch:
    def __init__(self, setup: Setup, bench: Bench) -> None:
        self._setup = setup
        self._bench = bench
        # Of the last wait: the outputs had not yet come after this long. A stalled computer cannot make it longer.
        self.took_at_least = 0.0
        self._levels = LogicLevels(setup, bench)
        self._triggering: str | None = None

    def only_scope_sees(self, pin: str) -> bool:
        """Then each look takes a new acquisition, and tenths of a second."""
        return self._bench.wiring.only_scope_sees(pin)

    @contextmanager
    def triggering(self, pin: str) -> Iterator[None]:
        """While the scope is armed for the edge that is waited for. A look would lose that, so the trigger tells."""
        self._triggering = pin if self.only_scope_sees(pin) else None
        try:
            yield
        finally:
            self._triggering = None

    def decision_level(self, pin: str) -> float:
        """The voltage between an output's low and high, in the present state."""
        return self._levels.decision(pin).level

    def decision_in(self, pin: str, state: State) -> Decision:
        return self._levels.decision_in(pin, state)

    def decision_level_in(self, pin: str, state: State) -> float:
        return self._levels.decision_in(pin, state).level

    def suits_the_scope(self, pin: str, state: State) -> bool:
        """Whether a probe would not load it, and a scope's offset error would not hide its decision level."""
        return not self._levels.is_weak(pin) and self._levels.decision_in(pin, state).swing > _SCOPE_SWING_V

    def put_meter_on(self, pin: str) -> None:
        """So that no relay has to move, and kick the pin, before the next look."""
        if not self._bench.meters.is_on(pin):
            self._bench.meters.volts(pin, QUICK_NPLC)

    def reads(self, pin: str, level: str) -> bool:
        """Raises `UnableError` or `Failure` if the output is neither high nor low."""
        is_high = self._levels.is_high(pin)
        if is_high is None:
            raise self._levels.why_undecided(pin)
        return is_high == (level == HIGH)

    def wait_for(self, outputs: Outputs, timeout: float, first_look: float = 0.0) -> float | None:
        """How long the outputs took to get to these levels. None if they did not in time."""
        timer = self._bench.timer
        start = timer.now()
        self.took_at_least = 0.0
        timer.wait(min(first_look, timeout))
        for pin, level in outputs.items():
            if pin == self._triggering:
                return self._await_trigger(start, timeout)
            while True:
                waited = timer.now() - start
                is_high = self._levels.is_high(pin)
                if is_high == (level == HIGH):
                    break
                self.took_at_least = waited
                if waited >= timeout - _ROUNDING_S:
                    if is_high is None:
                        raise self._levels.why_undecided(pin)
                    return None
                timer.wait(min(self._pause(waited), start + timeout - timer.now()))
        return timer.now() - start

    def _await_trigger(self, start: float, timeout: float) -> float | None:
        scope, timer = self._bench.scope, self._bench.timer
        while (waited := timer.now() - start) < timeout - _ROUNDING_S:
            if scope.reports_trigger():
                return timer.now() - start
            self.took_at_least = max(waited - scope.status_allowance, 0.0)
            timer.wait(min(self._pause(waited), start + timeout - timer.now()))
        return timer.now() - start if scope.has_triggered() else None

    def catch(self, outputs: Outputs, timeout: float, first_look: float = 0.0) -> float | None:
        """As `wait_for`, where an output may come and go again between two looks. A short wait is watched whole."""
        meters, timer = self._bench.meters, self._bench.timer
        (pin, level), *others = outputs.items()
        if others or timeout > _LONGEST_BURST_S or not meters.dmm_reaches(pin) or self._levels.is_weak(pin):
            return self.wait_for(outputs, timeout, first_look)
        start, decision = timer.now(), self._levels.decision(pin)
        burst = meters.burst(pin, ANY_VOLTS, math.ceil(timeout / _BURST_INTERVAL_S), _BURST_INTERVAL_S)
        for number, volts in enumerate(burst):
            if decision.is_high(volts, loaded=True) == (level == HIGH):
                self.took_at_least = max(number - 1, 0) * _BURST_INTERVAL_S
                return (number + 1) * _BURST_INTERVAL_S
        spent = timer.now() - start
        took = self.wait_for(outputs, timeout - spent)
        return None if took is None else spent + took

    def _pause(self, waited: float) -> float:
        if self._bench.meters.dmm_is_lent and waited > LONG_WAIT_S:
            return LONG_WAIT_S  # during which the other sites get the meter
        return pause_after(waited)

    def are(self, outputs: Outputs) -> bool:
        """Whether the outputs are at these levels now."""
        return self.wait_for(outputs, 0.0) is not None

    def require(
        self, outputs: Outputs, within: float | None = None, first_look: float = 0.0, waited: float = 0.0
    ) -> float:
        """As `wait_for`, but the chip fails if the outputs do not come.

        `within` replaces the plan's timeout, of which `waited` has already passed.
        """
        within = within or self._setup.timeout
        took = self.wait_for(outputs, within - waited, first_look)
        if took is None:
            state = self._setup.describe(self._bench.stimulus.state)
            raise Failure(f"{in_words(outputs)} not reached in {engineering(within, 's')} with {state}")
        return took
