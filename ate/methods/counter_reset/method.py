"""The `counter_reset` method. Graded dips suggest the value, and dips at the limits decide."""

from ate.bench.state import Needs
from ate.errors import Failure, InputError, UnableError
from ate.methods.base import Focus, Measured
from ate.methods.confirmation import Evidence, reconciled
from ate.methods.counter_reset.counts import Counts
from ate.methods.counter_reset.dips import ASSUMED_RESET_S, CounterResetKeys, Dips
from ate.methods.counter_reset.graded import by_graded_dips
from ate.methods.dut import Dut
from ate.methods.plots import Trial, trials_plot
from ate.methods.search import Bracket, OutOfReachError, find, sweep
from ate.methods.setup import Setup
from reports.units import engineering

SWEEP_STEP_S = 1e-4
GRADED_STEP_S = 1.5e-4
_BELOW_LIMIT_S, _ABOVE_LIMIT_S = 8e-4, 2e-4  # a sweep goes this far past the limits
_LONGEST_DIP_S, _LONGEST_DIP_SHARE = 0.2, 0.15  # and of a count


class CounterReset(CounterResetKeys, kw_only=True):
    def gives(self) -> str:
        return "s"

    def moves_the_cell(self) -> bool:
        return self.vary == "cell"

    def needs(self, setup: Setup) -> Needs:
        if len(self.until) != 1:
            raise InputError("`until` takes one output")
        signal = setup.signal(self.vary)
        low, high = setup.stage({self.vary: self.low}), setup.stage({self.vary: self.high})
        setup.require_driven(signal, "vary", low, high)
        if setup.volts(signal, low.state) == setup.volts(signal, high.state):
            raise InputError("`high` and `low` are the same voltage")
        return setup.needs(
            low, high, watched=self.until, pulsed=frozenset([signal]), scoped=(signal, *self.until)
        )

    def focus(self, setup: Setup) -> Focus:
        return Focus(setup.signal(self.vary))

    def measure(self, dut: Dut) -> Measured:
        with dut.bench.meters.kept():  # a look that waited for a shared meter would come too late
            return self._measure(dut)

    def _measure(self, dut: Dut) -> Measured:
        dut.prepare()
        dips, limit = Dips(dut, self), dut.setup.limit
        highest = limit.high or 2 * (limit.typ or ASSUMED_RESET_S)
        lowest = max((limit.low or 0.0) - _BELOW_LIMIT_S, dips.shortest)
        span = Bracket(lowest, highest + _ABOVE_LIMIT_S)
        counts = Counts(dips)
        if not dut.setup.fast:
            return _dip_by_dip(counts, span)
        if found := _within_limits(counts, limit.low or 0.0, highest):
            return found
        evidence = _confirm(counts)
        return reconciled(_dip_by_dip(counts, span), evidence, "s")


def _within_limits(counts: Counts, low: float, high: float) -> Measured | None:
    """None unless the dips at both limits did as they should."""
    dips = counts.dips
    widening = dips.widening()
    settings = Bracket(max(low - widening, dips.shortest), high - widening)
    trials: list[Trial] = []
    found = by_graded_dips(counts, settings, GRADED_STEP_S, trials) if settings.width > 0 else None
    return None if found is None else reset_time(dips, found, trials)


def _confirm(counts: Counts) -> list[Evidence]:
    """One count shows both: a dip at the high limit must reset it, and a later one at the low limit must not."""
    dips = counts.dips
    limit, widening = dips.dut.setup.limit, dips.widening()
    widths = {}  # by whether the dip should reset the counter
    if limit.high is not None:
        widths[True] = max(limit.high - widening, dips.shortest)
    if limit.low is not None:
        widths[False] = max(limit.low - widening, dips.shortest)
    if not widths:
        return []
    last_reset = counts.last_reset(list(widths.values()))
    evidence = []
    for number, (should_reset, width) in enumerate(widths.items(), 1):
        if number >= last_reset:  # a later reset hides what an earlier dip did
            did_reset = number == last_reset
            dip = width + widening
            words = (
                f"a dip of {engineering(dip, 's')} {'reset' if did_reset else 'did not reset'} the counter"
            )
            evidence.append(Evidence(dip, not did_reset, passed=did_reset == should_reset, words=words))
    return evidence


def _dip_by_dip(counts: Counts, span: Bracket) -> Measured:
    dips = counts.dips
    setup, widening = dips.dut.setup, dips.widening()
    trials = []

    def resets(width: float) -> bool:
        trials.append(Trial(width, counts.last_reset([width]) == 1))
        return trials[-1].switched

    reach = Bracket(dips.shortest, max(min(_LONGEST_DIP_S, _LONGEST_DIP_SHARE * dips.count), span.above))
    try:
        found = None if setup.fast else sweep(resets, span, SWEEP_STEP_S)
        found = found or find(resets, span, reach, SWEEP_STEP_S)
    except OutOfReachError as error:
        if not error.at_start:
            raise Failure(
                f"no dip up to {engineering(reach.above, 's', digits=3)} resets the counter"
            ) from None
        if (setup.limit.low or 0.0) < reach.below + widening:
            raise UnableError(
                "the shortest dip that this bench can make is longer than the low limit"
            ) from None
        found = Bracket(-widening, reach.below)
    return reset_time(dips, found, trials)


def reset_time(dips: Dips, found: Bracket, trials: list[Trial]) -> Measured:
    """`found` and `trials` hold the dips' settings."""
    widening = dips.widening()
    value = found.middle + widening
    widths = [Trial(setting + widening, reset) for setting, reset in trials]
    return Measured(
        value, found.width / 2 + dips.edge_error, plot=trials_plot("Dip", "s", widths, "reset", value)
    )
