"""Warnings about a plan that is valid, but may judge a chip by what its datasheet does not promise."""

from collections.abc import Iterator

from ate.bench.state import Needs, pin_volts
from ate.methods.setup import Setup
from ate.plans import Entry
from ate.sequencer.job import Job
from ate.sequencer.thermal import NOMINAL_C

_ROUNDING_V = 1e-6


def advice(job: Job) -> list[str]:
    operating = _operating_volts(job)
    remarks: dict[
        tuple[str, str], str
    ] = {}  # by test and subject, so that a loop or its cells are told of once
    for entry in job.plan.entries.values():
        if not entry.method.powered:
            continue
        warnings = {warning: warning for warning in _about_keys(entry)}
        for cell in entry.cells or [None]:
            setup = job.typical_setup((entry.name, cell), NOMINAL_C)
            needs = entry.method.needs(setup)  # not those of test mode, which only says where to look
            if warning := _outside_range(setup, needs, operating):
                warnings.setdefault("range", warning)
            warnings |= {warning: warning for warning in _floating(job, setup, needs)}
        for subject, warning in warnings.items():
            remarks.setdefault((entry.group, subject), f"Warning: {entry.group} {warning}")
    return list(remarks.values())


def _about_keys(entry: Entry) -> Iterator[str]:
    method = entry.method
    if method.screen_cell is not None:
        yield "has `screen_cell`, which does nothing: every cell is tested."
    if method.test_mode and not method.searches_in_test_mode:
        yield "has `test_mode`, which does nothing: only the search for a threshold uses it."


def _operating_volts(job: Job) -> tuple[float, float] | None:
    """The supply's range: as the part file gives it, or that of the operating range whose check goes to its end."""
    part = job.part
    if part.operating_volts:
        return part.operating_volts
    for name, row in part.parameters.items():
        limit = part.guide(name, NOMINAL_C)
        if not row.span or row.unit != "V" or limit.low is None or limit.high is None:
            continue
        setup = job.typical_setup((name, None), NOMINAL_C)
        supplies = _supplies(setup, job.plan.entries[name].method.needs(setup))
        if any(abs(volts - end) < _ROUNDING_V for volts in supplies for end in (limit.low, limit.high)):
            return limit.low, limit.high
    return None


def _supplies(setup: Setup, needs: Needs) -> list[float]:
    states = [pin_volts(setup.part.taps, state) for state in needs.states]
    return [volts[setup.part.supply] for volts in states if setup.part.supply in volts]


def _outside_range(setup: Setup, needs: Needs, operating: tuple[float, float] | None) -> str | None:
    if operating is None or setup.keys.outside_range:
        return None
    low, high = operating
    for volts in _supplies(setup, needs):
        if not low - _ROUNDING_V <= volts <= high + _ROUNDING_V:
            return (
                f"rests with {setup.part.supply} at {volts:.3g} V, outside the operating range of {low:g} to"
                f" {high:g} V. If that is meant, say why in `outside_range`."
            )
    return None


def _floating(job: Job, setup: Setup, needs: Needs) -> list[str]:
    """Pins that are open at some time, are no output, and have nothing of the load board on them."""
    part = setup.part
    outputs = {*job.plan.settings.outputs, *setup.keys.outputs}
    on_board = {pin for name in needs.board for pin in part.board[name].between}
    return [
        f"leaves {pin} floating. If the datasheet says what the chip then does, say so in `floating`."
        for pin in part.pins
        if pin not in outputs | on_board | setup.keys.floating.keys()
        and any(state.pins[pin] is None for state in needs.states)
    ]
