"""Gauge repeatability and reproducibility, by crossed two-way analysis of variance with random effects."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from msgspec import Struct

from reports.analysis.statistics import Values
from reports.records import Verdict
from reports.storage.store import Store

ALPHA = 0.05
SPREAD = 6  # standard deviations that are set against the tolerance
USUAL_PARTS = 10

Trials = Mapping[tuple[str, str], Sequence[float]]  # by part and appraiser


class StudyError(Exception):
    """These readings cannot be analysed. The message says why."""


class Source(Struct):
    df: int
    ss: float
    ms: float
    f: float | None = None  # None where there is no variation to test against
    p: float | None = None


class Component(Struct):
    variance: float
    sd: float
    percent_variance: float
    percent_sd: float
    percent_tolerance: float | None


class Study(Struct, kw_only=True):
    grr_percent: float  # of the total standard deviation
    ndc: int | None  # distinct categories; None if the gauge shows no variation
    tolerance: float | None
    tolerance_percent: float | None
    parts: int
    appraisers: int
    trials: int
    alpha: float
    pooled: bool | None  # None with one appraiser, who has no interaction
    components: dict[str, Component]
    anova: dict[str, Source]  # before any pooling
    notes: list[str]


def f_tail(f: float, df1: float, df2: float) -> float:
    """The chance that F exceeds `f`."""
    return _beta(df2 / (df2 + df1 * f), df2 / 2, df1 / 2)


def _beta(x: float, a: float, b: float) -> float:
    """The regularised incomplete beta function, as a hypergeometric series. SciPy is too heavy for this alone."""
    if not 0 < x < 1:
        return float(x >= 1)
    if x > (a + 1) / (a + b + 2):  # below this, each term is smaller than the last
        return 1 - _series(1 - x, b, a)
    return _series(x, a, b)


def _series(x: float, a: float, b: float) -> float:
    total, term, n = 0.0, 1.0, 0
    while term > 1e-17 * total:
        total, term, n = total + term, term * x * (a + b + n) / (a + 1 + n), n + 1
    log_beta = math.lgamma(a) + math.lgamma(b) - math.lgamma(a + b)
    return total / a * math.exp(a * math.log(x) + b * math.log1p(-x) - log_beta)


def analyse(trials: Trials, tolerance: float | None = None, alpha: float = ALPHA) -> Study:
    """The interaction is pooled with the error if its p-value is above `alpha`. Negative variances count as 0."""
    values = _balanced(trials)
    parts, appraisers, repeats = values.shape
    anova, pooled, notes = _anova(values), None, []
    error = against = anova["repeatability"].ms
    if appraisers == 1:
        notes.append("One appraiser gives repeatability alone; reproducibility was not measured.")
        variances = {"repeatability": error, "grr": error}
    else:
        both, within = anova["interaction"], anova["repeatability"]
        pooled = not both.ss if both.p is None else both.p > alpha
        against = both.ms
        if pooled:
            error = against = (both.ss + within.ss) / (both.df + within.df)
        appraiser = max(0.0, (anova["appraiser"].ms - against) / (parts * repeats))
        interaction = max(0.0, (against - error) / repeats)
        variances = {
            "repeatability": error,
            "reproducibility": appraiser + interaction,
            "appraiser": appraiser,
            "interaction": interaction,
            "grr": error + appraiser + interaction,
        }
    variances["part"] = max(0.0, (anova["part"].ms - against) / (appraisers * repeats))
    variances["total"] = total = variances["grr"] + variances["part"]
    if not total:
        raise StudyError("all readings are equal: the gauge's resolution is too coarse for these parts")
    if not error:
        notes.append(
            "No reading differs from its repeats: the resolution is too coarse to show repeatability."
        )
    if parts < USUAL_PARTS:
        notes.append(f"With fewer than {USUAL_PARTS} parts, the shares of the total and ndc are rough.")
    components = {
        name: Component(
            variance,
            math.sqrt(variance),
            100 * variance / total,
            100 * math.sqrt(variance / total),
            100 * SPREAD * math.sqrt(variance) / tolerance if tolerance else None,
        )
        for name, variance in variances.items()
    }
    grr = components["grr"]
    return Study(
        grr_percent=grr.percent_sd,
        ndc=max(1, int(1.41 * components["part"].sd / grr.sd)) if grr.sd else None,
        tolerance=tolerance,
        tolerance_percent=grr.percent_tolerance,
        parts=parts,
        appraisers=appraisers,
        trials=repeats,
        alpha=alpha,
        pooled=pooled,
        components=components,
        anova=anova,
        notes=notes,
    )


def _usual_count(trials: Trials) -> int:
    counts = Counter(map(len, trials.values()))
    return max(counts, key=lambda count: (counts[count], count), default=0)


def _balanced(trials: Trials) -> Values:
    """By part, appraiser and trial."""
    parts, appraisers = (list(dict.fromkeys(key[axis] for key in trials)) for axis in (0, 1))
    if len(parts) < 2:
        raise StudyError(f"a study needs at least 2 parts, and this has {len(parts)}")
    usual = _usual_count(trials)
    for part in parts:
        for appraiser in appraisers:
            if (count := len(trials.get((part, appraiser), ()))) != usual:
                raise StudyError(
                    f"the study is unbalanced: appraiser {appraiser!r} has {count} trials of part {part!r}, "
                    f"where most have {usual}"
                )
    if usual < 2:
        raise StudyError("a study needs at least 2 trials of each part by each appraiser")
    values = np.array([[trials[part, appraiser] for appraiser in appraisers] for part in parts])
    if np.abs(values).max() > 1e100:
        raise StudyError("a reading is too large to square")
    return values


def _anova(values: Values) -> dict[str, Source]:
    parts, appraisers, repeats = values.shape
    values = values - values.flat[0]  # so that equal readings give exactly 0
    values = values - values.mean()
    part, appraiser, cell = (values.mean(axis=axes, keepdims=True) for axes in ((1, 2), (0, 2), 2))
    effects = {
        "part": (part, parts - 1),
        "appraiser": (appraiser, appraisers - 1),
        "interaction": (cell - part - appraiser, (parts - 1) * (appraisers - 1)),
        "repeatability": (values - cell, parts * appraisers * (repeats - 1)),
        "total": (values, values.size - 1),
    }
    rounding, table = 1e-20 * float((values**2).sum()), {}
    for name, (effect, df) in effects.items():
        if df:
            ss = float((effect**2).mean()) * values.size
            ss = ss if ss > rounding else 0.0
            table[name] = Source(df, ss, ss / df)
    main = "interaction" if appraisers > 1 else "repeatability"
    for name, other in (("part", main), ("appraiser", main), ("interaction", "repeatability")):
        if (source := table.get(name)) and table[other].ms:
            source.f = source.ms / table[other].ms
            source.p = f_tail(source.f, source.df, table[other].df)
    return table


class Where(NamedTuple):
    """What makes readings comparable."""

    parameter: str
    cell: int | None
    temp_c: float
    conditions: tuple[tuple[str, float], ...]
    unit: str

    def plain(self) -> dict[str, Any]:
        return self._asdict() | {"conditions": dict(self.conditions)}


class Reading(NamedTuple):
    lot: str
    serial: str
    site: int
    verdict: Verdict
    value: float | None
    uncertainty: float | None
    window: float | None  # between its limits, if it has two


def readings(store: Store) -> dict[Where, list[Reading]]:
    """The results of the attempts that count, unscaled."""
    found: dict[Where, list[Reading]] = {}
    for unit in store.units(plots=False):
        conditions = tuple(sorted(unit.conditions.items()))
        for each in unit.results:
            value = None if each.verdict in (Verdict.ERROR, Verdict.NOT_RUN) else each.value
            window = None if each.low is None or each.high is None else each.high - each.low
            found.setdefault(Where(each.parameter, each.cell, unit.temp_c, conditions, each.unit), []).append(
                Reading(unit.lot, unit.serial, unit.site, each.verdict, value, each.uncertainty, window)
            )
    return found


def analyse_runs(stores: Sequence[Store], alpha: float = ALPHA) -> dict[Where, Study | str]:
    """A study of everything that has values, or why there is none. The appraisers are the runs, or one run's sites."""
    if len(parts := {store.run.part for store in stores}) > 1:
        raise StudyError(f"these are runs of different parts: {', '.join(sorted(parts))}")
    sources = [each for store in stores for each in store.run.made_from or [store.run.id]]
    if len(set(sources)) < len(sources):
        raise StudyError("a run is given twice, or along with one that was made from it")
    runs = [readings(store) for store in stores]
    studies: dict[Where, Study | str] = {}
    for where in dict.fromkeys(where for run in runs for where in run):
        groups = [[each for each in run.get(where, ()) if each.value is not None] for run in runs]
        if any(groups):
            try:
                studies[where] = _study(groups, alpha)
            except StudyError as error:
                studies[where] = str(error)
    if not any(isinstance(each, Study) for each in studies.values()):
        why = next(iter(studies.values()), "nothing was measured")
        raise StudyError(
            f"{why}; test the same chips, under the same lot and serials, with --count and --repeat"
        )
    return studies


def _study(runs: list[list[Reading]], alpha: float) -> Study:
    if not all(runs):
        raise StudyError("not every run has values of it")
    placed = {(each.lot, each.serial, each.site) for each in runs[0]}
    by_site = len(runs) == 1 and len(placed) > len({each[:2] for each in placed})
    trials: dict[tuple[str, str], list[float]] = {}
    for number, run in enumerate(runs, 1):
        for each in run:
            assert each.value is not None
            chip = f"{each.lot}/{each.serial}" if each.lot else each.serial
            trials.setdefault((chip, f"site {each.site}" if by_site else f"run {number}"), []).append(
                each.value
            )
    # One chip that gave no value must not cost the whole study.
    usual, appraisers = _usual_count(trials), {appraiser for _, appraiser in trials}
    lacking = {
        chip for chip, _ in trials if any(len(trials.get((chip, each), ())) != usual for each in appraisers)
    }
    complete = {key: values for key, values in trials.items() if key[0] not in lacking}
    tolerance = min((each.window for run in runs for each in run if each.window), default=None)
    study = analyse(complete or trials, tolerance, alpha)
    if lacking:
        study.notes.append(
            f"Chips without a full set of readings are left out: {', '.join(sorted(lacking))}."
        )
    if len(runs) == 1 and not by_site and len({site for _, _, site in placed}) > 1:
        study.notes.append(
            "Each chip stayed on one site, so differences between sites count as part variation."
        )
    return study
