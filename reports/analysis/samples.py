"""All results of one parameter at one point, and the one place where a chip's repeats become one value."""

import math
import struct
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from reports.analysis.statistics import Values
from reports.analysis.tally import ChipId, chip_of
from reports.records import Result, Unit, Verdict

Limits = tuple[float | None, float | None]  # low, high
NOT_MEASURED = frozenset({Verdict.ERROR, Verdict.NOT_RUN})

# A large lot has millions of results, so each is packed into 50 bytes. NaN stands for a missing number.
_pack = struct.Struct("<iiB?ddddd").pack
_ROW = np.dtype(
    [
        ("chip", "<i4"),  # the same number for all repeats of a chip
        ("owner", "<i4"),  # its unit's place in `DataSet.units`
        ("verdict", "u1"),  # one of `_BITS`
        ("by_design", "?"),
        *((name, "<f8") for name in ("value", "uncertainty", "low", "typ", "high")),
    ]
)
# A bit for each verdict, so that the verdicts of a chip's repeats fit in one number.
_BITS = {verdict: 1 << place for place, verdict in enumerate(Verdict)}
_VERDICT_OF_BIT = {bit: verdict for verdict, bit in _BITS.items()}
_VERDICTS_IN = [
    frozenset(verdict for verdict, bit in _BITS.items() if bits & bit) for bits in range(1 << len(_BITS))
]


class SampleKey(NamedTuple):
    """What makes the readings of different runs comparable."""

    parameter: str
    cell: int | None
    temp_c: float
    conditions: tuple[tuple[str, float], ...]
    unit: str

    def plain(self) -> dict[str, Any]:
        return self._asdict() | {"conditions": dict(self.conditions)}


class RepeatReading(NamedTuple):
    """One single result. Only a study of the gauge itself should count these."""

    chip: ChipId
    site: int
    socket: int | None
    verdict: Verdict
    value: float | None
    uncertainty: float | None
    window: float | None  # between its limits, if it has two


class ChipReading(NamedTuple):
    """All repeats of one measurement of one chip."""

    sample: "Sample"
    chip: ChipId
    verdicts: frozenset[Verdict]
    value: float | None  # the mean
    extremes: tuple[float, ...]  # the lowest and the highest value: one if it was read once, none if never
    limits: Limits
    typ: float | None
    by_design: bool
    uncertainty: float  # the largest; 0 where none is known
    margin: float | None  # the worst

    @property
    def failed(self) -> bool:
        return Verdict.FAIL in self.verdicts

    @property
    def measured(self) -> bool:
        """True also for a check, and for a chip that never switched, which have no value."""
        return not self.verdicts <= NOT_MEASURED


class Distribution(NamedTuple):
    """A value for each chip that has one, on a scale on which all chips have the same limits."""

    owners: NDArray[np.int64]  # places in `DataSet.units`, in the order tested
    values: Values
    uncertainty: Values  # 0 where none is known
    failed: NDArray[np.bool_]
    extremes: tuple[float, float] | None  # of the single readings
    low: float | None
    high: float | None
    unit: str
    scale: str  # what the values are, if not the readings themselves


class _Repeats:
    """Reduces a number for each row to a number for each chip. Chips come in the order of their first rows."""

    def __init__(self, rows: NDArray[Any]) -> None:
        _, first_rows, chip_places = np.unique(rows["chip"], return_index=True, return_inverse=True)
        self.first_rows = np.sort(first_rows)
        self._places = np.searchsorted(self.first_rows, first_rows)[chip_places]

    def reduce(self, operation: np.ufunc, numbers: NDArray[Any]) -> NDArray[Any]:
        """For a minimum, a maximum or an "or": `operation` sees each chip's first number twice."""
        reduced: NDArray[Any] = numbers[self.first_rows]
        operation.at(reduced, self._places, numbers)
        return reduced

    def count(self, numbers: Values) -> NDArray[np.intp]:
        return np.bincount(self._places[~np.isnan(numbers)], minlength=len(self.first_rows))

    def mean(self, numbers: Values) -> Values:
        """Leaves NaN out. It is taken from the least number up, so that equal numbers give exactly that one."""
        least = self.reduce(np.fmin, numbers)
        excess = np.nan_to_num(numbers - least[self._places])
        totals = np.bincount(self._places, excess, minlength=len(least))
        means: Values = least + totals / np.maximum(self.count(numbers), 1)
        return means


class Sample:
    """One parameter and cell, at one temperature and one set of swept conditions."""

    def __init__(self, result: Result, unit: Unit, units: Sequence[Unit]) -> None:
        """`units` are those of the data set, in which `add` is given places."""
        self.model = result  # for the names, unit and limits: the first result with a value, if any has one
        self.temp_c = unit.temp_c
        self.conditions = unit.conditions
        self._units = units
        self._packed = bytearray()
        self._has_value = False

    @property
    def key(self) -> SampleKey:
        conditions = tuple(sorted(self.conditions.items()))
        return SampleKey(self.model.parameter, self.model.cell, self.temp_c, conditions, self.model.unit)

    def add(self, result: Result, chip: int, owner: int) -> None:
        measured = result.verdict not in NOT_MEASURED
        has_value = measured and result.value is not None
        # A result that was not run may lack its unit and limits.
        if not self._has_value and (has_value or result.verdict == Verdict.PASS or not self.model.unit):
            self.model = result
        self._has_value |= has_value
        numbers = [math.nan] * 5
        if measured:
            stated = (result.value, result.uncertainty, result.low, result.typ, result.high)
            numbers = [math.nan if number is None else number for number in stated]
        self._packed += _pack(chip, owner, _BITS[result.verdict], measured and result.by_design, *numbers)

    def repeats(self) -> Iterator[RepeatReading]:
        """Every result, in the order tested."""
        for _, owner, bit, _, value, uncertainty, low, _, high in self._rows().tolist():
            unit = self._units[owner]
            numbers = map(_or_none, (value, uncertainty, high - low))
            yield RepeatReading(chip_of(unit), unit.site, unit.socket, _VERDICT_OF_BIT[bit], *numbers)

    def readings(self) -> list[ChipReading]:
        """One for each chip, in the order tested."""
        rows = self._rows()
        repeats, values = _Repeats(rows), rows["value"]
        owners = rows["owner"][repeats.first_rows]
        verdicts = repeats.reduce(np.bitwise_or, rows["verdict"])
        counts = repeats.count(values)
        least, most = repeats.reduce(np.fmin, values), repeats.reduce(np.fmax, values)
        means, lows, typs, highs = (repeats.mean(rows[name]) for name in ("value", "low", "typ", "high"))
        by_design = repeats.reduce(np.logical_or, rows["by_design"])
        uncertainties = repeats.reduce(np.fmax, np.nan_to_num(rows["uncertainty"]))
        margins = repeats.reduce(np.fmin, _margins(rows))
        return [
            ChipReading(
                sample=self,
                chip=chip_of(self._units[owner]),
                verdicts=_VERDICTS_IN[verdicts[place]],
                value=_or_none(means[place]),
                extremes=(float(least[place]), float(most[place]))[: counts[place]],
                limits=(_or_none(lows[place]), _or_none(highs[place])),
                typ=_or_none(typs[place]),
                by_design=bool(by_design[place]),
                uncertainty=float(uncertainties[place]),
                margin=_or_none(margins[place]),
            )
            for place, owner in enumerate(owners)
        ]

    def chips_with(self, *verdicts: Verdict) -> int:
        """How many chips got one of `verdicts`, in any repeat, with or without a value."""
        rows = self._rows()
        chosen = np.isin(rows["verdict"], [_BITS[verdict] for verdict in verdicts])
        return len(np.unique(rows["chip"][chosen]))

    def distribution(self) -> Distribution:
        """The chips' values. Where limits differ from chip to chip, each is taken relative to its own."""
        rows = self._rows()
        rows = rows[~np.isnan(rows["value"])]
        values, uncertainty = rows["value"], np.nan_to_num(rows["uncertainty"])
        low, high, unit, scale = self.model.low, self.model.high, self.model.unit, ""
        if _varies(rows["low"]) or _varies(rows["high"]):
            widths, margins = rows["high"] - rows["low"], _margins(rows)
            if (widths > 0).all():
                values, uncertainty = 100 * (values - rows["low"]) / widths, 100 * uncertainty / widths
                low, high, unit, scale = 0.0, 100.0, "%", "place between the chip's own limits"
            elif not np.isnan(margins).any():
                values, low, high, scale = margins, 0.0, None, "margin to the chip's own limit"
            else:
                low, high, scale = None, None, "only some chips have limits"
        repeats = _Repeats(rows)
        return Distribution(
            owners=rows["owner"][repeats.first_rows].astype(np.int64),
            values=repeats.mean(values),
            uncertainty=repeats.reduce(np.fmax, uncertainty),
            failed=repeats.reduce(np.logical_or, rows["verdict"] == _BITS[Verdict.FAIL]),
            extremes=(float(values.min()), float(values.max())) if len(values) else None,
            low=low,
            high=high,
            unit=unit,
            scale=scale,
        )

    def _rows(self) -> NDArray[Any]:
        return np.frombuffer(self._packed, _ROW)


def _or_none(number: float) -> float | None:
    return None if math.isnan(number) else float(number)


def _varies(limits: Values) -> bool:
    return len(np.unique(limits)) > 1  # all NaNs count as one


def _margins(rows: NDArray[Any]) -> Values:
    """How far each value is inside its nearer limit. NaN without a value or a limit."""
    margins: Values = np.fmin(rows["value"] - rows["low"], rows["high"] - rows["value"])
    return margins
