"""Temperatures at which the datasheet gives no limit. There a chip never fails, but it must not pass unseen."""

from collections.abc import Mapping, Sequence

from msgspec.structs import replace

from ate.parts import Part
from ate.plans import Entry
from reports.records import Result, Verdict
from reports.records.judging import judge
from reports.units import limits, reading

BAND_SUFFIX = "_band"  # of the row that says why a parameter is not judged


def unjudged(
    part: Part,
    result: Result,
    temp: float,
    run_temps: Sequence[float],
    measured: Mapping[str, float],
    guard_band: float,
) -> Result | None:
    """The row that keeps a chip from passing, if the whole run has no limit for a value outside the nearest band's.

    `measured` holds the chip's values that the limits refer to.
    """
    name = result.parameter
    if result.verdict is not Verdict.INFO or result.value is None or name not in part.parameters:
        return None
    if any(part.has_limits(name, run_temp) for run_temp in run_temps):
        return None
    nearest = part.nearest_limits(name, temp, measured)
    if nearest is None:
        return None
    trial = replace(result, low=nearest.low, high=nearest.high)
    judge(trial, guard_band=guard_band)
    if trial.verdict is Verdict.PASS:
        return None
    return Result(
        parameter=name + BAND_SUFFIX,
        cell=result.cell,
        verdict=Verdict.NOT_RUN,
        description=f"{name} against the nearest band's limits",
        note=(
            f"not judged: {name} has no limit at {temp:g} °C, and {reading(trial)} does not meet the nearest"
            f" band's ({limits(trial)})"
        ),
    )


def borrowed_limit(part: Part, entry: Entry, temp: float) -> str | None:
    """A parameter whose limits a test without a row of its own rests on, though none apply at `temp`."""
    if entry.name in part.parameters:
        return None
    for name in sorted(entry.own_names):
        parameter, _, bound = name.partition(".")
        if bound in ("low", "high") and not part.has_limits(parameter, temp):
            return parameter
    return None
