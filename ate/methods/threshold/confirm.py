"""Confirming a threshold at its limits: the chip must stand the near one, and switch at the far one."""

from typing import NamedTuple

from ate.errors import Failure
from ate.methods.confirmation import Evidence
from ate.methods.threshold.prober import Prober
from reports.units import engineering

_HOLD_MARGIN, _HOLD_MARGIN_S = 1.05, 2e-3  # over the datasheet's longest delay
_TOOK_MARGIN = 1.25  # over what this chip took at the far limit
# A chip is waited for up to this many of its longest delays, so that a slow timer fails as a delay and not here.
_SLOW_WAIT = 10
# Near its threshold a good chip may take this many of its longest delays, and these seconds more.
_SLOWER_AT_LIMIT, _SLOWER_AT_LIMIT_S = 2, 0.25
_CLEAR_LEAD, _MOST_TRIALS = 3, 11
_WELL_PAST = 5  # widths of the limits; there a comparator is no longer slow


class Confirmation(NamedTuple):
    evidence: list[Evidence]
    hold: float  # long enough for this chip to switch, if it is going to


def confirm(prober: Prober) -> Confirmation:
    """`prober` must be in normal mode. A chip that passes is left switched, for a release test to follow."""
    near, far = prober.acceptance_limits()
    hold = longest_delay(prober)
    evidence = []
    if near is not None:
        evidence.append(_try(prober, near, hold, should_switch=False))
    if far is None or not all(trial.passed for trial in evidence):
        return Confirmation(evidence, hold)

    trials = prober.trials
    wait = longest_wait(prober) if trials.waits_for_chip else hold
    evidence.append(_try(prober, far, wait, should_switch=True))
    if not (trials.waits_for_chip and evidence[-1].passed):
        return Confirmation(evidence, hold)

    took, took_at_least = trials.took, trials.took_at_least
    _check_not_sluggish(prober, far, took_at_least)
    slower_than_planned = took_at_least + prober.jitter > hold
    if slower_than_planned:  # then the near limit's hold proved nothing
        hold = _TOOK_MARGIN * took + prober.jitter + prober.comparator_allowance
        if near is not None:
            evidence[0] = _try(prober, near, hold, should_switch=False)
    return Confirmation(evidence, hold)


def by_majority(prober: Prober, first: Evidence, hold: float) -> Evidence:
    """For a chip so near a limit that its noise decides a trial: more of them, until one outcome clearly leads."""
    near, far = prober.acceptance_limits()
    ends = {place: place == far for place in (near, far) if place is not None}
    place = min(ends, key=lambda end: abs(prober.value_at(end) - first.level))
    trials, lead = [first], 1 if first.passed else -1
    while abs(lead) < _CLEAR_LEAD and len(trials) < _MOST_TRIALS:
        trials.append(_try(prober, place, hold, should_switch=ends[place]))
        lead += 1 if trials[-1].passed else -1
    return next(trial for trial in reversed(trials) if trial.passed == (lead > 0))._replace(by_majority=True)


def longest_delay(prober: Prober) -> float:
    keys = prober.axis.keys
    if keys.then:  # here the time allowed is what tells the two sides apart
        return prober.dut.setup.value(keys.measured_delay or prober.delay) + prober.jitter
    return _HOLD_MARGIN * prober.delay + _HOLD_MARGIN_S + prober.jitter + prober.comparator_allowance


def longest_wait(prober: Prober) -> float:
    return max(prober.dut.setup.timeout, _SLOW_WAIT * prober.delay)


def _try(prober: Prober, place: float, hold: float, should_switch: bool) -> Evidence:
    """One trial from rest, and so from a cleared counter."""
    axis = prober.axis
    place = prober.on_grid(place)
    switched = prober.trials.switches_from_rest(place, hold)
    level = prober.value_at(place)
    words = f"{prober.trials.effect} {'came' if switched else 'did not come'} at {engineering(level, axis.setup.unit)}"
    value_is_above = switched != (axis.sign > 0)
    return Evidence(level, value_is_above, passed=switched == should_switch, words=words)


def _check_not_sluggish(prober: Prober, far: float, took: float) -> None:
    """A chip that needs far more time at its limit than well past it has not really switched at the limit."""
    allowed = _SLOWER_AT_LIMIT * prober.delay + _SLOWER_AT_LIMIT_S + prober.jitter
    if prober.axis.keys.delay is None or took <= allowed:
        return
    well_past = prober.on_grid(far + _WELL_PAST * prober.axis.window.width)
    if prober.trials.switches_from_rest(well_past, took / _SLOWER_AT_LIMIT):
        level = engineering(prober.value_at(far), prober.axis.setup.unit)
        raise Failure(f"{prober.trials.effect} took {engineering(took, 's', digits=2)} at {level}")
