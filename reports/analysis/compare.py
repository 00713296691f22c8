"""The shift from one run to another."""

import math
from collections.abc import Callable, Iterable, Sequence
from functools import cache
from statistics import fmean, variance

from msgspec import Struct

from reports.analysis.grr import Reading, StudyError, Where, f_tail, readings
from reports.analysis.summary import tally_of
from reports.records import Run, Verdict, overall
from reports.storage.store import Store

CONFIDENCE = 0.95

Chip = tuple[str, str]  # lot and serial
Naming = Callable[[str, str], Chip]  # the same for what is taken to be the same chip


class Shift(Struct, kw_only=True):
    parameter: str
    cell: int | None
    temp_c: float
    conditions: dict[str, float]
    unit: str
    n_a: int  # chips
    n_b: int
    mean_a: float
    mean_b: float
    shift: float  # B less A
    ci_low: float | None  # None with a single chip
    ci_high: float | None
    window_percent: float | None  # of the width of A's limits
    uncertainty: float | None  # of the two runs together
    exceeds_uncertainty: bool | None
    verdict_changed: list[str]  # serials


class Change(Struct):
    lot: str
    serial: str
    a: Verdict
    b: Verdict
    parameters: list[str]  # whose verdicts differ


class Comparison(Struct, kw_only=True):
    a: str  # the runs' ids
    b: str
    simulated: bool
    paired: bool
    confidence: float
    notes: list[str]
    shifts: list[Shift]
    changes: list[Change]


@cache
def t_critical(df: float) -> float:
    """Student's t for a two-sided interval. Its square is F with one degree of freedom above."""
    low, high = 1.0, 16.0
    while high - low > 1e-9:
        middle = (low + high) / 2
        low, high = (middle, high) if f_tail(middle**2, 1, df) > 1 - CONFIDENCE else (low, middle)
    return high


def half_width(*samples: Sequence[float]) -> float | None:
    """Of the interval for one sample's mean, or by Welch's method for the difference of two means."""
    if min(map(len, samples)) < 2:
        return None
    shares = [(variance(each) / len(each), len(each) - 1) for each in samples]
    if not (total := sum(share for share, _ in shares)):
        return 0.0
    return t_critical(1 / sum((share / total) ** 2 / df for share, df in shares)) * math.sqrt(total)


def compare(a: Store, b: Store, paired: bool | None = None) -> Comparison:
    """Unless `paired` says otherwise, chips are the same if their part, lot and serial are."""
    by_serial = bool(paired)

    def naming(lot: str, serial: str) -> Chip:
        return "" if by_serial else lot, serial

    tallies = [tally_of(store).chips for store in (a, b)]
    before, after = ({naming(*chip): (chip, each.verdict) for chip, each in t.items()} for t in tallies)
    shared = [chip for chip in before if chip in after]
    if paired and not shared:
        raise StudyError("the runs share no serial, so they cannot be paired")
    if len(before) + len(after) < sum(map(len, tallies)):
        raise StudyError("a run has the same serial in two lots, so chips cannot be paired by serial alone")
    if paired is None:
        paired = bool(shared) and a.run.part == b.run.part

    first, second = readings(a), readings(b)
    shifts, unmatched = [], []
    changed: dict[Chip, list[str]] = {}
    for where in first | second:
        old, new = (_by_chip(run.get(where, ()), naming) for run in (first, second))
        flipped = [
            chip for chip in old if paired and chip in new and _verdict(old[chip]) != _verdict(new[chip])
        ]
        for chip in flipped:
            changed.setdefault(chip, []).append(where.parameter)
        if shift := _shift(where, old, new, paired, [serial for _, serial in flipped]):
            shifts.append(shift)
        elif _means(old) or _means(new):
            unmatched.append(where)
    changes = [
        Change(*before[chip][0], before[chip][1], after[chip][1], list(dict.fromkeys(changed.get(chip, ()))))
        for chip in shared
        if paired and before[chip][1] != after[chip][1]
    ]
    if not shifts and not changes:
        raise StudyError(
            "the runs have no values of the same parameter at the same temperature and conditions"
        )

    notes = _differences(a.run, b.run)
    if not paired:
        notes.append(
            "Compared by means, as different chips: the shift includes the difference between the chips."
        )
    else:
        notes.append(f"Paired by serial: {len(shared)} of A's {len(before)} chips and B's {len(after)}.")
    if unmatched:
        names = ", ".join(dict.fromkeys(f"{each.parameter} at {each.temp_c:g} °C" for each in unmatched))
        notes.append(f"Left out where only one run has values: {names}.")
    return Comparison(
        a=a.run.id,
        b=b.run.id,
        simulated=a.run.simulated or b.run.simulated,
        paired=paired,
        confidence=CONFIDENCE,
        notes=notes,
        shifts=shifts,
        changes=changes,
    )


def _differences(a: Run, b: Run) -> list[str]:
    notes = []
    if simulated := [name for name, run in (("A", a), ("B", b)) if run.simulated]:
        notes.append(f"SIMULATED: nothing real was measured in {' and '.join(simulated)}.")
    if a.part != b.part:
        notes.append(f"The parts differ: A is {a.part} and B is {b.part}.")
    if a.hashes.get("limits") != b.hashes.get("limits"):
        notes.append("The limits or options differ. Shares of the window are of A's.")
    if (a.plan, a.method) != (b.plan, b.method):
        notes.append(f"The plan or method differs: A is {a.plan}, {a.method} and B is {b.plan}, {b.method}.")
    return notes


def _by_chip(found: Iterable[Reading], naming: Naming) -> dict[Chip, list[Reading]]:
    chips: dict[Chip, list[Reading]] = {}
    for each in found:
        chips.setdefault(naming(each.lot, each.serial), []).append(each)
    return chips


def _verdict(repeats: list[Reading]) -> Verdict:
    return overall(each.verdict for each in repeats)


def _means(chips: dict[Chip, list[Reading]]) -> dict[Chip, float]:
    """A chip counts once, since its repeats are not independent of each other."""
    values = {chip: [each.value for each in own if each.value is not None] for chip, own in chips.items()}
    return {chip: fmean(own) for chip, own in values.items() if own}


def _shift(
    where: Where,
    old: dict[Chip, list[Reading]],
    new: dict[Chip, list[Reading]],
    paired: bool,
    flipped: list[str],
) -> Shift | None:
    a, b = _means(old), _means(new)
    if paired:
        a, b = ({chip: run[chip] for chip in a if chip in b} for run in (a, b))
    if not a or not b:
        return None
    samples = [[b[chip] - a[chip] for chip in a]] if paired else [list(a.values()), list(b.values())]
    half = half_width(*samples)
    mean_a, mean_b = fmean(a.values()), fmean(b.values())
    shift = mean_b - mean_a
    window = min((each.window for chip in a for each in old[chip] if each.window), default=None)
    # A bench's error is mostly common to its readings, so it does not shrink with their number.
    stated = [
        [each.uncertainty for chip in used for each in run[chip] if each.uncertainty is not None]
        for run, used in ((old, a), (new, b))
    ]
    uncertainty = math.hypot(*map(fmean, stated)) if all(stated) else None
    return Shift(
        **where.plain(),
        n_a=len(a),
        n_b=len(b),
        mean_a=mean_a,
        mean_b=mean_b,
        shift=shift,
        ci_low=None if half is None else shift - half,
        ci_high=None if half is None else shift + half,
        window_percent=100 * shift / window if window else None,
        uncertainty=uncertainty,
        exceeds_uncertainty=None if uncertainty is None else abs(shift) > uncertainty,
        verdict_changed=flipped,
    )
