"""The `counter_reset` method. A train of dips suggests the value, and single dips at the limits decide."""

from ate.bench.state import Needs
from ate.errors import Failure, InputError, UnableError
from ate.methods.base import Measured
from ate.methods.confirmation import Evidence, agrees, reconciled
from ate.methods.counter_reset.dips import ASSUMED_RESET_S, EDGE_ERROR_S, CounterResetKeys, Dips
from ate.methods.counter_reset.single import SingleDips
from ate.methods.counter_reset.train import by_train
from ate.methods.dut import Dut
from ate.methods.plots import Trial, trials_plot
from ate.methods.search import Bracket, OutOfReachError, find, sweep
from ate.methods.setup import Setup
from reports.units import engineering

SWEEP_STEP_S = 1e-4
TRAIN_STEP_S, FINE_STEP_S = 2e-4, 5e-5
_STEPS_BELOW_LIMIT = 4  # a train goes this far on, so that its last dips reset no good chip
_FINE_STEPS_BELOW, _FINE_STEPS_ABOVE = 5, 2  # coarse steps around a marginal value, which a fine train covers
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
        return setup.needs(
            low, high, watched=self.until, pulsed=frozenset([signal]), scoped=(signal, *self.until)
        )

    def measure(self, dut: Dut) -> Measured:
        dut.prepare()
        dips, limit = Dips(dut, self), dut.setup.limit
        highest = limit.high or 2 * (limit.typ or ASSUMED_RESET_S)
        lowest = max((limit.low or 0.0) - _STEPS_BELOW_LIMIT * TRAIN_STEP_S, dips.shortest)
        span = Bracket(lowest, highest + TRAIN_STEP_S)
        found = _search(dips, span) if dut.setup.fast else None
        if found is None:
            return _dip_by_dip(dips, span)
        evidence = _confirm(dips)
        if agrees(found, evidence):
            return found
        return reconciled(_dip_by_dip(dips, span), evidence, "s")


def _search(dips: Dips, span: Bracket) -> Measured | None:
    found = by_train(dips, span, TRAIN_STEP_S)
    if found is None or found.value is None or found.uncertainty is None:
        return None
    limit = dips.dut.setup.limit
    limits = [end for end in (limit.low, limit.high) if end is not None]
    if all(abs(found.value - end) >= 2 * found.uncertainty for end in limits):
        return found
    lowest = max(found.value - _FINE_STEPS_BELOW * TRAIN_STEP_S, dips.shortest)
    return by_train(dips, Bracket(lowest, found.value + _FINE_STEPS_ABOVE * TRAIN_STEP_S), FINE_STEP_S)


def _confirm(dips: Dips) -> list[Evidence]:
    """One count shows both: a dip at the high limit must reset it, and a later one at the low limit must not."""
    limit, widening = dips.dut.setup.limit, dips.shape().widening
    widths = {}  # by whether the dip should reset the counter
    if limit.high is not None:
        widths[True] = max(limit.high - widening, dips.shortest)
    if limit.low is not None:
        widths[False] = max(limit.low - widening, dips.shortest)
    if not widths:
        return []
    last_reset = SingleDips(dips).last_reset(list(widths.values()))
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


def _dip_by_dip(dips: Dips, span: Bracket) -> Measured:
    setup, widening = dips.dut.setup, dips.shape().widening
    single = SingleDips(dips)
    single.time_count()
    trials = []

    def resets(width: float) -> bool:
        trials.append(Trial(width + widening, single.last_reset([width]) == 1))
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
    value = found.middle + widening
    return Measured(
        value, found.width / 2 + EDGE_ERROR_S, plot=trials_plot("Dip", "s", trials, "reset", value)
    )
