"""Small SVG drawings. They carry their own styles, so each works in a page or as a file."""

import math
import re
import textwrap

from markupsafe import Markup, escape

from reports.analysis.statistics import finite
from reports.records import Plot, Result, Series
from reports.units import prefix

# Series differ by dash and marker too, for grey print and colour-blind readers.
_COLOURS = ("#1f5fa8", "#c4570a", "#2b7a4b", "#7a4a9e", "#7d6608")
_DASHES = ("none", "6 2", "2 2", "7 2 2 2", "10 3")
_MARKERS = (
    "m-2.5 0a2.5 2.5 0 1 0 5 0a2.5 2.5 0 1 0-5 0",
    "m-2.5-2.5l5 5m0-5l-5 5",
    "m0-3l3 5h-6z",
    "m-2.5-2.5h5v5h-5z",
    "m0-3.5l3 3.5l-3 3.5l-3-3.5z",
)
WIDTH, LEFT, RIGHT, TOP, BOTTOM = 340, 54, 322, 8, 148
_MOST_POINTS = 300  # of one series
_MOST_TICK_CHARACTERS = 44  # that fit along the x axis; with more, every other tick is labelled
INK, RED = "#1c2430", "#b3261e"

Point = tuple[float, float]


def ticks(low: float, high: float, most: int = 5) -> list[float]:
    """Round numbers, 1, 2 or 5 times a power of ten apart, from `low` or below to `high` or above."""
    if math.isclose(low, high, rel_tol=1e-9, abs_tol=1e-18):
        pad = abs(low) * 0.01 or 1.0
        low, high = low - pad, high + pad
    rough = (high - low) / most
    decade = 10.0 ** math.floor(math.log10(rough))
    step = next(factor * decade for factor in (1, 2, 5, 10) if factor * decade >= rough * (1 - 1e-9))
    return [n * step for n in range(math.floor(low / step + 1e-9), math.ceil(high / step - 1e-9) + 1)]


class PlotAxis:
    """Lays values out between two pixels, with ticks in a prefixed unit, or at whole-numbered `marks`."""

    def __init__(
        self,
        values: list[float],
        name: str,
        unit: str,
        start: float,
        end: float,
        most: int = 5,
        marks: list[float] | None = None,
    ) -> None:
        self.ticks = marks or ticks(min(values), max(values), most)
        beyond = 0.5 if marks else 0
        self._least, self._most = self.ticks[0] - beyond, self.ticks[-1] + beyond
        self._start, self._end = start, end
        self._power, unit = prefix(max(-self.ticks[0], self.ticks[-1]), unit)
        self.title = escape(f"{name} ({unit})" if unit else name)

    def __call__(self, value: float) -> float:
        share = (float(value) - self._least) / (self._most - self._least)  # numpy's floats round slowly
        return round(self._start + share * (self._end - self._start), 1)

    def label(self, tick: float) -> str:
        decimals = self._power - math.floor(math.log10(self.ticks[1] - self.ticks[0]) + 1e-3)
        return f"{tick / 10.0**self._power:.{max(0, decimals)}f}".replace("-", "−")


def _points(series: Series) -> list[Point]:
    """What can be drawn. A long series keeps the extremes of each stretch, so that a glitch still shows."""
    points = [(x, y) for x, y in zip(series.x, series.y, strict=False) if math.isfinite(x + y)]
    if len(points) <= _MOST_POINTS:
        return points
    size = math.ceil(2 * len(points) / _MOST_POINTS)
    kept = {0, len(points) - 1}
    for start in range(0, len(points), size):
        stretch = sorted(range(start, min(start + size, len(points))), key=lambda at: points[at][1])
        kept |= {stretch[0], stretch[-1]}
    return [points[at] for at in sorted(kept)]


def colour(index: int) -> str:
    return _COLOURS[index % len(_COLOURS)]


def text(x: float, y: float, words: str, anchor: str = "middle") -> str:
    return f'<text x="{x:.1f}" y="{y:.1f}" text-anchor="{anchor}">{escape(words)}</text>'


class Legend:
    """Lays entries out in lines, under a plot that ends at `bottom`."""

    def __init__(self, bottom: float = BOTTOM) -> None:
        self._left, self._line = LEFT, round(bottom) + 42
        self.labels: list[str] = []

    def add(self, name: str) -> Point:
        """Where to draw its key, which may be 18 wide."""
        width = 34 + 6 * len(name)
        if self._left > LEFT and self._left + width > WIDTH:
            self._left, self._line = LEFT, self._line + 14
        self.labels.append(text(self._left + 22, self._line + 3.5, name, "start"))
        self._left += width
        return self._left - width, self._line

    @property
    def bottom(self) -> int:
        return self._line + 9


def trace(points: list[Point], dots: bool, index: int) -> str:
    style = index % len(_COLOURS)
    if dots or len(points) == 1:
        path, dash = "".join(f"M{x} {y}{_MARKERS[style]}" for x, y in points), "none"
    else:
        path, dash = "M" + "L".join(f"{x} {y}" for x, y in points), _DASHES[style]
    stroke = f'stroke="{_COLOURS[style]}" stroke-width="1.4" stroke-dasharray="{dash}"'
    return f'<path d="{path}" fill="none" {stroke}/>'


def frame(x: PlotAxis, y: PlotAxis) -> str:
    grid = [f"M{x(tick)} {y(y.ticks[-1])}V{BOTTOM}" for tick in x.ticks]
    grid += [f"M{LEFT} {y(tick)}H{RIGHT}" for tick in y.ticks]
    parts = [f'<path d="{"".join(grid)}" stroke="#dde2e8"/><g text-anchor="end">']
    parts += [f'<text x="{LEFT - 6}" y="{y(tick) + 3.5:g}">{y.label(tick)}</text>' for tick in y.ticks]
    parts.append('</g><g text-anchor="middle">')
    crowded = len(x.ticks) * len(x.label(x.ticks[-1])) > _MOST_TICK_CHARACTERS
    for tick in x.ticks[:: 2 if crowded else 1]:
        parts.append(f'<text x="{x(tick)}" y="{BOTTOM + 14}">{x.label(tick)}</text>')
    parts.append(f'<text x="{(LEFT + RIGHT) / 2}" y="{BOTTOM + 29}">{x.title}</text>')
    parts.append(f'<text transform="translate(10 {(TOP + BOTTOM) / 2}) rotate(-90)">{y.title}</text></g>')
    return "".join(parts)


def chart(plot: Plot) -> Markup:
    """Lines and dots on two linear axes, with a legend. Empty if there is nothing to draw."""
    drawn = [(series, points) for series in plot.series if (points := _points(series))]
    if not drawn:
        return Markup()
    marks = finite(plot.marks)
    xs, ys = zip(*(point for _, points in drawn for point in points), strict=True)
    x = PlotAxis([*xs, *marks], plot.x_label, plot.x_unit, LEFT, RIGHT)
    y = PlotAxis([*ys], plot.y_label, plot.y_unit, BOTTOM, TOP)
    parts = [frame(x, y)]
    parts += [
        f'<path d="M{x(mark)} {TOP}V{BOTTOM}" stroke="{INK}" stroke-dasharray="3 3"/>' for mark in marks
    ]
    legend = Legend()
    for index, (series, points) in enumerate(drawn):
        parts.append(trace([(x(a), y(b)) for a, b in points], series.dots, index))
        left, line = legend.add(series.name)
        key: list[Point] = [(left + 9, line)] if series.dots else [(left, line), (left + 18, line)]
        parts.append(trace(key, series.dots, index))
    return drawing(WIDTH, legend.bottom, f"{plot.y_label} against {plot.x_label}", parts + legend.labels)


def margin_bar(result: Result, spread: tuple[float, float] | None = None) -> Markup:
    """Where a value lies against its limits, with its uncertainty or the `spread` of many as a whisker."""
    value, low, high = result.value, result.low, result.high
    bounds = finite((low, high))
    if value is None or not bounds:
        return Markup()
    if len(bounds) == 2 and bounds[0] < bounds[1]:
        start, span = bounds[0], bounds[1] - bounds[0]
    else:
        # The open side reaches to zero or past the typical value, so that a parameter's bars compare.
        limit = bounds[0]
        span = max(abs(limit), 0 if result.typ is None else 1.25 * abs(result.typ - limit))
        span = span or 2 * abs(value) or 1.0
        start = limit - span if low is None else limit

    def at(number: float) -> float:
        return round(max(5.0, min(135.0, 25 + 90 * (number - start) / span)), 1)

    left, right = 0 if low is None else at(low), 140 if high is None else at(high)
    parts = [
        '<path d="M0 8H140" stroke="#c5ccd6"/>',
        f'<path d="M{left} 8H{right}" stroke="#cfe5d6" stroke-width="9"/>',
        *(f'<path d="M{at(bound)} 1V15" stroke="#566170" stroke-width="1.5"/>' for bound in bounds),
    ]
    if result.typ is not None:
        parts.append(f'<path d="M{at(result.typ)} 2V14" stroke="#566170" stroke-dasharray="1.5 1.5"/>')
    least, most = spread or (value - (result.uncertainty or 0), value + (result.uncertainty or 0))
    parts.append(f'<path d="M{at(least)} 5v6m0-3H{at(most)}m0-3v6" fill="none" stroke="{INK}"/>')
    if (low is None or low <= value) and (high is None or value <= high):
        parts.append(f'<circle cx="{at(value)}" cy="8" r="3" fill="{INK}"/>')
        return drawing(140, 16, "inside the limits", parts)
    parts.append(f'<path d="M{at(value)} 8m-4-4l8 8m0-8l-8 8" stroke="{RED}" stroke-width="2.2"/>')
    return drawing(140, 16, "outside the limits", parts)


def drawing(width: int, height: int, title: str, parts: list[str]) -> Markup:
    return Markup(
        f'<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 {width} {height}" role="img" '
        f'aria-label="{escape(title)}" font-family="sans-serif" font-size="10" fill="#39424f">'
        f"{''.join(parts)}</svg>"
    )


def standalone(figure: Markup, title: str, notes: list[str]) -> str:
    """A drawing as a file, on white, with what its page would have said about it."""
    width, height = map(int, figure.split('"')[3].split()[2:])  # its viewBox
    heading = textwrap.wrap(title, 48)
    lines = [line for note in notes for line in textwrap.wrap(note, 72)]
    top = 10 + 14 * len(heading)
    whole = top + height + 11 * len(lines) + 8
    parts = [
        f'<rect width="{width + 12}" height="{whole}" fill="#fff"/><g font-size="11" font-weight="700">',
        *(text(6, 16 + 14 * n, line, "start") for n, line in enumerate(heading)),
        "</g>",
        str(figure).replace("<svg ", f'<svg x="6" y="{top}" width="{width}" height="{height}" ', 1),
        '<g font-size="8">',
        *(text(6, top + height + 10 + 11 * n, line, "start") for n, line in enumerate(lines)),
        "</g>",
    ]
    size = f'<svg width="{2 * (width + 12)}" height="{2 * whole}" '
    file = str(drawing(width + 12, whole, title, parts)).replace("<svg ", size, 1)
    return re.sub(r"[\x00-\x1f\ufffe\uffff]", " ", file) + "\n"  # XML cannot hold these
