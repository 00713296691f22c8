"""Gauge repeatability and reproducibility, by crossed two-way analysis of variance with random effects."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence

import numpy as np
from msgspec import Struct

from reports.analysis.statistics import Values
from reports.errors import StudyError

ALPHA = 0.05
SPREAD = 6  # standard deviations that are set against the tolerance
USUAL_PARTS = 10
_NDC_FACTOR = 1.41  # √2, as AIAG's manual rounds it
_LARGEST_READING = 1e100  # its square, summed over a study, must still be a float
_ROUNDING = 1e-20  # a sum of squares below this share of the total is 0
_LAST_TERM = 1e-17  # of a series' sum; a smaller term cannot change a float

GaugeTrials = Mapping[tuple[str, str], Sequence[float]]  # by part and appraiser


class AnovaSource(Struct):
    df: int
    ss: float
    ms: float
    f: float | None = None  # None where there is no variation to test against
    p: float | None = None


class VarianceComponent(Struct):
    variance: float
    sd: float
    percent_variance: float
    percent_sd: float
    percent_tolerance: float | None


class GaugeStudy(Struct, kw_only=True):
    grr_percent: float  # of the total standard deviation
    ndc: int | None  # distinct categories; None if the gauge shows no variation
    tolerance: float | None
    tolerance_percent: float | None
    parts: int
    appraisers: int
    trials: int
    alpha: float
    pooled: bool | None  # None with one appraiser, who has no interaction
    components: dict[str, VarianceComponent]
    anova: dict[str, AnovaSource]  # before any pooling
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
    while term > _LAST_TERM * total:
        total += term
        term = term * x * (a + b + n) / (a + 1 + n)
        n += 1
    log_beta = math.lgamma(a) + math.lgamma(b) - math.lgamma(a + b)
    return total / a * math.exp(a * math.log(x) + b * math.log1p(-x) - log_beta)


def analyse(trials: GaugeTrials, tolerance: float | None = None, alpha: float = ALPHA) -> GaugeStudy:
    """The interaction is pooled with the error if its p-value is above `alpha`. Negative variances count as 0."""
    values = _balanced(trials)
    parts, appraisers, repeats = values.shape
    anova = _anova(values)
    pooled = None
    notes = []
    error = against = anova["repeatability"].ms
    if appraisers == 1:
        notes.append("One appraiser gives repeatability alone; reproducibility was not measured.")
        variances = {"repeatability": error, "grr": error}
    else:
        both, within = anova["interaction"], anova["repeatability"]
        # Where all repeats are equal there is no p, and any interaction at all is real.
        pooled = both.ss == 0 if both.p is None else both.p > alpha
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
        name: VarianceComponent(
            variance,
            math.sqrt(variance),
            100 * variance / total,
            100 * math.sqrt(variance / total),
            100 * SPREAD * math.sqrt(variance) / tolerance if tolerance else None,
        )
        for name, variance in variances.items()
    }
    grr = components["grr"]
    return GaugeStudy(
        grr_percent=grr.percent_sd,
        ndc=max(1, int(_NDC_FACTOR * components["part"].sd / grr.sd)) if grr.sd else None,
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


def usual_count(trials: GaugeTrials) -> int:
    """The commonest number of trials of a part by an appraiser. A tie goes to the larger."""
    counts = Counter(map(len, trials.values()))
    return max(counts, key=lambda count: (counts[count], count), default=0)


def _balanced(trials: GaugeTrials) -> Values:
    """By part, appraiser and trial."""
    parts = list(dict.fromkeys(part for part, _ in trials))
    appraisers = list(dict.fromkeys(appraiser for _, appraiser in trials))
    if len(parts) < 2:
        raise StudyError(f"a study needs at least 2 parts, and this has {len(parts)}")
    usual = usual_count(trials)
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
    if np.abs(values).max() > _LARGEST_READING:
        raise StudyError("a reading is too large to square")
    return values


def _anova(values: Values) -> dict[str, AnovaSource]:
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
    rounding = _ROUNDING * float((values**2).sum())
    table = {}
    for name, (effect, df) in effects.items():
        if df:
            ss = float((effect**2).mean()) * values.size
            ss = ss if ss > rounding else 0.0
            table[name] = AnovaSource(df, ss, ss / df)
    main = "interaction" if appraisers > 1 else "repeatability"
    for name, other in (("part", main), ("appraiser", main), ("interaction", "repeatability")):
        if (source := table.get(name)) and table[other].ms:
            source.f = source.ms / table[other].ms
            source.p = f_tail(source.f, source.df, table[other].df)
    return table
