"""What plain trials at the limits have shown, and holding a searched value to that."""

from collections.abc import Sequence
from typing import NamedTuple

from ate.errors import Failure
from ate.methods.base import Measured
from reports.units import engineering

MARGINAL = 3  # uncertainties; this near to a limit, noise decides a trial
_JUST_PAST = 0.25  # of the uncertainty


class Evidence(NamedTuple):
    """One trial at a limit. It shows on which side of `level` the true value lies."""

    level: float
    value_is_above: bool
    passed: bool  # that is the side of a good chip
    words: str  # what happened, such as "COUT high came at 4.33 V"

    def admits(self, value: float) -> bool:
        return (value > self.level) == self.value_is_above


def agrees(measured: Measured, evidence: Sequence[Evidence]) -> bool:
    value = measured.value
    return value is not None and all(trial.admits(value) for trial in evidence)


def reconciled(plain: Measured, evidence: Sequence[Evidence], unit: str) -> Measured:
    """The result of measuring again the plain way. It never undoes a trial that the chip failed."""
    assert plain.value is not None and plain.uncertainty is not None
    for trial in evidence:
        if trial.passed or trial.admits(plain.value):
            continue
        if abs(plain.value - trial.level) > MARGINAL * plain.uncertainty:
            raise Failure(f"is erratic: {trial.words}, but it then measured {engineering(plain.value, unit)}")
        nudge = _JUST_PAST * plain.uncertainty
        value = trial.level + nudge if trial.value_is_above else trial.level - nudge
        uncertainty = plain.uncertainty + abs(value - plain.value)
        return plain._replace(value=value, uncertainty=uncertainty, note=f"on the limit: {trial.words}")
    return plain
