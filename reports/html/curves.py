"""SVG drawings of a parameter against a condition."""

from collections.abc import Callable
from statistics import median

from markupsafe import Markup

from reports.analysis.campaign import extremes_of, grouped, values_of
from reports.analysis.datasheet import LimitStep
from reports.analysis.samples import ChipReading
from reports.analysis.statistics import finite
from reports.html import svg
from reports.html.svg import BOTTOM, INK, LEFT, RED, RIGHT, TOP, WIDTH, PlotAxis
from reports.records import Result

_ALLOWED = "#e3f1e8"
_MOST_MARKERS = 15  # on one line
_PADDING = 0.03  # of the y axis, at either end
_SPOT = 6  # pixels to either side, for limits that hold at one value only
# Pixels between the series, so that their whiskers do not hide each other. Whole-numbered ticks leave more room.
_STAGGER, _WIDE_STAGGER = 2.5, 7


def _frame(steps: list[LimitStep], x: PlotAxis, y: PlotAxis) -> str:
    """With the allowed region. Steps that meet are joined, and one with no width is a short bar."""
    region = []
    edges = {"low": "", "high": ""}
    before: LimitStep | None = None
    for step in steps:
        left, right = x(step.start), x(step.end)
        if step.start == step.end:
            left, right = left - _SPOT, right + _SPOT
        top = TOP if step.high is None else y(step.high)
        bottom = BOTTOM if step.low is None else y(step.low)
        if (step.low, step.high) != (None, None):
            region.append(f"M{left:g} {top}H{right:g}V{bottom}H{left:g}z")
        meets = before is not None and before.end == step.start and step.start != step.end
        for side, limit in (("low", step.low), ("high", step.high)):
            if limit is not None:
                command = "L" if meets and getattr(before, side) is not None else "M"
                edges[side] += f"{command}{left:g} {y(limit)}H{right:g}"
        before = step
    return (
        f'<path d="{"".join(region)}" fill="{_ALLOWED}"/>{svg.frame(x, y)}'
        f'<path d="{"".join(edges.values())}" fill="none" stroke="{INK}" stroke-width="1.4"/>'
    )


def curve(
    model: Result,
    along: tuple[str, str],
    place: Callable[[ChipReading], float],
    series: dict[str, list[ChipReading]],
    steps: list[LimitStep],
    limits_name: str = "limits",
    ticks: list[float] | None = None,
) -> Markup:
    """Medians with whiskers from the lowest reading to the highest. Every reading must have a value."""
    readings = [reading for group in series.values() for reading in group]
    xs = [*map(place, readings), *(edge for step in steps for edge in (step.start, step.end))]
    bounds = finite(limit for step in steps for limit in (step.low, step.high))
    ys = extremes_of(readings) + bounds
    room = _PADDING * (max(ys) - min(ys))
    x = PlotAxis(xs, *along, LEFT, RIGHT, most=8, marks=ticks)
    least = min(ys) - room if min(ys) < 0 else max(0.0, min(ys) - room)
    y = PlotAxis([least, max(ys) + room], model.parameter, model.unit, BOTTOM, TOP, most=7)
    parts, legend, crosses = [_frame(steps, x, y)], svg.Legend(), set()
    stagger = _WIDE_STAGGER if ticks else _STAGGER
    for index, (name, group) in enumerate(series.items()):
        aside = stagger * (index - (len(series) - 1) / 2)
        line, whiskers = [], []
        for at, point in sorted(grouped(group, place).items()):
            left, singles = round(x(at) + aside, 1), extremes_of(point)
            line.append((left, y(median(values_of(point)))))
            if len(singles) > 1:
                whiskers.append(f"M{left} {y(min(singles))}m-2 0h4m-2 0V{y(max(singles))}m-2 0h4")
            failed = [reading for reading in point if reading.failed]
            if failed:  # the worst alone is marked, or they would bury the curve
                worst = min(failed, key=lambda reading: reading.margin or 0.0)
                assert worst.value is not None
                crosses.add((left, y(worst.value)))
        parts.append(f'<path d="{"".join(whiskers)}" fill="none" stroke="{svg.colour(index)}"/>')
        parts.append(svg.trace(line, False, index))
        if len(line) <= _MOST_MARKERS:
            parts.append(svg.trace(line, True, index))
        left, top = legend.add(name)
        parts += [
            svg.trace([(left, top), (left + 18, top)], False, index),
            svg.trace([(left + 9, top)], True, index),
        ]
    if bounds:
        left, top = legend.add(limits_name)
        parts.append(f'<path d="M{left} {top - 3}h18v8h-18z" fill="{_ALLOWED}"/>')
        parts.append(f'<path d="M{left} {top - 3}h18" stroke="{INK}" stroke-width="1.4"/>')
    if crosses:
        left, top = legend.add("worst failure")
        path = "".join(f"M{a} {b}m-3.5-3.5l7 7m0-7l-7 7" for a, b in [*sorted(crosses), (left + 9, top)])
        parts.append(f'<path d="{path}" stroke="{RED}" stroke-width="1.8"/>')
    return svg.drawing(WIDTH, legend.bottom, f"{model.parameter} against {along[0]}", parts + legend.labels)
