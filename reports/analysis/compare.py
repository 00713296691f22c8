"""The shift from one run to another."""

import math
from collections.abc import Callable, Sequence
from functools import cache
from statistics import fmean, variance

from msgspec import Struct

from reports.analysis.anova import f_tail
from reports.analysis.dataset import DataSet
from reports.analysis.samples import RepeatReading, SampleKey
from reports.analysis.tally import ChipId
from reports.errors import StudyError
from reports.records import Run, Verdict, overall

CONFIDENCE = 0.95
_T_RANGE = (1.0, 16.0)  # at this confidence, t is between 1.96 and 12.71
_T_RESOLUTION = 1e-9

_Naming = Callable[[ChipId], ChipId]  # gives one name to what is taken to be the same chip


class RunShift(Struct, kw_only=True):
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


class VerdictChange(Struct):
    lot: str
    serial: str
    a: Verdict
    b: Verdict
    parameters: list[str]  # whose verdicts differ


class RunComparison(Struct, kw_only=True):
    a: str  # the runs' ids
    b: str
    simulated: bool
    partial_a: bool  # it ran only part of the plan
    partial_b: bool
    paired: bool
    confidence: float
    notes: list[str]
    shifts: list[RunShift]
    changes: list[VerdictChange]


@cache
def t_critical(df: float) -> float:
    """Student's t for a two-sided interval. Its square is F with one degree of freedom above."""
    low, high = _T_RANGE
    while high - low > _T_RESOLUTION:
        middle = (low + high) / 2
        if f_tail(middle**2, 1, df) > 1 - CONFIDENCE:
            low = middle
        else:
            high = middle
    return high


def half_width(*samples: Sequence[float]) -> float | None:
    """Of the interval for one sample's mean, or by Welch's method for the difference of two means."""
    if min(map(len, samples)) < 2:
        return None
    shares = [(variance(sample) / len(sample), len(sample) - 1) for sample in samples]
    total = sum(share for share, _ in shares)
    if not total:
        return 0.0
    welch_df = 1 / sum((share / total) ** 2 / df for share, df in shares)
    return t_critical(welch_df) * math.sqrt(total)


class _Side:
    """One run's sample, by chip. A chip counts once, since its repeats are not independent of each other."""

    def __init__(self, data: DataSet, key: SampleKey, naming: _Naming) -> None:
        sample = data.samples.get(key)
        readings = {naming(reading.chip): reading for reading in sample.readings()} if sample else {}
        self.verdicts = {chip: overall(reading.verdicts) for chip, reading in readings.items()}
        self.values = {chip: reading.value for chip, reading in readings.items() if reading.value is not None}
        self._repeats = list(sample.repeats()) if sample else []
        self._naming = naming

    def repeats_of(self, chips: dict[ChipId, float]) -> list[RepeatReading]:
        return [repeat for repeat in self._repeats if self._naming(repeat.chip) in chips]


def compare(a: DataSet, b: DataSet, paired: bool | None = None) -> RunComparison:
    """The shift from `a` to `b`. Unless `paired` says otherwise, chips are the same if part, lot and serial are."""
    by_serial_alone = bool(paired)

    def naming(chip: ChipId) -> ChipId:
        _, serial = chip
        return ("", serial) if by_serial_alone else chip

    before = {naming(chip): chip for chip in a.tally.chips}
    after = {naming(chip): chip for chip in b.tally.chips}
    shared = [name for name in before if name in after]
    if paired and not shared:
        raise StudyError("the runs share no serial, so they cannot be paired")
    if len(before) < len(a.tally.chips) or len(after) < len(b.tally.chips):
        raise StudyError("a run has the same serial in two lots, so chips cannot be paired by serial alone")
    if paired is None:
        paired = bool(shared) and a.run.part == b.run.part

    shifts, unmatched = [], []
    changed_parameters: dict[ChipId, list[str]] = {}
    for key in a.samples | b.samples:
        old, new = _Side(a, key, naming), _Side(b, key, naming)
        flipped = _flipped(old, new) if paired else []
        for name in flipped:
            changed_parameters.setdefault(name, []).append(key.parameter)
        if shift := _shift(key, old, new, paired, [serial for _, serial in flipped]):
            shifts.append(shift)
        elif old.values or new.values:
            unmatched.append(key)
    changes = []
    for name in shared:
        was, now = a.tally.chips[before[name]].verdict, b.tally.chips[after[name]].verdict
        if paired and was != now:
            parameters = list(dict.fromkeys(changed_parameters.get(name, ())))
            changes.append(VerdictChange(*before[name], was, now, parameters))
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
        names = ", ".join(dict.fromkeys(f"{key.parameter} at {key.temp_c:g} °C" for key in unmatched))
        notes.append(f"Left out where only one run has values: {names}.")
    return RunComparison(
        a=a.run.id,
        b=b.run.id,
        simulated=a.run.simulated or b.run.simulated,
        partial_a=a.run.partial,
        partial_b=b.run.partial,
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
    for name, run in (("A", a), ("B", b)):
        if run.partial:
            notes.append(f"{name} is a partial run: its verdicts cover only {', '.join(run.only)}.")
    if a.part != b.part:
        notes.append(f"The parts differ: A is {a.part} and B is {b.part}.")
    if a.hashes.get("limits") != b.hashes.get("limits"):
        notes.append("The limits or options differ. Shares of the window are of A's.")
    if (a.plan, a.method) != (b.plan, b.method):
        notes.append(f"The plan or method differs: A is {a.plan}, {a.method} and B is {b.plan}, {b.method}.")
    return notes


def _flipped(old: _Side, new: _Side) -> list[ChipId]:
    """The chips of both runs whose verdicts differ."""
    return [chip for chip, was in old.verdicts.items() if chip in new.verdicts and new.verdicts[chip] != was]


def _shift(key: SampleKey, old: _Side, new: _Side, paired: bool, flipped: list[str]) -> RunShift | None:
    a, b = old.values, new.values
    if paired:
        a = {chip: value for chip, value in a.items() if chip in b}
        b = {chip: b[chip] for chip in a}
    if not a or not b:
        return None
    if paired:
        differences = [b[chip] - a[chip] for chip in a]
        half = half_width(differences)
    else:
        half = half_width(list(a.values()), list(b.values()))
    mean_a, mean_b = fmean(a.values()), fmean(b.values())
    shift = mean_b - mean_a
    window = min((repeat.window for repeat in old.repeats_of(a) if repeat.window), default=None)
    # A bench's error is mostly common to its readings, so it does not shrink with their number.
    stated_a = [repeat.uncertainty for repeat in old.repeats_of(a) if repeat.uncertainty is not None]
    stated_b = [repeat.uncertainty for repeat in new.repeats_of(b) if repeat.uncertainty is not None]
    uncertainty = math.hypot(fmean(stated_a), fmean(stated_b)) if stated_a and stated_b else None
    return RunShift(
        **key.plain(),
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
